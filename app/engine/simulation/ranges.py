"""The least and the most that the figures of given seeds can be, in any cascade."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from app.engine.arrays import Floats
from app.engine.model.figures import REVENUE, figure_values
from app.engine.model.problem import Problem, Seeds
from app.engine.simulation.outgoing import reachable


class Ranges(NamedTuple):
    """`least` and `most` have an array for each campaign, in the order of `figure_values`. Revenue is as billed."""

    least: list[Floats]  # what the seeds give by themselves
    most: list[Floats]  # if everybody whom they can reach adopts
    most_alone: Floats  # [campaigns]: the revenue if no rival stood in the way
    # Of all campaigns together. A user adopts from one rival only.
    most_revenue: float
    most_reach: float


def figure_ranges(problem: Problem, seeds: Seeds, enough: int | None = None) -> Ranges:
    """With `enough`, each search stops at about that many users, so that the high ends may be too low."""
    rivals, least, most, most_alone, most_reach = problem.competition, list[Floats](), list[Floats](), [], 0
    numbers = [campaign.network_numbers(own) for campaign, own in zip(problem.campaigns, seeds, strict=True)]
    best_offer = np.full(problem.users if rivals else 0, -1.0)
    for campaign, own in zip(problem.campaigns, numbers, strict=True):
        reach = partial(reachable, campaign.network, problem.model, own, campaign.deadline, enough)
        figures, cap = figure_values(campaign), campaign.payment_cap
        users = alone = reach()
        if rivals:
            users = reach(np.concatenate(numbers))
            best_offer[users] = np.maximum(best_offer[users], figures[REVENUE][users])
        for ends, adopters in ((least, own), (most, users)):
            ends.append(np.array([values[adopters].sum() for values in figures]))
            ends[-1][REVENUE] = min(ends[-1][REVENUE], cap)
        most_alone.append(min(figures[REVENUE][alone].sum(), cap))
        most_reach += len(users)
    most_revenue = sum(own[REVENUE] for own in most)
    if rivals:
        offers = best_offer[best_offer >= 0]
        most_revenue, most_reach = min(most_revenue, offers.sum()), len(offers)
    return Ranges(least, most, np.array(most_alone), most_revenue, most_reach)

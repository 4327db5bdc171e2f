"""The least and the most that the figures of given seeds can be, in any cascade."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from app.engine.arrays import Floats
from app.engine.checkpoints import checkpoint
from app.engine.model.figures import REVENUE, figure_values
from app.engine.model.problem import Problem, Seeds
from app.engine.simulation.outgoing import reachable


class Ranges(NamedTuple):
    """Each campaign's `least` and `most` figures, in the order of `figure_values`. Revenue is as billed."""

    least: list[Floats]  # what the seeds give by themselves
    most: list[Floats]  # if everybody whom they can reach adopts
    most_alone: Floats  # [campaigns]: the revenue if no rival stood in the way
    # Of all campaigns together. A user adopts from one rival only.
    most_revenue: float
    most_reach: float


def figure_ranges(problem: Problem, seeds: Seeds, enough: int | None = None) -> Ranges:
    """The ranges for these seeds. With `enough`, each search stops at so many users, and the high ends may be low."""
    least, most, most_alone, most_revenue, most_reach = list[Floats](), list[Floats](), [], 0.0, 0
    for contest in problem.contests:
        numbers = {n: problem.campaigns[n].network_numbers(seeds[n]) for n in contest}
        best_offer, reached = np.zeros(problem.users), np.zeros(problem.users, np.bool_)
        offered = 0.0  # the sum of `best_offer`, kept as it grows: a large network has far more users than are reached
        for number, own in numbers.items():
            checkpoint()
            campaign = problem.campaigns[number]
            reach = partial(reachable, campaign.network, problem.model, own, campaign.deadline, enough)
            figures, cap, alone = figure_values(campaign), campaign.payment_cap, reach()
            users = reach(np.concatenate([*numbers.values()])) if len(contest) > 1 else alone
            for ends, adopters in ((least, own), (most, users)):
                ends.append(np.array([values[adopters].sum() for values in figures]))
                ends[-1][REVENUE] = min(ends[-1][REVENUE], cap)
            most_alone.append(min(figures[REVENUE][alone].sum(), cap))
            raises = np.maximum(figures[REVENUE][users] - best_offer[users], 0)
            offered, most_reach = offered + raises.sum(), most_reach + int(np.count_nonzero(~reached[users]))
            best_offer[users], reached[users] = best_offer[users] + raises, True
        most_revenue += min(sum(most[n][REVENUE] for n in contest), offered)
    return Ranges(least, most, np.array(most_alone), most_revenue, most_reach)

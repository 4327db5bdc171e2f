"""The least and the most that the figures of given seeds can be, in any cascade."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from app.engine.arrays import Floats, Ints32, Matrix
from app.engine.checkpoints import checkpoint
from app.engine.model.figures import REVENUE, SPLIT_PARTS, figure_values, has_splits
from app.engine.model.problem import Campaign, Problem, Seeds
from app.engine.simulation.outgoing import reachable

_NOBODY = np.empty(0, np.int32)


class Ranges(NamedTuple):
    """Each campaign's `least` and `most` figures, in the order of `figure_values`. Revenue is as billed."""

    least: list[Floats]  # what those give who are sure to adopt at the start
    most: list[Floats]  # if everybody whom they can reach adopts
    most_alone: Floats  # [campaigns]: the revenue if no rival stood in the way
    # Of all campaigns together. A user adopts from one rival only.
    most_revenue: float
    most_reach: float
    splits: Matrix  # [2, campaigns, SPLIT_PARTS]: the least and the most


class _Starters(NamedTuple):
    """Who may adopt a campaign at the start, and who is sure to, in its network's numbers."""

    seeds: Ints32
    sure_seeds: Ints32
    unprompted: Ints32
    sure_unprompted: Ints32


def _starters(campaign: Campaign, seeds: tuple[int, ...], all_seeds: Ints32) -> _Starters:
    own = campaign.network_numbers(seeds)
    sure = own[campaign.chances_of(seeds) >= 1]
    if campaign.organic is None or not campaign.has_organic:
        return _Starters(own, sure, _NOBODY, _NOBODY)
    chances = campaign.on_network(campaign.organic)
    unprompted = np.flatnonzero(chances).astype(np.int32)
    return _Starters(
        own, sure, unprompted, np.setdiff1d(unprompted[chances[unprompted] >= 1], np.setdiff1d(all_seeds, own))
    )


def _joined(some: Ints32, more: Ints32) -> Ints32:
    return np.concatenate([some, more[~np.isin(more, some)]]) if len(more) else some


def figure_ranges(problem: Problem, seeds: Seeds, enough: int | None = None) -> Ranges:
    """The ranges for these seeds. With `enough`, each search stops at so many users, and the ranges may be narrow."""
    least, most, most_alone, most_revenue, most_reach = list[Floats](), list[Floats](), [], 0.0, 0
    splits, any_splits = np.zeros((2, len(seeds), SPLIT_PARTS)), any(map(has_splits, problem.campaigns))
    for contest in problem.contests:
        all_seeds = np.concatenate([problem.campaigns[n].network_numbers(seeds[n]) for n in contest])
        starters = {n: _starters(problem.campaigns[n], seeds[n], all_seeds) for n in contest}
        blocked = np.concatenate([own.sure_seeds for own in starters.values()])
        best_offer, reached = np.zeros(problem.users), np.zeros(problem.users, np.bool_)
        offered = 0.0  # the sum of `best_offer`, kept as it grows: a large network has far more users than are reached
        for number, own in starters.items():
            checkpoint()
            campaign = problem.campaigns[number]
            reach = partial(reachable, campaign.network, problem.model, deadline=campaign.deadline, enough=enough)
            paid = own if campaign.pays_for_unprompted else own._replace(unprompted=_NOBODY, sure_unprompted=_NOBODY)
            figures, cap, sources = figure_values(campaign), campaign.payment_cap, _joined(paid.seeds, paid.unprompted)
            alone = reach(sources)
            users = reach(sources, blocked=blocked) if len(contest) > 1 else alone
            for ends, adopters in ((least, _joined(paid.sure_seeds, paid.sure_unprompted)), (most, users)):
                ends.append(np.array([values[adopters].sum() for values in figures]))
                ends[-1][REVENUE] = min(ends[-1][REVENUE], cap)
            most_alone.append(min(figures[REVENUE][alone].sum(), cap))
            raises = np.maximum(figures[REVENUE][users] - best_offer[users], 0)
            offered, most_reach = offered + raises.sum(), most_reach + int(np.count_nonzero(~reached[users]))
            best_offer[users], reached[users] = best_offer[users] + raises, True
            if any_splits:
                splits[:, number] = _split_ranges(problem, campaign, own, reach)
        most_revenue += min(sum(most[n][REVENUE] for n in contest), offered)
    return Ranges(least, most, np.array(most_alone), most_revenue, most_reach, splits)


def _split_ranges(problem: Problem, campaign: Campaign, own: _Starters, reach: Callable[[Ints32], Ints32]) -> Matrix:
    """[2, SPLIT_PARTS]. Among rivals and under fatigue, a run with seeds can end below the same run without."""
    payments, cap = campaign.on_network(campaign.payments), campaign.payment_cap

    def figures(adopters: Ints32, are_paid: bool = True) -> Floats:
        paid = payments[adopters].sum()
        return np.array([len(adopters), paid, min(paid, cap) * are_paid])

    only_adds = not (problem.competition or problem.has_fatigue)
    sure, anyway = (
        figures(each, campaign.pays_for_unprompted) for each in (own.sure_unprompted, reach(own.unprompted))
    )
    least = np.maximum(figures(own.sure_seeds) - anyway, 0 if only_adds else -np.inf)
    most = figures(reach(own.seeds if only_adds else _joined(own.seeds, own.unprompted)))
    return np.array([np.column_stack([sure, least]).ravel(), np.column_stack([anyway, most]).ravel()])

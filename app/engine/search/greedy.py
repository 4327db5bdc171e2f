"""Greedy selection: seeds are added one at a time, by marginal gain or by marginal gain for the cost."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from app.engine.arrays import Floats
from app.engine.model.limits import COST, SHARED, UNLIMITED
from app.engine.search.limits import ShortlistLimits
from app.engine.search.plan import Plan

# [campaigns, 1 + resources]: the price of a seed, and of a unit of each resource. Users rank by score for that outlay.
Ranking = Floats


def _priced(limits: ShortlistLimits, seed: float, cost: float) -> Ranking:
    prices = np.zeros((len(limits.costs), 1 + len(limits.budgets[SHARED])))
    prices[:, 0], prices[:, 1 + COST] = seed, cost
    return prices


def by_gain(limits: ShortlistLimits) -> Ranking:
    return _priced(limits, 1, 0)


def by_gain_per_cost(limits: ShortlistLimits) -> Ranking:
    return _priced(limits, 1e-6, 1)  # far below the smallest cost: it only puts free users in order


def by_share_of_limits(limits: ShortlistLimits) -> Ranking:
    """A seed's outlay is the share that it takes of the seed count and of each budget."""
    shares = np.array([[1 / max(budget, 1) if budget < UNLIMITED else 0 for budget in own] for own in limits.budgets])
    return np.column_stack([[1 / max(count, 1) for count in limits.max_seeds], shares[:SHARED] + shares[SHARED]])


def _by_weights(limits: ShortlistLimits) -> list[Ranking]:
    mixed = limits.problem.limits.not_of_cost or min(limits.problem.limits.seed_counts) < UNLIMITED
    return [by_gain_per_cost(limits), *([by_share_of_limits(limits)] if mixed else []), by_gain(limits)]


def useful_rankings(limits: ShortlistLimits) -> list[Ranking]:
    """The rankings that can differ under these limits, the likeliest to win first."""
    if not limits.has_uneven_knapsacks:
        return [by_gain(limits)]
    limits_cost = any(own[COST] < UNLIMITED for own in limits.budgets)
    return _by_weights(limits)[0 if limits_cost else 1 :]


def cover_rankings(limits: ShortlistLimits) -> list[Ranking]:
    """The same, where cost counts even without a budget."""
    return _by_weights(limits) if limits.has_uneven_costs else useful_rankings(limits)


def add_while_scoring(plan: Plan, ranking: Ranking, scores: Callable[[int], Floats | None], floor: float) -> None:
    """Adds the best-ranked pair while one scores above `floor`. A campaign whose scores are None takes no seed."""
    packing, problem = plan.packing, plan.instance.problem
    best: dict[int, tuple[int, float]] = {}
    stale = list(range(len(problem.campaigns)))
    while not plan.instance.clock.stops_essential_work():
        for campaign in stale:
            own = scores(campaign) if packing.is_open(campaign) else None
            best[campaign] = (-1, 0.0) if own is None else packing.best(campaign, own, ranking[campaign], floor)
        open_campaigns = [campaign for campaign, (user, _) in best.items() if user >= 0]
        if not open_campaigns:
            return
        # What is noted for a campaign that has since been blocked is still an upper bound, so it is checked last.
        chosen = max(open_campaigns, key=lambda campaign: best[campaign][1])
        stale = [chosen]
        if packing.allows(chosen, best[chosen][0]):
            plan.add(chosen, best[chosen][0])
            stale = list(best) if problem.has_fatigue else problem.contest_of(chosen)  # whose scores it has changed


def fill(plan: Plan, ranking: Ranking) -> None:
    """Adds the best (campaign, user) pair for as long as one earns anything."""
    add_while_scoring(plan, ranking, plan.gains, plan.negligible)


def fill_fairly(plan: Plan, ranking: Ranking) -> None:
    """FairGreedy (Datta et al., Algorithm 2): the campaign that earns least and can gain takes its best user."""
    waiting = list(range(len(plan.packing.seeds)))
    potentials = [estimator.most for estimator in plan.instance.estimators.revenue]
    while waiting and not plan.instance.clock.stops_essential_work():
        # Among equals, as at the start, the one that could earn least needs the best user most.
        campaign = min(waiting, key=list(zip(plan.revenue.values, potentials, strict=True)).__getitem__)
        user = -1
        if plan.packing.is_open(campaign):
            user, _ = plan.packing.best(campaign, plan.gains(campaign), ranking[campaign], plan.negligible)
        if user < 0:
            waiting.remove(campaign)
        else:
            plan.add(campaign, user)
            # A rival's new seed can make another's worth adding.
            waiting = sorted({*waiting, *plan.instance.problem.contest_of(campaign)})

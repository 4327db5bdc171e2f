"""RevMax-Combined under `lt` (Khan et al., Section V): choose seeds at the best prices, then share them out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from app.engine.arrays import Floats, Ints
from app.engine.model.problem import Problem
from app.engine.model.result import Detail
from app.engine.sampling.estimators import Estimator, root_weight_matrix
from app.engine.search.coverage import Coverage
from app.engine.search.plan import Plan
from app.engine.solvers.base import Choice
from app.engine.solvers.search import Search

MOST_PLACES = 3_000  # the assignment takes time in the cube of this
GUARANTEE = "At least (1 - 1/e) / m of the optimum for m campaigns, less the sampling error (Theorem 4)."


def best_partition(revenues: Floats, room: Sequence[int]) -> Ints:
    """Each seed's campaign. `revenues[seed, campaign]` is minus infinity where that pair is not allowed."""
    places = np.repeat(np.arange(len(room)), np.minimum(room, len(revenues)))
    campaigns: Ints = places[linear_sum_assignment(revenues[:, places], maximize=True)[1]]
    return campaigns


def _at_best_prices(estimators: Sequence[Estimator]) -> Estimator:
    best = root_weight_matrix(estimators).max(axis=1)
    ceiling = float(best.max())
    return replace(estimators[0], ceiling=ceiling, root_weights=best / np.float32(ceiling or 1))


def _select(plan: Plan) -> float:
    """Fills the plan greedily, and returns its revenue at the best prices.

    Each seed goes for now to a campaign that may take it, so that some partition is sure to keep the rules.
    """
    instance, packing = plan.instance, plan.packing
    coverage = Coverage(instance, _at_best_prices(instance.estimators.revenue))
    for users in packing.seeds:
        for user in users:
            coverage.change(coverage.campaign, user, True)
    # Campaigns with the least choice come first, and so win ties.
    campaigns = sorted(range(len(packing.seeds)), key=lambda n: np.count_nonzero(instance.limits.costs[n] >= 0))
    while not instance.clock.stops_essential_work():
        offers = ((n, *packing.best(n, coverage.marginal_gains, floor=plan.negligible)) for n in campaigns)
        campaign, user, _ = max(offers, key=lambda offer: offer[2])
        if user < 0:
            break
        plan.add(campaign, user)
        coverage.change(coverage.campaign, user, True)
    return float(coverage.value)


def _is_the_papers_problem(problem: Problem, counts: Sequence[int]) -> bool:
    """The proof deals the seeds out at random, so every campaign must be as good a home for each."""
    return (
        len(set(counts)) == len({campaign.deadline for campaign in problem.campaigns}) == 1
        and all(np.array_equal(eligible, problem.eligible[0]) for eligible in problem.eligible)
        and not problem.limits.groups
        and not any(campaign.committed for campaign in problem.campaigns)
    )


def select_and_partition(search: Search, counts: Sequence[int]) -> Choice:
    plan = Plan(search.everyone)
    optimistic = _select(plan)
    limits, chosen = plan.instance.limits, plan.packing.movable()
    users = [user for _, user in chosen]
    # Which seed wins a user does not depend on whose seed it is, so these add up under every partition.
    revenues = np.column_stack(
        [np.where(costs[users] >= 0, plan.revenue.holdings(n, users), -np.inf) for n, costs in enumerate(limits.costs)]
    )
    owners = best_partition(revenues, [count - len(own) for count, own in zip(counts, limits.committed, strict=True)])
    seeds, planned = [], []
    for number, committed in enumerate(limits.committed):
        own = [*committed, *(user for user, owner in zip(users, owners, strict=True) if owner == number)]
        seeds.append(tuple(limits.users[own].tolist()))
        planned.append(float(plan.revenue.holdings(number, own).sum()))
    holds = _is_the_papers_problem(search.problem, counts) and not search.clock.interrupted
    details: dict[str, Detail] = {"optimistic_revenue": optimistic, "planned_revenues": planned}
    return Choice(tuple(seeds), GUARANTEE if holds else None, details)

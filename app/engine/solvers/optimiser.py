"""The best allocation that the engine can find on a sample, and a bound on all others: for revenue, or for a cover.

Greedy by each useful ranking, then local search, then the dual bound, then an exact search among the pairs that the
bound cannot rule out, if they are few. All of it runs on a shortlist, which grows until the bound shows that the
users left out do not matter.
"""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass
from typing import cast

import numpy as np

from app.engine.bounds.constraints import Constraints
from app.engine.bounds.dual import DualBound, ValueBound
from app.engine.bounds.exact import NoExactSearch
from app.engine.model.problem import Seeds
from app.engine.objectives.base import Objective
from app.engine.objectives.revenue import MostRevenue
from app.engine.quotas.covering import tighten
from app.engine.search.instance import Instance
from app.engine.search.local_search import best_greedy, better_plan, improve, local_search_work
from app.engine.search.objective import is_better
from app.engine.search.plan import Goals, Plan
from app.engine.solvers.payment_caps import with_fitted_caps
from app.engine.solvers.search import Search, WarmStart
from app.engine.solvers.shortlist import Shortlist


@dataclass(frozen=True)
class Optimised:
    """The best plan found, the objective that judged it, the bound on all others, and a start for the next sample."""

    plan: Plan
    objective: Objective
    bound: ValueBound
    warm_start: WarmStart
    searched_exactly: bool  # whether the bound rests on the exact search


def maximise(search: Search, polish: bool = True, assume_quotas: bool = True) -> Optimised:
    """The best plan for an objective of revenue. Without `polish` it is quicker, and only the plan may be worse."""
    shortlist, dual, seeds = Shortlist(search), None, search.earlier.seeds if search.earlier else None
    while dual is None:
        instance = with_fitted_caps(search, search.sample.among(shortlist.users))
        plan = _resumed(search, instance, seeds) if seeds else best_greedy(instance, search.goals, search.objective)
        objective, greedy = cast(MostRevenue, search.objective).starting_from(plan), search.objective.value(plan)
        if polish:
            search.clock.note_draft(plan.packing.chosen())
        work = local_search_work(plan) * polish // (2 if seeds else 1)
        improve(plan, objective, work)
        # Quotas that look out of reach are not assumed, or the bound would be of no allocation at all.
        floors = search.floors if assume_quotas and not plan.shortfall else None
        value, tolerance = objective.value(plan), _tolerance_for(search, plan)
        dual = shortlist.bound(instance, plan.packing.seeds, value, floors, tolerance)

    if polish and not search.clock.stops_optional_work():
        if instance.limits.has_uneven_knapsacks:
            plan = better_plan(plan, _guided(plan, objective, dual, work), objective)
        if dual.relaxed.bound - value > search.tolerance * abs(value):
            may_be_last = tolerance == search.tolerance
            plan = instance.interaction.polished(plan, objective, dual.shares, work, may_be_last)
    ahead = seeds or objective.value(plan) > search.tuning.ahead_of_greedy * greedy
    bound, exactly = _final_bound(search, shortlist, plan, objective, dual, floors)
    carried = objective.seeds_to_carry(plan) if ahead and not search.problem.has_quotas else None
    return Optimised(plan, objective, bound, shortlist.warm_start(carried), exactly)


def cheapest_cover(search: Search, polish: bool = True) -> Optimised:
    """The cheapest plan that meets the goals. The dual precedes `polish`, so every solver gets the same bound."""
    shortlist, dual, objective = Shortlist(search), None, search.objective
    while dual is None:
        plan = best_greedy(search.sample.among(shortlist.users), search.goals, objective)
        dual = shortlist.bound(
            plan.instance, plan.packing.seeds, objective.value(plan), search.floors, search.tolerance
        )
    if polish:
        tighten(plan, objective)
        improve(plan, objective, search.tuning.least_work)
    bound, exactly = _final_bound(search, shortlist, plan, objective, dual, search.floors)
    return Optimised(plan, objective, bound, shortlist.warm_start(None), exactly)


def bound_beside(search: Search, seeds: Seeds, value: float) -> tuple[ValueBound, WarmStart]:
    """The dual bound alone, where an earlier sample's seeds have this value and there are no quotas."""
    shortlist, dual = Shortlist(search, seeds), None
    while dual is None:
        instance = search.sample.among(shortlist.users, inverted=False)
        dual = shortlist.bound(instance, [*map(instance.limits.positions, seeds)], value, None, search.tolerance)
    bound = ValueBound(dual.relaxed.bound + max(shortlist.outsiders, 0), False, dual.constraints.cost_step)
    return bound, shortlist.warm_start(search.earlier.seeds if search.earlier else None)


def noise_of(plan: Plan) -> float:
    """About what the sample's noise takes off the certified ratio, if many users are as good as the seeds."""
    unit = max(map(plan.instance.unit, plan.instance.estimators.revenue))
    return math.sqrt(2 * sum(map(len, plan.packing.seeds)) * unit / plan.value) if plan.value > 0 else 0.0


def _tolerance_for(search: Search, plan: Plan) -> float:
    """The bound need not be fine on a sample that is too small to be the last."""
    if search.earlier or search.target_ratio >= 1:
        return search.tolerance
    noise = noise_of(plan)
    return max(search.tolerance, noise / 8 if noise > max(search.tuning.too_noisy, 1 - search.target_ratio) else 0)


def _resumed(search: Search, instance: Instance, seeds: Seeds) -> Plan:
    plan = Plan(instance, search.goals)
    plan.adopt(seeds)
    search.objective.complete(plan)
    return plan


def _guided(plan: Plan, objective: Objective, dual: DualBound, work: int) -> Plan:
    """Greedy that weighs seed counts against budgets as their multipliers do."""
    ranking = dual.multipliers.charges[dual.constraints.class_of]
    ranking[:, 0] = np.maximum(ranking[:, 0], max(plan.negligible, 1e-300))
    guided = objective.greedy_plan(plan.instance, plan.goals, ranking)
    improve(guided, objective, work // 2, [ranking, objective.rankings(plan.instance.limits)[-1]])
    return guided


def _final_bound(
    search: Search, shortlist: Shortlist, plan: Plan, objective: Objective, dual: DualBound, floors: Goals | None
) -> tuple[ValueBound, bool]:
    """The bound on all allocations, and whether an exact search lowered it. That may improve the plan too."""
    bound, value = dual.relaxed.bound, objective.value(plan)
    gap_matters = plan.shortfall or bound - value > search.tolerance * abs(value)
    if gap_matters and not search.looser and not search.clock.stops_optional_work():
        with contextlib.suppress(NoExactSearch):
            bound = min(bound, _search_exactly(search, plan, objective, dual, floors))
    at_most = max(bound, dual.relaxed.bound + shortlist.outsiders)
    return ValueBound(at_most, floors is not None, dual.constraints.cost_step), bound < dual.relaxed.bound


def _search_exactly(search: Search, plan: Plan, objective: Objective, dual: DualBound, floors: Goals | None) -> float:
    """Improves the plan if it can, and returns a bound on the allocations within the shortlist."""
    instance, value = plan.instance, objective.value(plan)
    # With any other pair, an allocation is no better than the plan. A plan that misses a quota is no such yardstick.
    cut_off = -np.inf if plan.shortfall else value
    open_pairs = (dual.relaxed.bound + np.minimum(dual.reduced_costs(), 0) > cut_off) | plan.packing.taken
    if not 0 < np.count_nonzero(open_pairs) <= search.tuning.most_exact_pairs:
        raise NoExactSearch
    kept = np.flatnonzero(open_pairs.any(axis=0))
    core = instance if len(kept) == len(instance.users) else search.sample.among(instance.users[kept])
    function = objective.bounded(core, Constraints(core.limits))
    programme = function.programme(open_pairs[:, kept])
    exact, start, merit = programme.solve(search.goals, value), plan.checkpoint(), objective.merit(plan)
    if exact.seeds is not None and plan.adopt(exact.seeds):
        objective.top_up(plan)
        if not is_better(objective.merit(plan), merit):
            plan.roll_back(start)
    if search.goals is not None:
        exact = programme.solve(floors, value)
    # The plan is one of the programme's own solutions. A bound under it is a numerical failure, and proves nothing.
    bound = exact.bound - function.unseeded
    if bound < objective.value(plan) - 1e-6 * abs(value) and _reaches(plan, floors):
        return np.inf
    return max(bound, cut_off)


def _reaches(plan: Plan, floors: Goals | None) -> bool:
    campaigns = zip(plan.reaches, floors or (), strict=False)
    return all(reach.value >= floor for reaches, own in campaigns for reach, floor in zip(reaches, own, strict=True))

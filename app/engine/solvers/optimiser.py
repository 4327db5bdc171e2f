"""The best allocation that the engine can find on a sample, and a bound on all others.

Greedy by each useful ranking, then local search, then the dual bound, then an exact search among the pairs that the
bound cannot rule out, if they are few. All of it runs on a shortlist, which grows until the bound shows that the
users left out do not matter.
"""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass

import numpy as np

from app.engine.arrays import Matrix
from app.engine.bounds.dual import DualBound
from app.engine.bounds.exact import MOST_PAIRS, Programme, TooLarge
from app.engine.model.problem import Seeds
from app.engine.search.instance import Instance
from app.engine.search.local_search import best_greedy, better_plan, greedy_plan, improve, local_search_work
from app.engine.search.objective import Objective, ValueBound, is_better
from app.engine.search.plan import Goals, Plan
from app.engine.solvers.payment_caps import with_fitted_caps
from app.engine.solvers.search import Search, WarmStart
from app.engine.solvers.shortlist import Shortlist

# Tuned on the benchmarks' rounds of many campaigns and of rivals.
_AHEAD = 1.004  # a plan that local search lifted this far above greedy's is a better start than greedy on more sets
_CARRIED = 0.25  # the share of its seeds that then go on to the next sample
_TOO_NOISY = 0.08  # a sample whose noise takes this much off the ratio will not be the last
_RIVAL_PATIENCE = 16  # times the usual work; among rivals few moves help, but one can gain half a percent
_ROUND_FROM = 0.4  # pairs with a smaller part of the largest share are left to greedy


@dataclass(frozen=True)
class Optimised:
    """The best plan found, the objective that judged it, the bound on all others, and a start for the next sample."""

    plan: Plan
    objective: Objective
    bound: ValueBound
    warm_start: WarmStart
    searched_exactly: bool  # whether the bound rests on the exact search


def optimise(search: Search, polish: bool = True, assume_quotas: bool = True) -> Optimised:
    """Without `polish` it is quicker and the bound as good, but the plan may be worse."""
    problem, shortlist = search.problem, Shortlist(search)
    seeds = search.earlier.seeds if search.earlier else None
    while True:
        instance = with_fitted_caps(search, search.sample.among(shortlist.users))
        plan = _resumed(search, instance, seeds) if seeds else best_greedy(instance, search.goals, search.objective)
        objective, greedy = search.objective.starting_from(plan), search.objective.value(plan)
        work = local_search_work(plan) * (polish and objective.earns) // (2 if seeds else 1)
        improve(plan, objective, objective.rankings(instance.limits), work)
        # Quotas that look out of reach are not assumed, or the bound would be of no allocation at all.
        floors = search.floors if not objective.earns or (assume_quotas and not plan.shortfall) else None
        value, tolerance = objective.value(plan), _tolerance_for(search, plan)
        dual = shortlist.bound(instance, plan.packing.seeds, value, floors, tolerance)
        if dual is not None:
            break

    if polish:
        objective.polish(plan)
    if polish and objective.earns and not search.clock.stops_optional_work():
        if instance.limits.has_uneven_knapsacks:
            plan = better_plan(plan, _guided(plan, objective, dual, work), objective)
        if problem.competition and dual.relaxed.bound - value > search.tolerance * abs(value):
            plan = better_plan(plan, _rounded(plan, objective, dual.shares, work), objective)
            if tolerance == search.tolerance:  # this sample may be the last
                improve(plan, objective, objective.rankings(instance.limits), _RIVAL_PATIENCE * work)
    bound, value = dual.relaxed.bound, objective.value(plan)
    gap_matters = plan.shortfall or bound - value > search.tolerance * abs(value)
    # Fatigue lets one rival overtake another, so the sample's order, which the exact search trusts, bounds nothing.
    trusted = not (search.bounded or (problem.competition and problem.has_fatigue))
    if gap_matters and trusted and not search.clock.stops_optional_work():
        with contextlib.suppress(TooLarge):
            bound = min(bound, _search_exactly(search, plan, objective, dual, floors))
    proved = ValueBound(
        max(bound, dual.relaxed.bound + shortlist.outsiders), floors is not None, dual.constraints.cost_step
    )
    worth_keeping = objective.bounded == "revenue" and not problem.has_quotas and (seeds or value > _AHEAD * greedy)
    warm_start = shortlist.warm_start(_stronger_seeds(plan, objective) if worth_keeping else None)
    return Optimised(plan, objective, proved, warm_start, bound < dual.relaxed.bound)


def bound_beside(search: Search, seeds: Seeds, value: float) -> tuple[ValueBound, WarmStart]:
    """The dual bound alone, where an earlier sample's seeds have this value and there are no quotas."""
    shortlist, dual = Shortlist(search, seeds), None
    while dual is None:
        instance = search.sample.among(shortlist.users, inverted=False)
        dual = shortlist.bound(instance, [*map(instance.limits.positions, seeds)], value, None, search.tolerance)
    bound = ValueBound(dual.relaxed.bound + max(shortlist.outsiders, 0), False, dual.constraints.cost_step)
    return bound, shortlist.warm_start(search.earlier.seeds if search.earlier else None)


def _tolerance_for(search: Search, plan: Plan) -> float:
    """The bound need not be fine on a sample that is too small to be the last."""
    if not plan.earns or plan.value <= 0:
        return search.tolerance
    sets_won = plan.value / max(map(plan.instance.unit, search.sample.estimators.revenue))
    noise = math.sqrt(2 * sum(map(len, plan.packing.seeds)) / sets_won)  # about what it takes off the certified ratio
    return (
        max(search.tolerance, noise / 8)
        if noise > max(_TOO_NOISY, 1 - search.target_ratio) and search.earlier is None and search.target_ratio < 1
        else search.tolerance
    )


def _stronger_seeds(plan: Plan, objective: Objective) -> Seeds:
    """The weaker ones owe much to this sample's luck, and greedy chooses them better on the next."""
    kept = []
    for campaign in range(len(plan.packing.seeds)):
        free = np.array(plan.packing.movable_of(campaign), np.int64)
        order = np.argsort(-objective.losses(plan, campaign, free.tolist()), kind="stable")
        kept.append(tuple(plan.instance.users[free[order[: math.ceil(_CARRIED * len(free))]]].tolist()))
    return tuple(kept)


def _resumed(search: Search, instance: Instance, seeds: Seeds) -> Plan:
    plan = Plan(instance, search.goals)
    plan.adopt(seeds)
    search.objective.complete(plan, search.objective.rankings(instance.limits)[0])
    return plan


def _rounded(plan: Plan, objective: Objective, shares: Matrix, work: int) -> Plan:
    """Starts from the pairs that the relaxation gives the largest shares. Unlike greedy, it sees who blocks whom."""
    rounded, rankings = (
        Plan(plan.instance, plan.goals if any(plan.goals) else None),
        objective.rankings(plan.instance.limits),
    )
    campaigns, users = np.nonzero(shares >= _ROUND_FROM * shares.max(initial=0))
    for place in np.argsort(-shares[campaigns, users], kind="stable"):
        if rounded.packing.allows(*(pair := (int(campaigns[place]), int(users[place])))) and shares[pair]:
            rounded.add(*pair)
    objective.complete(rounded, rankings[0])
    improve(rounded, objective, rankings, work // 2)
    return rounded


def _guided(plan: Plan, objective: Objective, dual: DualBound, work: int) -> Plan:
    """Greedy that weighs seed counts against budgets as their multipliers do."""
    ranking = dual.multipliers.charges[dual.constraints.class_of]
    ranking[:, 0] = np.maximum(ranking[:, 0], max(plan.negligible, 1e-300))
    guided = greedy_plan(plan.instance, plan.goals, objective, ranking)
    improve(guided, objective, [ranking, *objective.rankings(plan.instance.limits)[-1:]], work // 2)
    return guided


def _search_exactly(search: Search, plan: Plan, objective: Objective, dual: DualBound, floors: Goals | None) -> float:
    """Improves the plan if it can, and returns a bound on the allocations within the shortlist."""
    instance, value = plan.instance, objective.value(plan)
    # With any other pair, an allocation is no better than the plan. A plan that misses a quota is no such yardstick.
    cut_off = -np.inf if plan.shortfall else value
    open_pairs = (dual.relaxed.bound + np.minimum(dual.reduced_costs(), 0) > cut_off) | plan.packing.taken
    if not 0 < np.count_nonzero(open_pairs) <= MOST_PAIRS:
        raise TooLarge
    kept = np.flatnonzero(open_pairs.any(axis=0))
    core = instance if len(kept) == len(instance.users) else search.sample.among(instance.users[kept])
    programme = Programme(core, open_pairs[:, kept], objective.bounded)
    exact = programme.solve(search.goals, value)
    if exact.seeds is not None:
        _adopt_if_better(plan, exact.seeds, objective)
    if search.goals is not None:
        exact = programme.solve(floors, value)
    # The plan is one of the programme's own solutions. A bound under it is a numerical failure, and proves nothing.
    if exact.bound < objective.value(plan) - 1e-6 * abs(value) and _reaches(plan, floors):
        return np.inf
    return max(exact.bound, cut_off)


def _reaches(plan: Plan, floors: Goals | None) -> bool:
    campaigns = zip(plan.reaches, floors or (), strict=False)
    return all(reach.value >= floor for reaches, own in campaigns for reach, floor in zip(reaches, own, strict=True))


def _adopt_if_better(plan: Plan, seeds: Seeds, objective: Objective) -> None:
    start, merit = plan.checkpoint(), objective.merit(plan)
    if plan.adopt(seeds) and objective.earns:  # under `fair`, only the worst-served campaign has had its fill
        objective.complete(plan, objective.rankings(plan.instance.limits)[0])
    if not is_better(objective.merit(plan), merit):
        plan.roll_back(start)

"""`auto`: the best that the engine can do, for every problem."""

from __future__ import annotations

from dataclasses import replace
from functools import reduce

import numpy as np

from app.engine.bounds.exact import MOST_PAIRS
from app.engine.index import shards_for
from app.engine.model.problem import Seeds, seeded_users
from app.engine.quotas.pilot import Pilot
from app.engine.search.coverage import Coverage
from app.engine.search.instance import Instance
from app.engine.search.objective import Objective
from app.engine.search.plan import Goals, Plan
from app.engine.solvers.base import EVERY_FEATURE, EVERY_OBJECTIVE, Choice, Options, Solver
from app.engine.solvers.by_simulation import best_by_simulation, can_judge_single_moves
from app.engine.solvers.evenness import even_out
from app.engine.solvers.optimiser import optimise
from app.engine.solvers.payment_caps import drop_unpaid_seeds
from app.engine.solvers.search import Search

_LISTING_SHARDS = shards_for(1 << 19)  # enough to list the seeds best first; the choice has been made by then


def _run(search: Search, options: Options) -> Choice:
    optimised = optimise(search)
    plan, objective = optimised.plan, optimised.objective
    if objective.earns:
        _drop_idle_seeds(plan)
        plan = _topped_up(search, plan, objective)
    problem, seeds = search.problem, plan.packing.chosen()
    if problem.has_fatigue:
        seeds = best_by_simulation(search, plan.instance, objective, [seeds])
        if objective.earns and problem.has_payment_caps and plan.adopt(seeds):
            seeds = drop_unpaid_seeds(plan, _best_first(search, plan), search.random_seed)
        return Choice(seeds, optimised=optimised)
    if search.quotas and search.quotas.pilot and not objective.earns:
        return Choice(_cheapest(search, search.quotas.pilot, plan), optimised=optimised)
    if not objective.earns:  # every quota was waived
        return Choice(seeds, optimised=optimised)
    if problem.has_payment_caps and not problem.has_quotas and can_judge_single_moves(search, seeds):
        plan.adopt(best_by_simulation(search, plan.instance, objective, [seeds]))
    elif objective.bounded == "revenue":
        even_out(plan, objective)
    seeds = drop_unpaid_seeds(plan, _best_first(search, plan), search.random_seed)
    return Choice(seeds, warnings=tuple(_unused_room(plan)), optimised=optimised)


def _cheapest(search: Search, pilot: Pilot, plan: Plan) -> Seeds:
    """Tops the plan up, or trims it, until it just holds on the pilot. Plain greedy is kept if it is cheaper."""

    def adjusted(goals: Goals) -> Seeds:
        if search.quotas and goals != plan.goals and len(plan.instance.users) <= MOST_PAIRS:
            return optimise(replace(search, quotas=search.quotas._replace(goals=goals))).plan.packing.chosen()
        plan.goals = goals
        search.objective.complete(plan, search.objective.rankings(plan.instance.limits)[0])
        return plan.packing.chosen()

    pilot.fit(adjusted, plan.goals)
    return pilot.cheapest()


def _drop_idle_seeds(plan: Plan) -> None:
    """Nobody should pay for a seed that adds nothing."""
    for campaign, user in plan.packing.movable():
        if plan.revenue.losses(campaign, [user])[0] <= plan.negligible:
            plan.remove_if_quotas_allow(campaign, user)


def _topped_up(search: Search, plan: Plan, objective: Objective) -> Plan:
    """Spends what is left, also on users who are off the shortlist, such as those that a last bit of budget can buy."""
    sample, packing = search.sample, plan.packing
    wanting = [n for n in range(len(packing.seeds)) if packing.is_open(n)]
    if wanting and len(plan.instance.users) < len(sample.eligible_users):
        problem, affordable = search.problem, np.zeros(search.problem.users, np.bool_)
        for n in wanting:
            fits = (
                weights[n] <= most for weights, most in zip(problem.limits.resources, packing.headroom(n), strict=True)
            )
            affordable |= reduce(np.logical_and, fits, problem.eligible[n])
        affordable[plan.instance.users] = False
        if affordable.any():
            affordable[plan.instance.users] = True
            wider = Plan(sample.among(np.flatnonzero(affordable)).softened(plan.instance.cap_widths), search.goals)
            wider.adopt(packing.chosen())
            plan = wider
    objective.complete(plan, objective.rankings(plan.instance.limits)[0])
    return plan


def _best_first(search: Search, plan: Plan) -> Seeds:
    """Lists each campaign's seeds so that each adds the most to those before it. A small sample will do for that."""
    packing, fixed = plan.packing, plan.instance.limits.committed
    if search.problem.competition:  # there a seed is credited with what it wins, whatever the order
        for campaign, users in enumerate(packing.seeds):
            won = dict(zip(users, plan.revenue.uncapped.holdings(campaign, users), strict=True))
            users[len(fixed[campaign]) :] = sorted(users[len(fixed[campaign]) :], key=won.__getitem__, reverse=True)
        return packing.chosen()
    chosen, leading = packing.chosen(), [shards[:_LISTING_SHARDS] for shards in search.sample.shards]
    seeded = np.unique(seeded_users(chosen))
    instance, ordered = Instance(search.sample.estimators, leading, seeded, search.sample.runtime, search.clock), []
    for own, committed, estimator in zip(chosen, fixed, search.sample.estimators.revenue, strict=True):
        coverage, order = Coverage(instance, estimator), np.array(instance.limits.positions(own), np.int64)
        for place in range(len(order)):
            if place >= len(committed):
                best = place + int(np.argmax(coverage.marginal_gains[order[place:]]))
                order[[place, best]] = order[[best, place]]
            coverage.change(int(order[place]), True)
        ordered.append(tuple(seeded[order].tolist()))
    return tuple(ordered)


def _unused_room(plan: Plan) -> list[str]:
    warnings = []
    for number, campaign in enumerate(plan.instance.problem.campaigns):
        gains = plan.revenue.gains(number)[plan.packing.allowed(number)]
        if len(gains) and plan.revenue.uncapped.values[number] >= campaign.payment_cap:
            warnings.append(f"Campaign {campaign.name!r} has room for more seeds, but has reached its `max_payment`.")
        elif len(gains) and gains.max() <= plan.negligible:
            reason = (
                "would lower the host's revenue, by taking users from a campaign that pays more, "
                "break a quota or add nothing"
                if gains.min() < -plan.negligible
                else "would add no revenue"
            )
            warnings.append(f"Campaign {campaign.name!r} has room for more seeds. They were left out: each {reason}.")
    return warnings


AUTO = Solver(
    name="auto",
    summary="Greedy by gain and by gain per cost, then exchanges within and between campaigns, then an exact search "
    "where few pairs are left in doubt.",
    accepts="Every problem.",
    run=_run,
    handles=EVERY_FEATURE,
    objectives=EVERY_OBJECTIVE,
)

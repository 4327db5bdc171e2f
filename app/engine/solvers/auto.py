"""`auto`: the best that the engine can do, for every problem."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import reduce
from typing import cast

import numpy as np

from app.engine.errors import TimeUp
from app.engine.model.problem import Seeds, seeded_users
from app.engine.objectives.revenue import MostRevenue
from app.engine.search.local_search import best_greedy
from app.engine.search.plan import Goals, Plan
from app.engine.search.steadying import can_steady, corrections
from app.engine.solvers.base import EVERY_FEATURE, EVERY_OBJECTIVE, Choice, Options, Solver
from app.engine.solvers.by_simulation import best_by_simulation, can_judge_single_moves
from app.engine.solvers.optimiser import Optimised, cheapest_cover, maximise, noise_of
from app.engine.solvers.payment_caps import drop_unpaid_seeds
from app.engine.solvers.search import Search


def _run(search: Search, options: Options) -> Choice:
    return _earn_most(search) if isinstance(search.objective, MostRevenue) else _cover(search)


def _earn_most(search: Search) -> Choice:
    optimised = maximise(search)
    choice, instance = _finished(search, optimised.plan, optimised), optimised.plan.instance
    worth_trying = noise_of(optimised.plan) > search.tuning.too_noisy if search.steady is None else search.steady
    if not worth_trying or not can_steady(search.sample):
        return choice
    plan = best_greedy(instance.corrected(corrections(search.sample, instance.users)), None, optimised.objective)
    return replace(choice, steadied=_finished(search, plan, optimised))


def _finished(search: Search, plan: Plan, optimised: Optimised) -> Choice:
    problem, objective = search.problem, cast(MostRevenue, optimised.objective)
    _drop_idle_seeds(plan)
    plan = _topped_up(search, plan, objective)
    seeds = plan.packing.chosen()
    if problem.has_fatigue:
        seeds = best_by_simulation(search, plan.instance, objective, seeds)
        if problem.has_payment_caps and plan.adopt(seeds):
            seeds = _listed(search, plan)
        return Choice(seeds, optimised=optimised)
    if problem.has_payment_caps and not problem.has_quotas and can_judge_single_moves(search, seeds):
        plan.adopt(best_by_simulation(search, plan.instance, objective, seeds))
    else:
        objective.finish(plan)
    return Choice(_listed(search, plan), warnings=tuple(_unused_room(plan)), optimised=optimised)


def _listed(search: Search, plan: Plan) -> Seeds:
    return drop_unpaid_seeds(plan, search.sample.interaction.best_first(search.sample, plan), search.random_seed)


def _cover(search: Search) -> Choice:
    """Tops the plan up, or trims it, until it just holds on the pilot. Plain greedy is kept if it is cheaper."""
    optimised, quotas = cheapest_cover(search), search.quotas
    plan, seeds = optimised.plan, optimised.plan.packing.chosen()

    def adjusted(goals: Goals) -> Seeds:
        if quotas and goals != plan.goals and len(plan.instance.users) <= search.tuning.most_exact_pairs:
            return cheapest_cover(replace(search, quotas=quotas._replace(goals=goals))).plan.packing.chosen()
        plan.goals = goals
        search.objective.complete(plan)
        return plan.packing.chosen()

    if search.problem.has_fatigue:
        seeds = best_by_simulation(search, plan.instance, search.objective, seeds)
    elif quotas and quotas.pilot:  # there are none once every quota has been waived
        quotas.pilot.fit(adjusted, plan.goals)
        seeds = quotas.pilot.cheapest()
    return Choice(seeds, optimised=optimised)


def _drop_idle_seeds(plan: Plan) -> None:
    """Removes the seeds that add nothing, since nobody should pay for those."""
    for campaign, user in plan.packing.movable():
        if plan.revenue.losses(campaign, [user])[0] <= plan.negligible:
            plan.remove_if_quotas_allow(campaign, user)


def _topped_up(search: Search, plan: Plan, objective: MostRevenue) -> Plan:
    """Spends what is left, also on users who are off the shortlist, such as those that a last bit of budget can buy."""
    sample, packing = search.sample, plan.packing
    wanting = [n for n in range(len(packing.seeds)) if packing.is_open(n)]
    if wanting and len(plan.instance.users) < len(sample.eligible_users) and not search.clock.stops_optional_work():
        problem, affordable = search.problem, np.zeros(search.problem.users, np.bool_)
        for n in wanting:
            most = zip(problem.limits.resources, packing.headroom(n), strict=True)
            affordable |= reduce(np.logical_and, (weights[n] <= room for weights, room in most), problem.eligible[n])
        if np.count_nonzero(affordable) > np.count_nonzero(affordable[plan.instance.users]):
            # The rest of the shortlist fills most of a table, and only rounds with such features go on to use it.
            goes_on = problem.features & {"competition", "quotas", "fatigue", "max_payment"}
            affordable[plan.instance.users if goes_on else seeded_users(packing.chosen())] = True
            with suppress(TimeUp), search.clock.within(0.4):  # the forecast is yet to be made
                wider = Plan(sample.among(np.flatnonzero(affordable)).softened(plan.instance.cap_widths), search.goals)
                wider.adopt(packing.chosen())
                objective.complete(wider)
                return wider
    objective.complete(plan)
    return plan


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

"""`auto`: the best that the engine can do, for every problem."""

from __future__ import annotations

from typing import get_args

import numpy as np

from app.engine.index import shards_for
from app.engine.problem import Seeds
from app.engine.search.context import Search
from app.engine.search.coverage import Coverage
from app.engine.search.exact import MOST_PAIRS
from app.engine.search.exchange import improve
from app.engine.search.fatigue import best_under_fatigue
from app.engine.search.goals import Fairest, LeastCost, MostRevenue, goal_for
from app.engine.search.greedy import useful_rankings
from app.engine.search.instance import Instance
from app.engine.search.optimiser import best_greedy, exchange_work, optimise
from app.engine.search.pilot import Pilot
from app.engine.search.plan import Aims, Plan
from app.engine.solvers.base import Choice, Feature, Options, Solver

_ORDERING_SHARDS = shards_for(1 << 19)


def _run(search: Search, options: Options) -> Choice:
    problem, goal = search.problem, goal_for(search.problem.objective)
    optimised = optimise(search, polish=not isinstance(goal, Fairest))
    plan = optimised.plan
    if isinstance(goal, Fairest):
        plan = best_greedy(plan.instance, search.aims, goal)
        goal.least_total = plan.value
        improve(plan, goal, useful_rankings(plan.instance.limits), exchange_work(plan))
    _drop_idle_seeds(plan, goal)
    if problem.has_fatigue:
        return Choice(best_under_fatigue(search, plan.instance, goal, [plan.ledger.chosen()]), optimised=optimised)
    if search.pilot and not goal.earns:
        return Choice(_cheapest(search, search.pilot, plan), optimised=optimised)
    return Choice(_best_first(search, plan), warnings=tuple(_unused_room(plan)), optimised=optimised)


def _cheapest(search: Search, pilot: Pilot, plan: Plan) -> Seeds:
    """Tops the plan up, or trims it, until it just holds on the pilot. Plain greedy is kept if it is cheaper."""

    def adjusted(aims: Aims) -> Seeds:
        if aims != plan.aims and len(plan.instance.users) <= MOST_PAIRS:
            search.aims = aims
            return optimise(search).plan.ledger.chosen()
        plan.aims = aims
        LeastCost().complete(plan, useful_rankings(plan.instance.limits)[0])
        return plan.ledger.chosen()

    pilot.fit(adjusted, plan.aims)
    return pilot.cheapest()


def _drop_idle_seeds(plan: Plan, goal: MostRevenue) -> None:
    """Nobody should pay for a seed that adds nothing."""
    for campaign, user in plan.ledger.movable() if goal.earns else ():
        if plan.revenue.losses(campaign, [user])[0] <= plan.negligible:
            start, shortfall = plan.checkpoint(), plan.shortfall
            plan.remove(campaign, user)
            if plan.shortfall > shortfall:
                plan.roll_back(start)


def _best_first(search: Search, plan: Plan) -> Seeds:
    """Lists each campaign's seeds so that each adds the most to those before it. A small sample will do for that."""
    ledger, fixed = plan.ledger, plan.instance.limits.committed
    if search.problem.competition:  # there a seed is credited with what it wins, whatever the order
        for campaign, users in enumerate(ledger.seeds):
            won = dict(zip(users, plan.revenue.holdings(campaign, users), strict=True))
            users[len(fixed[campaign]) :] = sorted(users[len(fixed[campaign]) :], key=won.__getitem__, reverse=True)
        return ledger.chosen()
    chosen, leading = ledger.chosen(), [shards[:_ORDERING_SHARDS] for shards in search.shards]
    seeded = np.unique(np.array([user for own in chosen for user in own], np.int64))
    instance, ordered = Instance(search.measures, leading, seeded, search.runtime, search.clock), []
    for own, committed, measure in zip(chosen, fixed, search.measures.revenue, strict=True):
        coverage, order = Coverage(instance, measure), np.array(instance.limits.positions(own), np.int64)
        for place in range(len(order)):
            if place >= len(committed):
                best = place + int(np.argmax(coverage.margins[order[place:]]))
                order[[place, best]] = order[[best, place]]
            coverage.change(int(order[place]), True)
        ordered.append(tuple(seeded[order].tolist()))
    return tuple(ordered)


def _unused_room(plan: Plan) -> list[str]:
    warnings = []
    for number, campaign in enumerate(plan.instance.problem.campaigns):
        gains = plan.revenue.gains(number)[plan.ledger.allowed(number)]
        if len(gains) and gains.max() <= plan.negligible:
            reason = (
                "would lower the host's revenue, by taking users from a campaign that pays more, or add nothing"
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
    handles=frozenset(get_args(Feature)),
)

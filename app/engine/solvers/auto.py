"""`auto`: the best that the engine can do, for every problem."""

from __future__ import annotations

from typing import get_args

import numpy as np

from app.engine.search.context import Search
from app.engine.search.exchange import improve
from app.engine.search.fatigue import best_under_fatigue
from app.engine.search.goals import Fairest, MostRevenue, goal_for
from app.engine.search.greedy import useful_rankings
from app.engine.search.optimiser import best_greedy, exchange_work, optimise
from app.engine.search.plan import Plan
from app.engine.solvers.base import Choice, Feature, Options, Solver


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
    warnings = tuple(_unused_room(plan)) if goal.earns else ()
    _put_best_first(plan, goal)
    return Choice(plan.ledger.chosen(), warnings=warnings, optimised=optimised)


def _drop_idle_seeds(plan: Plan, goal: MostRevenue) -> None:
    """Nobody should pay for a seed that adds nothing."""
    for campaign, user in plan.ledger.movable() if goal.earns else ():
        if plan.revenue.losses(campaign, [user])[0] <= plan.negligible:
            start, shortfall = plan.checkpoint(), plan.shortfall
            plan.remove(campaign, user)
            if plan.shortfall > shortfall:
                plan.roll_back(start)


def _put_best_first(plan: Plan, goal: MostRevenue) -> None:
    """Lists each campaign's seeds so that each adds the most to those before it."""
    for campaign, users in enumerate(plan.ledger.seeds):
        waiting = np.array(users[len(plan.instance.limits.committed[campaign]) :], np.int64)
        if plan.instance.problem.competition:  # there a seed is credited with what it wins, whatever the order
            won = plan.revenue.holdings(campaign, waiting.tolist())
            users[len(users) - len(waiting) :] = waiting[np.argsort(-won, kind="stable")].tolist()
        elif goal.earns and not plan.instance.clock.expired():
            for user in reversed(waiting.tolist()):
                plan.remove(campaign, user)
            while len(waiting):
                best = int(np.argmax(plan.revenue.gains(campaign)[waiting]))
                plan.add(campaign, int(waiting[best]))
                waiting = np.delete(waiting, best)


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

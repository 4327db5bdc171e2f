"""Cheaper covers where there are too many seeds to exchange one at a time."""

from __future__ import annotations

from app.engine.search.covering import cover, drop_redundant
from app.engine.search.goals import LeastCost, is_better
from app.engine.search.greedy import Ranking
from app.engine.search.plan import Plan

_SWINGS = (0.1, -0.05, 0.05, -0.02, 0.02, 0.01)


def tighten(plan: Plan, ranking: Ranking) -> None:
    """Overshoots the quotas and prunes back, or the reverse, by less each time, and keeps what helps.

    Greedy's early seeds are partly made redundant by its later ones. A swing replaces many of those at once.
    """
    goal, aims = LeastCost(), plan.aims
    for swing in _SWINGS:
        if plan.shortfall or plan.instance.clock.expired():
            return
        start, merit = plan.checkpoint(), goal.merit(plan)
        plan.aims = [
            [aim + swing * min(aim, measure.ceiling - aim) for aim, measure in zip(own, measures, strict=True)]
            for own, measures in zip(aims, plan.instance.measures.quotas, strict=True)
        ]
        if swing > 0:
            cover(plan, ranking)
        else:
            drop_redundant(plan)
        plan.aims = aims
        goal.complete(plan, ranking)
        if not is_better(goal.merit(plan), merit):
            plan.roll_back(start)

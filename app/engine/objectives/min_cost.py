"""`min_cost`: meet the quotas as cheaply as possible, a submodular cover problem. Its bound is on cost, from below."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

from app.engine.arrays import Floats
from app.engine.bounds.dual import ValueBound
from app.engine.bounds.values import MinusCost
from app.engine.errors import Refusal
from app.engine.model.figures import Forecast
from app.engine.model.problem import MONEY_UNIT, Problem
from app.engine.objectives.base import Objective
from app.engine.quotas.covering import cover, drop_redundant, reach_gains
from app.engine.search.greedy import Ranking, cover_rankings
from app.engine.search.limits import ShortlistLimits
from app.engine.search.objective import Merit
from app.engine.search.plan import CoverPlan, Plan
from app.engine.search.sample import Sample


class LeastCost(Objective):
    """Seeds are bought only as far as the quotas need."""

    plan_type, bounded = CoverPlan, MinusCost
    refuses, ignores = ("competition",), ("max_payment",)

    def check(self, problem: Problem) -> None:
        if not problem.has_quotas:
            raise Refusal("The `min_cost` objective needs a campaign with `quotas`.", "/objective")

    def rankings(self, limits: ShortlistLimits) -> list[Ranking]:
        return cover_rankings(limits)

    def complete_by(self, plan: Plan, ranking: Ranking) -> None:
        cover(plan, ranking)
        drop_redundant(plan)

    def value(self, plan: Plan) -> float:
        return -plan.packing.spent()

    def judge(self, shortfall: float, revenues: Floats, cost: int) -> Merit:
        return -shortfall, -cost

    def merit(self, plan: Plan) -> Merit:
        """Reach to spare breaks ties, since it may let a seed go later."""
        quotas = (pair for own in zip(plan.reaches, plan.goals, strict=True) for pair in zip(*own, strict=True))
        shares = [reach.value / goal for reach, goal in quotas if goal]
        return -plan.shortfall, -plan.packing.spent(), min(shares, default=0.0), sum(shares)

    def gains(self, plan: Plan, campaign: int) -> Floats:
        return reach_gains(plan, campaign)

    def losses(self, plan: Plan, campaign: int, seeds: Sequence[int]) -> Floats:
        return reach_gains(plan, campaign)[list(seeds)]

    def bound(self, on_sample: ValueBound, sample: Sample, risk: float) -> float:
        """Costs are exact. The risk has gone into the quotas' floors."""
        step = on_sample.cost_step or 1
        return step * math.ceil(max(-on_sample.at_most, 0) / step * (1 - 1e-7)) / MONEY_UNIT

    def tightest(self, bounds: Iterable[float]) -> float:
        return max(bounds)

    def reported(self, bound: float, forecast: Forecast, cost: int) -> float:
        return min(bound, cost / MONEY_UNIT)

    def ratio(self, forecast: Forecast, cost: int, bound: float) -> float:
        return 0.0 if not forecast.quotas_met else min(1.0, bound * MONEY_UNIT / cost) if cost else 1.0

    def rank(self, forecast: Forecast, cost: int) -> float:
        return -cost

"""`revenue`: meet the quotas, and then earn the host the most. Its bound is on revenue, from above."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import ClassVar

import numpy as np

from app.engine.arrays import Floats
from app.engine.model.figures import Forecast
from app.engine.model.limits import UNLIMITED
from app.engine.model.problem import Problem, campaign_fault
from app.engine.quotas.covering import cover, reach_gains
from app.engine.sampling.concentration import upper_confidence_bound
from app.engine.search.greedy import Ranking, fill
from app.engine.search.objective import Bounded, Merit, Objective, ValueBound
from app.engine.search.plan import Plan
from app.engine.search.sample import Sample


class MostRevenue(Objective):
    earns = True
    bounded: ClassVar[Bounded] = "revenue"

    def check(self, problem: Problem) -> None:
        for number, campaign in enumerate(problem.campaigns):
            if not _is_limited(problem, number):
                advice = "Give it `max_seeds`, or a `budget` or `shared_budget` with costs above 0."
                raise campaign_fault(number, campaign, f"has no limit on its seeds. {advice}")
            if not campaign.on_network(campaign.payments).any():
                raise campaign_fault(number, campaign, "pays for no user of its network. Check its `payments`.")

    def complete(self, plan: Plan, ranking: Ranking) -> None:
        cover(plan, ranking)
        fill(plan, ranking)

    def value(self, plan: Plan) -> float:
        return self.combined(plan.revenue.values.tolist())

    def judge(self, shortfall: float, revenues: Floats, cost: int) -> Merit:
        return -shortfall, float(revenues.sum())

    def gains(self, plan: Plan, campaign: int) -> Floats:
        return reach_gains(plan, campaign) if any(plan.deficits(campaign)) else plan.revenue.gains(campaign)

    def losses(self, plan: Plan, campaign: int, seeds: Sequence[int]) -> Floats:
        return plan.revenue.losses(campaign, seeds)

    def bound(self, on_sample: ValueBound, sample: Sample, risk: float) -> float:
        ceiling, collections, most = sample.estimators.total_revenue_range()
        at_most = on_sample.at_most * (1 + 1e-6)  # the kernels hold root weights as 32-bit floats
        if not sample.problem.has_payment_caps:
            each = upper_confidence_bound(at_most / collections, ceiling, sample.sets * collections, risk)
            return min(most, collections * each)
        # Luck above one cap cannot make up for bad luck below another, so each capped campaign has its own share of the
        # risk. The confidence bound is concave and homogeneous, so the parts' bounds add up to at most this one.
        caps = sample.problem.payment_caps
        parts = [[n] for n in np.flatnonzero(caps < np.inf).tolist()] + [np.flatnonzero(caps == np.inf).tolist()]
        ranges = [(*sample.estimators.total_revenue_range(part), caps[part[0]]) for part in parts if part]
        ceiling = sum(own * count for own, count, _, _ in ranges)
        most = min(most, float(sum(min(own, cap) for _, _, own, cap in ranges)))
        return min(most, upper_confidence_bound(at_most, ceiling, sample.sets, risk / len(ranges)))

    def tightest(self, bounds: Iterable[float]) -> float:
        return min(bounds)

    def reported(self, bound: float, forecast: Forecast, cost: int) -> float:
        return max(bound, self.certified(forecast).mean)

    def ratio(self, forecast: Forecast, cost: int, bound: float) -> float:
        return min(1.0, self.certified(forecast).low / bound) if bound > 0 else 1.0

    def rank(self, forecast: Forecast, cost: int) -> float:
        return self.certified(forecast).low


def _is_limited(problem: Problem, number: int) -> bool:
    limits, unlimited = problem.limits, problem.eligible[number].copy()
    if limits.seed_counts[number] < UNLIMITED:
        return True
    if budgeted := [weights for n, weights in enumerate(limits.resources) if limits.has_budget(number, n)]:
        return any(weights[number].any() for weights in budgeted)
    for members, _ in limits.groups:
        unlimited &= ~members
    return bool(limits.groups) and not unlimited.any()

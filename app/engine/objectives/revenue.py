"""`revenue`: meet the quotas, and then earn the host the most. Its bound is on revenue, from above."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import ClassVar

import numpy as np

from app.engine.arrays import Floats
from app.engine.bounds.dual import ValueBound
from app.engine.bounds.values import TotalRevenue, Value
from app.engine.model.figures import Forecast
from app.engine.model.limits import UNLIMITED
from app.engine.model.problem import Problem, Seeds, campaign_fault
from app.engine.model.result import Interval
from app.engine.objectives.base import Objective
from app.engine.quotas.covering import cover, reach_gains
from app.engine.sampling.concentration import upper_confidence_bound
from app.engine.search.evenness import even_out
from app.engine.search.greedy import Ranking, fill, useful_rankings
from app.engine.search.instance import Instance
from app.engine.search.limits import ShortlistLimits
from app.engine.search.objective import Merit
from app.engine.search.plan import Goals, Plan
from app.engine.search.sample import Sample


class MostRevenue(Objective):
    """Seeds are bought for their revenue, as far as the limits allow. Every such objective is a subclass."""

    bounded: ClassVar[type[Value]] = TotalRevenue
    total: ClassVar[MostRevenue | None] = None  # bounds the total revenue for the API, if `bounded` is something else

    def check(self, problem: Problem) -> None:
        for number, campaign in enumerate(problem.campaigns):
            if not _is_limited(problem, number):
                advice = "Give it `max_seeds`, or a `budget` or `shared_budget` with costs above 0."
                raise campaign_fault(number, campaign, f"has no limit on its seeds. {advice}")
            if not campaign.on_network(campaign.payments).any():
                raise campaign_fault(number, campaign, "pays for no user of its network. Check its `payments`.")

    def rankings(self, limits: ShortlistLimits) -> list[Ranking]:
        return useful_rankings(limits)

    def complete_by(self, plan: Plan, ranking: Ranking) -> None:
        cover(plan, ranking)
        fill(plan, ranking)

    def top_up(self, plan: Plan) -> None:
        self.complete(plan)

    def greedy_plans(self, instance: Instance, goals: Goals | None) -> Iterator[Plan]:
        yield from super().greedy_plans(instance, goals)
        if goals:  # the seeds that earn most may meet the quotas unasked
            ranking = self.rankings(instance.limits)[0]
            plan = self.greedy_plan(instance, [[0.0] * len(own) for own in goals], ranking)
            plan.goals = goals
            if plan.shortfall:
                instance.interaction.repair(plan, self, ranking)
            yield plan

    def starting_from(self, plan: Plan) -> MostRevenue:
        """The objective that judges moves away from this greedy plan."""
        return self

    def swap_couples(self, plan: Plan) -> list[tuple[int, int]]:
        return list(itertools.combinations(range(len(plan.goals)), 2))

    def finish(self, plan: Plan) -> None:
        """The last changes to the plan that is the answer."""
        even_out(plan, self)

    def seeds_to_carry(self, plan: Plan) -> Seeds | None:
        """The stronger ones, to start from on the next sample. The weaker owe much to this one's luck."""
        kept, share = [], plan.instance.tuning.carried_share
        for campaign in range(len(plan.goals)):
            free = np.array(plan.packing.movable_of(campaign), np.int64)
            order = np.argsort(-self.losses(plan, campaign, free.tolist()), kind="stable")
            kept.append(tuple(plan.instance.users[free[order[: math.ceil(share * len(free))]]].tolist()))
        return tuple(kept)

    def combined(self, revenues: Iterable[float]) -> float:
        """The value, from the campaigns' revenues."""
        return sum(revenues)

    def certified(self, forecast: Forecast) -> Interval:
        """The forecast of that value."""
        return forecast.revenue

    def unseeded(self, forecast: Forecast) -> Interval:
        return forecast.earned.anyway

    def added(self, forecast: Forecast) -> Interval:
        """What the seeds add to that value, which the ratio is about."""
        return forecast.earned.added

    def only_adds(self, problem: Problem) -> bool:
        """Whether seeds never lower what a set pays, so that what they add can be bounded by itself."""
        first = problem.campaigns[0]
        alike = (
            own.deadline == first.deadline
            and own.payment_cap == np.inf
            and np.array_equal(own.payments, first.payments)
            for own in problem.campaigns
        )
        return not problem.has_fatigue and (not problem.competition or all(alike))

    def value(self, plan: Plan) -> float:
        return self.combined(plan.revenue.values.tolist()) - self.combined(plan.instance.unseeded.tolist())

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
        return min(1.0, max(self.added(forecast).low, 0.0) / bound) if bound > 0 else 1.0

    def rank(self, forecast: Forecast, cost: int) -> float:
        return self.added(forecast).low


def _is_limited(problem: Problem, number: int) -> bool:
    limits, unlimited = problem.limits, problem.eligible[number].copy()
    campaign = problem.campaigns[number]
    nobody_agrees = campaign.agreeing is not None and not unlimited.any()
    if limits.seed_counts[number] < UNLIMITED or campaign.max_seeds is not None or nobody_agrees:
        return True
    if budgeted := [weights for n, weights in enumerate(limits.resources) if limits.has_budget(number, n)]:
        return any(weights[number].any() for weights in budgeted)
    for members, _ in limits.groups:
        unlimited &= ~members
    return bool(limits.groups) and not unlimited.any()

"""`fair`: meet the quotas, then serve the worst-served campaign best, then the next.

Its bound is on the worst-served campaign's revenue, from above.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from app.engine.arrays import Floats
from app.engine.bounds.dual import ValueBound
from app.engine.bounds.values import Level, TotalRevenue
from app.engine.model.figures import Forecast
from app.engine.model.problem import Problem, Seeds
from app.engine.model.result import Interval
from app.engine.objectives.revenue import MostRevenue
from app.engine.quotas.covering import cover
from app.engine.sampling.concentration import upper_confidence_bound
from app.engine.search.greedy import Ranking, fill_fairly
from app.engine.search.objective import Merit
from app.engine.search.plan import Plan
from app.engine.search.sample import Sample


class WorstRevenue(TotalRevenue):
    """The worst-served campaign's revenue: one level that all must reach, and at most any weighted mean of them."""

    prices_every_campaign = False

    @classmethod
    def can_resume(cls, problem: Problem) -> bool:
        """Fair rivals' fractional allocation serves all alike, and so hides whose revenue should weigh most."""
        return super().can_resume(problem) and not problem.competition

    @property
    def unseeded(self) -> float:
        return float(self.instance.unseeded.min())

    def levels(self) -> list[Level]:
        return [Level(min(self.caps.min(), *(each.most for each in self.estimators)), [*range(len(self.sizes))], 1)]

    def first_weights(self, earned: Floats, potentials: Floats) -> Floats:
        """A rival that earns twice the least starts with a sixteenth of the weight."""
        each = np.maximum(earned / self.sizes, 1e-300)
        weights: Floats = np.maximum(each.min() / each, 0.1) ** 4 / potentials
        return weights

    def admissible(self, weights: Floats) -> Floats:
        return weights / float(weights @ self.sizes)

    def wanted(self, weights: Floats, earned: Floats) -> Floats:
        return self.sizes * float(weights @ earned)

    def constant(self, weights: Floats) -> float:
        return 0.0


def _least(revenues: list[Interval]) -> Interval:
    return Interval(*(min(getattr(revenue, end) for revenue in revenues) for end in ("mean", "low", "high")))


class Fairest(MostRevenue):
    """Leximin, among plans that earn at least `least_total` in all."""

    bounded, total = WorstRevenue, MostRevenue()

    def __init__(self, least_total: float = 0.0) -> None:
        self._least_total = least_total

    def complete_by(self, plan: Plan, ranking: Ranking) -> None:
        cover(plan, ranking)
        fill_fairly(plan, ranking)

    def starting_from(self, plan: Plan) -> Fairest:
        """Among rivals, the worst-served gains whenever another's seeds get worse. That must not cost the host."""
        return Fairest(least_total=float(plan.revenue.values.sum())) if plan.instance.problem.competition else self

    def judge(self, shortfall: float, revenues: Floats, cost: int) -> Merit:
        return -shortfall, min(float(revenues.sum()), self._least_total), *np.sort(revenues).tolist()

    def finish(self, plan: Plan) -> None:
        """Does nothing, since the plan is even already."""

    def seeds_to_carry(self, plan: Plan) -> Seeds | None:
        return None

    def swap_couples(self, plan: Plan) -> list[tuple[int, int]]:
        """The worst-served campaign first, with the best-served."""
        values = plan.revenue.values
        return sorted(super().swap_couples(plan), key=lambda both: (min(values[[*both]]), -max(values[[*both]])))

    def swap_promise(self, revenues: Floats, couple: tuple[int, int], mine: Floats, theirs: Floats) -> Floats:
        one, other = revenues[list(couple)]
        raised = np.minimum(one + mine, other + theirs) - min(one, other)
        return np.where(revenues.sum() + (mine + theirs) >= self._least_total, raised, 0)

    def bound(self, on_sample: ValueBound, sample: Sample, risk: float) -> float:
        """Any of the best allocation's campaigns may be the unluckiest on the sample, so they share the risk."""
        revenues, at_most = sample.estimators.revenue, on_sample.at_most * (1 + 1e-6)  # root weights are 32-bit floats
        each = (upper_confidence_bound(at_most, own.ceiling, sample.sets, risk / len(revenues)) for own in revenues)
        return float(min(max(each), sample.problem.payment_caps.min(), *(own.most for own in revenues)))

    def certified(self, forecast: Forecast) -> Interval:
        return _least([campaign.revenue for campaign in forecast.campaigns])

    def unseeded(self, forecast: Forecast) -> Interval:
        return _least([campaign.earned.anyway for campaign in forecast.campaigns])

    def added(self, forecast: Forecast) -> Interval:
        return self.certified(forecast) - self.unseeded(forecast)

    def only_adds(self, problem: Problem) -> bool:
        return False

    def combined(self, revenues: Iterable[float]) -> float:
        return min(revenues)

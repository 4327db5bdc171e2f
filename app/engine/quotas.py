"""Steering towards quotas, which are judged on fresh samples.

Seeds chosen on a sample look better there than they are, and a forecast's low end is below its mean. So the solver
aims above the quota, by what the last look showed those two to be.
"""

from __future__ import annotations

import math

from app.engine.concentration import estimate_at_least, true_at_least
from app.engine.forecast import Tally
from app.engine.measures import Measures
from app.engine.outcomes import Forecast
from app.engine.problem import QUOTA_TOLERANCE

_CUSHION = 1.4  # aiming exactly at the expected loss would miss every other time
_MOST_MISSES = 6


class QuotaSteering:
    def __init__(self, measures: Measures) -> None:
        self._problem = measures.problem
        self._quotas = [
            (number, position, measure, QUOTA_TOLERANCE * quota.min_reach)
            for number, (campaign, own) in enumerate(zip(self._problem.campaigns, measures.quotas, strict=True))
            for position, (quota, measure) in enumerate(zip(campaign.quotas, own, strict=True))
        ]
        self._losses = [0.0] * len(self._quotas)  # from the sample to the low end, times the root of the sample's size
        self._misses = [0] * len(self._quotas)
        self._aims: list[float] = []
        self._floors: list[float] = []
        self.worth_retrying = False

    @property
    def count(self) -> int:
        return len(self._quotas)

    def _nested(self, values: list[float]) -> list[list[float]] | None:
        nested: list[list[float]] = [[] for _ in self._problem.campaigns]
        for (campaign, *_), value in zip(self._quotas, values, strict=True):
            nested[campaign].append(value)
        return nested if values else None

    def _shrink(self, sets: int) -> float:
        # Fatigue is a loss that no sample size removes.
        return 1.0 if self._problem.has_fatigue else math.sqrt(sets)

    def aims(self, sets: int, forecast_risk: float) -> list[list[float]] | None:
        self._aims = []
        for (_, _, measure, need), loss, misses in zip(self._quotas, self._losses, self._misses, strict=True):
            width = need - true_at_least(need, measure.ceiling, sets, forecast_risk / 2)
            margin = max(width, loss / self._shrink(sets)) * _CUSHION ** (1 + misses)
            self._aims.append(min(need + margin, measure.ceiling))
        return self._nested(self._aims)

    def floors(self, sets: int, risk: float) -> list[list[float]] | None:
        self._floors = [estimate_at_least(need, measure.ceiling, sets, risk) for _, _, measure, need in self._quotas]
        return self._nested(self._floors)

    def learn(self, on_sample: Tally, forecast: Forecast, sets: int) -> None:
        self.worth_retrying = False
        for number, (campaign, position, measure, need) in enumerate(self._quotas):
            seen, outcome = on_sample.as_sampled(measure), forecast.campaigns[campaign].quotas[position]
            if seen > 0:
                loss = max(0.0, seen - outcome.reach.low) * math.sqrt(min(1.0, need / seen))
                self._losses[number] = loss * self._shrink(sets)
            if not outcome.met and seen >= self._aims[number] * (1 - 1e-6):
                self._misses[number] += 1
                self.worth_retrying |= self._misses[number] <= _MOST_MISSES and self._aims[number] < measure.ceiling

    @property
    def doubt(self) -> float:
        """How far apart sampling keeps the aims and the floors, as a share of the quota."""
        spans = zip(self._aims, self._floors, self._quotas, strict=True)
        return max(((aim - floor) / need for aim, floor, (*_, need) in spans if need), default=0.0)

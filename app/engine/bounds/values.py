"""The values that the dual can bound. Each lays a linear function of the seeds above its value, and tightens it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from app.engine.arrays import Floats, Floats32, Matrix
from app.engine.bounds.constraints import Constraints
from app.engine.bounds.linear_programme import Demand
from app.engine.bounds.rival_thresholds import RivalThresholds
from app.engine.bounds.thresholds import Thresholds
from app.engine.search.instance import Instance

_NEARLY_FULL = 0.9  # the share of its cap from which a rival is taken to be held by it
_STEEP = 4.0  # the first thresholds of equal campaigns; set by hand
_WORST_FOCUS = 4  # a rival that earns twice the least starts with a sixteenth of the weight
_FACTOR_STEP = 1.0  # on the logarithm of a weight, beside a step on the thresholds


class Schedule(NamedTuple):
    """Subgradient steps. All were tuned on the benchmarks' rounds; the bound is valid after any steps of any size."""

    most: int
    patience: int  # steps without a gain that end them
    first: float  # the first one's size, as a share of a set's weight
    decay: float
    momentum: float  # the part of the averaged allocation that each step keeps
    skipped: int = 0  # the first steps, which are left out when it starts from an earlier sample's allocation

    def for_target(self, target: float) -> Schedule:
        """Above a target of 0.95 there are more steps, which shrink more slowly and so end nearer the best bound."""
        pace = max(0.4, min(1.0, 20 * (1 - target) + 1e-9))
        return self._replace(most=int(self.most / pace), patience=int(self.patience / pace), decay=self.decay**pace)


class Linear(NamedTuple):
    """The value is at most `constant`, plus the seeds' `scores` [classes, users], plus levels that meet `demands`."""

    constant: float
    scores: Matrix
    demands: list[Demand]
    # [classes]: what a unit of each one's revenue counts for, by itself and for each unit of its demand's multiplier.
    credits: Floats
    demand_credits: Floats


class Value(ABC):
    """`shares` [classes, users] is always the averaged fractional allocation."""

    schedule = Schedule(most=40, patience=4, first=0.6, decay=0.86, momentum=0.6, skipped=4)
    levels: tuple[float, ...] = ()

    @abstractmethod
    def linear(self) -> Linear: ...

    @abstractmethod
    def step(self, shares: Matrix, size: float) -> None: ...

    def unpaid(self) -> list[Floats32] | None:
        """As `Thresholds.unpaid`, where it is known."""
        return None


class MinusCost(Value):
    """It is linear already."""

    def __init__(self, constraints: Constraints) -> None:
        self._scores = -np.array(constraints.costs, np.float64)

    def linear(self) -> Linear:
        return Linear(0.0, self._scores, [], np.zeros(len(self._scores)), np.zeros(0))

    def step(self, shares: Matrix, size: float) -> None:
        pass


class Revenue(Value):
    """Of independent campaigns: in all or, if `worst`, that of the worst-served.

    A bill under a cap is a level that its campaign's revenue must reach. The worst-served's is one that all must reach.
    """

    def __init__(self, instance: Instance, constraints: Constraints, shares: Matrix, worst: bool) -> None:
        firsts, self._sizes = [alike[0] for alike in constraints.classes], constraints.sizes
        estimators = [instance.estimators.revenue[first] for first in firsts]
        # The mean of equal campaigns' seeds is nearly the fractional optimum, where thresholds are 0 or full.
        steepness = _STEEP if self._sizes.min() > 1 else 1.0
        self._thresholds = Thresholds(instance, estimators, shares / self._sizes[:, None], steepness)
        caps = instance.problem.payment_caps[firsts]
        # For each class that is held to a level: the level, and the class's revenue at which that is 1.
        self._held: dict[int, tuple[int, float]] = {}
        if worst:
            most = float(min(caps.min(), *(each.most for each in estimators)))
            self.levels = (most,)
            self._held = {row: (0, most * size) for row, size in enumerate(self._sizes)}
        else:
            capped = np.flatnonzero(caps < np.inf).tolist()
            self.levels = tuple(float(caps[row] * self._sizes[row]) for row in capped)
            self._held = {row: (level, self.levels[level]) for level, row in enumerate(capped)}

    def linear(self) -> Linear:
        scores, totals = self._thresholds.scores, self._thresholds.totals * self._sizes
        units = {row: full or 1.0 for row, (_, full) in self._held.items()}
        demands = [
            Demand(row, scores[row] / unit, -totals[row] / unit, self._held[row][0]) for row, unit in units.items()
        ]
        credits = np.array([row not in units for row in range(len(scores))], np.float64)
        return Linear(
            float(credits @ totals), scores * credits[:, None], demands, credits, 1 / np.array([*units.values()])
        )

    def step(self, shares: Matrix, size: float) -> None:
        self._thresholds.step(shares / self._sizes[:, None], size)

    def unpaid(self) -> list[Floats32]:
        return self._thresholds.unpaid()


class RivalRevenue(Value):
    """Of rivals: in all or, if `worst`, that of the worst-served.

    Both a bill under a cap and the least of several revenues are at most a weighted sum. The weights change what each
    set is bid, so they take subgradient steps beside the thresholds, where the linear programme cannot find them.
    """

    schedule = Schedule(most=48, patience=6, first=0.3, decay=0.93, momentum=0.8)

    def __init__(self, instance: Instance, constraints: Constraints, shares: Matrix, worst: bool) -> None:
        firsts, self._sizes, self._worst = [alike[0] for alike in constraints.classes], constraints.sizes, worst
        estimators = [instance.estimators.revenue[first] for first in firsts]
        self._caps = instance.problem.payment_caps[firsts] * self._sizes
        self._factors = np.ones(len(firsts))
        tally = worst or instance.problem.has_payment_caps
        self._thresholds = RivalThresholds(instance, estimators, shares, self._factors, tally)
        if tally:  # a campaign that is held back starts by bidding like the others
            scale = np.array([each.most or 1 for each in estimators])
            full = self._thresholds.earned >= _NEARLY_FULL * self._caps
            each = np.maximum(self._thresholds.earned / self._sizes, 1e-300)
            behind = np.maximum(each.min() / each, 0.1) ** _WORST_FOCUS
            self._factors = self._admissible(
                behind / scale if worst else np.where(full, scale[~full].max(initial=0) / scale, 1)
            )
            self._thresholds = RivalThresholds(instance, estimators, shares, self._factors, tally)

    def _admissible(self, factors: Floats) -> Floats:
        if self._worst:
            return factors / float(factors @ self._sizes)
        return np.where(self._caps < np.inf, np.minimum(factors, 1), 1.0)

    def linear(self) -> Linear:
        discounted = (self._factors < 1) & (not self._worst)
        constant = self._thresholds.total + float((1 - self._factors[discounted]) @ self._caps[discounted])
        return Linear(constant, self._thresholds.scores, [], self._factors, np.zeros(0))

    def step(self, shares: Matrix, size: float) -> None:
        earned = np.maximum(self._thresholds.earned, 1e-300)
        if self._worst:
            wanted = self._sizes * float(self._factors @ earned)
        else:
            wanted = np.where(self._caps < np.inf, np.maximum(self._caps, 1e-300), earned)
        lacking = np.clip(np.log(np.maximum(wanted, 1e-300)) - np.log(earned), -1, 1)
        self._factors = self._admissible(self._factors * np.exp(_FACTOR_STEP * size * lacking))
        self._thresholds.step(shares, self._factors, size)

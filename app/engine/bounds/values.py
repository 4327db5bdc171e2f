"""The values that can be bounded, and the linear functions of the seeds that the dual lays above them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from app.engine.arrays import Bools, Floats, Floats32, Matrix
from app.engine.bounds.constraints import Constraints
from app.engine.bounds.exact import Programme, RivalProgramme
from app.engine.bounds.linear_programme import Demand
from app.engine.bounds.rival_thresholds import RivalThresholds
from app.engine.bounds.thresholds import Thresholds
from app.engine.model.limits import COST
from app.engine.model.problem import Problem
from app.engine.search.instance import Instance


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


class Linearisation:
    """A linear function above a value. `shares` [classes, users] is always the averaged fractional allocation."""

    schedule = Schedule(most=40, patience=4, first=0.6, decay=0.86, momentum=0.6, skipped=4)
    levels: tuple[float, ...] = ()  # what each level of the linear programme is worth
    linear: Linear

    def step(self, shares: Matrix, size: float) -> None:
        """Tightens `linear` at these shares."""

    def unpaid(self) -> list[Floats32] | None:
        """As `Thresholds.unpaid`, where it is known."""
        return None


class Value(ABC):
    """A function of the seeds that an objective maximises, in the forms that the dual and the exact search need."""

    cost_weight = 0.0  # what a millionth of a seed's cost takes off it
    prices_every_campaign = True  # whether its multipliers tell which users each campaign could want

    def __init__(self, instance: Instance, constraints: Constraints) -> None:
        self.instance, self.constraints, self.sizes = instance, constraints, constraints.sizes

    @classmethod
    def can_resume(cls, problem: Problem) -> bool:
        """Whether an earlier sample's fractional allocation is a good start. The quotas' floors move with a sample."""
        return not problem.has_quotas

    @property
    def unseeded(self) -> float:
        """What it is with no seeds at all. The linear functions and the programme include that, and bounds do not."""
        return 0.0

    @abstractmethod
    def linearised(self, shares: Matrix) -> Linearisation: ...

    @abstractmethod
    def programme(self, open_pairs: Bools) -> Programme:
        """The exact search among these pairs [campaigns, users]. Each class must be one campaign."""


class MinusCost(Value):
    """The seeds' cost, negated. It is linear already."""

    cost_weight = 1.0

    def linearised(self, shares: Matrix) -> Linearisation:
        fixed, scores = Linearisation(), -np.array(self.constraints.costs, np.float64)
        fixed.linear = Linear(0.0, scores, [], np.zeros(len(scores)), np.zeros(0))
        return fixed

    def programme(self, open_pairs: Bools) -> Programme:
        programme = Programme(self.instance, self.constraints, open_pairs)
        costs = self.constraints.pair_weights(*np.nonzero(open_pairs))[COST]
        programme.objective = [(np.arange(len(costs)), -costs)]
        return programme


class Level(NamedTuple):
    """A term of a value: `copies` times the least of `most` and the revenues of these classes' campaigns."""

    most: float
    classes: list[int]
    copies: int


class TotalRevenue(Value):
    """The sum of the campaigns' bills. A subclass makes another value of the revenues, by other levels and weights.

    Independent campaigns and the exact search take the levels as they are. Among rivals a level is bounded by a
    weighted sum of the revenues instead, and the weights [classes] take subgradient steps.
    """

    def __init__(self, instance: Instance, constraints: Constraints) -> None:
        super().__init__(instance, constraints)
        self.estimators = [instance.estimators.revenue[first] for first in constraints.firsts]
        self.caps = instance.problem.payment_caps[constraints.firsts]
        self._forms = (_RivalBound, RivalProgramme) if instance.problem.competition else (_CoverageBound, Programme)

    @property
    def unseeded(self) -> float:
        return float(self.instance.unseeded.sum())

    def levels(self) -> list[Level]:
        """The revenue of a class that is in none counts in full."""
        return [Level(cap, [row], self.sizes[row]) for row, cap in enumerate(self.caps) if cap < np.inf]

    def first_weights(self, earned: Floats, potentials: Floats) -> Floats:
        """A campaign that is held back by its cap starts by bidding like the others."""
        full = earned >= self.instance.tuning.nearly_capped * (self.caps * self.sizes)
        return np.where(full, potentials[~full].max(initial=0) / potentials, 1)

    def admissible(self, weights: Floats) -> Floats:
        """The nearest weights for which the bound holds."""
        return np.where(self.caps < np.inf, np.minimum(weights, 1), 1.0)

    def wanted(self, weights: Floats, earned: Floats) -> Floats:
        """[classes]: the revenue below which a weight should rise, and above which it should fall."""
        return np.where(self.caps < np.inf, self.caps * self.sizes, earned)

    def constant(self, weights: Floats) -> float:
        """The value is at most this plus the weighted sum."""
        return float((1 - weights[weights < 1]) @ (self.caps * self.sizes)[weights < 1])

    def linearised(self, shares: Matrix) -> Linearisation:
        return self._forms[0](self, shares)

    def programme(self, open_pairs: Bools) -> Programme:
        programme, levels = self._forms[1](self.instance, self.constraints, open_pairs), self.levels()
        revenues, held = programme.terms(self.estimators), {row for level in levels for row in level.classes}
        programme.objective = [own for row, own in enumerate(revenues) if row not in held]
        programme.objective += [programme.least([revenues[row] for row in rows], most) for most, rows, _ in levels]
        return programme


class _CoverageBound(Linearisation):
    """The revenues of independent campaigns, each below its own `Thresholds`. The linear programme finds the levels."""

    def __init__(self, value: TotalRevenue, shares: Matrix) -> None:
        self._sizes, levels = value.sizes, value.levels()
        # The mean of equal campaigns' seeds is nearly the fractional optimum, where thresholds are 0 or full.
        steepness = value.instance.tuning.steepness if self._sizes.min() > 1 else 1.0
        self._thresholds = Thresholds(value.instance, value.estimators, shares / self._sizes[:, None], steepness)
        self.levels = tuple(float(most * copies) for most, _, copies in levels)
        # For each class that is in a level: that level, and the class's revenue at which it is 1.
        self._held = {
            row: (n, most * self._sizes[row] or 1.0) for n, (most, rows, _) in enumerate(levels) for row in rows
        }
        self._read_thresholds()

    def _read_thresholds(self) -> None:
        scores, totals, held = self._thresholds.scores, self._thresholds.totals * self._sizes, self._held
        demands = [Demand(row, scores[row] / full, -totals[row] / full, level) for row, (level, full) in held.items()]
        credits = np.array([row not in held for row in range(len(scores))], np.float64)
        per_demand = 1 / np.array([full for _, full in held.values()])
        self.linear = Linear(float(credits @ totals), scores * credits[:, None], demands, credits, per_demand)

    def step(self, shares: Matrix, size: float) -> None:
        self._thresholds.step(shares / self._sizes[:, None], size)
        self._read_thresholds()

    def unpaid(self) -> list[Floats32]:
        return self._thresholds.unpaid()


class _RivalBound(Linearisation):
    """A weighted sum of rivals' revenues. The weights change each set's bids, so no linear programme can find them."""

    schedule = Schedule(most=48, patience=6, first=0.3, decay=0.93, momentum=0.8)

    def __init__(self, value: TotalRevenue, shares: Matrix) -> None:
        self._value, self._weights, weighted = value, np.ones(len(value.sizes)), bool(value.levels())
        instance, classes = value.instance, value.constraints.classes
        self._thresholds = RivalThresholds(instance, classes, shares, self._weights, weighted)
        if weighted:
            potentials = np.array([each.most or 1 for each in value.estimators])
            self._weights = value.admissible(value.first_weights(self._thresholds.earned, potentials))
            self._thresholds = RivalThresholds(instance, classes, shares, self._weights, weighted)
        self._read_thresholds()

    def _read_thresholds(self) -> None:
        constant = self._thresholds.total + self._value.constant(self._weights)
        self.linear = Linear(constant, self._thresholds.scores, [], self._weights, np.zeros(0))

    def step(self, shares: Matrix, size: float) -> None:
        earned = np.maximum(self._thresholds.earned, 1e-300)
        lacking = np.log(np.maximum(self._value.wanted(self._weights, earned), 1e-300)) - np.log(earned)
        self._weights = self._value.admissible(self._weights * np.exp(size * np.clip(lacking, -1, 1)))
        self._thresholds.step(shares, self._weights, size)
        self._read_thresholds()

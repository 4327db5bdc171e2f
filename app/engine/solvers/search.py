"""What a solver is given."""

from __future__ import annotations

from dataclasses import dataclass

from app.engine.arrays import Ints, Matrix
from app.engine.bounds.multipliers import Multipliers
from app.engine.model.problem import Problem, Seeds
from app.engine.objectives.base import Objective
from app.engine.quotas.steering import QuotaTerms
from app.engine.runtime import Clock
from app.engine.search.instance import Instance
from app.engine.search.plan import Goals
from app.engine.search.sample import Sample
from app.engine.tuning import Tuning

LEAST_TOLERANCE = 2e-4


def tolerance_for(target_ratio: float) -> float:
    """A 25th of the gap that the caller accepts: small enough that it seldom decides whether the target is met."""
    return max(LEAST_TOLERANCE, (1 - target_ratio) / 25)


@dataclass(frozen=True)
class WarmStart:
    """What the optimiser found on a smaller sample."""

    multipliers: Multipliers
    users: Ints  # in the round's numbers: those with a share
    shares: Matrix  # [campaigns, those users]: the dual's fractional allocation
    seeds: Seeds | None  # the plan, if it was well ahead of greedy's
    likely: Ints | None  # where sets are large: the users that came near to covering their charges


@dataclass(frozen=True)
class Search:
    """One request to choose seeds: a sample, and what to seek on it."""

    sample: Sample
    objective: Objective
    random_seed: int = 0
    tolerance: float = tolerance_for(0.95)  # a share of the value that is not worth more work
    target_ratio: float = 1.0  # a proof that will plainly fall short of it is not polished
    earlier: WarmStart | None = None
    looser: Problem | None = None  # looser limits that the bound must hold for
    quotas: QuotaTerms | None = None
    steady: bool | None = None  # whether steadied seeds won when they were last tried

    @property
    def problem(self) -> Problem:
        return self.sample.problem

    @property
    def clock(self) -> Clock:
        return self.sample.clock

    @property
    def tuning(self) -> Tuning:
        return self.sample.tuning

    @property
    def everyone(self) -> Instance:
        return self.sample.everyone

    @property
    def goals(self) -> Goals | None:
        return self.quotas.goals if self.quotas else None

    @property
    def floors(self) -> Goals | None:
        return self.quotas.floors if self.quotas else None

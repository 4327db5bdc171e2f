"""What a fit is given, once the defaults are settled."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from app.engine.arrays import Ints32

Method = Literal["continuous", "discrete", "frequency"]
Links = tuple[Ints32, Ints32]  # sources and targets, sorted by target, then source

# Where a link and the outside world explain adoptions equally well, as when every cascade has the same root, the link
# should get the credit. So the outside world's exposure counts for a little more.
OUTSIDE_HANDICAP = 1.25


@dataclass(frozen=True)
class FitSettings:
    method: Method
    window: float
    step: float  # the longest that an attempt takes; infinite if any earlier adopter may be the cause
    min_support: int
    max_parents: int
    regularization: float

    @property
    def in_time(self) -> bool:
        return self.method == "continuous"

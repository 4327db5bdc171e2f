"""What the certificate needs of an objective, beside what a search does."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable
from typing import ClassVar

from app.engine.bounds.dual import ValueBound
from app.engine.bounds.values import Value
from app.engine.model.figures import Forecast
from app.engine.model.problem import Feature, Problem
from app.engine.model.result import NOTHING, Interval
from app.engine.search.objective import SearchObjective
from app.engine.search.plan import Plan
from app.engine.search.sample import Sample


class Objective(SearchObjective):
    """What a round optimises. Its bound is in whole currency, and only it knows of what and from which side."""

    bounded: ClassVar[type[Value]]  # what the dual and the exact search bound for it, from above
    refuses: ClassVar[tuple[Feature, ...]] = ()
    ignores: ClassVar[tuple[Feature, ...]] = ()  # they cannot change its seeds, so no solver need handle them

    @abstractmethod
    def check(self, problem: Problem) -> None:
        """Raises a `Refusal` if the objective makes no sense for the problem."""

    @abstractmethod
    def value(self, plan: Plan) -> float:
        """The plan's figure for `bounded`, less what that is with no seeds at all."""

    def unseeded(self, forecast: Forecast) -> Interval:
        """What the figure behind the bound is with no seeds at all."""
        return NOTHING

    def top_up(self, plan: Plan) -> None:
        """Adds any seeds that make a better plan without changing that value."""

    @abstractmethod
    def bound(self, on_sample: ValueBound, sample: Sample, risk: float) -> float:
        """The bound on the true optimum. It is wrong with a chance of at most `risk`."""

    @abstractmethod
    def tightest(self, bounds: Iterable[float]) -> float: ...

    @abstractmethod
    def reported(self, bound: float, forecast: Forecast, cost: int) -> float:
        """The bound, weakened where noise has put it on the wrong side of the allocation's own figure."""

    @abstractmethod
    def ratio(self, forecast: Forecast, cost: int, bound: float) -> float:
        """The share of the optimum that is certified. This `bound` leaves out what is `unseeded`."""

    @abstractmethod
    def rank(self, forecast: Forecast, cost: int) -> float:
        """Of allocations that meet their quotas, the one with the highest rank is the answer."""

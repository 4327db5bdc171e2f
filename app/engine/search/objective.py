"""What an objective must say, to the search and to the certificate. The objectives themselves are in `objectives`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import ClassVar, Literal, NamedTuple

from app.engine.arrays import Floats
from app.engine.model.figures import Forecast
from app.engine.model.problem import Problem
from app.engine.model.result import Interval
from app.engine.search.greedy import Ranking, useful_rankings
from app.engine.search.limits import ShortlistLimits
from app.engine.search.plan import Plan
from app.engine.search.sample import Sample

Bounded = Literal["revenue", "worst revenue", "minus cost"]  # see bounds/values.py
Merit = tuple[float, ...]  # compared from the left; higher is better


def is_better(merit: Merit, other: Merit, margin: float = 1e-9) -> bool:
    """Terms that differ by less than the share `margin` count as equal."""
    for mine, theirs in zip(merit, other, strict=True):
        if abs(mine - theirs) > margin * max(abs(mine), abs(theirs)):
            return mine > theirs
    return False


class ValueBound(NamedTuple):
    """What the optimiser proves on one sample. A higher value is always better: see `Bounded`."""

    at_most: float  # no allocation has a higher value on the sample
    assumes_quotas: bool  # whether that is only of allocations that meet the quotas
    cost_step: int  # every allocation's cost is a multiple of this


class Objective(ABC):
    """What makes one allocation better than another. Instances hold no state that changes."""

    # True: seeds are bought for their revenue, as far as the limits allow. False: only as far as the quotas need.
    earns: ClassVar[bool]
    bounded: ClassVar[Bounded]  # the value that the dual bounds for it

    @abstractmethod
    def check(self, problem: Problem) -> None:
        """Raises a `Refusal` if the objective makes no sense for the problem."""

    # The search

    def rankings(self, limits: ShortlistLimits) -> list[Ranking]:
        """The orders in which greedy should try users, the likeliest to win first."""
        return useful_rankings(limits, all_spending_counts=not self.earns)

    @abstractmethod
    def complete(self, plan: Plan, ranking: Ranking) -> None:
        """Greedily makes a whole plan of a partial one."""

    def polish(self, plan: Plan) -> None:  # noqa: B027
        """Improves the plan, after the dual bound has been taken from it."""

    def starting_from(self, plan: Plan) -> Objective:
        """The objective that judges moves away from this greedy plan."""
        return self

    @abstractmethod
    def value(self, plan: Plan) -> float:
        """What `bounded` names, on the sample."""

    @abstractmethod
    def judge(self, shortfall: float, revenues: Floats, cost: int) -> Merit:
        """Of an allocation that lacks this share of its quotas, earns `revenues` [campaigns], and costs this much."""

    def merit(self, plan: Plan) -> Merit:
        return self.judge(plan.shortfall, plan.revenue.values, plan.packing.spent())

    @abstractmethod
    def gains(self, plan: Plan, campaign: int) -> Floats:
        """[users]: a guide to which users local search should make room for."""

    @abstractmethod
    def losses(self, plan: Plan, campaign: int, seeds: Sequence[int]) -> Floats:
        """[seeds]: a guide to which of these local search should give up first."""

    def swap_priority(self, revenues: Floats, couple: tuple[int, int]) -> Merit:
        """Couples of campaigns with a lower priority trade seeds first."""
        return ()

    def swap_promise(self, revenues: Floats, couple: tuple[int, int], mine: Floats, theirs: Floats) -> Floats:
        """How much each trade seems to gain, if it changes the two campaigns' revenues by `mine` and `theirs`."""
        return mine + theirs

    # The certificate. Its bound is in whole currency, and only the objective knows of what and from which side.

    @abstractmethod
    def bound(self, on_sample: ValueBound, sample: Sample, risk: float) -> float:
        """On the true optimum. It is wrong with a chance of at most `risk`."""

    def certified(self, forecast: Forecast) -> Interval:
        """If it `earns`: the revenue that its ratio is about."""
        return forecast.revenue

    def combined(self, revenues: Iterable[float]) -> float:
        """The same, from the campaigns' revenues."""
        return sum(revenues)

    @abstractmethod
    def tightest(self, bounds: Iterable[float]) -> float: ...

    @abstractmethod
    def reported(self, bound: float, forecast: Forecast, cost: int) -> float:
        """The bound, weakened where noise has put it on the wrong side of the allocation's own figure."""

    @abstractmethod
    def ratio(self, forecast: Forecast, cost: int, bound: float) -> float:
        """The share of the optimum that is certified."""

    @abstractmethod
    def rank(self, forecast: Forecast, cost: int) -> float:
        """Of allocations that meet their quotas, the one with the highest rank is the answer."""

"""What a search needs of an objective. `objectives/base.py` adds what the certificate needs."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import ClassVar

from app.engine.arrays import Floats
from app.engine.search.greedy import Ranking
from app.engine.search.instance import Instance
from app.engine.search.limits import ShortlistLimits
from app.engine.search.plan import Goals, Plan

Merit = tuple[float, ...]  # compared from the left; higher is better


def is_better(merit: Merit, other: Merit, margin: float = 1e-9) -> bool:
    """Terms that differ by less than the share `margin` count as equal."""
    for mine, theirs in zip(merit, other, strict=True):
        if abs(mine - theirs) > margin * max(abs(mine), abs(theirs)):
            return mine > theirs
    return False


class SearchObjective(ABC):
    """What makes one plan better than another. Instances hold no state that changes."""

    plan_type: ClassVar[type[Plan]] = Plan

    @abstractmethod
    def rankings(self, limits: ShortlistLimits) -> list[Ranking]:
        """The orders in which greedy should try users, the likeliest to win first."""

    @abstractmethod
    def complete_by(self, plan: Plan, ranking: Ranking) -> None:
        """Greedily makes a whole plan of a partial one."""

    def complete(self, plan: Plan) -> None:
        self.complete_by(plan, self.rankings(plan.instance.limits)[0])

    def greedy_plan(self, instance: Instance, goals: Goals | None, ranking: Ranking) -> Plan:
        plan = self.plan_type(instance, goals)
        self.complete_by(plan, ranking)
        return plan

    def greedy_plans(self, instance: Instance, goals: Goals | None) -> Iterator[Plan]:
        return (self.greedy_plan(instance, goals, ranking) for ranking in self.rankings(instance.limits))

    @abstractmethod
    def judge(self, shortfall: float, revenues: Floats, cost: int) -> Merit:
        """The merit of an allocation that lacks this share of its quotas, and has these revenues [campaigns]."""

    def merit(self, plan: Plan) -> Merit:
        return self.judge(plan.shortfall, plan.revenue.values, plan.packing.spent())

    @abstractmethod
    def gains(self, plan: Plan, campaign: int) -> Floats:
        """[users]: a guide to which users local search should make room for."""

    @abstractmethod
    def losses(self, plan: Plan, campaign: int, seeds: Sequence[int]) -> Floats:
        """[seeds]: a guide to which of these local search should give up first."""

    def swap_couples(self, plan: Plan) -> list[tuple[int, int]]:
        """The couples of campaigns that should try to trade seeds, in that order."""
        return []

    def swap_promise(self, revenues: Floats, couple: tuple[int, int], mine: Floats, theirs: Floats) -> Floats:
        """How much each trade seems to gain, if it changes the two campaigns' revenues by `mine` and `theirs`."""
        return mine + theirs

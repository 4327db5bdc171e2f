"""The Lagrange multipliers of the limits, applied to users that the dual has not seen.

No user can score more than its spread, so one whose spread does not cover its charges cannot matter.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from app.engine.arrays import Bools, Floats, Ints, Matrix
from app.engine.model.problem import Problem
from app.engine.sampling.estimators import Estimator
from app.engine.search.sample import Spreads


@dataclass(frozen=True)
class Multipliers:
    """What a seed is charged for using up each limit, and what each unit of revenue or of reach is credited with."""

    problem: Problem
    classes: list[list[int]]
    charges: Matrix  # [classes, 1 + resources]: for a seed, and for each unit of its weights
    group_charges: Floats
    credits: list[tuple[Estimator, float]]  # for each unit of an estimator of a class's first campaign

    def _reduced_costs(self, spreads: Spreads, benefit: float) -> Iterator[tuple[int, Floats]]:
        """Each class's size, and the most that its reduced cost can be for every user of the round."""
        problem, in_groups = self.problem, np.zeros(self.problem.users)
        for (members, _), charge in zip(problem.limits.groups, self.group_charges, strict=True):
            in_groups[members] += charge
        for alike, (per_seed, *prices) in zip(self.classes, self.charges, strict=True):
            reduced_costs = -(in_groups + per_seed)
            for price, weights in zip(prices, problem.limits.resources, strict=True):
                reduced_costs -= price * weights[alike[0]]
            for estimator, credit in self.credits:
                if estimator.campaign == alike[0]:
                    reduced_costs += benefit * credit * spreads(estimator)
            reduced_costs[~problem.eligible[alike[0]]] = -np.inf
            yield len(alike), reduced_costs

    def promising(self, spreads: Spreads, benefit: float) -> Bools:
        """The users that would cover their charges for some campaign, if they were worth `benefit` times as much."""
        promising = np.zeros(self.problem.users, np.bool_)
        for _, reduced_costs in self._reduced_costs(spreads, benefit):
            promising |= reduced_costs > 0
        return promising

    def outside(self, shortlist: Ints, spreads: Spreads) -> float:
        """What to add to the shortlist's bound for allocations that use any other user. It is often negative."""
        total, highest = 0.0, -np.inf
        for size, reduced_costs in self._reduced_costs(spreads, 1.0):
            reduced_costs[shortlist] = -np.inf
            total += size * float(reduced_costs[reduced_costs > 0].sum())
            highest = max(highest, float(reduced_costs.max()))
        return total or highest

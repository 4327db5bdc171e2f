"""The dual's prices, applied to users that it has not looked at. No user can score more than its value as the only
seed, so a user whose value does not cover its charges cannot matter.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from app.engine.arrays import Bools, Floats, Ints
from app.engine.measures import Measure
from app.engine.problem import Problem

Singles = Callable[[Measure], Floats]


@dataclass(frozen=True)
class Tariffs:
    problem: Problem
    teams: list[list[int]]
    charges: list[tuple[float, float]]  # for each team: for a seed, and for each millionth that it costs
    group_charges: Floats
    rewards: list[tuple[Measure, float]]  # for each unit of a measure of a team's first campaign

    def of(self, campaign: int) -> tuple[float, float]:
        return next(charge for team, charge in zip(self.teams, self.charges, strict=True) if campaign in team)

    def _surpluses(self, singles: Singles, benefit: float) -> Iterator[tuple[int, Floats]]:
        """Each team's size, and its surplus for every user of the round."""
        problem, in_groups = self.problem, np.zeros(self.problem.users)
        for group, charge in zip(problem.group_caps, self.group_charges, strict=True):
            in_groups[group.members] += charge
        for team, (per_seed, per_cost) in zip(self.teams, self.charges, strict=True):
            own_cost = problem.objective == "min_cost"
            surplus = -(in_groups + per_seed + (per_cost + own_cost) * problem.campaigns[team[0]].costs)
            for measure, reward in self.rewards:
                if measure.campaign == team[0]:
                    surplus += benefit * reward * singles(measure)
            surplus[~problem.eligible[team[0]]] = -np.inf
            yield len(team), surplus

    def promising(self, singles: Singles, benefit: float) -> Bools:
        """The users that would cover their charges for some campaign, if they were worth `benefit` times as much."""
        promising = np.zeros(self.problem.users, np.bool_)
        for _, surplus in self._surpluses(singles, benefit):
            promising |= surplus > 0
        return promising

    def outside(self, shortlist: Ints, singles: Singles) -> float:
        """What to add to the shortlist's bound for allocations that use any other user. It is often negative."""
        total, highest = 0.0, -np.inf
        for size, surplus in self._surpluses(singles, 1.0):
            surplus[shortlist] = -np.inf
            total += size * float(surplus[surplus > 0].sum())
            highest = max(highest, float(surplus.max()))
        return total or highest

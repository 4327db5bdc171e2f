"""The Lagrangian dual of the coverage programme: a bound on the objective over all allocations, on the sample.

The objective is revenue or, under `min_cost`, minus the cost. Either way the bound is from above.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from app.engine.arrays import Floats
from app.engine.certificate.constraints import Constraints, Matrix, alike_campaigns
from app.engine.certificate.relaxation import Demand, Relaxed, relax
from app.engine.certificate.thresholds import Thresholds
from app.engine.measures import Measure
from app.engine.search.greedy import Ranking
from app.engine.search.instance import Instance
from app.engine.search.plan import Aims

_STEPS = 30
_FIRST_STEP, _STEP_DECAY, _MOMENTUM = 0.3, 0.9, 0.5


@dataclass(frozen=True)
class DualBound:
    constraints: Constraints
    relaxed: Relaxed  # its bound holds for allocations within the shortlist
    quotas: tuple[tuple[Measure, float], ...]  # what each of `relaxed.rewards` is for: a measure and its floor

    def team_of(self, campaign: int) -> int:
        return next(row for row, team in enumerate(self.constraints.teams) if campaign in team)

    def ranking(self) -> Ranking:
        """Greedy with the limits' prices as its guide."""
        campaigns = range(len(self.constraints.limits.costs))
        tariffs = [self.constraints.tariff(self.relaxed.prices, self.team_of(campaign)) for campaign in campaigns]
        least = 1e-9 * (float(self.relaxed.prices.max()) or 1.0)
        return Ranking(tuple(max(base, least) for base, _ in tariffs), tuple(slope for _, slope in tariffs))

    def outsiders(self, instance: Instance, singles: Callable[[Measure], Floats]) -> float:
        """What to add to the bound for allocations that use a user outside the shortlist. It is often negative.

        No such user can score more than its value as the only seed.
        """
        problem, constraints, relaxed = instance.problem, self.constraints, self.relaxed
        charges = np.zeros(problem.users)
        for group, charge in zip(problem.group_caps, constraints.group_charges(relaxed.prices), strict=True):
            charges[group.members] += charge
        charges[instance.users] = np.inf
        total, highest = 0.0, -np.inf
        for row, team in enumerate(constraints.teams):
            per_seed, per_cost = constraints.tariff(relaxed.prices, row)
            costs = problem.campaigns[team[0]].costs
            surplus = -1.0 * costs if problem.objective == "min_cost" else singles(instance.measures.revenue[team[0]])
            surplus = surplus - (charges + per_seed + per_cost * costs)
            for (measure, floor), reward in zip(self.quotas, relaxed.rewards, strict=True):
                if measure.campaign == team[0]:
                    surplus += reward / floor * singles(measure)
            surplus = surplus[problem.eligible[team[0]]]
            total += len(team) * float(surplus[surplus > 0].sum())
            highest = max(highest, float(surplus.max(initial=-np.inf)))
        return total or highest


def dual_bound(instance: Instance, seeds: list[list[int]], value: float, floors: Aims | None) -> DualBound:
    """`seeds` is a good allocation and `value` its objective. With `floors`, only allocations that reach them count."""
    measures, problem = instance.measures, instance.problem
    traits: list[object] = [(m.kind, m.ceiling, measures.tier(m.campaign)) for m in measures.revenue]
    constraints = Constraints(instance.limits, alike_campaigns(instance.limits, traits))
    teams, sizes = constraints.teams, constraints.sizes
    shares = np.zeros((len(teams), len(instance.users)))
    for row, team in enumerate(teams):
        for campaign in team:
            shares[row, seeds[campaign]] += 1

    # Each part is some teams' rows, the measures of theirs that share thresholds, and how many times it counts.
    revenues = [measures.revenue[team[0]] for team in teams]
    earning = [(slice(row, row + 1), [measure], int(sizes[row])) for row, measure in enumerate(revenues)]
    if problem.competition:
        earning = [(slice(0, len(teams)), revenues, 1)]
    if problem.objective == "min_cost":
        earning = []
    quotas = [
        (row, measure, floor)
        for row, team in enumerate(teams if floors else [])
        for measure, floor in zip(measures.quotas[team[0]], floors[team[0]] if floors else (), strict=True)
        if floor > 0
    ]
    parts = [*earning, *((slice(row, row + 1), [measure], 1) for row, measure, _ in quotas)]
    thresholds = instance.runtime.map(lambda part: Thresholds(instance, part[1], shares[part[0]] / part[2]), parts)

    def evaluate(start: Matrix, guess: Relaxed | None) -> Relaxed:
        scores = (
            np.vstack([t.scores for t in thresholds[: len(earning)]])
            if earning
            else -np.array(constraints.costs, np.float64)
        )
        demands = [
            Demand(row, own.scores[0] / floor, 1 - own.total / floor)
            for (row, _, floor), own in zip(quotas, thresholds[len(earning) :], strict=True)
        ]
        relaxed = relax(constraints, scores, demands, start, guess, rounds=3 if guess else 8)
        constant = sum(own.total * copies for own, (_, _, copies) in zip(thresholds, earning, strict=False))
        return replace(relaxed, bound=relaxed.bound + constant)

    best = latest = evaluate(shares, None)
    history = [best.bound]
    for number in range(_STEPS):
        gap = best.bound - value
        stalled = number >= 10 and history[-6] - best.bound < max(0.01 * gap, 3e-4 * abs(value))
        if gap <= 5e-4 * abs(value) or stalled or instance.clock.expired():
            break
        shares = _MOMENTUM * shares + (1 - _MOMENTUM) * latest.shares
        size = _FIRST_STEP * _STEP_DECAY**number

        def step(part: int, shares: Matrix = shares, size: float = size) -> None:
            thresholds[part].step(shares[parts[part][0]] / parts[part][2], size)

        instance.runtime.map(step, range(len(parts)))
        latest = evaluate(latest.shares, latest)
        best = min(best, latest, key=lambda relaxed: relaxed.bound)
        history.append(best.bound)
    return DualBound(constraints, best, tuple((measure, floor) for _, measure, floor in quotas))

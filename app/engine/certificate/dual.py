"""The Lagrangian dual of the coverage programme: a bound on the objective over all allocations, on the sample.

The objective is revenue or, under `min_cost`, minus the cost. Either way the bound is from above.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from app.engine.certificate.constraints import Constraints, Matrix, alike_campaigns
from app.engine.certificate.relaxation import Demand, Relaxed, relax
from app.engine.certificate.tariffs import Tariffs
from app.engine.certificate.thresholds import Thresholds
from app.engine.search.instance import Instance
from app.engine.search.plan import Aims

_STEPS, _PATIENCE = 40, 4
_WIDE_GAP, _MOST_BLUR = 0.06, 0.02
_SETTLED = 0.05  # swings of the bound up to this share of the gap
_FIRST_STEP, _STEP_DECAY, _MOMENTUM = 0.6, 0.86, 0.6


@dataclass(frozen=True)
class DualBound:
    constraints: Constraints
    relaxed: Relaxed  # its bound holds for allocations within the shortlist
    tariffs: Tariffs

    def surplus(self) -> Matrix:
        """[campaigns, users]: where it is negative, how far below the bound any allocation with that pair is."""
        rows = {campaign: row for row, team in enumerate(self.constraints.teams) for campaign in team}
        return self.relaxed.surplus[[rows[campaign] for campaign in sorted(rows)]]


def dual_bound(
    instance: Instance, seeds: list[list[int]], value: float, floors: Aims | None, immaterial: float
) -> DualBound:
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
        stalled = _has_stalled(history, value, immaterial, problem.competition)
        if best.bound - value <= immaterial * abs(value) or stalled or instance.clock.expired():
            break
        shares = _MOMENTUM * shares + (1 - _MOMENTUM) * latest.shares
        size = _FIRST_STEP * _STEP_DECAY**number

        def step(part: int, shares: Matrix = shares, size: float = size) -> None:
            thresholds[part].step(shares[parts[part][0]] / parts[part][2], size)

        instance.runtime.map(step, range(len(parts)))
        latest = evaluate(latest.shares, latest)
        best = min(best, latest, key=lambda relaxed: relaxed.bound)
        history.append(latest.bound)
    tariffs = Tariffs(
        problem,
        teams,
        [constraints.tariff(best.prices, row) for row in range(len(teams))],
        constraints.group_charges(best.prices),
        [(measure, 1.0) for measure in revenues if earning]
        + [(measure, reward / floor) for (_, measure, floor), reward in zip(quotas, best.rewards, strict=True)],
    )
    return DualBound(constraints, best, tariffs)


def _has_stalled(bounds: list[float], value: float, immaterial: float, rivals: bool) -> bool:
    """`bounds` has one for each step so far."""
    if len(bounds) <= _PATIENCE:
        return False
    best, slight = min(bounds), immaterial * abs(value)
    if rivals and value > 0:  # blocking leaves a gap that no steps can close; the wider it is, the less a step matters
        slight = max(slight, min(_WIDE_GAP * (best - value) ** 2 / value, _MOST_BLUR * value))
    # Where sets are large the first steps overshoot, and the bound swings for a while before it falls.
    settled = max(bounds[-_PATIENCE:]) - best < max(slight, _SETTLED * (best - value))
    return settled and min(bounds[:-_PATIENCE]) - best < slight

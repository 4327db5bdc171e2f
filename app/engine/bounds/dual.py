"""The Lagrangian dual of the coverage programme: an upper bound on the value of all allocations, on the sample.

The rule that a set is paid for only once is relaxed with multipliers for each set, which take subgradient steps. For
given ones the value is linear in the seeds, and a `Relaxation` finds the multipliers of the limits.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from app.engine.arrays import Floats32, Matrix
from app.engine.bounds.constraints import Constraints, symmetry_classes
from app.engine.bounds.linear_programme import Demand
from app.engine.bounds.multipliers import Multipliers
from app.engine.bounds.relaxation import Relaxation, Relaxed
from app.engine.bounds.thresholds import Thresholds
from app.engine.bounds.values import Linear, TotalRevenue, Value
from app.engine.counting import count_work
from app.engine.model.limits import COST
from app.engine.search.instance import Instance
from app.engine.search.plan import Goals

_SETTLED = 0.05  # swings of the bound up to this share of the gap count as none
_POLISH = 1 / 15  # with the target out of reach, the share of the gap that the last steps must have closed to go on


class ValueBound(NamedTuple):
    """What is proved of a `Value` on one sample."""

    at_most: float  # no allocation has a higher value on the sample
    assumes_quotas: bool  # whether that is only of allocations that meet the quotas
    cost_step: int  # every allocation's cost is a multiple of this


@dataclass(frozen=True)
class DualBound:
    """The best bound of all steps, and the multipliers that gave it."""

    constraints: Constraints
    relaxed: Relaxed  # its bound holds for allocations within the shortlist
    multipliers: Multipliers
    shares: Matrix  # [campaigns, users]: the fractional allocation, averaged over the last steps
    unpaid: list[Floats32] | None  # as `Thresholds.unpaid`, if that was asked for and is known

    def reduced_costs(self) -> Matrix:
        """[campaigns, users]: where it is negative, how far below the bound any allocation with that pair is."""
        return self.relaxed.reduced_costs[self.constraints.class_of]


def dual_bound(
    instance: Instance,
    seeds: list[list[int]],
    value: float,
    floors: Goals | None,
    tolerance: float,
    of: type[Value] = TotalRevenue,
    target: float = 1.0,
    start: Matrix | None = None,
    with_unpaid: bool = False,
) -> DualBound:
    """The Lagrangian bound, starting from good `seeds` of this `value`. With `floors`, only those reaching them count.

    It stops within the share `tolerance` of the value, and sooner if their ratio will plainly stay below `target`.
    `start` [campaigns, users] is a fractional allocation from an earlier sample.
    """
    estimators, problem = instance.estimators, instance.problem
    traits: list[object] = [
        (each.kind, each.ceiling, estimators.tier(each.campaign), cap, instance.phantom(each.campaign))
        for each, cap in zip(estimators.revenue, problem.payment_caps, strict=True)
    ]
    constraints = Constraints(instance.limits, symmetry_classes(instance.limits, traits))
    classes = constraints.classes
    shares = np.zeros((len(classes), len(instance.users)))
    for row, alike in enumerate(classes):
        for campaign in alike:
            if start is None:
                shares[row, seeds[campaign]] += 1
            else:
                shares[row] += start[campaign] * (constraints.costs[row] >= 0)

    function = of(instance, constraints)
    bounded = function.linearised(shares)
    # Rivals can only lower a quota's reach, so plain coverage bounds it under competition too.
    quotas = [
        (row, estimator, floor)
        for row, alike in enumerate(classes if floors else [])
        for estimator, floor in zip(estimators.quotas[alike[0]], floors[alike[0]] if floors else (), strict=True)
        if floor > 0
    ]
    quota_rows = [row for row, _, _ in quotas]
    reaches = Thresholds(instance, [estimator for _, estimator, _ in quotas], shares[quota_rows])
    relaxation = Relaxation(constraints, shares, len(quotas) + len(bounded.linear.demands), bounded.levels)

    def evaluate(rounds: int) -> tuple[Relaxed, Linear]:
        linear = bounded.linear
        demands = [
            Demand(row, scores / floor, 1 - total / floor)
            for (row, _, floor), scores, total in zip(quotas, reaches.scores, reaches.totals, strict=True)
        ]
        relaxed = relaxation.bound(linear.scores, [*demands, *linear.demands], rounds, instance.clock.stops_refining)
        return replace(relaxed, bound=relaxed.bound + linear.constant - function.unseeded), linear

    best = latest = evaluate(rounds=8)
    with_unpaid &= not quotas
    unpaid = bounded.unpaid() if with_unpaid else None
    history, schedule = [best[0].bound], bounded.schedule.for_target(target)
    for number in range(0 if start is None else schedule.skipped, schedule.most):
        stalled = _has_stalled(history, value, tolerance, target, schedule.patience)
        if best[0].bound - value <= tolerance * abs(value) or stalled or instance.clock.stops_optional_work():
            break
        shares = schedule.momentum * shares + (1 - schedule.momentum) * latest[0].shares
        size = schedule.first * schedule.decay**number
        bounded.step(shares, size)
        reaches.step(shares[quota_rows], size)
        latest = evaluate(rounds=2)
        if latest[0].bound < best[0].bound:
            best, unpaid = latest, bounded.unpaid() if with_unpaid else None
        history.append(latest[0].bound)

    count_work("dual steps", len(history))
    relaxed, linear = best
    of_quotas, of_levels = np.split(relaxed.demand_multipliers, [len(quotas)])
    credits = linear.credits.copy()
    credits[[demand.class_id for demand in linear.demands]] += of_levels * linear.demand_credits
    credited = [
        (estimators.revenue[n], float(each)) for n, each in zip(constraints.firsts, credits, strict=True) if each
    ]
    credited += [(estimator, each / floor) for (_, estimator, floor), each in zip(quotas, of_quotas, strict=True)]
    charges, group_charges = constraints.charges(relaxed.multipliers)
    charges[:, 1 + COST] += of.cost_weight
    multipliers = Multipliers(problem, classes, charges, group_charges, credited)
    by_campaign = (shares / constraints.sizes[:, None])[constraints.class_of]
    return DualBound(constraints, relaxed, multipliers, by_campaign, unpaid)


def _has_stalled(bounds: list[float], value: float, tolerance: float, target: float, patience: int) -> bool:
    """Whether more steps are useless, given the bound at each step so far."""
    if len(bounds) <= patience:
        return False
    best, slight = min(bounds), tolerance * abs(value)
    if target < 1 and 0 < value < target * best:  # the nearer the target, the more each step is worth
        slight = max(slight, _POLISH * min(best - value, 2 * (target * best - value)) * min(1, 20 * (1 - target)))
    # Where sets are large the first steps overshoot, and the bound swings for a while before it falls.
    settled = max(bounds[-patience:]) - best < max(slight, _SETTLED * (best - value))
    return settled and min(bounds[:-patience]) - best < slight

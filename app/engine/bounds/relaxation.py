"""The most that scores can add up to within the rules, when seeds may be fractions.

A linear programme on the promising pairs proposes Lagrange multipliers for the limits. The bound is then worked out
from those over all pairs, so it holds however well or badly the programme was solved.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from app.engine.arrays import Bools, Floats, Ints, Matrix
from app.engine.bounds.constraints import Constraints
from app.engine.bounds.linear_programme import Demand, LinearProgramme, Solution
from app.engine.kernels.jit import kernel

# Column generation, set by hand: more pairs in a round make each programme slower, and the rounds fewer.
_FEWEST_NEW_PAIRS, _MOST_ROUNDS = 8, 24
_SOLVED, _NEARLY_SOLVED = 2e-4, 5e-3  # how far the bound may stay above the programme's value, early and late


@dataclass(frozen=True)
class Relaxed:
    """A bound for given scores, with the multipliers that prove it."""

    bound: float
    shares: Matrix  # [classes, users]: a fractional allocation that comes near the bound
    multipliers: Floats  # of the constraints' rows
    demand_multipliers: Floats
    # [classes, users]: score less all charges. Taking a pair where it is negative lowers the bound by that much.
    reduced_costs: Matrix


class Relaxation:
    """Bounds the sum of the scores and the levels (see `LinearProgramme`), for one set of scores after another."""

    def __init__(self, constraints: Constraints, start: Matrix, demands: int = 0, levels: Sequence[float] = ()) -> None:
        """`start` is a fractional allocation within the rules."""
        self._constraints, self._levels = constraints, np.array(levels, np.float64)
        self._allowed = np.array([costs >= 0 for costs in constraints.costs])
        self._programme: LinearProgramme | None = None
        self._last = Solution(-np.inf, start, np.zeros(constraints.rows), np.zeros(demands))
        # Each class gets its own new pairs. One whose multiplier is too low would otherwise take them all.
        users_each = np.minimum(np.count_nonzero(start, axis=1), np.ceil(start.sum(axis=1)).astype(np.int64))
        self._more = np.maximum(users_each, max(_FEWEST_NEW_PAIRS, 64 // len(start)))

    def bound(
        self,
        scores: Matrix,
        demands: Sequence[Demand] = (),
        rounds: int = _MOST_ROUNDS,
        stops: Callable[[], bool] = lambda: False,
    ) -> Relaxed:
        """Pairs are added in rounds. After `rounds` of them it makes do with multipliers that are nearly right."""
        if not demands and self._programme is None and (plain := self._by_seed_counts(scores)):
            self._last = plain
            return self._bound_from(scores, (), plain)
        if self._programme is None:
            self._programme = LinearProgramme(self._constraints, len(demands), self._levels)
            self._programme.add(self._constraints.committed | (self._last.shares > 0))
        best = guess = self._bound_from(scores, demands, self._last)
        for number in range(1, _MOST_ROUNDS + 1):
            self._programme.add(self._promising(guess, self._programme.columns))
            if stops() or (solution := self._programme.solve(scores, demands, stops)) is None:
                break  # any multipliers give a valid bound, only a weaker one
            self._last, guess = solution, self._bound_from(scores, demands, solution)
            best = guess if guess.bound <= best.bound else replace(best, shares=solution.shares)
            if best.bound - solution.value <= (_SOLVED if number < rounds else _NEARLY_SOLVED) * abs(solution.value):
                break
        return best

    def _promising(self, guess: Relaxed, known: Bools) -> Bools:
        """[classes, users]: each class's best new pairs. Those that would not pay count only while it has few."""
        pairs = np.zeros_like(known)
        for class_id, count in enumerate(self._more):
            users, costs = self._allowed[class_id] & ~known[class_id], guess.reduced_costs[class_id]
            users = np.flatnonzero(users & (costs >= 0) if np.count_nonzero(known[class_id]) >= 2 * count else users)
            if len(users) > count:
                users = users[np.argpartition(-costs[users], count)[:count]]
            pairs[class_id, users] = True
        return pairs

    def _by_seed_counts(self, scores: Matrix) -> Solution | None:
        """Each class takes its highest scores. If that breaks no other limit it is the optimum, with no programme."""
        constraints = self._constraints
        shares, multipliers = constraints.committed.astype(np.float64), np.zeros(constraints.rows)
        for class_id, committed in enumerate(constraints.committed):
            users = np.flatnonzero(self._allowed[class_id] & ~committed & (scores[class_id] > 0))
            room = max(int(constraints.counts[class_id] - committed.sum()), 0)
            if len(users) > room:
                # At the last seed taken, not the first left out: the higher multiplier rules out more other users.
                last = max(room - 1, 0)
                users = users[np.argpartition(-scores[class_id, users], last)]
                multipliers[class_id] = scores[class_id, users[last]] / constraints.per_own[0, class_id]
            shares[class_id, users[:room]] = constraints.sizes[class_id]
        return Solution(-np.inf, shares, multipliers, np.zeros(0)) if constraints.admit(shares) else None

    def _bound_from(self, scores: Matrix, demands: Sequence[Demand], solution: Solution) -> Relaxed:
        """The bound that the solution's multipliers prove."""
        constraints, (_, shares, multipliers, demand_multipliers) = self._constraints, solution
        limits, (charges, group_charges) = constraints.limits, constraints.charges(multipliers)
        reduced_costs = np.ascontiguousarray(scores - group_charges @ limits.groups)
        for own, first, prices, allowed in zip(reduced_costs, constraints.firsts, charges, self._allowed, strict=True):
            own -= np.where(allowed, limits.outlays(first, prices), np.inf)
        levels, owed = self._levels.copy(), 0.0
        for demand, multiplier in zip(demands, demand_multipliers, strict=True):
            reduced_costs[demand.class_id] += multiplier * demand.scores
            owed += multiplier * demand.need
            if demand.level >= 0:
                levels[demand.level] -= multiplier
        taken = _take_within_caps(reduced_costs, constraints.sizes, constraints.committed, limits.caps)
        bound = multipliers.sum() + taken + np.maximum(levels, 0).sum() - owed
        return Relaxed(float(bound), shares, multipliers, demand_multipliers, reduced_costs)


@kernel
def _take_within_caps(reduced_costs: Matrix, sizes: Ints, committed: np.ndarray, caps: Ints) -> float:
    """The highest sum of reduced costs that the user caps allow.

    The multiplier of each user's cap, which is the best reduced cost left untaken, is then charged to it in place.
    """
    total = 0.0
    left = np.empty(len(sizes), np.int64)
    for user in range(len(caps)):
        room, multiplier = caps[user], 0.0
        for class_id in range(len(sizes)):
            left[class_id] = (
                sizes[class_id] if reduced_costs[class_id, user] > 0 and not committed[class_id, user] else 0
            )
            if committed[class_id, user]:
                total += reduced_costs[class_id, user]
                room -= 1
        while True:
            best = -1
            for class_id in range(len(sizes)):
                if left[class_id] and (best < 0 or reduced_costs[class_id, user] > reduced_costs[best, user]):
                    best = class_id
            if best < 0:
                break
            copies = min(left[best], room)
            total += copies * reduced_costs[best, user]
            left[best], room = left[best] - copies, room - copies
            if left[best]:
                multiplier = reduced_costs[best, user]
                break
        for class_id in range(len(sizes) if multiplier else 0):
            reduced_costs[class_id, user] -= multiplier
    return total

"""The most that scores can add up to within the rules, when seeds may be fractions.

A linear programme on the promising pairs proposes prices for the limits. The bound is then worked out from those
prices over all pairs, so it holds however well or badly the programme was solved.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from app.engine.arrays import Bools, Floats, Ints
from app.engine.certificate.constraints import Constraints, Matrix
from app.engine.jit import kernel

_FEWEST_NEW_PAIRS, _MOST_ROUNDS = 8, 24
_SOLVED, _NEARLY_SOLVED = 2e-4, 5e-3


class Demand(NamedTuple):
    """The team's seeds must have `scores` that add up to `need`. Both are shares of a quota."""

    team: int
    scores: Floats
    need: float


@dataclass(frozen=True)
class Relaxed:
    bound: float
    shares: Matrix  # [teams, users]: a fractional allocation that comes near the bound
    prices: Floats  # of the constraints' rows
    rewards: Floats  # the prices of the demands
    surplus: Matrix  # [teams, users]: score less all charges. Taking a pair where it is negative lowers the bound by it


def relax(
    constraints: Constraints,
    scores: Matrix,
    demands: Sequence[Demand],
    start: Matrix,
    guess: Relaxed | None,
    rounds: int,
) -> Relaxed:
    """`start` is a fractional allocation within the rules, and `guess` the answer for similar scores.

    Pairs are added in rounds. After `rounds` of them it makes do with prices that are nearly right.
    """
    allowed = np.array([costs >= 0 for costs in constraints.costs])
    if not demands and (plain := _by_seed_counts(constraints, scores, allowed)):
        return plain
    columns = constraints.committed | (start > 0)
    # Each team gets its own new pairs. One whose price is too low would otherwise take them all, round after round.
    more = np.maximum(columns.sum(axis=1), max(_FEWEST_NEW_PAIRS, 64 // len(columns)))
    if guess is None:
        guess = _priced(constraints, scores, demands, start, np.zeros(constraints.rows), np.zeros(len(demands)))
    else:
        guess = _priced(constraints, scores, demands, start, guess.prices, guess.rewards)
    best = guess
    for number in range(1, _MOST_ROUNDS + 1):
        for team, count in enumerate(more):
            users = np.flatnonzero(allowed[team] & ~columns[team])
            if len(users) > count:
                users = users[np.argpartition(-guess.surplus[team, users], count)[:count]]
            columns[team, users] = True
        if not columns.any():
            break
        value, shares, prices, rewards = _solve(constraints, scores, demands, *np.nonzero(columns))
        guess = _priced(constraints, scores, demands, shares, prices, rewards)
        best = (
            guess if guess.bound <= best.bound else Relaxed(best.bound, shares, best.prices, best.rewards, best.surplus)
        )
        if best.bound - value <= (_SOLVED if number < rounds else _NEARLY_SOLVED) * abs(value):
            break
    return best


def _by_seed_counts(constraints: Constraints, scores: Matrix, allowed: Bools) -> Relaxed | None:
    """Each team takes its highest scores. If that breaks no other limit it is the optimum, and needs no programme."""
    shares, prices = constraints.committed.astype(np.float64), np.zeros(constraints.rows)
    for team, committed in enumerate(constraints.committed):
        users = np.flatnonzero(allowed[team] & ~committed & (scores[team] > 0))
        room = max(int(constraints.counts[team] - committed.sum()), 0)
        if len(users) > room:
            # Priced at the last seed taken, not the first left out: the higher price rules out more other users.
            last = max(room - 1, 0)
            users = users[np.argpartition(-scores[team, users], last)]
            prices[team], users = scores[team, users[last]] / constraints.per_seed[team], users[:room]
        shares[team, users] = constraints.sizes[team]
    return _priced(constraints, scores, (), shares, prices, np.zeros(0)) if constraints.admit(shares) else None


def _solve(
    constraints: Constraints, scores: Matrix, demands: Sequence[Demand], teams: Ints, users: Ints
) -> tuple[float, Matrix, Floats, Floats]:
    scale = float(np.abs(scores[teams, users]).max()) or 1.0
    gains = scores[teams, users] / scale
    rows, limits = constraints.matrix(teams, users)
    bounds = np.column_stack([constraints.committed[teams, users], constraints.sizes[teams]]).astype(np.float64)
    if demands:
        # A demand may be missed at a high price, so that there is always a solution to take prices from.
        supplies = sparse.csr_array([-demand.scores[users] * (teams == demand.team) for demand in demands])
        rows = sparse.block_array([[rows, None], [supplies, -sparse.eye_array(len(demands))]], format="csr")
        limits = np.concatenate([limits, [-demand.need for demand in demands]])
        gains = np.concatenate([gains, np.full(len(demands), -1e3 * len(users))])
        bounds = np.vstack([bounds, [(0, np.inf)] * len(demands)])
    answer = linprog(-gains, rows, limits, bounds=bounds, method="highs-ds", options={"presolve": False})
    shares = np.zeros_like(scores)
    if answer.status != 0:  # no prices is a valid answer too, only a weak one
        return -np.inf, shares, np.zeros(constraints.rows), np.zeros(len(demands))
    shares[teams, users] = np.maximum(answer.x[: len(users)], 0)
    duals = np.maximum(-answer.ineqlin.marginals, 0) * scale
    return -answer.fun * scale, shares, duals[: constraints.rows], duals[len(duals) - len(demands) :]


def _priced(
    constraints: Constraints, scores: Matrix, demands: Sequence[Demand], shares: Matrix, prices: Floats, rewards: Floats
) -> Relaxed:
    surplus = scores - constraints.group_charges(prices) @ constraints.limits.groups
    for team, costs in enumerate(constraints.costs):
        per_seed, per_cost = constraints.tariff(prices, team)
        surplus[team] -= np.where(costs >= 0, per_seed + per_cost * costs, np.inf)
    for demand, reward in zip(demands, rewards, strict=True):
        surplus[demand.team] += reward * demand.scores
    surplus = np.ascontiguousarray(surplus)
    taken = _take_within_caps(surplus, constraints.sizes, constraints.committed, constraints.limits.caps)
    owed = sum(reward * demand.need for demand, reward in zip(demands, rewards, strict=True))
    return Relaxed(float(prices.sum() + taken - owed), shares, prices, rewards, surplus)


@kernel
def _take_within_caps(surplus: Matrix, sizes: Ints, committed: np.ndarray, caps: Ints) -> float:
    """The most surplus that the user caps allow. Each user's price, the best surplus left untaken, is charged to it."""
    total = 0.0
    left = np.empty(len(sizes), np.int64)
    for user in range(len(caps)):
        room, price = caps[user], 0.0
        for team in range(len(sizes)):
            left[team] = sizes[team] if surplus[team, user] > 0 and not committed[team, user] else 0
            if committed[team, user]:
                total += surplus[team, user]
                room -= 1
        while True:
            best = -1
            for team in range(len(sizes)):
                if left[team] and (best < 0 or surplus[team, user] > surplus[best, user]):
                    best = team
            if best < 0:
                break
            copies = min(left[best], room)
            total += copies * surplus[best, user]
            left[best], room = left[best] - copies, room - copies
            if left[best]:
                price = surplus[best, user]
                break
        for team in range(len(sizes) if price else 0):
            surplus[team, user] -= price
    return total

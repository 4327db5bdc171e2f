"""A linear function that lies above a measure everywhere, tightened step by step.

For any thresholds t >= 0, one for each set j, an allocation's value is at most

    sum of t_j  +  sum over its seeds (i, v) of score(i, v),    score(i, v) = sum over j holding v of max(0, w_ij - t_j)

where w_ij is what campaign i gets for set j. Validity never depends on how the thresholds were found.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from app.engine.arrays import Floats32, Ints, Ints32
from app.engine.jit import kernel
from app.engine.measures import Measure, worth_matrix
from app.engine.search.instance import Instance
from app.engine.search.table import Tiers


class Thresholds:
    """For measures that contend for the same sets: one alone, or the revenues of rivals."""

    def __init__(self, instance: Instance, measures: Sequence[Measure], shares: NDArray[np.float64]) -> None:
        """`shares` [measures, users] is a good allocation to start from."""
        table = instance.tables[measures[0].pool]
        tiers = np.array([instance.measures.tier(measure.campaign) for measure in measures])
        self._sets = (
            table.offsets,
            table.members,
            table.tiers,
            table.roots,
            table.repeats,
            worth_matrix(measures),
            tiers,
        )
        self._unit = 1 / instance.sets
        self._thresholds = np.zeros(table.sets, np.float32)
        self._scores = np.zeros((len(instance.users), len(measures)))
        self.total = 0.0
        self._move(shares, 0.5, 1.0, True)

    @property
    def scores(self) -> NDArray[np.float64]:
        """[measures, users]"""
        return self._scores.T * self._unit

    def step(self, shares: NDArray[np.float64], size: float) -> None:
        """A subgradient step: thresholds rise on sets that `shares` would be paid for more than once, and fall on
        those that it would not be paid for.
        """
        self._move(shares, 1.0, size, False)

    def _move(self, shares: NDArray[np.float64], pivot: float, size: float, first: bool) -> None:
        by_user = np.ascontiguousarray(shares.T, np.float32)
        state = (by_user, by_user.sum(axis=1), self._thresholds, self._scores)
        self.total = self._unit * _move(*self._sets, *state, pivot, size, first)


@kernel
def _move(
    offsets: Ints32,
    members: Ints32,
    tiers: Tiers,
    roots: Ints32,
    repeats: Floats32,
    worth: NDArray[np.float32],
    row_tiers: Ints,
    shares: NDArray[np.float32],
    any_share: Floats32,
    thresholds: Floats32,
    scores: NDArray[np.float64],
    pivot: float,
    size: float,
    first: bool,
) -> float:
    rows, total = len(row_tiers), 0.0
    plain = rows == 1 and len(tiers) == 0
    changes = np.empty(rows)
    for number in range(len(roots)):
        start, end, old = np.uint64(offsets[number]), np.uint64(offsets[number + 1]), np.float64(thresholds[number])
        claims = 0.0
        for place in range(start, end):
            claims += any_share[np.uint32(members[place])]
        if claims <= pivot and old == 0 and not first:
            continue
        root = min(roots[number], len(worth) - 1)
        highest = worth[root, 0]
        if not plain:
            claims = 0.0
            for row in range(rows):
                highest = max(highest, worth[root, row])
            for place in range(start, end):
                member, tier = np.uint32(members[place]), tiers[place] if len(tiers) else 0
                for row in range(rows if any_share[member] else 0):
                    paid = worth[root, row]
                    claims += shares[member, row] * ((paid >= old) & (paid > 0) & (tier <= row_tiers[row]))
        thresholds[number] = min(max(old + size * highest * (claims - pivot), 0.0), highest)
        new, weight = np.float64(thresholds[number]), repeats[number] if len(repeats) else 1.0
        total += weight * new
        if new == old and not first:
            continue
        for row in range(rows):
            before = 0.0 if first else max(0.0, worth[root, row] - old)
            changes[row] = weight * (max(0.0, worth[root, row] - new) - before)
        if plain:
            for place in range(start, end):
                scores[np.uint32(members[place]), 0] += changes[0]
            continue
        for place in range(start, end):
            member, tier = np.uint32(members[place]), tiers[place] if len(tiers) else 0
            for row in range(rows):
                scores[member, row] += changes[row] * (tier <= row_tiers[row])
    return total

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
from app.engine.primitives import prefetch
from app.engine.search.instance import Instance
from app.engine.search.table import LOOK_AHEAD, Tiers

_MOST_BLOCKS, _MEMBERS_PER_SCORE = 4, 8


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
        self._unit, self._runtime = 1 / instance.sets, instance.runtime
        self._thresholds = np.zeros(table.sets, np.float32)
        # Rivals have one set of thresholds between them, so threads share its sets out, in blocks.
        rivals, users = len(measures) if instance.problem.competition else 0, len(instance.users)
        blocks = min(_MOST_BLOCKS, len(table.members) // (_MEMBERS_PER_SCORE * rivals * users + 1)) if rivals else 1
        self._edges = np.linspace(0, table.sets, max(blocks, 1) + 1).astype(np.int64)
        # Row 0 is the score at the lowest price of each root. The others are what each rival's prices add to it.
        self._scores = np.zeros((len(self._edges) - 1, 1 + rivals, users))
        self.total = 0.0
        self._move(shares, 0.5, 1.0, True)

    @property
    def scores(self) -> NDArray[np.float64]:
        """[measures, users]"""
        rows = self._scores.sum(axis=0) * self._unit
        scores: NDArray[np.float64] = rows[0] + rows[1:] if len(rows) > 1 else rows
        return scores

    def step(self, shares: NDArray[np.float64], size: float) -> None:
        """A subgradient step: thresholds rise on sets that `shares` would be paid for more than once, and fall on
        those that it would not be paid for.
        """
        self._move(shares, 1.0, size, False)

    def _move(self, shares: NDArray[np.float64], pivot: float, size: float, first: bool) -> None:
        by_row = np.ascontiguousarray(shares, np.float32)
        state = (by_row, by_row.sum(axis=0), self._thresholds)

        def move(block: int) -> float:
            return _move(*self._sets, *state, self._scores[block], self._edges[block : block + 2], pivot, size, first)

        self.total = self._unit * sum(self._runtime.map(move, range(len(self._scores))))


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
    block: Ints,
    pivot: float,
    size: float,
    first: bool,
) -> float:
    rows, timed, total = len(row_tiers), len(tiers) > 0, 0.0
    plain = rows == 1 and not timed
    bidders = np.empty(rows, np.uint64)  # the rows that pay more than the lowest price
    for number in range(np.uint64(block[0]), np.uint64(block[1])):
        start, end = np.uint64(offsets[number]), np.uint64(offsets[number + np.uint64(1)])
        if not plain:
            later = int(roots[min(int(np.int64(number)) + LOOK_AHEAD, len(roots) - 1)])
            prefetch(worth, rows * min(later, len(worth) - 1))
        old, claims = np.float64(thresholds[number]), 0.0
        for place in range(start, end):
            claims += any_share[np.uint32(members[place])]
        if claims <= pivot and old == 0 and not first:
            continue
        root, count = np.uint64(min(roots[number], len(worth) - 1)), 0
        lowest = highest = np.float64(worth[root, 0])
        if not plain:
            for rival in range(rows):
                lowest, highest = min(lowest, worth[root, rival]), max(highest, worth[root, rival])
            lowest *= not timed
            for rival in range(rows):
                bidders[count] = rival
                count += worth[root, rival] > lowest
            if lowest < old or lowest == 0:
                claims = 0.0
                for bidder in range(count):
                    row = bidders[bidder]
                    for place in range(start, end if worth[root, row] >= old else start):
                        if not timed or tiers[place] <= row_tiers[row]:
                            claims += shares[row, np.uint32(members[place])]
        thresholds[number] = min(max(old + size * highest * (claims - pivot), 0.0), highest)
        new, weight = np.float64(thresholds[number]), repeats[number] if len(repeats) else 1.0
        total += weight * new
        if new == old and not first:
            continue
        old = np.float64(np.inf) if first else old
        shared = weight * (max(0.0, lowest - new) - max(0.0, lowest - old))
        for place in range(start, end if shared else start):
            scores[0, np.uint32(members[place])] += shared
        for bidder in range(count):
            row = bidders[bidder]
            change = weight * (max(0.0, worth[root, row] - new) - max(0.0, worth[root, row] - old)) - shared
            for place in range(start, end if change else start):
                if not timed or tiers[place] <= row_tiers[row]:
                    scores[row + np.uint64(1), np.uint32(members[place])] += change
    return total

"""Linear functions that lie above coverage functions everywhere, tightened by subgradient steps.

For any thresholds t, one for each set j and from 0 to its weight w_j, the weight that some seeds cover is at most

    sum of t_j  +  sum over the seeds v of score(v),    score(v) = sum over j holding v of (w_j - t_j).

Validity never depends on how the thresholds were found.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from app.engine.arrays import Floats, Floats32, Ints, Ints32, Matrix, Matrix32
from app.engine.kernels.jit import kernel
from app.engine.kernels.primitives import ROW_LANES, add_row
from app.engine.sampling.estimators import Estimator, root_weight_matrix
from app.engine.search.instance import Instance
from app.engine.search.table import SetTable

# Each block of sets can have a thread, but needs scores of its own. The number does not depend on the threads, which
# must not change the rounding.
_MOST_BLOCKS, _MEMBERS_PER_SCORE, _LEAST_BLOCK = 4, 8, 1 << 16
_TILE = 64  # sets whose sums stay in the first-level cache
_FEWEST_FOR_VECTORS = 3  # fewer estimators are quicker one by one


def blocks_of(table: SetTable, scores: int) -> list[Ints]:
    """The first set and the end of each block, where each block needs this many scores."""
    count = min(_MOST_BLOCKS, len(table.members) // max(_MEMBERS_PER_SCORE * scores, _LEAST_BLOCK))
    edges = np.linspace(0, table.sets, max(count, 1) + 1).astype(np.int64)
    return [edges[block : block + 2] for block in range(len(edges) - 1)]


class _Step(NamedTuple):
    """A threshold becomes `kept` times itself, plus `size` times its weight times (its set's shares - `pivot`)."""

    shares: Matrix32  # [users, lanes]
    kept: float
    size: float
    pivot: float


class _Bundle:
    """Estimators on one collection that are stepped in one pass, each in a lane of its own."""

    def __init__(self, instance: Instance, estimators: Sequence[Estimator], rows: list[int]) -> None:
        self.rows, self.collection = rows, estimators[0].collection
        self._table = instance.tables[self.collection]
        lanes, users = 1 if len(rows) == 1 else ROW_LANES, instance.width
        weights = root_weight_matrix(estimators, scaled=False)
        self._weights = np.ascontiguousarray(np.pad(weights, ((0, 0), (0, lanes - len(rows)))))  # [roots, lanes]
        self._thresholds = np.empty((self._table.sets, lanes), np.float32)
        self.blocks = blocks_of(self._table, users)
        self.scores, self.totals = np.zeros((len(self.blocks), users, lanes)), np.zeros((len(self.blocks), lanes))

    def lanes_of(self, shares: Matrix) -> Matrix32:
        lanes = np.zeros(self.scores.shape[1:], np.float32)
        lanes[:, : len(self.rows)] = shares[self.rows].T
        return lanes

    def move(self, step: _Step, block: int) -> None:
        move = _move_one if len(self.rows) == 1 else _move_lanes
        self.totals[block] = move(
            self._table, self._weights, step, self._thresholds, self.scores[block], self.blocks[block]
        )

    def raise_to_unpaid(self, shares: Floats32) -> None:
        _raise_to_unpaid(self._table.roots, self._weights, self._thresholds, shares)


class Thresholds:
    """Thresholds for estimators that do not contend for sets, with their `scores` [estimators, users] and `totals`."""

    def __init__(
        self, instance: Instance, estimators: Sequence[Estimator], shares: Matrix, steepness: float = 1.0
    ) -> None:
        """`shares` [estimators, users] is a good allocation to start from.

        A set's first threshold is half its weight if that claims it once, and rises by `steepness` weights a claim.
        """
        self._runtime, self._units = instance.runtime, np.array([instance.unit(each) for each in estimators])
        self._tables, self._bundles = instance.tables, []
        for collection in sorted({each.collection for each in estimators}):
            rows = [row for row, each in enumerate(estimators) if each.collection == collection]
            while rows:
                count = ROW_LANES if len(rows) >= _FEWEST_FOR_VECTORS else 1
                self._bundles.append(_Bundle(instance, [estimators[row] for row in rows[:count]], rows[:count]))
                rows = rows[count:]
        self._phantoms = instance.phantom_shares([[each.campaign] for each in estimators])
        self.scores, self.totals = np.zeros(shares.shape), np.zeros(len(estimators))
        self._move(shares, 0.0, steepness, 1 - 0.5 / steepness)

    def step(self, shares: Matrix, size: float) -> None:
        """Thresholds rise on sets that `shares` would be paid for more than once, and fall on those that it misses."""
        self._move(shares, 1.0, size, 1.0)

    def unpaid(self) -> list[Floats32]:
        """For each set of each table, before merging: the largest share of its weight that lies above a threshold."""
        shares = [np.zeros(table.sets, np.float32) for table in self._tables]
        for bundle in self._bundles:
            bundle.raise_to_unpaid(shares[bundle.collection])
        tables = zip(shares, self._tables, strict=True)
        return [own[table.merged_into] if len(table.repeats) else own for own, table in tables]

    def _move(self, shares: Matrix, kept: float, size: float, pivot: float) -> None:
        users, shares = shares.shape[1], np.hstack([shares, self._phantoms])
        steps = {bundle: _Step(bundle.lanes_of(shares), kept, size, pivot) for bundle in self._bundles}
        tasks = [(bundle, block) for bundle in self._bundles for block in range(len(bundle.blocks))]
        self._runtime.map(lambda task: task[0].move(steps[task[0]], task[1]), tasks)
        for bundle in self._bundles:
            rows, units = bundle.rows, self._units[bundle.rows]
            scores = bundle.scores.sum(axis=0).T[: len(rows)] * units[:, None]
            self.scores[rows], unprompted = scores[:, :users], (scores[:, users:] * self._phantoms[rows]).sum(axis=1)
            self.totals[rows] = bundle.totals.sum(axis=0)[: len(rows)] * units + unprompted


@kernel
def _raise_to_unpaid(roots: Ints32, weights: Matrix32, thresholds: Matrix32, shares: Floats32) -> None:
    """Raises each set's entry of `shares` to the share of its weight that lies above its threshold, in any lane."""
    for number in range(len(shares)):
        for lane in range(thresholds.shape[1]):
            weight = weights[np.uint64(min(roots[number], len(weights) - 1)), lane]
            shares[number] = max(shares[number], (weight - thresholds[number, lane]) / weight if weight else 0)


@kernel
def _move_one(
    table: SetTable, weights: Matrix32, step: _Step, thresholds: Matrix32, scores: Matrix, block: Ints
) -> Floats:
    """Steps the thresholds of the sets `block[0]:block[1]`, keeps their `scores` in step, and returns their sum."""
    offsets, members, _, roots, repeats, _, _, _ = table
    shares, kept, size, pivot = step
    total = 0.0
    for number in range(np.uint64(block[0]), np.uint64(block[1])):
        start, end, claims = np.uint64(offsets[number]), np.uint64(offsets[number + np.uint64(1)]), 0.0
        for place in range(start, end):
            claims += shares[np.uint32(members[place]), 0]
        if kept and claims <= pivot and thresholds[number, 0] == 0:
            continue
        weight = np.float64(weights[np.uint64(min(roots[number], len(weights) - 1)), 0])
        old = np.float64(thresholds[number, 0]) if kept else weight  # at its weight, a set adds to no score
        thresholds[number, 0] = min(max(kept * old + size * weight * (claims - pivot), 0.0), weight)
        new, copies = np.float64(thresholds[number, 0]), repeats[number] if len(repeats) else 1.0
        total += copies * new
        for place in range(start, end if new != old else start):
            scores[np.uint32(members[place]), 0] += copies * (old - new)
    return np.full(1, total)


@kernel
def _move_lanes(
    table: SetTable, weights: Matrix32, step: _Step, thresholds: Matrix32, scores: Matrix, block: Ints
) -> Floats:
    """As `_move_one`, for ROW_LANES estimators at once. Each pass over a tile of sets is a loop with no branch."""
    offsets, members, _, roots, repeats, _, _, _ = table
    shares, kept, size, pivot = step.shares, np.float32(step.kept), np.float32(step.size), np.float32(step.pivot)
    claims, own_weights = np.empty((_TILE, ROW_LANES), np.float32), np.empty((_TILE, ROW_LANES), np.float32)
    changes, totals, copies = np.empty((_TILE, ROW_LANES)), np.zeros((_TILE, ROW_LANES)), np.ones(_TILE * ROW_LANES)
    flat_claims, flat_weights = claims.ravel(), own_weights.ravel()
    flat_changes, flat_totals = changes.ravel(), totals.ravel()
    for first in range(block[0], block[1], _TILE):
        end = min(first + _TILE, block[1])
        ends, tile = offsets[first + 1 : end + 1], thresholds[first:end].ravel()
        flat_claims[:] = -pivot
        if len(weights) > 1 or first == block[0]:
            flat_weights[:] = 0
            for number in range(end - first):
                add_row(own_weights, number, weights, min(roots[first + number], len(weights) - 1))
        for place in range(len(tile) if len(repeats) else 0):
            copies[place] = repeats[first + place // ROW_LANES]
        row = np.uint64(0)
        for entry in range(np.uint64(offsets[first]), np.uint64(offsets[end])):
            row += np.uint64(np.uint64(ends[row]) == entry)  # no set is empty
            add_row(claims, row, shares, np.uint32(members[entry]))
        for place in range(len(tile)):
            weight = flat_weights[place]
            old = tile[place] if kept else weight
            new = kept * old + size * weight * flat_claims[place]
            tile[place] = new = weight if new > weight else new if new > 0 else np.float32(0)
            flat_changes[place] = copies[place] * (np.float64(old) - np.float64(new))
            flat_totals[place] += copies[place] * new
        row = np.uint64(0)
        for entry in range(np.uint64(offsets[first]), np.uint64(offsets[end])):
            row += np.uint64(np.uint64(ends[row]) == entry)
            add_row(scores, np.uint32(members[entry]), changes, row)
    by_lane: Floats = totals.sum(axis=0)
    return by_lane

"""The reverse search under `ic` where some users, the sentinels, are known to be seeds.

A set that holds a sentinel is won whatever else it holds, so it is stored as its root and the first sentinel of all.
The search heads for the sentinels, and tries each user's edges from them as soon as it is met, so most end early.
Live edges are picked as in `tables`, a few at a time.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from app.engine.arrays import Bools, Floats, Floats32, Ints, Ints32, Words, Words32
from app.engine.index import IndexSpec
from app.engine.kernels.jit import kernel
from app.engine.kernels.primitives import STRIDE, below, draw, inlined, lowest_bit, prefetch, scramble, unit
from app.engine.model.network import Network
from app.engine.sampling.reverse_search import ReverseSearch, Roots, SetBuffers
from app.engine.sampling.tables import pick_tables

# These change only the speed. They were tuned on `benchmarks.large_cascades`.
_SWEEPS = 3  # over the edges, to find the way to the sentinels; a user further off than that is searched blindly
EDGE_PASSES = 1 + _SWEEPS  # before the first search
_VISIT_COST = 3.0  # of taking a user from the queue, in live edges
_RANKS, _RANKS_TO_HALVE = 64, 3  # a rank is a bit of a word, and this many of them halve a user's promise
_BATCH_MEAN, _MOST_PICKS = 8.0, 64  # a Poisson count of that mean is never near this
_TABLES_KEPT = 8  # with each network: a round's campaigns and its baseline each have their own sentinels
_AHEAD = 8  # roots between asking for memory and needing it

_ONE, _TOP_31 = np.uint64(1), np.uint64(33)
_FIRST_EDGE, _DEGREE, _BATCHES, _FLOOR = range(4)
_CAUGHT, _RANK = range(2)


class _BatchedEdges(NamedTuple):
    """A user's picks come in batches. One ends when the product of its uniform draws falls to the floor (Knuth)."""

    rows: Floats  # [users, 4], as named above; where the floor is 0, each edge gets a coin instead
    sources: Ints32
    probability: Floats32
    aliases: Words32  # as in `PickTables`


class _Guide(NamedTuple):
    """What a search needs to know of the sentinels."""

    sentinels: Bools
    rows: Floats32  # [users, 2]: the chance that an edge from some sentinel is live, and the rank, 0 for the first


def _edges_of(network: Network) -> _BatchedEdges:
    def make() -> _BatchedEdges:
        _, means, aliases = pick_tables(network, "ic", 1.0)
        degrees = np.diff(network.offsets)
        picked = (means > 0) & (means <= degrees)
        batches = np.ceil(np.where(picked, means / _BATCH_MEAN, degrees / _MOST_PICKS))
        floors = np.where(picked, np.exp(-means / np.maximum(batches, 1)), 0)
        rows = np.column_stack([network.offsets[:-1], degrees, batches, floors])
        return _BatchedEdges(rows, network.sources, network.probability, aliases)

    return network.derived("batched picks", make)


def _guide_for(network: Network, sentinels: Bools) -> _Guide:
    kept: dict[bytes, _Guide] = network.derived("sentinel guides", dict)
    if (guide := kept.get(name := np.flatnonzero(sentinels).tobytes())) is None:
        guide = kept[name] = _Guide(
            sentinels, _guide_rows(network.offsets, network.sources, network.probability, sentinels)
        )
        for oldest in list(kept)[:-_TABLES_KEPT]:
            kept.pop(oldest, None)
    return guide


@kernel
def _guide_rows(offsets: Ints, sources: Ints32, probability: Floats32, sentinels: Bools) -> Floats32:
    """A user's promise is the chance of being caught that its live edges lead to, over the work of following them."""
    users = len(sentinels)
    rows, costs = np.zeros((users, 2), np.float32), np.empty(users, np.float32)
    for user in range(users):
        missed, cost = 1.0, np.float32(_VISIT_COST)
        for edge in range(np.uint64(offsets[user]), np.uint64(offsets[user + 1])):
            cost += probability[edge]
            if sentinels[np.uint32(sources[edge])]:
                missed *= 1 - np.float64(probability[edge])
        rows[user, _CAUGHT], costs[user] = 1 - missed, math.inf if sentinels[user] else cost
    worths = rows[:, _CAUGHT].copy()  # of meeting each user: its own chance, and its promise
    for _ in range(_SWEEPS):
        for user in range(users):
            total = np.float32(0)
            for edge in range(np.uint64(offsets[user]), np.uint64(offsets[user + 1])):
                total += probability[edge] * worths[np.uint32(sources[edge])]
            rows[user, _RANK] = total / costs[user]
            worths[user] = rows[user, _CAUGHT] + rows[user, _RANK]
    for user in range(users):
        rank = -_RANKS_TO_HALVE * math.log2(max(rows[user, _RANK], np.float32(1e-30)))
        rows[user, _RANK] = min(max(int(rank), 0), _RANKS - 1)
    return rows


class _Stacks(NamedTuple):
    """The queue is a stack for each rank. Its entries are places in the set, and 0, the root's, ends a stack."""

    met: Bools  # [users]: between calls, true for the sentinels alone, whose edges are all in the chance to be caught
    tops: Words32  # [ranks]
    beneath: Words32  # [users + 1]
    picks: Words  # [_MOST_PICKS + 1]


class SentinelSearch(ReverseSearch):
    """Best-first search along live in-edges, which ends at the first sentinel."""

    def __init__(self, spec: IndexSpec) -> None:
        super().__init__(spec)
        self._edges, self._guide = _edges_of(spec.network), _guide_for(spec.network, np.asarray(spec.sentinels))
        self._steps = -1 if spec.deadline is None else int(min(spec.deadline, spec.network.users))
        self._scratch = _Stacks(
            self._guide.sentinels.copy(),
            np.zeros(_RANKS, np.uint32),
            np.empty(spec.network.users + 1, np.uint32),
            np.empty(_MOST_PICKS + 1, np.uint64),
        )

    def search(self, roots: Roots, buffers: SetBuffers) -> int:
        return _search_sets(self._edges, self._guide, self._steps, roots, self._scratch, buffers)


@inlined
def _pick(
    edges: _BatchedEdges, user: np.uint32, batch: int, state: np.uint64, picks: Words
) -> tuple[np.uint64, np.uint64]:
    """Puts the sources of a batch of the user's live edges into `picks`. Returns their number, and the next state."""
    rows, sources, probability, aliases = edges
    first, degree = np.uint64(np.int64(rows[user, _FIRST_EDGE])), np.uint64(np.int64(rows[user, _DEGREE]))
    count, floor, product = np.uint64(0), rows[user, _FLOOR], 1.0
    if not floor:
        start = first + np.uint64(batch * _MOST_PICKS)
        for coin in range(start, min(start + np.uint64(_MOST_PICKS), first + degree)):
            state += STRIDE
            picks[count] = sources[coin]
            count += np.uint64(unit(scramble(state)) < probability[coin])
        return count, state
    while count < _MOST_PICKS:
        state += STRIDE + STRIDE
        product *= unit(scramble(state - STRIDE))
        if product <= floor:
            break
        word = scramble(state)
        edge = first + below(word, degree)
        if len(aliases):
            picks[count] = aliases[edge, _ONE + np.uint64((word * degree) >> _TOP_31 >= aliases[edge, 0])]
        else:
            picks[count] = sources[edge]
        count += _ONE
    return count, state


@kernel
def _search_sets(
    edges: _BatchedEdges, guide: _Guide, steps: int, wanted: Roots, scratch: _Stacks, buffers: SetBuffers
) -> int:
    """Samples a set for each root until the buffers are full, and returns the sets done.

    Under a deadline of `steps`, which is otherwise -1, rank 0 holds the present step's users and rank 1 the next's.
    """
    sentinels, rows = guide
    roots, stream, first_set = wanted
    met, tops, beneath, picks = scratch
    offsets, members, _ = buffers
    first_sentinel = np.argmax(sentinels)
    offsets[0] = 0
    for number in range(len(roots)):
        later, soon = roots[min(number + 2 * _AHEAD, len(roots) - 1)], roots[min(number + _AHEAD, len(roots) - 1)]
        prefetch(rows, 2 * np.int64(later))
        prefetch(edges.rows, 4 * np.int64(later))
        if len(edges.aliases):
            prefetch(edges.aliases, 3 * np.int64(edges.rows[soon, _FIRST_EDGE]))
        else:
            prefetch(edges.sources, np.int64(edges.rows[soon, _FIRST_EDGE]))
        start, root, state = np.uint64(offsets[number]), np.uint32(roots[number]), draw(stream, first_set + number)
        if start + np.uint64(2) > len(members):
            return number
        members[start], met[root], tail = root, True, start + _ONE
        # One draw settles all edges from the sentinels: the set is won once the chance of missing them falls to it.
        spreading, luck = steps != 0 and not sentinels[root], unit(scramble(state))
        spared = 1 - np.float64(rows[root, _CAUGHT]) * spreading
        user, waiting, steps_left, full = root, np.uint64(0), steps - 1, False
        while spreading and luck < spared and not full:
            for batch in range(int(edges.rows[user, _BATCHES])):
                count, state = _pick(edges, user, batch, state, picks)
                full = bool(tail + count > len(members))
                for pick in range(np.uint64(0) if full else count):
                    source, place = picks[pick], tail - start
                    fresh, rank = not met[source], np.uint64(np.int64(rows[source, _RANK])) if steps < 0 else _ONE
                    members[tail], met[source], tail = source, True, tail + np.uint64(fresh)
                    prefetch(edges.rows, np.uint64(4) * source)
                    fresh &= steps_left != 0
                    beneath[place] = tops[rank] * (waiting >> rank & _ONE)
                    tops[rank], waiting = place if fresh else tops[rank], waiting | np.uint64(fresh) << rank
                    spared *= 1 - np.float64(rows[source, _CAUGHT]) * fresh
                if full or luck >= spared:
                    break
            if not waiting:
                break
            if steps > 0 and not waiting & _ONE:
                tops[0], waiting, steps_left = tops[1], _ONE, steps_left - 1
            rank = lowest_bit(waiting)
            user, tops[rank] = np.uint32(members[start + tops[rank]]), beneath[tops[rank]]
            waiting ^= np.uint64(tops[rank] == 0) << rank
        for entry in range(start, tail):
            met[np.uint32(members[entry])] = False
        met[root] = sentinels[root]
        if full:
            return number
        if luck >= spared:
            members[start + _ONE], tail = first_sentinel, start + np.uint64(2)
        offsets[number + 1] = tail
    return len(roots)

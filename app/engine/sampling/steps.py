"""The reverse search under `ic` and `lt`.

Sixty-four sets are searched at once, one to each bit of a user's mark. Their steps do not depend on one another, so
the processor overlaps their cache misses, and the common path has no branch on a random number.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from app.engine.arrays import Floats32, Ints32, Words, Words32
from app.engine.index import IndexSpec
from app.engine.kernels.jit import kernel
from app.engine.kernels.primitives import STRIDE, below, draw, inlined, prefetch, scramble, unit
from app.engine.sampling.people import Unprompted
from app.engine.sampling.reverse_search import ReverseSearch, Roots, SetBuffers
from app.engine.sampling.tables import (
    COINS,
    CUT,
    DEGREE,
    FIRST_EDGE,
    KIND,
    POISSON,
    POISSON_CHUNK,
    ROW_WORDS,
    PickTables,
    pick_tables,
)

LANES = 64
PICKS_AT_ONCE = 512  # small enough to stay in the first-level cache

_ONE, _HALF_WORD, _TOP_31 = np.uint64(1), np.uint64(32), np.uint64(33)
_LOW_HALF = np.uint64(0xFFFFFFFF)


class _Walk(NamedTuple):
    """The network's edges, and how to follow them."""

    sources: Ints32  # [edges]
    probability: Floats32  # [edges]
    shuffle: bool  # whether a user's picks must be put in random order
    steps: int  # the deadline, or -1
    unprompted: Unprompted


class _Scratch(NamedTuple):
    marks: Words  # [users]: a bit for each lane whose set holds the user; zero between calls
    queue: Words  # each entry is (user << 32 | lane)
    depths: Floats32  # of the queue's entries; empty unless the index is timed
    spans: Words  # each is (first edge << 32 | edges), to pick one edge from
    parents: Words32  # for each span, its user's place in the queue


class StepSearch(ReverseSearch):
    """Breadth-first search along live in-edges, for the models that spread in steps."""

    def __init__(self, spec: IndexSpec) -> None:
        super().__init__(spec)
        network = spec.network
        self._tables = pick_tables(network, spec.model, spec.least_fatigue)
        steps = -1 if spec.deadline is None else int(min(spec.deadline, network.users))
        shuffle = spec.model == "ic" and len(self._tables.aliases) > 0
        self._walk = _Walk(network.sources, network.probability, shuffle, steps, self._unprompted)

    def make_room(self, entries: int) -> None:
        super().make_room(entries)
        network = self.spec.network
        # A Poisson mean is at most the degree, so its count is never near twice that + 256.
        picks = PICKS_AT_ONCE + 2 * network.derived("widest", lambda: int(np.diff(network.offsets).max())) + 256
        self._scratch = _Scratch(
            np.zeros(network.users, np.uint64),
            np.empty(entries, np.uint64),
            np.empty_like(self._times),
            np.empty(picks, np.uint64),
            np.empty(picks, np.uint32),
        )

    def search(self, roots: Roots, buffers: SetBuffers) -> int:
        return _search_batches(self._tables, self._walk, roots, self._scratch, buffers)


@kernel
def _poisson(mean: float, first_draw: float, stream: np.uint64) -> int:
    """A Poisson count, by inversion. `first_draw` is uniform on [0, 1); large means take more from the stream."""
    count, chance, chunks = 0, first_draw, 0
    while mean > 0:
        part = min(mean, POISSON_CHUNK)
        term, events = math.exp(-part), 0
        while chance >= term > 0:
            chance -= term
            events += 1
            term *= part / events
        count, mean, chunks = count + events, mean - part, chunks + 1
        chance = unit(draw(stream, chunks))
    return count


@kernel
def _rare_picks(
    row: Words32, mean: float, probability: Floats32, first_draw: float, stream: np.uint64, spans: Words
) -> int:
    """Fills `spans` for a user whose picks the cuts do not settle, and returns how many there are."""
    first, degree = np.int64(row[FIRST_EDGE]), np.int64(row[DEGREE])
    if row[KIND] != COINS:
        count = _poisson(mean, first_draw, stream) if row[KIND] == POISSON else 1
        while row[KIND] != POISSON and count <= degree and unit(draw(stream, count)) >= mean:
            count += 1
        if row[KIND] == POISSON or count <= degree:
            count = min(count, len(spans))
            spans[:count] = np.uint64(first) << _HALF_WORD | np.uint64(degree)
            return count
    count = 0
    for edge in range(first, first + degree):
        word = draw(stream, edge)
        if row[KIND] != COINS or unit(word) < probability[edge]:
            slot = below(scramble(word), count + 1)  # shuffled, so that ties between rivals fall evenly
            spans[count] = spans[slot]
            spans[slot] = np.uint64(edge) << _HALF_WORD | _ONE
            count += 1
    return count


@inlined
def _lanes_ended(unprompted: Unprompted, first_set: int, queue: Words, start: np.uint64, end: np.uint64) -> np.uint64:
    """A bit for each lane in which one of these entries adopts unprompted. All who come before it are known by then."""
    chances, stream = unprompted
    ended = np.uint64(0)
    for entry in range(start, end if len(chances) else start):
        user, lane = queue[entry] >> _HALF_WORD, queue[entry] & _LOW_HALF
        luck = unit(draw(stream, (np.uint64(first_set) + lane) << _HALF_WORD | user))
        ended |= np.uint64(luck < chances[user if len(chances) > 1 else np.uint64(0)]) << lane
    return ended


@kernel
def _search_batches(tables: PickTables, walk: _Walk, wanted: Roots, scratch: _Scratch, buffers: SetBuffers) -> int:
    """Samples a set for each root, LANES at a time, until the queue or the buffers are full. Returns the sets done."""
    rows, means, aliases = tables
    sources, probability, shuffle, steps, unprompted = walk
    roots, stream, first_batch = wanted.users, wanted.stream, wanted.first_set // LANES
    marks, queue, depths, spans, parents = scratch
    offsets, members, times = buffers
    ends = np.empty(LANES, np.uint32)
    filled = 0
    offsets[0] = 0
    for batch in range(len(roots) // LANES):
        state = draw(stream, first_batch + batch)
        for lane in range(LANES):
            root = np.uint64(roots[batch * LANES + lane])
            queue[lane] = root << _HALF_WORD | np.uint64(lane)
            marks[root] |= _ONE << np.uint64(lane)
        head, tail = np.uint64(0), np.uint64(LANES)
        level_end, step, overflow = head, -1, False
        first_set = wanted.first_set + batch * LANES
        ended = _lanes_ended(unprompted, first_set, queue, head, tail)
        while head < tail:
            if head == level_end:
                level_end, step = tail, step + 1
                if len(depths):
                    depths[head:tail] = step
                if step == steps:
                    break

            picks = np.uint64(0)
            while head < level_end and picks < PICKS_AT_ONCE:
                if ended and ended >> (queue[head] & _LOW_HALF) & _ONE:
                    head += _ONE
                    continue
                user = queue[head] >> _HALF_WORD
                state += STRIDE
                word = scramble(state)
                chance = np.uint32(word >> _TOP_31)
                if chance < rows[user, CUT + 4]:
                    span = np.uint64(rows[user, FIRST_EDGE]) << _HALF_WORD | np.uint64(rows[user, DEGREE])
                    count = np.uint64(0)
                    for cut in range(4):
                        spans[picks + np.uint64(cut)], parents[picks + np.uint64(cut)] = span, head
                        count += np.uint64(chance >= rows[user, CUT + cut])
                else:
                    count = np.uint64(
                        _rare_picks(rows[user], means[user], probability, unit(word), word, spans[picks:])
                    )
                    parents[picks : picks + count] = head
                picks += count
                head += _ONE
            if tail + picks >= len(queue):
                overflow = True
                break

            # Each of these passes asks for the memory that the next one reads.
            for pick in range(picks):
                state += STRIDE
                word, degree = scramble(state), spans[pick] & _LOW_HALF
                edge = (spans[pick] >> _HALF_WORD) + below(word, degree)
                spans[pick] = edge << _HALF_WORD | (word * degree) >> _TOP_31
                if len(aliases):
                    prefetch(aliases, edge * np.uint64(aliases.shape[1]))
                else:
                    prefetch(sources, edge)

            for pick in range(picks):
                edge, second_draw = spans[pick] >> _HALF_WORD, spans[pick] & _LOW_HALF
                if len(aliases):
                    column = _ONE + np.uint64(second_draw >= aliases[edge, 0])
                    source = np.uint64(aliases[edge, column])
                else:
                    source = np.uint64(sources[edge])
                spans[pick] = source
                prefetch(marks, source)
                prefetch(rows, source * np.uint64(ROW_WORDS))

            siblings_from = first_new = tail
            for pick in range(picks):
                source, own_lane = spans[pick], queue[parents[pick]] & _LOW_HALF
                fresh = ~marks[source] >> own_lane & _ONE
                marks[source] |= _ONE << own_lane
                queue[tail] = source << _HALF_WORD | own_lane
                if shuffle:  # likelier edges are picked sooner, but ties between rivals must fall evenly
                    if pick and parents[pick] != parents[pick - 1]:
                        siblings_from = tail
                    state += STRIDE
                    slot = tail - fresh * below(scramble(state), tail - siblings_from + _ONE)
                    queue[tail], queue[slot] = queue[slot], queue[tail]
                tail += fresh
            ended |= _lanes_ended(unprompted, first_set, queue, first_new, tail)

        ends[:] = 0
        for entry in range(tail):
            marks[queue[entry] >> _HALF_WORD] = 0
            ends[queue[entry] & _LOW_HALF] += 1
        if overflow or filled + np.int64(tail) > len(members):
            return batch * LANES
        for lane in range(LANES):
            ends[lane], filled = filled, filled + ends[lane]
            offsets[batch * LANES + lane + 1] = filled
        for entry in range(tail):
            own_lane = queue[entry] & _LOW_HALF
            members[ends[own_lane]] = queue[entry] >> _HALF_WORD
            if len(times):
                times[ends[own_lane]] = depths[entry]
            ends[own_lane] += 1
    return len(roots)

"""Turns an index's spec and shard numbers into shards."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from app.engine.arrays import Bools, Floats32, Ints32, Words32
from app.engine.errors import MemoryFull
from app.engine.index import IndexSpec, Shard, sets_before
from app.engine.jit import kernel
from app.engine.primitives import below, draw, stream_for
from app.engine.runtime import Runtime
from app.engine.sampling import aimed, anchored, continuous, steps
from app.engine.sampling.tables import pick_tables, root_aliases

_MOST_MEMBERS = 2**31 - 1  # a shard's offsets are 32-bit


def sample_shards(
    spec: IndexSpec,
    numbers: Sequence[int],
    runtime: Runtime,
    check: Callable[[], object] | None = None,
    byte_limit: float = math.inf,
) -> list[Shard]:
    """`check` runs between kernel calls and stops the work by raising. So does passing `byte_limit` in all."""
    if not numbers:
        return []
    roots_from = _root_source(spec)
    search_type = _TimeSearch if spec.model == "continuous" else _StepSearch if spec.stops is None else _AnchoredSearch
    idle = [search_type(spec) for _ in range(min(runtime.threads, len(numbers)))]
    lock, used = threading.Lock(), 0

    def sample(number: int) -> Shard:
        nonlocal used
        search, pieces = idle.pop(), []
        try:
            done, end = sets_before(number), sets_before(number + 1)
            roots = roots_from(done, end - done)
            while done < end:
                (check or runtime.check_cancelled)()
                pieces.append(search.next_piece(roots[done - end :], done))
                done += pieces[-1].sets
                with lock:
                    used += pieces[-1].nbytes
                if used > byte_limit:
                    raise MemoryFull
        finally:
            idle.append(search)
        return _joined(pieces)

    return runtime.map(sample, numbers)


def _stream(spec: IndexSpec, use: str) -> np.uint64:
    # Different indexes must be independent, which the bounds on their sum rely on.
    return stream_for(use, spec.stream_key)


def _root_source(spec: IndexSpec) -> Callable[[int, int], Ints32]:
    """Gives the roots of a number of sets, from a first one on."""
    stream = _stream(spec, "roots")
    if not spec.in_turn:
        aliases = root_aliases(aimed.root_weights(spec) if spec.tilt else spec.roots)
        return partial(_draw_roots, aliases, spec.network.users, stream)
    users = np.arange(spec.network.users) if spec.roots is None else np.flatnonzero(spec.roots)
    order = np.random.default_rng(stream).permutation(users).astype(np.int32)
    return lambda first, sets: order[np.arange(first, first + sets) % len(order)]


def _joined(pieces: list[Shard]) -> Shard:
    if len(pieces) == 1:
        return pieces[0]
    starts = np.cumsum([0, *(len(piece.members) for piece in pieces)])
    if starts[-1] > _MOST_MEMBERS:
        raise MemoryFull
    ends = [piece.offsets[1:] + np.int32(start) for piece, start in zip(pieces, starts, strict=False)]
    return Shard(
        np.concatenate([np.zeros(1, np.int32), *ends]),
        np.concatenate([piece.members for piece in pieces]),
        np.concatenate([piece.times for piece in pieces]),
    )


class _Search:
    """One thread's scratch space. It doubles whenever not even one more set fits."""

    def __init__(self, spec: IndexSpec) -> None:
        self.spec = spec
        self.stream = _stream(spec, "edges")
        self.widest_degree = spec.network.derived("widest", lambda: int(np.diff(spec.network.offsets).max()))
        self.make_room(1 << 20)

    def make_room(self, entries: int) -> None:
        self.members = np.empty(entries, np.int32)
        self.times = np.empty(entries if self.spec.timed else 0, np.float32)

    def search(self, roots: Ints32, first_set: int, offsets: Ints32) -> int:
        raise NotImplementedError

    def next_piece(self, roots: Ints32, first_set: int) -> Shard:
        offsets = np.empty(len(roots) + 1, np.int32)
        while not (sets := self.search(roots, first_set, offsets)):
            if 2 * len(self.members) > _MOST_MEMBERS:
                raise MemoryFull
            self.make_room(2 * len(self.members))
        offsets = offsets[: sets + 1].copy()
        if self.spec.kept is not None:
            _drop_unkept(self.spec.kept, offsets, self.members, self.times)
        return Shard(offsets, self.members[: offsets[-1]].copy(), self.times[: offsets[-1]].copy())


class _StepSearch(_Search):
    def __init__(self, spec: IndexSpec) -> None:
        super().__init__(spec)
        self.tables = pick_tables(spec.network, spec.model, spec.least_fatigue)
        self.marks = np.zeros(spec.network.users, np.uint64)
        self.spans = np.empty(steps.pick_room(self.widest_degree), np.uint64)
        self.parents = np.empty(len(self.spans), np.uint32)

    def make_room(self, entries: int) -> None:
        super().make_room(entries)
        self.queue = np.empty(entries, np.uint64)
        self.depths = np.empty_like(self.times)

    def search(self, roots: Ints32, first_set: int, offsets: Ints32) -> int:
        spec = self.spec
        return steps.search_batches(
            *self.tables,
            spec.network.sources,
            spec.network.probability,
            spec.model == "ic" and len(self.tables.aliases) > 0,
            -1 if spec.deadline is None else int(min(spec.deadline, spec.network.users)),
            roots,
            self.stream,
            first_set // steps.LANES,
            self.marks,
            self.queue,
            self.depths,
            self.spans,
            self.parents,
            offsets,
            self.members,
            self.times,
        )


class _AnchoredSearch(_Search):
    def __init__(self, spec: IndexSpec) -> None:
        super().__init__(spec)
        self.tables = anchored.anchor_tables(spec)
        self.met = np.zeros(spec.network.users, np.bool_)
        self.heap = np.empty(spec.network.users + 1), np.empty(spec.network.users + 1, np.int32)

    def search(self, roots: Ints32, first_set: int, offsets: Ints32) -> int:
        network, deadline = self.spec.network, self.spec.deadline
        return anchored.search_sets(
            *self.tables,
            network.offsets,
            network.sources,
            network.probability,
            math.inf if deadline is None else float(int(deadline)),
            roots,
            self.stream,
            first_set,
            self.met,
            *self.heap,
            offsets,
            self.members,
        )


class _TimeSearch(_Search):
    def __init__(self, spec: IndexSpec) -> None:
        super().__init__(spec)
        self.log_scales = continuous.log_scales(spec.network)
        self.earliest = np.full(spec.network.users, np.inf)

    def make_room(self, entries: int) -> None:
        super().make_room(entries)
        self.heap_times, self.heap_users = np.empty(entries), np.empty(entries, np.int32)

    def search(self, roots: Ints32, first_set: int, offsets: Ints32) -> int:
        network, deadline = self.spec.network, self.spec.deadline
        paths = aimed.paths_for(self.spec, roots, _stream(self.spec, "paths"), first_set)
        return continuous.search_sets(
            network.offsets,
            network.sources,
            network.probability,
            self.log_scales,
            *network.delays(),
            math.inf if deadline is None else float(deadline),
            np.empty(0, np.bool_) if self.spec.kept is None else self.spec.kept,
            paths.searched,
            paths.offsets,
            paths.edges,
            paths.delays,
            roots,
            self.stream,
            first_set,
            self.earliest,
            self.heap_times,
            self.heap_users,
            offsets,
            self.members,
            self.times,
        )


@kernel
def _draw_roots(aliases: Words32, users: int, stream: np.uint64, first_set: int, sets: int) -> Ints32:
    roots = np.empty(sets, np.int32)
    for number in range(sets):
        word = draw(stream, first_set + number)
        if len(aliases):
            row, second_draw = below(word, len(aliases)), (word * np.uint64(len(aliases))) >> np.uint64(33)
            roots[number] = aliases[row, 1 if second_draw < aliases[row, 0] else 2]
        else:
            roots[number] = below(word, users)
    return roots


@kernel
def _drop_unkept(kept: Bools, offsets: Ints32, members: Ints32, times: Floats32) -> None:
    filled = first = 0
    for number in range(1, len(offsets)):
        for entry in range(first, offsets[number]):
            members[filled] = members[entry]
            if len(times):
                times[filled] = times[entry]
            filled += entry == first or kept[members[entry]]
        first, offsets[number] = offsets[number], filled

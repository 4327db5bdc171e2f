"""Turns an index's spec and shard numbers into shards."""

from __future__ import annotations

import itertools
import math
import threading
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from app.engine.arrays import Ints32, Words32
from app.engine.checkpoints import checkpoint
from app.engine.counting import count_work
from app.engine.errors import MemoryFull
from app.engine.index import FULL_SHARD_SETS, IndexSpec, Shard, sets_before
from app.engine.kernels.jit import kernel
from app.engine.kernels.primitives import below, draw
from app.engine.model.network import Model
from app.engine.runtime import Runtime
from app.engine.sampling.continuous import ContinuousSearch
from app.engine.sampling.importance import tilted_chances
from app.engine.sampling.reverse_search import MOST_MEMBERS, ReverseSearch, stream_of
from app.engine.sampling.sentinels import SentinelSearch
from app.engine.sampling.steps import StepSearch
from app.engine.sampling.tables import root_aliases

SEARCHES: dict[Model, type[ReverseSearch]] = {"ic": StepSearch, "lt": StepSearch, "continuous": ContinuousSearch}
_RUNS_A_THREAD, _LEAST_RUN = 8, 1 << 10


def sample_shards(
    spec: IndexSpec,
    numbers: Sequence[int],
    runtime: Runtime,
    check: Callable[[], object] | None = None,
    byte_limit: float = math.inf,
) -> list[Shard]:
    """Samples these shards. `check` runs between kernel calls and may raise, as passing `byte_limit` in all does."""
    if not numbers:
        return []
    roots_from = _root_source(spec)
    search_type = SEARCHES[spec.model] if spec.sentinels is None else SentinelSearch
    runs = _runs(numbers, runtime.threads)
    idle = [search_type(spec) for _ in range(min(runtime.threads, sum(map(len, runs))))]
    lock, used = threading.Lock(), 0

    def sample(run: range) -> list[Shard]:
        nonlocal used
        search, pieces = idle.pop(), []
        try:
            done, end = run.start, run.stop
            roots = roots_from(done, end - done)
            while done < end:
                checkpoint()
                (check or runtime.check_cancelled)()
                pieces.append(search.next_piece(roots[done - end :], done))
                done += pieces[-1].sets
                count_work("sets", pieces[-1].sets)
                count_work("members", len(pieces[-1].members))
                with lock:
                    used += pieces[-1].nbytes - pieces[-1].offsets.itemsize  # the same however the shard is cut
                if used > byte_limit:
                    raise MemoryFull
        finally:
            idle.append(search)
        return pieces

    # Pieces are let go as they are joined, so that no more than one shard a thread is held twice.
    if all(len(own) == 1 for own in runs):
        return runtime.map(lambda own: _joined(sample(own[0])), runs)
    sampled = deque(runtime.map(sample, itertools.chain.from_iterable(runs)))
    return [_joined([piece for _ in own for piece in sampled.popleft()]) for own in runs]


def _runs(numbers: Sequence[int], threads: int) -> list[list[range]]:
    """Each shard's sets, cut so that the threads get about equal work. What a set holds does not depend on the cuts."""
    shards = [range(sets_before(number), sets_before(number + 1)) for number in numbers]
    share = sum(map(len, shards)) // (_RUNS_A_THREAD * threads)
    size = FULL_SHARD_SETS if threads == 1 else max(_LEAST_RUN, 1 << share.bit_length())
    return [[shard[first : first + size] for first in range(0, len(shard), size)] for shard in shards]


def _root_source(spec: IndexSpec) -> Callable[[int, int], Ints32]:
    """Gives the roots of a number of sets, from a first one on."""
    stream = stream_of(spec, "roots")
    if not spec.in_turn:
        aliases = root_aliases(tilted_chances(spec) if spec.tilt else spec.roots)
        return partial(_draw_roots, aliases, spec.network.users, stream)
    users = np.arange(spec.network.users) if spec.roots is None else np.flatnonzero(spec.roots)
    turns = np.random.default_rng(stream).permutation(users).astype(np.int32)
    return lambda first, sets: turns[np.arange(first, first + sets) % len(turns)]


def _joined(pieces: list[Shard]) -> Shard:
    if len(pieces) == 1:
        return pieces[0]
    starts = np.cumsum([0, *(len(piece.members) for piece in pieces)])
    if starts[-1] > MOST_MEMBERS:
        raise MemoryFull
    ends = [piece.offsets[1:] + np.int32(start) for piece, start in zip(pieces, starts, strict=False)]
    return Shard(
        np.concatenate([np.zeros(1, np.int32), *ends]),
        np.concatenate([piece.members for piece in pieces]),
        np.concatenate([piece.times for piece in pieces]),
        np.concatenate([piece.roots for piece in pieces]),
        sum(piece.empty_sets for piece in pieces),
    )


@kernel
def _draw_roots(aliases: Words32, users: int, stream: np.uint64, first_set: int, sets: int) -> Ints32:
    """[sets]: roots drawn from Walker's alias table or, if that is empty, from all users alike."""
    roots = np.empty(sets, np.int32)
    for number in range(sets):
        word = draw(stream, first_set + number)
        if len(aliases):
            row, second_draw = below(word, len(aliases)), (word * np.uint64(len(aliases))) >> np.uint64(33)
            roots[number] = aliases[row, 1 if second_draw < aliases[row, 0] else 2]
        else:
            roots[number] = below(word, users)
    return roots

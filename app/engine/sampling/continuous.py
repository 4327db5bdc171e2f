"""The reverse search under `continuous`: Dijkstra's algorithm, drawing each delay when its edge is first met."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from app.engine.arrays import Bools, Floats, Floats32, Ints, Ints32
from app.engine.index import IndexSpec
from app.engine.kernels.jit import kernel
from app.engine.kernels.primitives import STRIDE, draw, heap_pop, heap_push, inlined, prefetch, scramble, unit
from app.engine.model.network import Network
from app.engine.sampling.importance import Paths, paths_for
from app.engine.sampling.people import Unprompted
from app.engine.sampling.reverse_search import ReverseSearch, Roots, SetBuffers, stream_of

_AHEAD = 4  # roots between asking for memory and needing it


class _TimedEdges(NamedTuple):
    """As in `Network`, with `log_scales`."""

    offsets: Ints
    sources: Ints32
    probability: Floats32
    log_scale: Floats32
    shape: Floats32
    scale: Floats32


class _Ends(NamedTuple):
    """Where a search ends."""

    deadline: float
    kept: Bools
    unprompted: Unprompted


class _Heap(NamedTuple):
    earliest: Floats  # [users]: the quickest way to the root so far; infinite between calls
    heap_times: Floats
    heap_users: Ints32


class ContinuousSearch(ReverseSearch):
    """Shortest paths to the root in one random draw of the delays, as far as the deadline."""

    def __init__(self, spec: IndexSpec) -> None:
        super().__init__(spec)
        network = spec.network
        self._edges = _TimedEdges(
            network.offsets, network.sources, network.probability, log_scales(network), *network.delays()
        )
        kept = np.empty(0, np.bool_) if spec.kept is None else spec.kept
        self._ends = _Ends(math.inf if spec.deadline is None else float(spec.deadline), kept, self._unprompted)

    def make_room(self, entries: int) -> None:
        super().make_room(entries)
        self._scratch = _Heap(np.full(self.spec.network.users, np.inf), np.empty(entries), np.empty(entries, np.int32))

    def search(self, roots: Roots, buffers: SetBuffers) -> int:
        paths = paths_for(self.spec, roots._replace(stream=stream_of(self.spec, "paths")))
        return _search_sets(self._edges, self._ends, paths, roots, self._scratch, buffers)


def log_scales(network: Network) -> Floats32:
    """For each edge, log2(scale / probability ** (1 / shape)), rounded down.

    An edge's chance to deliver within a time t is at most 2 ** (shape * (log2(t) - this)). Most draws are above that,
    which shows without working out their delay.
    """

    def make() -> Floats32:
        shape, scale = network.delays()
        with np.errstate(divide="ignore", over="ignore"):
            exact = np.log2(scale, dtype=np.float64) - np.log2(network.probability, dtype=np.float64) / shape
            rounded: Floats32 = np.nextafter(exact.astype(np.float32), np.float32(-np.inf))
        return rounded

    return network.derived("log scales", make)


@inlined
def _log2_at_least(number: float) -> float:
    """A float's bits, read as an integer, join the powers of two by chords, which lie under the logarithm."""
    return float(np.float64(number).view(np.int64)) * 2.0**-52 - 1023


@kernel
def _search_sets(
    edges: _TimedEdges, ends: _Ends, paths: Paths, wanted: Roots, scratch: _Heap, buffers: SetBuffers
) -> int:
    """Samples a set for each root until the heap or the buffers are full, and returns the sets done.

    Under importance sampling, a set is cut down to its root if it is not `searched`, or if its proposed path is not
    the quickest way to any `kept` user.
    """
    edge_offsets, sources, probability, log_scale, shape, scale = edges
    deadline, kept, (organic, coins) = ends
    searched, path_offsets, path_edges, path_delays = paths
    roots, stream, first_set = wanted
    earliest, heap_times, heap_users = scratch
    offsets, members, times = buffers
    filled = 0
    offsets[0] = 0
    for number in range(len(roots)):
        if number + 2 * _AHEAD < len(roots):
            prefetch(edge_offsets, roots[number + 2 * _AHEAD])
            prefetch(earliest, roots[number + 2 * _AHEAD])
            soon = edge_offsets[roots[number + _AHEAD]]
            for column in (probability, log_scale, shape, scale):
                prefetch(column, soon)
            prefetch(sources, soon)
        state = draw(stream, first_set + number)
        size = heap_push(heap_times, heap_users, 0, 0.0, roots[number])
        earliest[roots[number]] = 0.0
        step, path_end = path_offsets[number], path_offsets[number + 1]
        # The path's next user, or -1, and whether the best way to it so far is the path's.
        awaited, on_path = roots[number] if step < path_end else -1, True
        counts = searched[number]
        while size:
            now, user = heap_times[0], heap_users[0]
            first, last = edge_offsets[user], edge_offsets[user + 1]
            if filled == len(members) or size + last - first >= len(heap_times):
                earliest[:] = np.inf
                return number
            size = heap_pop(heap_times, heap_users, size)
            if now > earliest[user]:
                continue
            members[filled] = user
            if len(times):
                times[filled] = now
            filled += 1
            given, given_delay = -1, 0.0
            if user == awaited:
                counts, awaited, on_path = counts and on_path, -1, False
                if step < path_end:
                    given, given_delay, awaited = path_edges[step], path_delays[step], sources[path_edges[step]]
                    step += 1
            elif awaited >= 0 and kept[user]:
                counts = False
            if not counts:
                break
            coin = (first_set + number) << 32 | np.int64(user)
            if len(organic) and unit(draw(coins, coin)) < organic[min(user, len(organic) - 1)]:
                break
            if first == last:
                continue
            log_time_left = math.log2(deadline - now)
            for edge in range(np.uint64(first), np.uint64(last)):
                state += STRIDE
                if np.int64(edge) == given:
                    delay = given_delay
                else:
                    chance = unit(scramble(state))
                    if _log2_at_least(chance) > shape[edge] * (log_time_left - log_scale[edge]):
                        continue
                    if chance >= probability[edge]:
                        continue
                    prefetch(earliest, sources[edge])
                    prefetch(edge_offsets, sources[edge])
                    hazard = -math.log1p(-chance / probability[edge])
                    delay = scale[edge] * (hazard if shape[edge] == 1 else hazard ** (1.0 / shape[edge]))
                arrival = min(now + delay, 1e300)  # a delay that overflows still arrives when there is no deadline
                if arrival <= deadline and arrival < earliest[sources[edge]]:
                    earliest[sources[edge]] = arrival
                    size = heap_push(heap_times, heap_users, size, arrival, sources[edge])
                    if sources[edge] == awaited:
                        on_path = np.int64(edge) == given
        for entry in range(offsets[number], filled):
            earliest[members[entry]] = np.inf
        for entry in range(size):
            earliest[heap_users[entry]] = np.inf
        if not counts or awaited >= 0:
            filled = offsets[number] + 1
        offsets[number + 1] = filled
    return len(roots)

"""The reverse search under `continuous`: Dijkstra's algorithm, drawing each delay when its edge is first met."""

from __future__ import annotations

import math

import numpy as np

from app.engine.arrays import Floats, Floats32, Ints, Ints32
from app.engine.jit import kernel
from app.engine.network import Network
from app.engine.primitives import STRIDE, draw, heap_pop, heap_push, scramble, unit


def chances_in_time(network: Network, deadline: float | None) -> Floats32:
    """Each edge's chance to be live with a delay within the deadline. Most draws fail it, and need no logarithm."""
    shape, scale = network.shape, network.scale
    if deadline is None or shape is None or scale is None:
        return network.probability

    def make() -> Floats32:
        with np.errstate(over="ignore"):
            hazard = (deadline / scale.astype(np.float64)) ** shape
        return (network.probability * -np.expm1(-hazard)).astype(np.float32)

    return network.derived(("in time", deadline), make)


@kernel
def search_sets(
    edge_offsets: Ints,
    sources: Ints32,
    probability: Floats32,
    in_time: Floats32,
    shape: Floats32,
    scale: Floats32,
    deadline: float,
    roots: Ints32,
    stream: np.uint64,
    first_set: int,
    earliest: Floats,
    heap_times: Floats,
    heap_users: Ints32,
    offsets: Ints32,
    members: Ints32,
    times: Floats32,
) -> int:
    """Samples a set for each root until the heap or `members` is full, and returns the sets done.

    `earliest` [users] is infinite before and after. `times` is empty, or as long as `members`.
    """
    filled = 0
    offsets[0] = 0
    for number in range(len(roots)):
        state = draw(stream, first_set + number)
        size = heap_push(heap_times, heap_users, 0, 0.0, roots[number])
        earliest[roots[number]] = 0.0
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
            for edge in range(first, last):
                state += STRIDE
                chance = unit(scramble(state))
                if chance >= in_time[edge] or earliest[sources[edge]] <= now:
                    continue
                hazard = -math.log1p(-chance / probability[edge])
                arrival = now + scale[edge] * (hazard if shape[edge] == 1 else hazard ** (1.0 / shape[edge]))
                arrival = min(arrival, 1e300)  # a delay that overflows still arrives when there is no deadline
                if arrival <= deadline and arrival < earliest[sources[edge]]:
                    earliest[sources[edge]] = arrival
                    size = heap_push(heap_times, heap_users, size, arrival, sources[edge])
        for entry in range(offsets[number], filled):
            earliest[members[entry]] = np.inf
        offsets[number + 1] = filled
    return len(roots)

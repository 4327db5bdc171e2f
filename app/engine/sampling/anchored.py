"""The reverse search under `ic` where some users, the anchors, are known to be seeds.

A set that holds an anchor is won whatever else it holds, so it is stored as its root and the first anchor of all.
The search heads for the anchors, and tries each user's edges from them as soon as it is met, so most end early.
"""

from __future__ import annotations

import math
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from app.engine.arrays import Bools, Floats, Floats32, Ints, Ints32
from app.engine.index import IndexSpec
from app.engine.jit import kernel
from app.engine.primitives import STRIDE, draw, heap_pop, heap_push, scramble, unit

_SKIP_BELOW = 0.1  # above this a coin for each edge is quicker


class AnchorTables(NamedTuple):
    """Each has an entry for each user."""

    anchors: Bools
    caught: Floats32  # the chance that an edge from some anchor is live
    highest: Floats32  # the probability of the likeliest in-edge
    remoteness: Floats  # -ln of the chance of the likeliest path from an anchor; empty where there is a deadline


_TABLES: WeakKeyDictionary[IndexSpec, AnchorTables] = WeakKeyDictionary()


def anchor_tables(spec: IndexSpec) -> AnchorTables:
    if spec not in _TABLES:
        network, anchors, targets = spec.network, np.asarray(spec.stops), spec.network.targets()
        missed, highest, remoteness = np.ones(network.users), np.zeros(network.users, np.float32), np.empty(0)
        edges = anchors[network.sources]
        np.multiply.at(missed, targets[edges], 1 - network.probability[edges].astype(np.float64))
        np.maximum.at(highest, targets, network.probability)
        if spec.deadline is None:
            lengths = 1e-3 - np.log(np.maximum(network.probability, 1e-30))  # a length of 0 would be no edge
            graph = sparse.csr_array((lengths, (network.sources, targets)), (network.users, network.users))
            remoteness = np.nan_to_num(dijkstra(graph, indices=np.flatnonzero(anchors), min_only=True))
        _TABLES[spec] = AnchorTables(anchors, (1 - missed).astype(np.float32), highest, remoteness)
    return _TABLES[spec]


@kernel
def search_sets(
    anchors: Bools,
    caught: Floats32,
    highest: Floats32,
    remoteness: Floats,
    edge_offsets: Ints,
    sources: Ints32,
    probability: Floats32,
    deadline: float,
    roots: Ints32,
    stream: np.uint64,
    first_set: int,
    met: Bools,
    heap_keys: Floats,
    heap_users: Ints32,
    offsets: Ints32,
    members: Ints32,
) -> int:
    """Samples a set for each root until `members` is full, and returns the sets done.

    Users are taken by remoteness or, under a deadline, by steps from the root. `met` [users] is false before and after.
    """
    first_anchor = np.argmax(anchors)
    offsets[0] = 0
    for number in range(len(roots)):
        start, root, state = np.int64(offsets[number]), roots[number], draw(stream, first_set + number)
        if start + 2 > len(members):
            return number
        members[start], met[root], tail = root, True, start + 1
        spreading = deadline > 0 and not anchors[root]
        size = heap_push(heap_keys, heap_users, 0, 0.0, root) if spreading else 0
        won, full = spreading and unit(scramble(state)) < caught[root], False
        while size and not (won or full):
            steps, user = heap_keys[0], heap_users[0]
            size = heap_pop(heap_keys, heap_users, size)
            edge, end = edge_offsets[user] - 1, edge_offsets[user + 1]
            # Unlikely edges are skipped as if all were as likely as the likeliest, and those landed on are thinned.
            landing = np.float64(highest[user]) if highest[user] < _SKIP_BELOW else 1.0
            while landing and not (won or full):
                edge += 1
                if landing < 1:
                    state += STRIDE
                    edge += np.int64(min(math.log(1 - unit(scramble(state))) / math.log1p(-landing), end))
                if edge >= end:
                    break
                source = sources[edge]
                state += STRIDE
                if (unit(scramble(state)) * landing >= probability[edge]) | met[source] | anchors[source]:
                    continue
                members[tail], met[source] = source, True
                tail += 1
                full, key = tail == len(members), remoteness[source] if len(remoteness) else steps + 1
                if key < deadline:
                    size = heap_push(heap_keys, heap_users, size, key, source)
                    state += STRIDE
                    won = unit(scramble(state)) < caught[source]
        for entry in range(start, tail):
            met[members[entry]] = False
        if full:
            return number
        if won:
            members[start + 1], tail = first_anchor, start + 2
        offsets[number + 1] = tail
    return len(roots)

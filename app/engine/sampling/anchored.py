"""The reverse search under `ic` where some users, the anchors, are known to be seeds.

A set that holds an anchor is won whatever else it holds, so it is stored as its root and the first anchor of all.
Each user's edges from anchors are tried as soon as it is met, which ends most searches within a few users.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from app.engine.arrays import Bools, Floats32, Ints, Ints32
from app.engine.jit import kernel
from app.engine.network import Network
from app.engine.primitives import STRIDE, draw, scramble, unit


class AnchorTables(NamedTuple):
    caught: Floats32  # [users]: the chance that an edge from some anchor is live
    highest: Floats32  # [users]: the probability of the likeliest in-edge


def anchor_tables(network: Network, anchors: Bools) -> AnchorTables:
    def highest() -> Floats32:
        chances = np.zeros(network.users, np.float32)
        np.maximum.at(chances, network.targets(), network.probability)
        return chances

    edges, missed = np.flatnonzero(anchors[network.sources]), np.ones(network.users)
    targets = np.searchsorted(network.offsets, edges, side="right") - 1
    np.multiply.at(missed, targets, 1 - network.probability[edges].astype(np.float64))
    return AnchorTables((1 - missed).astype(np.float32), network.derived("likeliest in-edge", highest))


@kernel
def search_sets(
    caught: Floats32,
    highest: Floats32,
    edge_offsets: Ints,
    sources: Ints32,
    probability: Floats32,
    anchors: Bools,
    steps: int,
    roots: Ints32,
    stream: np.uint64,
    first_set: int,
    met: Bools,
    offsets: Ints32,
    members: Ints32,
) -> int:
    """Samples a set for each root until `members` is full, and returns the sets done.

    `met` [users] is false before and after.
    """
    first_anchor = np.argmax(anchors)
    offsets[0] = 0
    for number in range(len(roots)):
        start, root, state = np.int64(offsets[number]), roots[number], draw(stream, first_set + number)
        if start + 2 > len(members):
            return number
        members[start], met[root] = root, True
        head, tail, level_end, step = start, start + 1, start + 1, 0
        won, full = steps > 0 and unit(scramble(state)) < caught[root], False
        while head < tail and step < steps and not (won or full or anchors[root]):
            user = members[head]
            edge, end = edge_offsets[user] - 1, edge_offsets[user + 1]
            # Edges are skipped as if all were as likely as the likeliest, and those landed on are then thinned.
            stride = 1 / math.log1p(-np.float64(highest[user]))
            while highest[user] and not (won or full):
                state += STRIDE
                edge += 1 + np.int64(min(stride * math.log(1 - unit(scramble(state))), end))
                if edge >= end:
                    break
                source = sources[edge]
                state += STRIDE
                if unit(scramble(state)) * highest[user] >= probability[edge] or met[source] or anchors[source]:
                    continue
                members[tail], met[source] = source, True
                tail += 1
                state += STRIDE
                won, full = step + 1 < steps and unit(scramble(state)) < caught[source], tail == len(members)
            head += 1
            if head == level_end:
                level_end, step = tail, step + 1
        for entry in range(start, tail):
            met[members[entry]] = False
        if full:
            return number
        if won and not anchors[root]:
            members[start + 1], tail = first_anchor, start + 2
        offsets[number + 1] = tail
    return len(roots)

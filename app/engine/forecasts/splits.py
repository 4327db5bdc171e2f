"""What a campaign's seeds add, and what would happen anyway, in RR sets that have unprompted adopters."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.engine.arrays import Floats32, Ints32, Matrix, Matrix32
from app.engine.index import Shard
from app.engine.kernels.jit import kernel

# The root adopts: without the campaign's seeds; only with them. It is paid for: with no seeds at all in the round; only
# with them; only without them. Each is counted by itself, since a difference would have the noise of both sides.
ANYWAY, LIFTED, UNSEEDED, GAINED, LOST = range(COUNTS := 5)
OWN_SEED, RIVAL_SEED, OWN_PHANTOM = 1, 2, 3


class Viewpoint(NamedTuple):
    """One campaign's."""

    roles: NDArray[np.int8]  # [users and phantoms]: one of the three above, or 0
    deadline: float
    pays_for_unprompted: bool
    root_weights: Matrix32  # [roots, figures]


def split_shard(shard: Shard, viewpoint: Viewpoint) -> Matrix:
    """[COUNTS, figures]"""
    return _split(shard.offsets, shard.members, shard.times, shard.roots, viewpoint)


@kernel
def _split(offsets: Ints32, members: Ints32, times: Floats32, roots: Ints32, viewpoint: Viewpoint) -> Matrix:
    roles, deadline, pays_for_unprompted, root_weights = viewpoint
    counts, number, entry = np.zeros((COUNTS, root_weights.shape[1])), 0, 0
    while entry < len(members):
        if not roles[np.uint32(members[entry])]:
            entry += 1
            continue
        while offsets[number + 1] <= entry:
            number += 1
        first, in_time = roles[members[entry]], not len(times) or times[entry] <= deadline
        last, has_rival = offsets[number + 1] - 1, False
        for later in range(entry, last + 1):
            has_rival |= roles[members[later]] == RIVAL_SEED
        unprompted = roles[members[last]] == OWN_PHANTOM and (not len(times) or times[last] <= deadline)
        adopts, anyway = first != RIVAL_SEED and in_time, unprompted and not has_rival
        paid, unseeded = adopts and (pays_for_unprompted or first == OWN_SEED), unprompted and pays_for_unprompted
        for figure in range(root_weights.shape[1]):
            weight = root_weights[min(roots[number], len(root_weights) - 1), figure]
            counts[ANYWAY, figure] += weight * anyway
            counts[LIFTED, figure] += weight * (adopts and not anyway)
            counts[UNSEEDED, figure] += weight * unseeded
            counts[GAINED, figure] += weight * (paid and not unseeded)
            counts[LOST, figure] += weight * (unseeded and not paid)
        entry = last + 1
    return counts

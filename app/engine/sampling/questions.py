"""What a solve asks of a shard. Each question is a plain function, and `RRCollection` adds up the answers in order.

The tally of given seeds is one too: `tally_shard`, in `forecasts/tally.py`. So is `split_shard`, beside it.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from app.engine.arrays import Bools, Floats, Floats32, Ints32
from app.engine.index import Shard
from app.engine.kernels.jit import kernel

Tiers = NDArray[np.uint16]


def _set_weights(shard: Shard, root_weights: Floats32) -> Floats32:
    if len(root_weights) == 1:
        return root_weights
    return root_weights[shard.roots if len(shard.roots) else shard.members[shard.offsets[:-1]]]


def add_singleton_spreads(shard: Shard, sums: Floats, root_weights: Floats32) -> None:
    """Adds to `sums` [users] the weight of the sets that hold each."""
    add_weight_by_member(shard.offsets, shard.members, _set_weights(shard, root_weights), sums)


def add_unpaid_spreads(shard: Shard, sums: Floats, unpaid: Floats32, root_weights: Floats32, listed: Bools) -> None:
    """The same, but the sets that hold a `listed` user count only by their shares in `unpaid` [those sets]."""
    _add_unpaid(shard.offsets, shard.members, _set_weights(shard, root_weights), listed, unpaid, sums)


def cut_to_shortlist(shard: Shard, positions: Ints32, deadlines: Floats) -> tuple[Ints32, Ints32, Tiers, Ints32]:
    """The lengths, members, tiers and roots of the sets with a member whose position [users] is not -1."""
    return _restrict(shard.offsets, shard.members, shard.times, shard.roots, positions, deadlines)


def large_sets(shard: Shard, size: int) -> list[Ints32]:
    """The members of each set that has more than so many. Sentinels are chosen among them."""
    offsets = shard.offsets
    return [shard.members[offsets[n] : offsets[n + 1]] for n in np.flatnonzero(np.diff(offsets) > size)]


@kernel
def add_weight_by_member(offsets: Ints32, members: Ints32, weights: Floats32, sums: Floats) -> None:
    """Adds each set's weight to each of its members. A single weight is that of every set."""
    number, last = np.uint64(0), np.uint64(max(len(weights) - 1, 0))
    for entry in range(len(members)):
        number += np.uint64(offsets[number + np.uint64(1)] == entry)
        sums[np.uint32(members[entry])] += weights[min(number, last)]


@kernel
def _add_unpaid(
    offsets: Ints32, members: Ints32, weights: Floats32, listed: Bools, unpaid: Floats32, sums: Floats
) -> None:
    kept = 0
    for number in range(len(offsets) - 1):
        first, end = np.uint64(offsets[number]), np.uint64(offsets[number + 1])
        weight = weights[min(number, len(weights) - 1)]
        for entry in range(first, end):
            if listed[np.uint32(members[entry])]:
                weight, kept = weight * unpaid[kept], kept + 1
                break
        for entry in range(first, end if weight > 0 else first):  # the large sets mostly weigh nothing
            sums[np.uint32(members[entry])] += weight


@kernel
def _restrict(
    offsets: Ints32, members: Ints32, times: Floats32, own_roots: Ints32, positions: Ints32, deadlines: Floats
) -> tuple[Ints32, Ints32, Tiers, Ints32]:
    kept, kept_before = np.empty(len(members) + 1, np.int32), np.empty(len(members) + 1, np.uint32)
    tiers = np.empty(len(times), np.uint16)
    count = np.uint64(0)
    for entry in range(len(members)):
        position = positions[np.uint32(members[entry])]
        kept[count], kept_before[entry] = position, count
        if len(times):
            tiers[count] = np.searchsorted(deadlines, times[entry])
        count += np.uint64(position >= 0)
    kept_before[len(members)] = count
    lengths, roots = np.empty(len(offsets), np.int32), np.empty(len(offsets), np.int32)
    sets = np.uint64(0)
    for number in range(len(offsets) - 1):
        first, last = np.uint32(offsets[number]), np.uint32(offsets[number + 1])
        lengths[sets] = kept_before[last] - kept_before[first]
        roots[sets] = own_roots[number] if len(own_roots) else members[first]
        sets += np.uint64(lengths[sets] > 0)
    return lengths[:sets].copy(), kept[:count].copy(), tiers[:count].copy(), roots[:sets].copy()

"""A collection's sets cut down to a shortlist of users, and indexed both ways."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from app.engine.arrays import Floats, Floats32, Ints, Ints32
from app.engine.kernels.jit import kernel
from app.engine.kernels.primitives import STRIDE, prefetch, scramble
from app.engine.runtime import Runtime
from app.engine.sampling.collection import RRCollection
from app.engine.sampling.questions import Tiers, cut_to_shortlist

# These four change only the speed. They were set by hand.
PREFETCH_DISTANCE = 8  # how many of a user's sets ahead a kernel asks for the memory that it will need
_MOST_PATTERNS = 20_000  # with no more different sets than this, equal ones are merged
_LEAST_RUN = 1 << 18  # fewer members are not worth a thread
_SLOTS_AHEAD = np.uint64(24)  # the prefetch distance while a table is inverted, in members


class SetTable(NamedTuple):
    """RR sets and their inverted index. Set j is `members[offsets[j]:offsets[j + 1]]`, in the order of arrival.

    Members are positions in the shortlist. Sets with no such member are left out.
    """

    offsets: Ints32
    members: Ints32
    tiers: Tiers  # for each member, how many of the campaigns' deadlines it misses; empty unless sets are timed
    roots: Ints32  # in the network's own numbers
    repeats: Floats32  # how many sets each one stands for; empty where none were merged
    user_offsets: Ints32
    user_sets: Ints32  # the sets that each position is in; these two are empty unless the table is `inverted`
    merged_into: Ints32  # for each set before merging, the one that stands for it; empty where none were merged

    @property
    def sets(self) -> int:
        return len(self.roots)

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self)


def build_table(
    collection: RRCollection,
    positions: Ints32,
    size: int,
    deadlines: Floats,
    roots_matter: bool,
    runtime: Runtime,
    inverted: bool = True,
) -> tuple[SetTable, Ints]:
    """The table of a collection. `positions` [users] has each one's place among the `size` shortlisted, or -1.

    Also returns how many sets were kept of each shard.
    """
    pieces = collection.ask(cut_to_shortlist, positions, deadlines)
    kept = np.array([len(lengths) for lengths, *_ in pieces])
    lengths, members, tiers, roots = (np.concatenate(column) for column in zip(*pieces, strict=True))
    del pieces
    offsets = np.zeros(len(lengths) + 1, np.int32)
    np.cumsum(lengths, out=offsets[1:])
    repeats = np.empty(0, np.float32)
    groups, firsts = group_equal_sets(offsets, members, tiers, roots[: len(roots) * roots_matter], True, _MOST_PATTERNS)
    if len(firsts):
        entries = entries_of(offsets, firsts)
        repeats = np.bincount(groups).astype(np.float32)
        members, tiers, roots = members[entries], tiers[entries] if len(tiers) else tiers, roots[firsts]
        offsets = np.concatenate([[0], np.cumsum(lengths[firsts])]).astype(np.int32)
    index = _invert(offsets, members, size, runtime) if inverted else (np.empty(0, np.int32), np.empty(0, np.int32))
    return SetTable(offsets, members, tiers, roots, repeats, *index, groups), kept


def entries_of(offsets: Ints32, sets: Ints) -> Ints:
    """The places in `members` of all the members of these sets."""
    lengths = offsets[sets + 1] - offsets[sets]
    entries: Ints = np.repeat(offsets[sets] - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum())
    return entries


def _invert(offsets: Ints32, members: Ints32, size: int, runtime: Runtime) -> tuple[Ints32, Ints32]:
    """The inverted index. Each thread takes a run of sets, and fills its own stretch of every user's list."""
    runs = max(1, min(runtime.threads, len(members) // max(_LEAST_RUN, 2 * size)))
    edges = np.linspace(0, len(offsets) - 1, runs + 1).astype(np.int64)
    slots = np.zeros((runs, size), np.int32)
    runtime.map(lambda run: _count(members[offsets[edges[run]] : offsets[edges[run + 1]]], slots[run]), range(runs))
    user_offsets, user_sets = _counts_to_slots(slots), np.empty(len(members), np.int32)
    runtime.map(lambda run: _scatter(offsets, members, edges[run], edges[run + 1], slots[run], user_sets), range(runs))
    return user_offsets, user_sets


@kernel
def _count(members: Ints32, counts: Ints32) -> None:
    """Adds to `counts` [users] how often each is among the members."""
    for member in members:
        counts[np.uint32(member)] += 1


@kernel
def _counts_to_slots(slots: Ints32) -> Ints32:
    """Turns counts [runs, users] into where each run starts in each user's list, and returns the lists' offsets."""
    user_offsets, filled = np.zeros(slots.shape[1] + 1, np.int32), 0
    for user in range(slots.shape[1]):
        for run in range(len(slots)):
            slots[run, user], filled = filled, filled + slots[run, user]
        user_offsets[user + 1] = filled
    return user_offsets


@kernel
def _scatter(offsets: Ints32, members: Ints32, first: int, end: int, slots: Ints32, user_sets: Ints32) -> None:
    """Writes the sets from `first` to `end` into their members' lists, at each one's next free slot."""
    number, last = np.uint64(first), np.uint64(offsets[end])
    for entry in range(np.uint64(offsets[first]), last):
        if entry + _SLOTS_AHEAD < last:
            prefetch(user_sets, slots[np.uint32(members[entry + _SLOTS_AHEAD])])
        number += np.uint64(np.uint64(offsets[number + np.uint64(1)]) == entry)  # no set is empty
        user = np.uint32(members[entry])
        user_sets[np.uint32(slots[user])] = number
        slots[user] += 1


@kernel
def group_equal_sets(
    offsets: Ints32, members: Ints32, tiers: Tiers, roots: Ints32, ordered: bool, most: int
) -> tuple[Ints32, Ints]:
    """Each set's group and each group's first set, or nothing if there are more groups than `most`.

    Sets are told apart by a 64-bit hash of their members, and of their order, tiers and roots where given.
    """
    slots = 4 * most
    hashes, slot_groups = np.zeros(slots, np.uint64), np.full(slots, -1, np.int32)
    groups, firsts, count = np.empty(len(offsets) - 1, np.int32), np.empty(most, np.int64), 0
    for number in range(len(groups)):
        digest = scramble(~np.uint64(roots[number])) if len(roots) else np.uint64(0)
        for entry in range(offsets[number], offsets[number + 1]):
            word = np.uint64(members[entry] + 1 + (np.int64(tiers[entry]) << 32 if len(tiers) else 0)) * STRIDE
            digest = scramble(digest + word) if ordered else digest + scramble(word)
        slot = np.int64(((digest >> np.uint64(32)) * np.uint64(slots)) >> np.uint64(32))
        while slot_groups[slot] >= 0 and hashes[slot] != digest:
            slot = (slot + 1) % slots
        if slot_groups[slot] < 0:
            if count == most:
                return groups[:0].copy(), firsts[:0]
            hashes[slot], slot_groups[slot], firsts[count] = digest, count, number
            count += 1
        groups[number] = slot_groups[slot]
    return groups, firsts[:count]

"""The host's revenue under competition: the first seed in a set wins its root, and pays only if it is in time.

Gains can rise as well as fall when a seed is added, so all of them are kept exact and none is evaluated lazily.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from app.engine.arrays import Floats, Floats32, Ints, Ints32
from app.engine.index import Shard
from app.engine.jit import kernel
from app.engine.measures import Measure, worth_matrix
from app.engine.primitives import inlined, prefetch
from app.engine.search.instance import Instance
from app.engine.search.table import LOOK_AHEAD, Tiers

Matrix = NDArray[np.float64]


class RivalRevenue:
    """Over the sets in which a user is the winner or comes before it, `offers[0, user] + offers[1 + campaign, user]` is
    what the campaign pays for their roots, and `stakes[user]` is what their present winners pay.

    Row 0 counts each root at its lowest price, so a set touches only the rows of the campaigns that pay more.
    """

    def __init__(self, instance: Instance) -> None:
        measures, table = instance.measures, instance.tables[instance.measures.revenue[0].pool]
        campaigns, users = len(measures.revenue), len(instance.users)
        self.work = 0
        self.winners = table.offsets[1:].copy()  # each set's first seed, as a place in `members`; its end if none
        self.holders = np.full(users, -1, np.int32)
        self._offers, self._stakes = np.zeros((1 + campaigns, users)), np.zeros(users)
        self._inverse = (table.user_offsets, table.user_sets)
        self._sets = (
            table.offsets,
            table.members,
            table.tiers,
            table.roots,
            table.repeats,
            worth_matrix(measures.revenue),
            np.array([measures.tier(campaign) for campaign in range(campaigns)]),
            1 / instance.sets,
        )
        self._seeds: list[set[int]] = [set() for _ in range(campaigns)]
        _open_offers(*self._sets, self._offers)

    @property
    def values(self) -> Floats:
        return np.array([self.holdings(n, sorted(seeds)).sum() for n, seeds in enumerate(self._seeds)])

    def gains(self, campaign: int) -> Floats:
        gains: Floats = self._offers[0] + self._offers[1 + campaign]
        gains -= self._stakes
        return gains

    def holdings(self, campaign: int, seeds: Sequence[int]) -> Floats:
        users = np.array(seeds, np.int64)
        held: Floats = self._offers[0, users] + self._offers[1 + campaign, users]
        return held

    def losses(self, campaign: int, seeds: Sequence[int]) -> Floats:
        state = (*self._sets, *self._inverse, self.winners, self.holders)
        users, firsts = np.array(seeds, np.int64), self._inverse[0]
        self.work += int(4 * (firsts[users + 1] - firsts[users]).sum())
        return self.holdings(campaign, seeds) - [_runners_up(*state, seed) for seed in seeds]

    def change(self, campaign: int, user: int, adding: bool) -> None:
        (self._seeds[campaign].add if adding else self._seeds[campaign].remove)(user)
        state = (*self._sets, *self._inverse, self.winners, self.holders, self._offers, self._stakes)
        self.work += _change(*state, campaign, user, adding)


def worth_alone(shards: Sequence[Shard], measures: Sequence[Measure]) -> Matrix:
    """[rivals, users of the network]: the worth of the sets that hold each user, for all rivals in one pass."""
    sums, worth = np.zeros((1 + len(measures), len(measures[0].values))), worth_matrix(measures, scaled=False)
    untimed, unmerged, tiers = np.empty(0, np.uint16), np.empty(0, np.float32), np.zeros(len(measures), np.int64)
    for shard in shards:
        offsets, members = shard.offsets, shard.members
        _open_offers(offsets, members, untimed, members[offsets[:-1]], unmerged, worth, tiers, 1.0, sums)
    alone: Matrix = sums[0] + sums[1:]
    return alone


@inlined
def _offer(
    members: Ints32,
    tiers: Tiers,
    worth: NDArray[np.float32],
    campaign_tiers: Ints,
    offers: Matrix,
    root: int,
    weight: float,
    start: int,
    end: int,
) -> None:
    """Adds the root's prices to the offers for the members from `start` to `end`."""
    timed, lowest = len(tiers) > 0, np.float64(worth[root, 0])
    for campaign in range(len(campaign_tiers)):
        lowest = min(lowest, worth[root, campaign])
    lowest *= not timed
    for place in range(np.uint64(start), np.uint64(end)):
        offers[0, np.uint32(members[place])] += weight * lowest
    for campaign in range(len(campaign_tiers)):
        if worth[root, campaign] > lowest:
            more = weight * (worth[root, campaign] - lowest)
            for place in range(np.uint64(start), np.uint64(end)):
                if not timed or tiers[place] <= campaign_tiers[campaign]:
                    offers[1 + campaign, np.uint32(members[place])] += more


@kernel
def _open_offers(
    offsets: Ints32,
    members: Ints32,
    tiers: Tiers,
    roots: Ints32,
    repeats: Floats32,
    worth: NDArray[np.float32],
    campaign_tiers: Ints,
    unit: float,
    offers: Matrix,
) -> None:
    for number in range(len(roots)):
        root, weight = min(roots[number], len(worth) - 1), unit * (repeats[number] if len(repeats) else 1.0)
        prefetch(worth, len(campaign_tiers) * min(roots[min(number + LOOK_AHEAD, len(roots) - 1)], len(worth) - 1))
        _offer(members, tiers, worth, campaign_tiers, offers, root, weight, offsets[number], offsets[number + 1])


@inlined
def _look_ahead(
    offsets: Ints32,
    members: Ints32,
    roots: Ints32,
    worth: NDArray[np.float32],
    winners: Ints32,
    sets: Ints32,
    entry: int,
) -> None:
    later = sets[min(entry + 2 * LOOK_AHEAD, len(sets) - 1)]
    prefetch(offsets, later)
    prefetch(roots, later)
    prefetch(winners, later)
    sooner = sets[min(entry + LOOK_AHEAD, len(sets) - 1)]
    prefetch(members, offsets[sooner])
    prefetch(worth, worth.shape[1] * min(roots[sooner], len(worth) - 1))


@inlined
def _next_seed(members: Ints32, holders: Ints32, start: int, end: int) -> int:
    while start < end and holders[members[start]] < 0:
        start += 1
    return start


@inlined
def _paid(
    members: Ints32,
    tiers: Tiers,
    worth: NDArray[np.float32],
    campaign_tiers: Ints,
    holders: Ints32,
    root: int,
    place: int,
    end: int,
) -> float:
    """What the root pays if the seed at `place` wins it."""
    if place == end:
        return 0.0
    campaign = holders[members[place]]
    return 0.0 if len(tiers) and tiers[place] > campaign_tiers[campaign] else float(worth[root, campaign])


@kernel
def _runners_up(
    offsets: Ints32,
    members: Ints32,
    tiers: Tiers,
    roots: Ints32,
    repeats: Floats32,
    worth: NDArray[np.float32],
    campaign_tiers: Ints,
    unit: float,
    user_offsets: Ints32,
    user_sets: Ints32,
    winners: Ints32,
    holders: Ints32,
    seed: int,
) -> float:
    """What the sets that this seed wins would pay without it."""
    total, own_sets = 0.0, user_sets[user_offsets[seed] : user_offsets[seed + 1]]
    for entry, number in enumerate(own_sets):
        _look_ahead(offsets, members, roots, worth, winners, own_sets, entry)
        if members[winners[number]] == seed:
            root, end = min(roots[number], len(worth) - 1), offsets[number + 1]
            second = _next_seed(members, holders, winners[number] + 1, end)
            paid = _paid(members, tiers, worth, campaign_tiers, holders, root, second, end)
            total += unit * paid * (repeats[number] if len(repeats) else 1.0)
    return total


@kernel
def _change(
    offsets: Ints32,
    members: Ints32,
    tiers: Tiers,
    roots: Ints32,
    repeats: Floats32,
    worth: NDArray[np.float32],
    campaign_tiers: Ints,
    unit: float,
    user_offsets: Ints32,
    user_sets: Ints32,
    winners: Ints32,
    holders: Ints32,
    offers: Matrix,
    stakes: Floats,
    campaign: int,
    user: int,
    adding: bool,
) -> int:
    holders[user], work, own_sets = campaign, 0, user_sets[user_offsets[user] : user_offsets[user + 1]]
    for entry, number in enumerate(own_sets):
        _look_ahead(offsets, members, roots, worth, winners, own_sets, entry)
        first, end, winner = offsets[number], offsets[number + 1], winners[number]
        own = first
        while own < winner and members[own] != user:
            own += 1
        work += own - first + 4
        if members[own] != user:
            continue
        # With this user as a seed the set goes to `own`, and without it to `other`.
        other = winner if adding else _next_seed(members, holders, own + 1, end)
        winners[number] = own if adding else other
        root = min(roots[number], len(worth) - 1)
        weight = (unit if adding else -unit) * (repeats[number] if len(repeats) else 1.0)
        with_user = weight * _paid(members, tiers, worth, campaign_tiers, holders, root, own, end)
        without = weight * _paid(members, tiers, worth, campaign_tiers, holders, root, other, end)
        for place in range(first, other):
            stakes[np.uint32(members[place])] += (with_user if place < own else 0.0) - without
        _offer(members, tiers, worth, campaign_tiers, offers, root, -weight, own + 1, min(other + 1, end))
        work += 2 * (other - own) + len(campaign_tiers) // 2
    holders[user] = campaign if adding else -1
    return work

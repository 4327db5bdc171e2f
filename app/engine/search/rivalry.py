"""The host's revenue under competition: the first seed in a set wins its root, and pays only if it is in time.

Gains can rise as well as fall when a seed is added, so all of them are kept exact and none is evaluated lazily.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from app.engine.arrays import Floats, Floats32, Ints, Ints32
from app.engine.jit import kernel
from app.engine.measures import worth_matrix
from app.engine.primitives import inlined, prefetch
from app.engine.search.instance import Instance
from app.engine.search.table import LOOK_AHEAD, Tiers

Matrix = NDArray[np.float64]


class RivalRevenue:
    """Over the sets in which a user is the winner or comes before it, `offers[user, campaign]` is what the campaign
    pays for their roots, and `stakes[user]` is what their present winners pay.
    """

    def __init__(self, instance: Instance) -> None:
        measures, table = instance.measures, instance.tables[instance.measures.revenue[0].pool]
        campaigns, users = len(measures.revenue), len(instance.users)
        self.work = 0
        self.winners = table.offsets[1:].copy()  # each set's first seed, as a place in `members`; its end if none
        self.holders = np.full(users, -1, np.int32)
        self._offers, self._stakes = np.zeros((users, campaigns)), np.zeros(users)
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
        return np.array([self._offers[sorted(seeds), n].sum() for n, seeds in enumerate(self._seeds)])

    def gains(self, campaign: int) -> Floats:
        return self._offers[:, campaign] - self._stakes

    def holdings(self, campaign: int, seeds: Sequence[int]) -> Floats:
        return self._offers[list(seeds), campaign]

    def losses(self, campaign: int, seeds: Sequence[int]) -> Floats:
        state = (*self._sets, *self._inverse, self.winners, self.holders)
        regained: Floats = np.array([_runners_up(*state, seed) for seed in seeds], np.float64)
        return self.holdings(campaign, seeds) - regained

    def change(self, campaign: int, user: int, adding: bool) -> None:
        (self._seeds[campaign].add if adding else self._seeds[campaign].remove)(user)
        state = (*self._sets, *self._inverse, self.winners, self.holders, self._offers, self._stakes)
        self.work += _change(*state, campaign, user, adding)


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
        for place in range(offsets[number], offsets[number + 1]):
            tier, member = tiers[place] if len(tiers) else 0, np.uint32(members[place])
            for campaign in range(len(campaign_tiers)):
                offers[member, campaign] += weight * worth[root, campaign] * (tier <= campaign_tiers[campaign])


@inlined
def _look_ahead(offsets: Ints32, members: Ints32, roots: Ints32, winners: Ints32, sets: Ints32, entry: int) -> None:
    later = sets[min(entry + 2 * LOOK_AHEAD, len(sets) - 1)]
    prefetch(offsets, later)
    prefetch(roots, later)
    prefetch(winners, later)
    prefetch(members, offsets[sets[min(entry + LOOK_AHEAD, len(sets) - 1)]])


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
        _look_ahead(offsets, members, roots, winners, own_sets, entry)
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
        _look_ahead(offsets, members, roots, winners, own_sets, entry)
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
        for place in range(own + 1, min(other + 1, end)):
            tier, member = tiers[place] if len(tiers) else 0, np.uint32(members[place])
            for rival in range(len(campaign_tiers)):
                offers[member, rival] -= weight * worth[root, rival] * (tier <= campaign_tiers[rival])
        work += (other - own) * (1 + len(campaign_tiers) // 2)
    holders[user] = campaign if adding else -1
    return work

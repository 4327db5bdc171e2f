"""The host's revenue under competition: the first seed in a set wins its root, and pays only if it is in time.

That is neither monotone nor submodular: a new seed can take a user from a rival that pays more. Gains can so rise as
well as fall, which rules out lazy greedy. All of them are kept exact.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.engine.arrays import Floats, Ints, Ints32, Matrix
from app.engine.kernels.jit import kernel
from app.engine.kernels.primitives import inlined, prefetch
from app.engine.sampling.estimators import Estimator, root_weight_matrix
from app.engine.sampling.questions import Tiers
from app.engine.search.instance import Instance
from app.engine.search.table import PREFETCH_DISTANCE, SetTable


class Bids(NamedTuple):
    """What each of some campaigns pays for a set that it wins."""

    root_weights: NDArray[np.float32]  # [roots, campaigns], as `root_weight_matrix` makes it
    tiers: Ints  # [campaigns]: the latest tier of a member through which the campaign is still paid
    unit: float  # what a weight of 1 adds to the revenue


def bids_of(instance: Instance, estimators: Sequence[Estimator]) -> Bids:
    tiers = np.array([instance.estimators.tier(estimator.campaign) for estimator in estimators])
    return Bids(root_weight_matrix(estimators), tiers, 1 / instance.sets)


class _Standing(NamedTuple):
    """Offers and stakes are sums over the sets in which the user is the winner, or comes before the winner."""

    winners: Ints32  # [sets]: each one's first seed, as a place in `members`; its end if it has none
    holders: Ints32  # [users]: the campaign that each is a seed of, or -1
    # [1 + campaigns, users]: row 0 plus row 1 + c is what campaign c pays for those sets. Row 0 counts each at its
    # lowest price, so that a set touches only the rows of the campaigns that pay more.
    offers: Matrix
    stakes: Matrix  # [campaigns or 1, users]: what their present winners pay, by winner or in all


class RivalRevenue:
    """`Revenue` under competition. A user's gain is what it would be offered, less the stakes that it would take."""

    def __init__(
        self, instance: Instance, stakes_by_campaign: bool = False, estimators: Sequence[Estimator] = ()
    ) -> None:
        """`estimators`, one for each campaign, stand in for those of revenue."""
        estimators = estimators or instance.estimators.revenue
        table, campaigns, users = instance.tables[estimators[0].collection], len(estimators), instance.width
        self.work = 0
        self._table, self._bids = table, bids_of(instance, estimators)
        self._offers = np.zeros((1 + campaigns, users))
        stakes = np.zeros((campaigns if stakes_by_campaign else 1, users))
        self._standing = _Standing(table.offsets[1:].copy(), np.full(users, -1, np.int32), self._offers, stakes)
        self.stakes = stakes[:, : len(instance.users)]
        self._seeds: list[set[int]] = [set() for _ in range(campaigns)]
        _open_offers(table, self._bids, self._offers)
        for campaign in range(campaigns):
            if (phantom := instance.phantom(campaign)) is not None:
                self.change(campaign, phantom, True)

    @property
    def values(self) -> Floats:
        return np.array([self.holdings(n, sorted(seeds)).sum() for n, seeds in enumerate(self._seeds)])

    @property
    def uncapped(self) -> RivalRevenue:
        return self

    def offers(self, campaign: int) -> Floats:
        """[users]: what the campaign would pay for the sets that each would win as its seed."""
        offers: Floats = self._offers[0] + self._offers[1 + campaign]
        return offers[: self.stakes.shape[1]]

    def gains(self, campaign: int) -> Floats:
        gains = self.offers(campaign)
        for stakes in self.stakes:
            gains -= stakes
        return gains

    def holdings(self, campaign: int, seeds: Sequence[int]) -> Floats:
        users = np.array(seeds, np.int64)
        held: Floats = self._offers[0, users] + self._offers[1 + campaign, users]
        return held

    def runners_up(self, seeds: Sequence[int]) -> Matrix:
        """[rows of `stakes`, seeds]: what the sets that each seed wins would pay without it."""
        users, firsts = np.array(seeds, np.int64), self._table.user_offsets
        self.work += int(4 * (firsts[users + 1] - firsts[users]).sum())
        paid = [_runners_up(self._table, self._bids, self._standing, seed) for seed in seeds]
        return np.reshape(paid, (len(seeds), len(self.stakes))).T

    def losses(self, campaign: int, seeds: Sequence[int]) -> Floats:
        losses: Floats = self.holdings(campaign, seeds) - self.runners_up(seeds).sum(axis=0)
        return losses

    def change(self, campaign: int, user: int, adding: bool) -> None:
        (self._seeds[campaign].add if adding else self._seeds[campaign].remove)(user)
        self.work += _change(self._table, self._bids, self._standing, campaign, user, adding)


class RivalReach:
    """A quota's reach under competition: the revenue of a round in which only this campaign pays, for its segment."""

    def __init__(self, instance: Instance, estimator: Estimator) -> None:
        self._campaign, rivals = estimator.campaign, range(len(instance.problem.campaigns))
        bids = [estimator if n == self._campaign else replace(estimator, campaign=n, ceiling=0.0) for n in rivals]
        self._revenue = RivalRevenue(instance, estimators=bids)
        self.value, self.work = float(self._revenue.values[self._campaign]), 0
        self.stakes: Floats = self._revenue.stakes[0]  # [users]: the reach that each would take away as a rival's seed

    @cached_property
    def marginal_gains(self) -> Floats:
        return self._revenue.gains(self._campaign)

    def change(self, campaign: int, user: int, adding: bool) -> None:
        self._revenue.change(campaign, user, adding)
        self.value, self.work = float(self._revenue.values[self._campaign]), self._revenue.work
        vars(self).pop("marginal_gains", None)


@inlined
def _offer(
    members: Ints32,
    tiers: Tiers,
    root_weights: NDArray[np.float32],
    campaign_tiers: Ints,
    offers: Matrix,
    root: int,
    weight: float,
    start: int,
    end: int,
) -> None:
    """Adds the root's prices to the offers for the members from `start` to `end`."""
    timed, lowest = len(tiers) > 0, np.float64(root_weights[root, 0])
    for campaign in range(len(campaign_tiers)):
        lowest = min(lowest, root_weights[root, campaign])
    lowest *= not timed
    for place in range(np.uint64(start), np.uint64(end)):
        offers[0, np.uint32(members[place])] += weight * lowest
    for campaign in range(len(campaign_tiers)):
        if root_weights[root, campaign] > lowest:
            more = weight * (root_weights[root, campaign] - lowest)
            for place in range(np.uint64(start), np.uint64(end)):
                if not timed or tiers[place] <= campaign_tiers[campaign]:
                    offers[1 + campaign, np.uint32(members[place])] += more


@kernel
def _open_offers(table: SetTable, bids: Bids, offers: Matrix) -> None:
    """Adds every set to the offers of all its members, as they stand while there is no seed."""
    offsets, members, tiers, roots, repeats, _, _, _ = table
    root_weights, campaign_tiers, unit = bids
    for number in range(len(roots)):
        root, weight = min(roots[number], len(root_weights) - 1), unit * (repeats[number] if len(repeats) else 1.0)
        prefetch(
            root_weights,
            len(campaign_tiers) * min(roots[min(number + PREFETCH_DISTANCE, len(roots) - 1)], len(root_weights) - 1),
        )
        _offer(members, tiers, root_weights, campaign_tiers, offers, root, weight, offsets[number], offsets[number + 1])


@inlined
def _prefetch_sets(
    offsets: Ints32,
    members: Ints32,
    roots: Ints32,
    root_weights: NDArray[np.float32],
    winners: Ints32,
    sets: Ints32,
    entry: int,
) -> None:
    """Asks for the memory of the sets that follow `entry`."""
    later = sets[min(entry + 2 * PREFETCH_DISTANCE, len(sets) - 1)]
    prefetch(offsets, later)
    prefetch(roots, later)
    prefetch(winners, later)
    sooner = sets[min(entry + PREFETCH_DISTANCE, len(sets) - 1)]
    prefetch(members, offsets[sooner])
    prefetch(root_weights, root_weights.shape[1] * min(roots[sooner], len(root_weights) - 1))


@inlined
def _next_seed(members: Ints32, holders: Ints32, start: int, end: int) -> int:
    """The place of the first seed from `start` on, or `end`."""
    while start < end and holders[members[start]] < 0:
        start += 1
    return start


@inlined
def _paid(
    members: Ints32,
    tiers: Tiers,
    root_weights: NDArray[np.float32],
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
    return 0.0 if len(tiers) and tiers[place] > campaign_tiers[campaign] else float(root_weights[root, campaign])


@kernel
def _runners_up(table: SetTable, bids: Bids, standing: _Standing, seed: int) -> Floats:
    """[rows of the stakes]: what the sets that this seed wins would pay without it."""
    offsets, members, tiers, roots, repeats, user_offsets, user_sets, _ = table
    root_weights, campaign_tiers, unit = bids
    winners, holders = standing.winners, standing.holders
    totals, own_sets = np.zeros(len(standing.stakes)), user_sets[user_offsets[seed] : user_offsets[seed + 1]]
    for entry, number in enumerate(own_sets):
        _prefetch_sets(offsets, members, roots, root_weights, winners, own_sets, entry)
        if members[winners[number]] == seed:
            root, end = min(roots[number], len(root_weights) - 1), offsets[number + 1]
            second = _next_seed(members, holders, winners[number] + 1, end)
            paid = _paid(members, tiers, root_weights, campaign_tiers, holders, root, second, end)
            if paid:
                row = min(holders[members[second]], len(totals) - 1)
                totals[row] += unit * paid * (repeats[number] if len(repeats) else 1.0)
    return totals


@kernel
def _change(table: SetTable, bids: Bids, standing: _Standing, campaign: int, user: int, adding: bool) -> int:
    """Adds or removes a seed, and returns about how many members it touched."""
    offsets, members, tiers, roots, repeats, user_offsets, user_sets, _ = table
    root_weights, campaign_tiers, unit = bids
    winners, holders, offers, stakes = standing
    holders[user], work, own_sets = campaign, 0, user_sets[user_offsets[user] : user_offsets[user + 1]]
    for entry, number in enumerate(own_sets):
        _prefetch_sets(offsets, members, roots, root_weights, winners, own_sets, entry)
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
        root = min(roots[number], len(root_weights) - 1)
        weight = (unit if adding else -unit) * (repeats[number] if len(repeats) else 1.0)
        with_user = weight * _paid(members, tiers, root_weights, campaign_tiers, holders, root, own, end)
        without = weight * _paid(members, tiers, root_weights, campaign_tiers, holders, root, other, end)
        if len(stakes) == 1:
            for place in range(first, other):
                stakes[0, np.uint32(members[place])] += (with_user if place < own else 0.0) - without
        else:
            for place in range(first, own):
                stakes[campaign, np.uint32(members[place])] += with_user
            for place in range(first, other if without else first):
                stakes[holders[members[other]], np.uint32(members[place])] -= without
        _offer(members, tiers, root_weights, campaign_tiers, offers, root, -weight, own + 1, min(other + 1, end))
        work += 2 * (other - own) + len(campaign_tiers) // 2
    holders[user] = campaign if adding else -1
    return work

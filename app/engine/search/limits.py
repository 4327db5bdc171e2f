"""The hard rules over a shortlist of users, and an allocation that keeps them."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from app.engine.arrays import Bools, Floats, Ints, Ints32
from app.engine.checkpoints import checked, checkpoint
from app.engine.kernels.jit import kernel
from app.engine.kernels.primitives import inlined
from app.engine.model.limits import COST, SHARED, UNLIMITED
from app.engine.model.problem import MAX_MONEY, NO_PRICE, Problem, Seeds

Pair = tuple[int, int]  # (campaign, position in the shortlist)


class ShortlistLimits:
    """A problem's `LimitTable` and user caps, as arrays over a shortlist.

    Users are named by their position in `users`, which must be sorted and hold all committed seeds.
    """

    def __init__(self, problem: Problem, users: Ints) -> None:
        self.problem, self.users, table = problem, users, problem.limits
        self.caps, self.budgets = problem.caps[users], table.budgets
        self.max_seeds = [count if count < UNLIMITED else len(users) for count in table.seed_counts]
        # For each campaign [resources, users], with NO_PRICE where the pair is not allowed. Equal ones are one array.
        self.weights: list[Ints] = []
        for campaign, eligible in enumerate(problem.eligible):
            checkpoint()
            own = np.where(eligible[users], [resource[campaign][users] for resource in table.resources], NO_PRICE)
            known = {id(other): other for other in self.weights}.values()
            self.weights.append(next((other for other in known if np.array_equal(other, own)), own))
        costs = {id(own): own[COST] for own in self.weights}
        self.costs: list[Ints] = [costs[id(own)] for own in self.weights]
        self.group_caps = np.array([min(capacity, 1 << 62) for _, capacity in table.groups], np.int64)
        rows = [sparse.csr_array(members[users][None, :], dtype=np.float64) for members, _ in checked(table.groups)]
        self.groups = sparse.vstack(rows, "csr") if rows else sparse.csr_array((0, len(users)))  # [groups, users]
        checkpoint()
        self.groups_by_user = self.groups.tocsc()
        self.committed = [self.positions(campaign.committed) for campaign in problem.campaigns]

    def positions(self, users: tuple[int, ...]) -> list[int]:
        found: list[int] = np.searchsorted(self.users, users).tolist()
        return found

    def groups_of(self, user: int) -> Ints32:
        by_user = self.groups_by_user
        groups: Ints32 = by_user.indices[by_user.indptr[user] : by_user.indptr[user + 1]]
        return groups

    def outlays(self, campaign: int, prices: Floats, users: Ints | slice = slice(None)) -> Floats:
        """[users]: what each takes of the limits, at `prices` [1 + resources] for a seed and a unit of weight."""
        weights = np.maximum(self.weights[campaign][:, users], 0)
        outlays: Floats = sum((price * own for price, own in zip(prices[1:], weights, strict=True)), prices[0])
        return outlays

    def differ(self, campaigns: list[int], resource: int, across: bool) -> bool:
        """Whether one of these campaigns has seeds of unequal weight or, if `across`, any two of them have."""
        rows = [own[resource] for own in {id(self.weights[n]): self.weights[n] for n in campaigns}.values()]
        ranges = [(weights.min(), weights.max()) for row in rows if len(weights := row[row >= 0])]
        return any(low < high for low, high in ranges) or (across and len(set(ranges)) > 1)

    @cached_property
    def has_uneven_costs(self) -> bool:
        return self.differ(list(range(len(self.costs))), COST, across=True)

    @cached_property
    def has_uneven_knapsacks(self) -> bool:
        """Whether a limit is a reason to prefer a lighter seed to a heavier one."""
        table, campaigns = self.problem.limits, range(len(self.costs))
        return any(
            self.differ([n for n in campaigns if table.has_budget(n, resource)], resource, shared < UNLIMITED)
            for resource, shared in enumerate(self.budgets[SHARED])
        )


class Packing:
    """An allocation that keeps every rule, and the room that it leaves. It starts with the committed seeds."""

    def __init__(self, limits: ShortlistLimits) -> None:
        self.limits = limits
        self.seeds: list[list[int]] = [[] for _ in limits.costs]  # positions, in the order of adding
        self.taken = np.zeros((len(limits.costs), len(limits.users)), np.bool_)
        self.loads = np.zeros(len(limits.users), np.int32)
        self.room = [list(own) for own in limits.budgets]  # [campaigns and then `SHARED`, resources]
        self.group_room = limits.group_caps.copy()
        self._full_limits = (limits.caps == 0).astype(np.int32)  # for each user: its own cap, and its groups'
        for campaign, users in enumerate(limits.committed):
            for user in users:
                self.add(campaign, user)

    def under(self, limits: ShortlistLimits) -> Packing:
        """A copy under other limits on the same shortlist and resources, which its seeds must keep."""
        other = Packing(limits)
        other.seeds, other.taken, other.loads = [list(own) for own in self.seeds], self.taken.copy(), self.loads.copy()
        room, new, old = (np.array(each, object) for each in (self.room, limits.budgets, self.limits.budgets))
        other.room = (room + new - old).tolist()
        other.group_room = self.group_room + limits.group_caps - self.limits.group_caps
        other._full_limits = ((self.loads == limits.caps) + (other.group_room == 0) @ limits.groups).astype(np.int32)
        return other

    def spent(self, campaign: int = SHARED) -> int:
        """The cost of the campaign's seeds, or of all."""
        return self.limits.budgets[campaign][COST] - self.room[campaign][COST]

    def chosen(self) -> Seeds:
        """The seeds, in the round's user numbers."""
        return tuple(tuple(self.limits.users[users].tolist()) for users in self.seeds)

    def movable_of(self, campaign: int) -> list[int]:
        """The campaign's seeds but the committed ones."""
        return self.seeds[campaign][len(self.limits.committed[campaign]) :]

    def movable(self) -> list[Pair]:
        return [(campaign, user) for campaign in range(len(self.seeds)) for user in self.movable_of(campaign)]

    def transferable(self, giver: int, taker: int) -> Ints:
        """The giver's movable seeds that the taker lacks and is not barred from."""
        seeds = np.array(self.movable_of(giver), np.int64)
        return np.compress(~self.taken[taker, seeds] & (self.limits.costs[taker][seeds] >= 0), seeds)

    def is_open(self, campaign: int) -> bool:
        """Whether the campaign may have one more seed, if that is light enough."""
        return len(self.seeds[campaign]) < self.limits.max_seeds[campaign]

    def headroom(self, campaign: int) -> list[int]:
        """[resources]: the most that one more seed of the campaign may weigh."""
        return [min(own, shared, MAX_MONEY) for own, shared in zip(self.room[campaign], self.room[SHARED], strict=True)]

    def allows(self, campaign: int, user: int) -> bool:
        if self.taken[campaign, user] or self._full_limits[user] or not self.is_open(campaign):
            return False
        for resource, weight in enumerate(self.limits.weights[campaign][:, user].tolist()):
            if not 0 <= weight <= self.room[campaign][resource] or weight > self.room[SHARED][resource]:
                return False
        return True

    def allowed(self, campaign: int) -> Bools:
        free: Bools = (self.limits.costs[campaign] >= 0) & (self._full_limits == 0) & self.is_open(campaign)
        for weights, most in zip(self.limits.weights[campaign], self.headroom(campaign), strict=True):
            free &= weights <= most
        free[self.seeds[campaign]] = False
        return free

    def in_the_way(self, campaign: int, user: int) -> list[Pair]:
        """The seeds whose removal would ease the narrowest limit that keeps this pair out."""
        limits, movable = self.limits, self.movable()
        if self.loads[user] >= limits.caps[user]:
            return [pair for pair in movable if pair[1] == user]
        if full := [group for group in limits.groups_of(user) if self.group_room[group] == 0]:
            members, _ = limits.problem.limits.groups[min(full, key=limits.group_caps.__getitem__)]
            return [pair for pair in movable if members[limits.users[pair[1]]]]
        for owner in (campaign, SHARED) if self.is_open(campaign) else ():
            for resource, room in enumerate(self.room[owner]):
                if limits.weights[campaign].item(resource, user) > room:
                    return [(n, v) for n, v in movable if owner in (n, SHARED) and limits.weights[n].item(resource, v)]
        return [pair for pair in movable if pair[0] == campaign]

    def _scanned(self, campaign: int) -> tuple[Ints, Ints, Bools, Ints32]:
        return self.limits.weights[campaign], np.array(self.headroom(campaign)), self.taken[campaign], self._full_limits

    def best(
        self, campaign: int, scores: Floats, prices: Floats | None = None, floor: float = 0.0
    ) -> tuple[int, float]:
        """The allowed user with the highest score for its outlay, and that ratio. -1 if no score tops `floor`."""
        if not self.is_open(campaign):
            return -1, -math.inf
        return _best(scores, np.ones(1) if prices is None else prices, float(floor), *self._scanned(campaign))

    def first_allowed(self, campaign: int, order: Ints, start: int = 0) -> int:
        """The first place in `order`, from `start` on, whose user is allowed; its length if there is none."""
        return _first(order, start, *self._scanned(campaign)) if self.is_open(campaign) else len(order)

    def add(self, campaign: int, user: int) -> None:
        """The caller has made sure that it is allowed."""
        self.seeds[campaign].append(user)
        self._book(campaign, user, 1)

    def remove(self, campaign: int, user: int) -> None:
        self.seeds[campaign].remove(user)
        self._book(campaign, user, -1)

    def _book(self, campaign: int, user: int, change: int) -> None:
        limits, adding = self.limits, change > 0
        self.taken[campaign, user] = adding
        for resource, weight in enumerate(limits.weights[campaign][:, user].tolist()):
            self.room[campaign][resource] -= change * weight
            self.room[SHARED][resource] -= change * weight
        self.loads[user] = load = self.loads.item(user) + change
        if load + (not adding) == limits.caps.item(user):
            self._full_limits[user] += change
        for group in limits.groups_of(user) if len(self.group_room) else ():
            if self.group_room[group] == adding:
                members = limits.groups.indices[limits.groups.indptr[group] : limits.groups.indptr[group + 1]]
                self._full_limits[members] += change
            self.group_room[group] -= change


@inlined
def _fits(user: int, weights: Ints, headroom: Ints, taken: Bools, full: Ints32) -> bool:
    fits = not (taken[user] or full[user])
    for resource in range(len(headroom)):
        fits &= 0 <= weights[resource, user] <= headroom[resource]
    return fits


@kernel
def _best(
    scores: Floats, prices: Floats, floor: float, weights: Ints, headroom: Ints, taken: Bools, full: Ints32
) -> tuple[int, float]:
    """The scan behind `Packing.best`. Resources that `prices` leaves out are free."""
    best, best_score, best_outlay = -1, 0.0, 1.0
    base, slope, costs, more = prices[0], prices[1] if len(prices) > 1 else 0.0, weights[0], len(prices) > 2
    others = np.zeros(len(scores) if more else 0)  # added up first, since a loop within the scan would halve its speed
    for resource in range(1, len(prices) - 1):
        for user in range(len(scores)):
            others[user] += prices[1 + resource] * weights[resource, user]
    for user in range(len(scores)):
        outlay = base + slope * costs[user] if slope else base
        outlay = outlay + others[user] if more else outlay
        better = scores[user] * best_outlay > best_score * outlay
        if better and scores[user] > floor and _fits(user, weights, headroom, taken, full):
            best, best_score, best_outlay = user, scores[user], outlay
    return best, best_score / best_outlay


@kernel
def _first(order: Ints, start: int, weights: Ints, headroom: Ints, taken: Bools, full: Ints32) -> int:
    """The scan behind `Packing.first_allowed`."""
    while start < len(order) and not _fits(order[start], weights, headroom, taken, full):
        start += 1
    return start

"""Du et al.'s adaptive threshold greedy (Algorithm 2), as one kernel, since it is run for hundreds of densities."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from app.engine.arrays import Bools, Floats, Floats32, Ints, Ints32
from app.engine.checkpoints import awaited
from app.engine.kernels.jit import kernel
from app.engine.kernels.primitives import heap_pop, heap_push, inlined
from app.engine.model.limits import COST
from app.engine.model.problem import Seeds
from app.engine.search.instance import Instance
from app.engine.search.plan import Plan

_MOST_MONEY = (1 << 63) - 1


class _Pairs(NamedTuple):
    """The (campaign, user) pairs that gain anything, in falling order of that gain."""

    codes: Ints32  # campaign * users + position
    gains: Floats  # on top of the committed seeds alone
    costs: Ints
    shares: Floats  # the cost as a share of what the campaign can spend; 0 if it has no density threshold


class _Room(NamedTuple):
    """What the limits leave. A run uses it up."""

    seats: Ints  # [campaigns]
    money: Ints  # [campaigns + 1], ending with the shared budget; -1 for no limit
    users: Ints  # [users]
    groups: Ints  # [groups]


class _Groups(NamedTuple):
    """User v is in the groups `numbers[offsets[v]:offsets[v + 1]]`."""

    offsets: Ints
    numbers: Ints


class _Sets(NamedTuple):
    """All campaigns' inverted indexes and set weights, end to end."""

    user_offsets: Ints  # [campaigns, users + 1], into `user_sets`
    user_sets: Ints32
    sets_before: Ints  # [campaigns + 1], into the flags of covered sets
    weights_before: Ints  # [campaigns + 1], into `weights`
    weights: Floats32
    units: Floats  # [campaigns]


class Run(NamedTuple):
    """The outcome for one density."""

    pairs: Ints32  # in the order of choosing, each as campaign * users + position
    gain: float  # on top of the committed seeds
    least_density: float  # any density from the run's own up to this would choose the same pairs
    active: Bools  # for each campaign, whether its budget kept out a pair that passed both thresholds


class ThresholdGreedy:
    """A pair's density is its gain over the share that it takes of what its campaign can spend.

    Campaigns that are not `priced` have no density threshold. It keeps seed counts, caps and budgets of money.
    """

    def __init__(self, instance: Instance, priced: list[bool], delta: float) -> None:
        plan, limits, estimators = Plan(instance), instance.limits, instance.estimators.revenue
        packing, campaigns = plan.packing, range(len(estimators))
        self._limits, self._delta, self._negligible = limits, delta, plan.negligible
        self.committed_value = plan.value
        gains = np.concatenate([plan.gains(c) * packing.allowed(c) for c in campaigns])
        useful = np.flatnonzero(gains > plan.negligible)
        pairs = useful[np.argsort(-gains[useful], kind="stable")].astype(np.int32)
        costs = np.concatenate(limits.costs)[pairs]
        per_money = np.array([priced[c] / max(packing.headroom(c)[COST] * packing.is_open(c), 1) for c in campaigns])
        shares = costs * per_money[pairs // max(len(limits.users), 1)]
        self._pairs = _Pairs(pairs, gains[pairs], costs, shares)
        self.pairs, self.best_single = len(pairs), float(gains.max(initial=0))

        budgets = [room[COST] for room in packing.room]
        self._room = _Room(
            np.array([min(limits.max_seeds[c] - len(packing.seeds[c]), len(limits.users)) for c in campaigns]),
            np.array([budget if budget < _MOST_MONEY else -1 for budget in budgets], np.int64),
            (limits.caps - packing.loads).astype(np.int64),
            packing.group_room,
        )
        by_user = limits.groups_by_user
        self._groups = _Groups(by_user.indptr.astype(np.int64), by_user.indices.astype(np.int64))

        tables, weights = instance.tables, [instance.weights(estimator) for estimator in estimators]
        entries_before = np.cumsum([0, *(len(table.user_sets) for table in tables)])
        sets_before = np.cumsum([0, *(tables[estimator.collection].sets for estimator in estimators)])
        self._sets = _Sets(
            np.array(
                [tables[m.collection].user_offsets.astype(np.int64) + entries_before[m.collection] for m in estimators]
            ),
            np.concatenate([table.user_sets for table in tables]),
            sets_before,
            np.cumsum([0, *map(len, weights)]),
            np.concatenate(weights),
            np.array([instance.unit(estimator) for estimator in estimators]),
        )
        self._covered = np.zeros(sets_before[-1], np.bool_)
        for campaign, users in enumerate(limits.committed):
            table, covered = tables[estimators[campaign].collection], self._covered[sets_before[campaign] :]
            for user in users:
                covered[table.user_sets[table.user_offsets[user] : table.user_offsets[user + 1]]] = True

    def run(self, density: float) -> Run:
        room, covered, log_step = _Room(*map(np.copy, self._room)), self._covered.copy(), math.log1p(self._delta)
        state = self._pairs, room, self._groups, self._sets, covered
        return Run(*awaited(lambda: _run(*state, float(density), log_step, self._negligible)))

    def seeds(self, run: Run) -> Seeds:
        limits = self._limits
        campaigns, users = np.divmod(run.pairs, max(len(limits.users), 1))
        return tuple(
            tuple(limits.users[[*committed, *users[campaigns == number]]].tolist())
            for number, committed in enumerate(limits.committed)
        )


@inlined
def _threshold(gain: float, highest: float, log_step: float) -> int:
    """The number of the first threshold that the gain reaches."""
    return math.ceil(math.log(highest / gain) / log_step - 1e-6)


@kernel
def _run(
    candidates: _Pairs,
    room: _Room,
    membership: _Groups,
    sets: _Sets,
    covered: Bools,
    density: float,
    log_step: float,
    negligible: float,
) -> tuple[Ints32, float, float, Bools]:
    """Returns the fields of a `Run`. Thresholds fall by the factor e^`log_step`.

    This is lazy greedy: a pair waits in a heap for the first threshold that its last known gain reaches, and within
    one threshold pairs come by their codes. Coverage is submodular, so gains only fall, and that chooses what a scan
    of all pairs at every threshold would.
    """
    pairs, singleton_spreads, costs, shares = candidates
    seats, money, user_room, group_room = room
    group_offsets, groups = membership
    user_offsets, user_sets, sets_before, weights_before, weights, units = sets
    users, span = len(user_room), len(seats) * len(user_room)
    turns, waiting = np.empty(len(pairs) + 1), np.empty(len(pairs) + 1, np.int32)
    chosen, active = np.empty(len(pairs), np.int32), np.zeros(len(seats), np.bool_)

    def is_open(place: int) -> bool:
        campaign, user = pairs[place] // users, pairs[place] % users
        free: bool = seats[campaign] > 0 and user_room[user] > 0 and (money[-1] < 0 or costs[place] <= money[-1])
        for entry in range(group_offsets[user], group_offsets[user + 1]):
            free &= group_room[groups[entry]] > 0
        return free & (not active[campaign] or costs[place] <= money[campaign])

    fed = size = count = 0
    highest, total, least_density = 0.0, 0.0, math.inf
    while True:
        while fed < len(pairs):
            if singleton_spreads[fed] >= density * shares[fed] and is_open(fed):
                highest = max(highest, singleton_spreads[fed])
                threshold = _threshold(singleton_spreads[fed], highest, log_step)
                if size and threshold * span > turns[0]:
                    break
                size = heap_push(turns, waiting, size, float(threshold * span + pairs[fed]), fed)
            fed += 1
        if not size:
            return chosen[:count].copy(), total, least_density, active
        turn, place = turns[0], waiting[0]
        size = heap_pop(turns, waiting, size)
        if not is_open(place):
            continue
        campaign, user = pairs[place] // users, pairs[place] % users
        own_sets = user_sets[user_offsets[campaign, user] : user_offsets[campaign, user + 1]]
        own_covered = covered[sets_before[campaign] : sets_before[campaign + 1]]
        own_weights = weights[weights_before[campaign] : weights_before[campaign + 1]]
        gain, last = 0.0, np.uint32(len(own_weights) - 1)
        for number in own_sets:
            gain += own_weights[min(np.uint32(number), last)] * (not own_covered[np.uint32(number)])
        gain *= units[campaign]
        if gain <= negligible or gain < density * shares[place]:
            continue
        later = float(_threshold(gain, highest, log_step) * span + pairs[place])
        if later > turn:
            size = heap_push(turns, waiting, size, later, place)
        elif 0 <= money[campaign] < costs[place]:
            active[campaign] = True
        else:
            for number in own_sets:
                own_covered[np.uint32(number)] = True
            for entry in range(group_offsets[user], group_offsets[user + 1]):
                group_room[groups[entry]] -= 1
            for purse in (campaign, len(seats)):
                money[purse] -= costs[place] * (money[purse] >= 0)
            seats[campaign] -= 1
            user_room[user] -= 1
            chosen[count] = pairs[place]
            count, total, least_density = count + 1, total + gain, min(least_density, gain / shares[place])

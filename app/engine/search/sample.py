"""A problem on one selection sample, and the instances that are cut from it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from app.engine.arrays import Floats, Floats32, Ints
from app.engine.index import Shard
from app.engine.runtime import Clock, Runtime
from app.engine.sampling.estimators import Estimator, Estimators
from app.engine.search.instance import Instance
from app.engine.search.limits import ShortlistLimits
from app.engine.search.rivalry import singleton_weights
from app.engine.search.table import add_sparse_weight_by_member, add_weight_by_member, sets_with_any

# Singleton spreads are summed in up to this many runs, each with at least this many members for each user to sum.
_MOST_RUNS, _MEMBERS_PER_SUM = 4, 32
LARGE_MEAN = 16  # members of the mean set, above which a user's spread alone is far more than it adds to others'

Spreads = Callable[[Estimator], Floats]  # for each user of the round, the most that it can score in the dual


class Sample:
    """The RR sets that seeds are chosen on, `shards[collection]`, with caches of what is made from them."""

    def __init__(
        self, estimators: Estimators, shards: Sequence[Sequence[Shard]], runtime: Runtime, clock: Clock
    ) -> None:
        self.problem, self.estimators, self.shards = estimators.problem, estimators, shards
        self.runtime, self.clock = runtime, clock
        self.sets = sum(shard.sets for shard in shards[0])  # in each collection
        self.instance_bytes = 0  # the most that one of its instances has taken
        self._singleton_spreads: dict[tuple[int, int], Floats] = {}

    @cached_property
    def eligible_users(self) -> Ints:
        """Everybody whom some campaign could seed."""
        return np.flatnonzero(np.logical_or.reduce(self.problem.eligible))

    @cached_property
    def has_large_sets(self) -> bool:
        members = sum(len(shard.members) for shards in self.shards for shard in shards)
        return members > LARGE_MEAN * self.sets * len(self.shards)

    @cached_property
    def everyone(self) -> Instance:
        """The instance over all eligible users."""
        return self._instance(self.eligible_users)

    def limits(self) -> ShortlistLimits:
        """The rules over all eligible users, for a solver that needs no sample."""
        return ShortlistLimits(self.problem, self.eligible_users)

    def among(self, users: Ints, inverted: bool = True) -> Instance:
        """The instance for these users and the committed seeds."""
        committed = [user for campaign in self.problem.campaigns for user in campaign.committed]
        listed = np.union1d(users, np.array(committed, np.int64))
        return self.everyone if np.array_equal(listed, self.eligible_users) else self._instance(listed, inverted)

    def _instance(self, users: Ints, inverted: bool = True) -> Instance:
        instance = Instance(self.estimators, self.shards, users, self.runtime, self.clock, inverted)
        self.instance_bytes = max(self.instance_bytes, instance.nbytes)
        return instance

    def singleton_spreads(self, estimator: Estimator) -> Floats:
        """[users of the round]: the estimate with each as the only seed. Timed sets count late adopters too."""
        if self.problem.competition and not self._singleton_spreads:
            kinds = {own.kind: own for own in self.estimators.revenue}
            collection = self.estimators.revenue[0].collection
            host, rows = (
                self.estimators.hosts[collection],
                singleton_weights(self.shards[collection], list(kinds.values())),
            )
            self._singleton_spreads = {
                kind: host.in_round(row, self.problem.users) for kind, row in zip(kinds, rows, strict=True)
            }
        if estimator.kind not in self._singleton_spreads:
            self._singleton_spreads[estimator.kind] = self._weight_by_member(estimator, None)
        return self._singleton_spreads[estimator.kind] * (estimator.ceiling / self.sets)

    def spreads_above_thresholds(self, shortlist: Ints, unpaid: Sequence[Floats32]) -> Spreads:
        """As `singleton_spreads`, but a set of the shortlist's tables counts only by its `unpaid` share."""
        listed = np.zeros(self.problem.users, np.bool_)
        listed[shortlist] = True
        sums: dict[tuple[int, int], Floats] = {}

        def spreads(estimator: Estimator) -> Floats:
            if estimator.kind not in sums:
                collection, local = estimator.collection, self.estimators.hosts[estimator.collection].on_network(listed)
                kept = self.runtime.map(lambda s: sets_with_any(s.offsets, s.members, local), self.shards[collection])
                shares = np.ones(self.sets, np.float32)
                shares[np.concatenate(kept)] = unpaid[collection]
                by_shard = np.split(shares, np.cumsum([len(own) for own in kept])[:-1])
                sums[estimator.kind] = self._weight_by_member(estimator, by_shard)
            return sums[estimator.kind] * (estimator.ceiling / self.sets)

        return spreads

    def _weight_by_member(self, estimator: Estimator, shares: Sequence[Floats32] | None) -> Floats:
        """[users of the round]: the weight of the sets that hold each, times their `shares[shard]` if given."""
        shards, by_root = self.shards[estimator.collection], estimator.root_weights
        members = sum(len(shard.members) for shard in shards)
        # Not by the number of threads, which must not change the rounding.
        runs = min(_MOST_RUNS, 1 + members // (_MEMBERS_PER_SUM * len(estimator.values)))

        def add_up(run: int) -> Floats:
            sums = np.zeros(len(estimator.values))
            for number, shard in list(enumerate(shards))[run::runs]:
                weights = by_root[shard.members[shard.offsets[:-1]]] if len(by_root) > 1 else by_root
                if shares is None:
                    add_weight_by_member(shard.offsets, shard.members, weights, sums)
                else:
                    add_sparse_weight_by_member(shard.offsets, shard.members, weights * shares[number], sums)
            return sums

        sums = np.sum(self.runtime.map(add_up, range(runs)), 0)
        return self.estimators.hosts[estimator.collection].in_round(sums, self.problem.users)

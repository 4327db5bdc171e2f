"""A problem on one sample of RR sets, and the instances that are cut from it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np

from app.engine.arrays import Floats, Floats32, Ints
from app.engine.model.problem import seeded_users
from app.engine.runtime import Clock, Runtime
from app.engine.sampling.collection import RRCollection
from app.engine.sampling.estimators import Estimator, Estimators
from app.engine.sampling.questions import add_singleton_spreads, add_unpaid_spreads
from app.engine.search.instance import Instance
from app.engine.search.interaction import interaction_of

Spreads = Callable[[Estimator], Floats]  # for each user of the round, the most that it can score in the dual


class Sample:
    """Equally many RR sets of each collection that the estimators read, with caches of what is made from them."""

    def __init__(
        self, estimators: Estimators, collections: Sequence[RRCollection], runtime: Runtime, clock: Clock
    ) -> None:
        self.problem, self.estimators, self.collections = estimators.problem, estimators, collections
        self.runtime, self.clock, self.interaction = runtime, clock, interaction_of(self.problem)
        self.tuning = runtime.tuning
        self.level, self.sets = (collections[0].shards, collections[0].sets) if collections else (0, 0)  # of each
        self.nbytes = sum(collection.nbytes for collection in collections)
        self.instance_bytes = 0  # the most that one of its instances has taken
        self._singleton_spreads: dict[tuple[int, int], Floats] = {}

    def __getitem__(self, shards: slice) -> Sample:
        """The sample of only these shards. It has none of the caches."""
        return Sample(self.estimators, [own[shards] for own in self.collections], self.runtime, self.clock)

    @cached_property
    def eligible_users(self) -> Ints:
        """Everybody whom some campaign could seed."""
        return np.flatnonzero(np.logical_or.reduce(self.problem.eligible))

    @property
    def has_large_sets(self) -> bool:
        return sum(own.members for own in self.collections) > self.tuning.large_mean_size * self.sets * len(
            self.collections
        )

    @cached_property
    def unseeded(self) -> Floats:
        """[campaigns]: the revenue with no seeds at all. Where sets are timed or open, it is somewhat more."""
        earned = np.zeros(len(self.problem.campaigns))
        for number, estimator in enumerate(self.estimators.revenue):
            if (phantom := self.estimators.phantom(number)) is not None:
                earned[number] = self._spreads(estimator)[self.problem.users + phantom] * estimator.ceiling / self.sets
        capped: Floats = np.minimum(earned, self.problem.payment_caps)
        return capped

    @cached_property
    def everyone(self) -> Instance:
        """The instance over all eligible users."""
        return self._instance(self.eligible_users)

    def among(self, users: Ints, inverted: bool = True) -> Instance:
        """The instance for these users and the committed seeds."""
        listed = np.union1d(users, seeded_users(self.problem.committed))
        return self.everyone if np.array_equal(listed, self.eligible_users) else self._instance(listed, inverted)

    def _instance(self, users: Ints, inverted: bool = True) -> Instance:
        instance = Instance(self, users, inverted)
        self.instance_bytes = max(self.instance_bytes, instance.nbytes)
        return instance

    def singleton_spreads(self, estimator: Estimator) -> Floats:
        """[users of the round]: the estimate with each as the only seed. Timed sets count late adopters too."""
        return self._spreads(estimator)[: self.problem.users] * (estimator.ceiling / self.sets)

    def _spreads(self, estimator: Estimator) -> Floats:
        if estimator.kind not in self._singleton_spreads:
            self._singleton_spreads[estimator.kind] = self._by_user(estimator, add_singleton_spreads)
        return self._singleton_spreads[estimator.kind]

    def spreads_above_thresholds(self, instance: Instance, unpaid: Sequence[Floats32]) -> Spreads:
        """As `singleton_spreads`, but a set of the instance's tables counts only by its `unpaid` share."""
        sums = dict[tuple[int, int], Floats]()

        def spreads(estimator: Estimator) -> Floats:
            if estimator.kind not in sums:
                number = estimator.collection
                by_shard = np.split(unpaid[number], np.cumsum(instance.kept_by_shard[number])[:-1])
                question = partial(add_unpaid_spreads, listed=instance.positions_in(number) >= 0)
                sums[estimator.kind] = self._by_user(estimator, question, by_shard)[: self.problem.users]
            return sums[estimator.kind] * (estimator.ceiling / self.sets)

        return spreads

    def _by_user(self, estimator: Estimator, question: Callable[..., None], *by_shard: Sequence[Floats32]) -> Floats:
        """[users of the round, and then the collection's phantoms]"""
        users, phantoms = len(estimator.values), self.estimators.collections[estimator.collection].phantoms
        collection, campaign = self.collections[estimator.collection], self.estimators.sampled_for[estimator.collection]
        sums = collection.add_up(question, users + phantoms, *by_shard, root_weights=estimator.root_weights)
        of_users = campaign.in_round(sums[:users], self.problem.users)
        return np.concatenate([of_users, sums[users:]]) if phantoms else of_users

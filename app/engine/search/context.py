"""What a solver is given: the problem on one selection sample."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from app.engine.arrays import Floats, Ints
from app.engine.certificate.tariffs import Tariffs
from app.engine.index import Shard
from app.engine.measures import Measure, Measures
from app.engine.runtime import Clock, Runtime
from app.engine.search.instance import Instance
from app.engine.search.limits import Limits
from app.engine.search.pilot import Pilot
from app.engine.search.plan import Aims
from app.engine.search.rivalry import worth_alone
from app.engine.search.table import add_worth_by_member

LEAST_MATERIAL = 2e-4
_MOST_RUNS, _MEMBERS_PER_SUM = 4, 32


class Search:
    def __init__(
        self,
        measures: Measures,
        shards: Sequence[Sequence[Shard]],
        runtime: Runtime,
        clock: Clock,
        random_seed: int = 0,
        target_ratio: float = 0.95,
        tariffs: Tariffs | None = None,
    ) -> None:
        self.problem, self.measures, self.shards = measures.problem, measures, shards
        self.runtime, self.clock, self.random_seed = runtime, clock, random_seed
        # With quotas: the reaches on this sample at which they are expected to hold on a fresh one, the least that an
        # allocation which truly meets them can show here, and the second sample on which the aims are fitted.
        self.aims: Aims | None = None
        self.floors: Aims | None = None
        self.pilot: Pilot | None = None
        # A share of the objective that is not worth more work.
        self.immaterial = max(LEAST_MATERIAL, (1 - target_ratio) / 25)
        self.tariffs = tariffs  # the latest that `optimise` found, on this sample or a smaller one
        self.sets = sum(shard.sets for shard in shards[0])
        self.nbytes = 0  # the most that an instance has taken
        self._singles: dict[tuple[int, int], Floats] = {}

    @cached_property
    def eligible_users(self) -> Ints:
        """Everybody whom some campaign could seed."""
        return np.flatnonzero(np.logical_or.reduce(self.problem.eligible))

    @cached_property
    def everyone(self) -> Instance:
        return self._instance(self.eligible_users)

    def limits(self) -> Limits:
        """The rules over all eligible users, for a solver that needs no sample."""
        return Limits(self.problem, self.eligible_users)

    def among(self, users: Ints) -> Instance:
        """The instance for these users and the committed seeds."""
        committed = [user for campaign in self.problem.campaigns for user in campaign.committed]
        listed = np.union1d(users, np.array(committed, np.int64))
        return self.everyone if np.array_equal(listed, self.eligible_users) else self._instance(listed)

    def _instance(self, users: Ints) -> Instance:
        instance = Instance(self.measures, self.shards, users, self.runtime, self.clock)
        self.nbytes = max(self.nbytes, instance.nbytes)
        return instance

    def singles(self, measure: Measure) -> Floats:
        """For each user of the round, the measure with it as the only seed. In a timed pool late adopters count too."""
        if self.problem.competition and not self._singles:
            kinds, host = {own.kind: own for own in self.measures.revenue}, self.measures.hosts[measure.pool]
            rows = worth_alone(self.shards[measure.pool], list(kinds.values()))
            self._singles = {
                kind: host.in_round(row, self.problem.users) for kind, row in zip(kinds, rows, strict=True)
            }
        if measure.kind not in self._singles:
            shards = self.shards[measure.pool]
            members = sum(len(shard.members) for shard in shards)
            # Not by the number of threads, which must not change the rounding.
            runs = min(_MOST_RUNS, 1 + members // (_MEMBERS_PER_SUM * len(measure.values)))
            sums = np.sum(self.runtime.map(lambda run: _worth_by_member(shards[run::runs], measure), range(runs)), 0)
            self._singles[measure.kind] = self.measures.hosts[measure.pool].in_round(sums, self.problem.users)
        return self._singles[measure.kind] * (measure.ceiling / self.sets)


def _worth_by_member(shards: Sequence[Shard], measure: Measure) -> Floats:
    sums = np.zeros(len(measure.values))
    for shard in shards:
        weights = measure.worth[shard.members[shard.offsets[:-1]]] if len(measure.worth) > 1 else measure.worth
        add_worth_by_member(shard.offsets, shard.members, weights, sums)
    return sums

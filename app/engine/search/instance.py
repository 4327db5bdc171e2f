"""A problem on one sample, over a shortlist of users."""

from __future__ import annotations

import copy
from collections.abc import Sequence

import numpy as np

from app.engine.arrays import Floats, Floats32, Ints
from app.engine.index import Shard
from app.engine.measures import Measure, Measures
from app.engine.problem import Problem
from app.engine.runtime import Clock, Runtime
from app.engine.search.limits import Limits
from app.engine.search.table import SetTable, add_worth_by_member, build_table


class Instance:
    def __init__(
        self, measures: Measures, shards: Sequence[Sequence[Shard]], users: Ints, runtime: Runtime, clock: Clock
    ) -> None:
        self.problem, self.measures, self.runtime, self.clock = measures.problem, measures, runtime, clock
        self.users = users  # the round's numbers, sorted; a position is a place in this
        self.limits = Limits(self.problem, users)
        self.sets = sum(shard.sets for shard in shards[0])  # in each pool, counting those that were left out
        self.tables: list[SetTable] = []
        self._weights: dict[tuple[int, int], Floats32] = {}
        self._singles: dict[tuple[int, int], Floats] = {}
        positions = np.full(self.problem.users, -1, np.int32)
        positions[users] = np.arange(len(users))
        deadlines = np.array(measures.deadlines)
        for pool, host in enumerate(measures.hosts):
            clock.overdue()
            uneven = any(len(m.worth) > 1 for own in measures.figures for m in own if m.pool == pool)
            local = np.ascontiguousarray(host.on_network(positions))
            self.tables.append(build_table(shards[pool], local, len(users), deadlines, uneven, runtime))

    def under(self, problem: Problem) -> Instance:
        """The same sample under other limits, such as lower caps. The campaigns' networks and payments must stay."""
        other = copy.copy(self)
        other.problem, other.limits = problem, Limits(problem, self.users)
        return other

    def unit(self, measure: Measure) -> float:
        """What a weight of 1 adds to the measure."""
        return measure.ceiling / self.sets

    def weights(self, measure: Measure) -> Floats32:
        """For each set of the measure's table; a single 1 where all are worth the same."""
        if measure.kind not in self._weights:
            table = self.tables[measure.pool]
            weights = measure.worth[table.roots] if len(measure.worth) > 1 else measure.worth
            self._weights[measure.kind] = weights * table.repeats if len(table.repeats) else weights
        return self._weights[measure.kind]

    def singles(self, measure: Measure) -> Floats:
        """The measure with each position as the only seed. In a timed pool it counts late adopters too."""
        if measure.kind not in self._singles:
            table, sums = self.tables[measure.pool], np.zeros(len(self.users))
            if len(measure.worth) > 1 or len(table.repeats):
                add_worth_by_member(table.offsets, table.members, self.weights(measure), sums)
            else:
                sums += np.diff(table.user_offsets)
            self._singles[measure.kind] = sums
        return self._singles[measure.kind] * self.unit(measure)

    @property
    def nbytes(self) -> int:
        """The tables, and about what the plans and the certificate made from them take."""
        measured = sum(self.tables[measure.pool].sets for own in self.measures.figures for measure in own)
        return sum(table.nbytes + 4 * table.sets for table in self.tables) + 10 * measured

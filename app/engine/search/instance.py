"""A problem on one sample, over a shortlist of users."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from app.engine.arrays import Floats, Floats32, Ints, Ints32, Matrix
from app.engine.model.problem import Problem
from app.engine.sampling.estimators import Estimator
from app.engine.sampling.questions import add_weight_by_member
from app.engine.search.limits import ShortlistLimits
from app.engine.search.table import SetTable, build_table

if TYPE_CHECKING:
    from app.engine.search.sample import Sample


class Instance:
    """A maximum coverage instance: the limits, and a `SetTable` for each RR collection, over the shortlist `users`.

    Where unprompted adopters are paid for, the tables have further positions after the users': those of the phantoms.
    """

    def __init__(self, sample: Sample, users: Ints, inverted: bool = True) -> None:
        """A plan needs tables that are `inverted`. The dual does not."""
        self.runtime, self.clock, self.tuning = sample.runtime, sample.clock, sample.tuning
        self.problem, self.interaction = sample.problem, sample.interaction
        self.estimators = estimators = sample.estimators
        self.users = users  # the round's numbers, sorted; a position is a place in this
        self.limits = ShortlistLimits(self.problem, users)
        self.sets = sample.sets  # in each collection, counting those that were left out
        self.cap_widths = np.zeros(len(self.problem.campaigns))  # see `capped.billed`
        self.corrections: list[Floats] | None = None  # for each campaign [users], factors on greedy's gains
        self.tables: list[SetTable] = []
        self.kept_by_shard: list[Ints] = []  # for each collection [shards]: how many sets its table has of each
        self._weights: dict[tuple[int, int], Floats32] = {}
        self._singleton_spreads: dict[tuple[int, int], Floats] = {}
        self.unseeded = sample.unseeded
        self.width = len(users) + len(self.problem.contests[0]) * self.problem.earns_unseeded  # all the positions
        deadlines = np.array(estimators.deadlines)
        for number, collection in enumerate(sample.collections):
            self.clock.stops_essential_work()
            uneven = any(len(m.root_weights) > 1 for own in estimators.figures for m in own if m.collection == number)
            positions = self.positions_in(number)
            table, kept = build_table(collection, positions, self.width, deadlines, uneven, self.runtime, inverted)
            self.tables.append(table)
            self.kept_by_shard.append(kept)

    def positions_in(self, collection: int) -> Ints32:
        """[users of its network, and then its phantoms]: each one's position, or -1."""
        estimators, positions = self.estimators, np.full(self.problem.users, -1, np.int32)
        positions[self.users] = np.arange(len(self.users))
        own = np.ascontiguousarray(estimators.sampled_for[collection].on_network(positions))
        if not len(phantoms := np.full(estimators.collections[collection].phantoms, -1, np.int32)):
            return own
        for figures in estimators.figures:
            for reader in (each.campaign for each in figures if each.collection == collection):
                if (position := self.phantom(reader)) is not None:
                    phantoms[position - len(self.users)] = position
        return np.concatenate([own, phantoms])

    def phantom(self, campaign: int) -> int | None:
        """The position of its phantom, if it has one."""
        return None if (place := self.estimators.phantom(campaign)) is None else len(self.users) + place

    def phantom_shares(self, groups: Sequence[Sequence[int]]) -> Matrix:
        """[groups, phantoms]: 1 where the phantom is a seed of one of the group's campaigns."""
        shares = np.zeros((len(groups), self.width - len(self.users)))
        for row, campaigns in enumerate(groups):
            shares[row, [place for place in map(self.estimators.phantom, campaigns) if place is not None]] = 1
        return shares

    def under(self, problem: Problem) -> Instance:
        """The same sample under other limits, such as lower caps. The campaigns' networks and payments must stay."""
        other = copy.copy(self)
        other.problem, other.limits = problem, ShortlistLimits(problem, self.users)
        return other

    def softened(self, cap_widths: Floats) -> Instance:
        """The same, with the caps on payments rounded off by these widths [campaigns]."""
        other = copy.copy(self)
        other.cap_widths = cap_widths
        return other

    def corrected(self, corrections: list[Floats]) -> Instance:
        other = copy.copy(self)
        other.corrections = corrections
        return other

    def unit(self, estimator: Estimator) -> float:
        """What a weight of 1 adds to the estimator."""
        return estimator.ceiling / self.sets

    def weights(self, estimator: Estimator) -> Floats32:
        """The weight of each set of the estimator's table; a single 1 where all weigh the same."""
        if estimator.kind not in self._weights:
            table = self.tables[estimator.collection]
            weights = estimator.root_weights[table.roots] if len(estimator.root_weights) > 1 else estimator.root_weights
            self._weights[estimator.kind] = weights * table.repeats if len(table.repeats) else weights
        return self._weights[estimator.kind]

    def singleton_spreads(self, estimator: Estimator) -> Floats:
        """[positions]: the estimate with each as the only seed. Where sets are timed it counts late adopters too."""
        if estimator.kind not in self._singleton_spreads:
            table, sums = self.tables[estimator.collection], np.zeros(self.width)
            if len(estimator.root_weights) > 1 or len(table.repeats):
                add_weight_by_member(table.offsets, table.members, self.weights(estimator), sums)
            else:
                sums += np.diff(table.user_offsets)
            self._singleton_spreads[estimator.kind] = sums
        return self._singleton_spreads[estimator.kind] * self.unit(estimator)

    @property
    def nbytes(self) -> int:
        """The tables, and about what the plans and the certificate made from them take."""
        measured = sum(self.tables[estimator.collection].sets for own in self.estimators.figures for estimator in own)
        return sum(table.nbytes + 4 * table.sets for table in self.tables) + 10 * measured

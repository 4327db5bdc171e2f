"""Forecasts for given seeds, from RR sets. The seeds' own adoptions are certain, so only the rest is estimated."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.engine.arrays import Bools, Floats, Floats32, Ints, Ints32
from app.engine.index import Shard
from app.engine.kernels.jit import kernel
from app.engine.model.figures import Forecast, campaign_outcome, within
from app.engine.model.problem import Seeds
from app.engine.model.result import Interval
from app.engine.sampling.collection import RRCollection
from app.engine.sampling.concentration import confidence_interval, interval_by_variance
from app.engine.sampling.estimators import Estimator, Estimators, root_weight_matrix

# The weight that is won [2, estimators], at roots that are not seeds and at those that are; the sum of the squares of
# the sets' revenues at the former; the weight that is lost to rivals [campaigns]; and that of each seed [seeds].
_Won = tuple[Floats, float, Floats, Floats]


class _Seeds(NamedTuple):
    """Seeds are numbered campaign by campaign, as they are listed. Entries list them again, sorted by user."""

    seeded: Bools  # [users]
    first_entry: Ints32  # [users]
    entry_users: Ints32  # [entries + 1], ending in -1
    entry_seeds: Ints  # [entries]
    owners: Ints  # [seeds]: each one's campaign
    deadlines: Floats  # [campaigns]
    rivals: bool


class _Figures(NamedTuple):
    """The estimators that read one collection. Campaign c has those in `offsets[c]:offsets[c + 1]`."""

    offsets: Ints
    kinds: Ints  # [estimators]: each one's column of `root_weights`
    is_revenue: Bools  # [estimators]
    ceilings: Floats  # [estimators]
    root_weights: NDArray[np.float32]  # [roots, kinds]


class Tally:
    """What one allocation wins in some RR sets."""

    def __init__(self, estimators: Estimators, seeds: Seeds, parts: Iterable[tuple[int, RRCollection]]) -> None:
        """Each part comes with the number of its collection. A whole forecast needs equally many sets of each."""
        self._estimators, self._seeds = estimators, seeds
        self._campaigns = estimators.problem.campaigns
        self._own = [c.network_numbers(users) for c, users in zip(self._campaigns, seeds, strict=True)]
        self._starts = np.cumsum([0, *map(len, seeds)])
        self._flat = [estimator for own in estimators.figures for estimator in own]
        self._columns = {estimator: column for column, estimator in enumerate(self._flat)}
        self._won = np.zeros((2, len(self._flat)))  # at roots that are not seeds, and at those that are
        self._squares = 0.0  # of each set's total revenue, at roots that are not seeds
        self._lost = np.zeros(len(seeds))
        self._by_seed = np.zeros(self._starts[-1])
        self._sets = [0] * len(estimators.collections)
        for collection, part in parts:
            self._add(collection, part)

    def _add(self, collection: int, part: RRCollection) -> None:
        estimators, problem = self._estimators, self._estimators.problem
        counted = [estimator for estimator in self._flat if estimator.collection == collection]
        present = sorted({n for each in counted for n in problem.contest_of(each.campaign)})
        numbers = np.concatenate([np.arange(self._starts[c], self._starts[c + 1]) for c in present])
        users = np.concatenate([self._own[c] for c in present])
        order = np.argsort(users, kind="stable")
        seeded = np.zeros(estimators.collections[collection].network.users, np.bool_)
        seeded[users] = True
        first_entry = np.zeros(len(seeded), np.int32)
        distinct, first_entry_of = np.unique(users[order], return_index=True)
        first_entry[distinct] = first_entry_of
        kinds = {estimator.kind: estimator for estimator in counted}
        seeds = _Seeds(
            seeded,
            first_entry,
            np.append(users[order], np.int32(-1)),
            numbers[order],
            np.repeat(np.arange(len(self._seeds)), np.diff(self._starts)),
            np.array([estimators.deadlines[estimators.tier(c)] for c in range(len(self._seeds))]),
            problem.competition,
        )
        figures = _Figures(
            np.searchsorted([estimator.campaign for estimator in counted], np.arange(len(self._seeds) + 1)),
            np.array([list(kinds).index(estimator.kind) for estimator in counted]),
            np.array([estimator is estimators.revenue[estimator.campaign] for estimator in counted]),
            np.array([estimator.ceiling for estimator in counted]),
            root_weight_matrix(kinds.values(), scaled=False),
        )
        columns = [self._columns[estimator] for estimator in counted]
        for won, squares, lost, by_seed in part.ask(tally_shard, seeds, figures):
            self._won[:, columns] += won
            self._squares += squares
            self._lost += lost
            self._by_seed += by_seed
        self._sets[collection] += part.sets

    def _certain(self, estimator: Estimator) -> float:
        return float(estimator.values[self._own[estimator.campaign]].sum())

    def _spread(self, estimator: Estimator) -> float:
        return float(estimator.ceiling * self._won[0, self._columns[estimator]] / self._sets[estimator.collection])

    def as_sampled(self, estimator: Estimator) -> float:
        """The estimator as a solver sees it, which estimates the seeds' own adoptions too."""
        return float(
            estimator.ceiling * self._won[:, self._columns[estimator]].sum() / self._sets[estimator.collection]
        )

    def interval(self, estimator: Estimator, risk: float) -> Interval:
        """One figure's confidence interval. It needs sets of the estimator's own collection only."""
        most, sets = estimator.most if self._seeds[estimator.campaign] else 0.0, self._sets[estimator.collection]
        return _interval(self._certain(estimator), self._spread(estimator), estimator.ceiling, most, sets, risk)

    def marginals(self, campaign: int) -> Floats:
        """What each of the campaign's seeds earns on top of those before it."""
        revenue, by_seed = self._estimators.revenue[campaign], self._by_seed[self._starts[campaign] :]
        own = self._own[campaign]
        return revenue.values[own] + revenue.ceiling * by_seed[: len(own)] / self._sets[revenue.collection]

    def forecast(self, risk: float) -> Forecast:
        """The forecast of all figures. Each interval fails with a chance of at most `risk`."""
        estimators, sets = self._estimators, self._sets[0]
        outcomes = []
        for number, (campaign, own) in enumerate(zip(self._campaigns, estimators.figures, strict=True)):
            seeds, revenue = self._seeds[number], estimators.revenue[number]
            figures = [self.interval(estimator, risk) for estimator in own]
            lost, most = revenue.ceiling * self._lost[number] / sets, revenue.most if seeds else 0.0
            rivals = _interval(0, lost, revenue.ceiling, most, sets, risk) if estimators.problem.competition else None
            outcomes.append(campaign_outcome(campaign, seeds, figures, self.marginals(number), rivals))
        total = outcomes[0].revenue if len(outcomes) == 1 else self._total(risk)
        mean = sum(outcome.revenue.mean for outcome in outcomes)
        return Forecast(Interval(mean, min(total.low, mean), max(total.high, mean)), tuple(outcomes))

    def _total(self, risk: float) -> Interval:
        """A set is seldom won by all campaigns at once, so the total varies far less than its range allows."""
        certain, spread = (sum(map(part, self._estimators.revenue)) for part in (self._certain, self._spread))
        ceiling, collections, most = self._estimators.total_revenue_range()
        draws = self._sets[0] * collections
        ends = interval_by_variance(spread / collections, self._squares / draws, ceiling, draws, risk)
        low, high = (certain + collections * end for end in ends)
        return within(certain + spread, low, high, certain, most if any(self._seeds) else 0.0)


def _interval(certain: float, spread: float, ceiling: float, most: float, sets: int, risk: float) -> Interval:
    low, high = confidence_interval(spread, ceiling, sets, risk)
    return within(certain + spread, certain + low, certain + high, certain, most)


def tally_shard(shard: Shard, seeds: _Seeds, figures: _Figures) -> _Won:
    return _scan(shard.offsets, shard.members, shard.times, seeds, figures)


@kernel
def _scan(offsets: Ints32, members: Ints32, times: Floats32, seeds: _Seeds, figures: _Figures) -> _Won:
    seeded, first_entry, entry_users, entry_seeds, owners, deadlines, rivals = seeds
    estimator_offsets, kinds, is_revenue, ceilings, root_weights = figures
    campaigns = len(deadlines)
    won, lost, by_seed = np.zeros((2, len(kinds))), np.zeros(campaigns), np.zeros(len(owners))
    credited, at_root = np.full(campaigns, -1), np.full(campaigns, -1)
    touched = np.empty(campaigns, np.int64)

    # Most members are not seeds, so find those that are in one tight pass.
    hits, found = np.empty(len(members) + 1, np.uint32), np.uint64(0)
    for position in range(len(members)):
        hits[found] = position
        found += np.uint64(seeded[np.uint32(members[position])])
    hits[found] = len(members)

    hit, number, squares = 0, 0, 0.0
    while hit < found:
        while offsets[number + 1] <= hits[hit]:
            number += 1
        first, count, winner = offsets[number], 0, -1
        while hits[hit] < offsets[number + 1]:
            position = hits[hit]
            hit += 1
            entry = first_entry[members[position]]
            while entry_users[entry] == members[position]:
                seed = entry_seeds[entry]
                entry += 1
                owner = owners[seed]
                winner = owner if winner < 0 else winner
                if len(times) and times[position] > deadlines[owner]:
                    continue
                if credited[owner] < 0:
                    touched[count], credited[owner] = owner, seed
                    count += 1
                elif not rivals:
                    credited[owner] = min(credited[owner], seed)
                if position == first:
                    at_root[owner] = seed
        root, revenue = min(members[first], len(root_weights) - 1), 0.0
        for owner in touched[:count]:
            for estimator in range(estimator_offsets[owner], estimator_offsets[owner + 1]):
                value = root_weights[root, kinds[estimator]]
                if rivals and owner != winner:
                    lost[owner] += value * is_revenue[estimator]
                    continue
                won[1 if at_root[owner] >= 0 else 0, estimator] += value
                if is_revenue[estimator]:
                    by_seed[credited[owner]] += value
                    if at_root[owner] >= 0:  # the caller gives every seed its own payment
                        by_seed[at_root[owner]] -= value
                    else:
                        revenue += value * ceilings[estimator]
            credited[owner] = at_root[owner] = -1
        squares += revenue * revenue
    return won, squares, lost, by_seed

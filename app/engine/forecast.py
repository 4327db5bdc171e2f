"""Forecasts for given seeds, from RR sets. The seeds' own adoptions are certain, so only the rest is estimated."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from app.engine.arrays import Bools, Floats, Floats32, Ints, Ints32
from app.engine.concentration import true_at_least, true_at_most
from app.engine.index import Shard
from app.engine.jit import kernel
from app.engine.measures import Measure, Measures, worth_matrix
from app.engine.outcomes import Forecast, campaign_outcome, within
from app.engine.problem import Seeds
from app.engine.result import Interval
from app.engine.runtime import Runtime


class Tally:
    """Adds up what one allocation wins in the shards that it is shown. Every pool must be shown as many sets."""

    def __init__(self, measures: Measures, seeds: Seeds, runtime: Runtime) -> None:
        self._measures, self._seeds, self._runtime = measures, seeds, runtime
        self._campaigns = measures.problem.campaigns
        self._own = [c.network_numbers(users) for c, users in zip(self._campaigns, seeds, strict=True)]
        self._starts = np.cumsum([0, *map(len, seeds)])
        self._flat = [measure for own in measures.figures for measure in own]
        self._columns = {measure: column for column, measure in enumerate(self._flat)}
        self._won = np.zeros((2, len(self._flat)))  # at roots that are not seeds, and at those that are
        self._lost = np.zeros(len(seeds))
        self._by_seed = np.zeros(self._starts[-1])
        self._sets = [0] * len(measures.pools)

    def add(self, pool: int, shards: Sequence[Shard]) -> None:
        measures, problem = self._measures, self._measures.problem
        counted = [measure for measure in self._flat if measure.pool == pool]
        present = range(len(self._seeds)) if problem.competition else sorted({m.campaign for m in counted})
        numbers = np.concatenate([np.arange(self._starts[c], self._starts[c + 1]) for c in present])
        users = np.concatenate([self._own[c] for c in present])
        order = np.argsort(users, kind="stable")
        seeded = np.zeros(measures.pools[pool].network.users, np.bool_)
        seeded[users] = True
        first_entry = np.zeros(len(seeded), np.int32)
        distinct, first_entry_of = np.unique(users[order], return_index=True)
        first_entry[distinct] = first_entry_of
        kinds = {measure.kind: measure for measure in counted}
        arguments = (
            seeded,
            first_entry,
            np.append(users[order], np.int32(-1)),
            numbers[order],
            np.repeat(np.arange(len(self._seeds)), np.diff(self._starts)),
            np.array([measures.deadlines[measures.tier(c)] for c in range(len(self._seeds))]),
            problem.competition,
            np.searchsorted([measure.campaign for measure in counted], np.arange(len(self._seeds) + 1)),
            np.array([list(kinds).index(measure.kind) for measure in counted]),
            np.array([measure is measures.revenue[measure.campaign] for measure in counted]),
            worth_matrix(kinds.values(), scaled=False),
        )
        columns = [self._columns[measure] for measure in counted]
        for won, lost, by_seed in self._runtime.map(lambda s: _scan(s.offsets, s.members, s.times, *arguments), shards):
            self._won[:, columns] += won
            self._lost += lost
            self._by_seed += by_seed
        self._sets[pool] += sum(shard.sets for shard in shards)

    def _certain(self, measure: Measure) -> float:
        return float(measure.values[self._own[measure.campaign]].sum())

    def _spread(self, measure: Measure) -> float:
        return float(measure.ceiling * self._won[0, self._columns[measure]] / self._sets[measure.pool])

    def as_sampled(self, measure: Measure) -> float:
        """The measure as a solver sees it, which estimates the seeds' own adoptions too."""
        return float(measure.ceiling * self._won[:, self._columns[measure]].sum() / self._sets[measure.pool])

    def interval(self, measure: Measure, risk: float) -> Interval:
        """Only the measure's own pool need have been shown."""
        most, sets = measure.most if self._seeds[measure.campaign] else 0.0, self._sets[measure.pool]
        return _interval(self._certain(measure), self._spread(measure), measure.ceiling, 1, most, sets, risk)

    def marginals(self, campaign: int) -> Floats:
        """What each of the campaign's seeds earns on top of those before it."""
        revenue, by_seed = self._measures.revenue[campaign], self._by_seed[self._starts[campaign] :]
        own = self._own[campaign]
        return revenue.values[own] + revenue.ceiling * by_seed[: len(own)] / self._sets[revenue.pool]

    def forecast(self, risk: float) -> Forecast:
        """Each interval fails with a chance of at most `risk`."""
        measures, sets = self._measures, self._sets[0]
        outcomes = []
        for number, (campaign, own) in enumerate(zip(self._campaigns, measures.figures, strict=True)):
            seeds, revenue = self._seeds[number], measures.revenue[number]
            figures = [self.interval(measure, risk) for measure in own]
            lost, most = revenue.ceiling * self._lost[number] / sets, revenue.most if seeds else 0.0
            rivals = _interval(0, lost, revenue.ceiling, 1, most, sets, risk) if measures.problem.competition else None
            outcomes.append(campaign_outcome(campaign, seeds, figures, self.marginals(number), rivals))
        certain, spread = (sum(map(part, measures.revenue)) for part in (self._certain, self._spread))
        ceiling, pools, most = measures.total_revenue_range()
        total = _interval(certain, spread, ceiling, pools, most if any(self._seeds) else 0.0, sets, risk)
        mean = sum(outcome.revenue.mean for outcome in outcomes)
        return Forecast(Interval(mean, min(total.low, mean), max(total.high, mean)), tuple(outcomes))


def _interval(
    certain: float, spread: float, ceiling: float, pools: int, most: float, sets: int, risk: float
) -> Interval:
    limits = (true_at_least, true_at_most)
    low, high = (pools * limit(spread / pools, ceiling, sets * pools, risk / 2) for limit in limits)
    return within(certain + spread, certain + low, certain + high, certain, most)


@kernel
def _scan(
    offsets: Ints32,
    members: Ints32,
    times: Floats32,
    seeded: Bools,
    first_entry: Ints32,
    entry_users: Ints32,
    entry_seeds: Ints,
    owners: Ints,
    deadlines: Floats,
    rivals: bool,
    measure_offsets: Ints,
    kinds: Ints,
    is_revenue: Bools,
    worth: NDArray[np.float32],
) -> tuple[NDArray[np.float64], Floats, Floats]:
    """Returns the worth won by each measure, lost by each campaign to rivals, and credited to each seed.

    Entries list the seeds by user. Seed numbers run campaign by campaign, in the order of listing.
    """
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

    hit = number = 0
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
        root = min(members[first], len(worth) - 1)
        for owner in touched[:count]:
            for measure in range(measure_offsets[owner], measure_offsets[owner + 1]):
                value = worth[root, kinds[measure]]
                if rivals and owner != winner:
                    lost[owner] += value * is_revenue[measure]
                    continue
                won[1 if at_root[owner] >= 0 else 0, measure] += value
                if is_revenue[measure]:
                    by_seed[credited[owner]] += value
                    if at_root[owner] >= 0:  # the caller gives every seed its own payment
                        by_seed[at_root[owner]] -= value
            credited[owner] = at_root[owner] = -1
    return won, lost, by_seed

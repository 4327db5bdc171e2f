"""Forecasts for given seeds, from RR sets.

The seeds' own adoptions are known, so only the rest is estimated, unless unprompted adopters hide them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.engine.arrays import Bools, Floats, Floats32, Ints, Ints32
from app.engine.forecasts import splits
from app.engine.index import Shard
from app.engine.kernels.jit import kernel
from app.engine.model.figures import REACH, REVENUE, Forecast, campaign_outcome, with_splits, within
from app.engine.model.problem import Seeds
from app.engine.model.result import NOTHING, CampaignOutcome, Interval, Split
from app.engine.sampling.collection import RRCollection
from app.engine.sampling.concentration import confidence_interval, interval_by_variance
from app.engine.sampling.estimators import Estimator, Estimators, root_weight_matrix

# The weight that is won [2, estimators], at roots that are not seeds and at those that are; the sum of the squares of
# what seeds win at the former; the weight that is lost to rivals [campaigns]; and that of each seed [seeds].
_Won = tuple[Floats, float, Floats, Floats]
_SIDE_RISK = 0.1  # the share of a split's risk for what is earned anyway, and for what is lost of that


class _Seeds(NamedTuple):
    """Seeds are numbered campaign by campaign, as they are listed and after its phantom.

    Entries list them again, sorted by user.
    """

    seeded: Bools  # [users]
    first_entry: Ints32  # [users]
    entry_users: Ints32  # [entries + 1], ending in -1
    entry_seeds: Ints  # [entries]
    owners: Ints  # [seeds]: each one's campaign
    deadlines: Floats  # [campaigns]
    rivals: bool
    users: int  # of the network. Any others are phantoms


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
        self._listed = [
            own if (place := estimators.phantom(n)) is None else np.append(np.int32(c.network.users + place), own)
            for n, (c, own) in enumerate(zip(self._campaigns, self._own, strict=True))
        ]
        self._starts = np.cumsum([0, *map(len, self._listed)])
        self._flat = [estimator for own in estimators.figures for estimator in own]
        self._columns = {estimator: column for column, estimator in enumerate(self._flat)}
        self._won = np.zeros((2, len(self._flat)))  # at roots that are not seeds, and at those that are
        self._squares = 0.0  # of each set's total revenue, at roots that are not seeds
        self._lost = np.zeros(len(seeds))
        self._by_seed = np.zeros(self._starts[-1])
        self._splits: dict[Estimator, Floats] = {}  # [splits.COUNTS]: of reach and revenue, where there is `organic`
        self._sets = [0] * len(estimators.collections)
        for collection, part in parts:
            self._add(collection, part)

    def _add(self, collection: int, part: RRCollection) -> None:
        estimators, problem = self._estimators, self._estimators.problem
        counted = [estimator for estimator in self._flat if estimator.collection == collection]
        present = sorted({n for each in counted for n in problem.contest_of(each.campaign)})
        numbers = np.concatenate([np.arange(self._starts[c], self._starts[c + 1]) for c in present])
        users, spec = np.concatenate([self._listed[c] for c in present]), estimators.collections[collection]
        order = np.argsort(users, kind="stable")
        seeded = np.zeros(spec.network.users + spec.phantoms, np.bool_)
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
            spec.network.users,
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
        for number in present if estimators.purpose == "forecast" else ():
            wanted = [each for each in estimators.figures[number][: REACH + 1] if each.collection == collection]
            if wanted and self._campaigns[number].has_organic:
                counts = np.sum(part.ask(splits.split_shard, self._viewpoint(number, wanted, seeds)), axis=0)
                self._splits |= {
                    each: self._splits.get(each, 0) + own for each, own in zip(wanted, counts.T, strict=True)
                }
        self._sets[collection] += part.sets

    def _viewpoint(self, number: int, figures: list[Estimator], seeds: _Seeds) -> splits.Viewpoint:
        contest, roles = self._estimators.problem.contest_of(number), np.zeros(len(seeds.seeded), np.int8)
        for each in contest:
            roles[self._own[each]] = splits.OWN_SEED if each == number else splits.RIVAL_SEED
        roles[seeds.users + contest.index(number)] = splits.OWN_PHANTOM
        weights, pays = root_weight_matrix(figures, scaled=False), self._campaigns[number].pays_for_unprompted
        return splits.Viewpoint(roles, float(seeds.deadlines[number]), pays, weights)

    def _own_values(self, estimator: Estimator) -> Floats:
        """[seeds]: what each is known to add by its own adoption."""
        number, is_known = estimator.campaign, not self._estimators.collections[estimator.collection].phantoms
        return estimator.values[self._own[number]] * self._campaigns[number].chances_of(self._seeds[number]) * is_known

    def _certain(self, estimator: Estimator) -> float:
        return float(self._own_values(estimator).sum())

    def _most(self, estimator: Estimator) -> float:
        return estimator.most if len(self._listed[estimator.campaign]) else 0.0

    def _counted(self, estimator: Estimator, count: int) -> float:
        """The estimate of one of the counts in `splits`. With no unprompted adopters, all that is won is gained."""
        if estimator not in self._splits:
            return self._spread(estimator) if count == splits.GAINED else 0.0
        return float(estimator.ceiling * self._splits[estimator][count] / self._sets[estimator.collection])

    def _spread(self, estimator: Estimator) -> float:
        return float(estimator.ceiling * self._won[0, self._columns[estimator]] / self._sets[estimator.collection])

    def as_sampled(self, estimator: Estimator) -> float:
        """The estimator as a solver sees it, which estimates the seeds' own adoptions too."""
        return float(
            estimator.ceiling * self._won[:, self._columns[estimator]].sum() / self._sets[estimator.collection]
        )

    def interval(self, estimator: Estimator, risk: float) -> Interval:
        """One figure's confidence interval. It needs sets of the estimator's own collection only."""
        most, sets = self._most(estimator), self._sets[estimator.collection]
        return _interval(self._certain(estimator), self._spread(estimator), estimator.ceiling, most, sets, risk)

    def _outcome(self, number: int, risk: float) -> CampaignOutcome:
        estimators, campaign, seeds = self._estimators, self._campaigns[number], self._seeds[number]
        revenue, sets = estimators.revenue[number], self._sets[0]
        figures = [self.interval(estimator, risk) for estimator in estimators.figures[number]]
        lost, rivals = revenue.ceiling * self._lost[number] / sets, None
        if estimators.problem.competition:
            rivals = _interval(0, lost, revenue.ceiling, self._most(revenue), sets, risk)
        won = revenue.ceiling * self._by_seed[self._starts[number] : self._starts[number + 1]] / sets
        unprompted, by_seed = np.split(won, [len(won) - len(seeds)])
        marginals = self._own_values(revenue) + by_seed
        outcome = campaign_outcome(campaign, seeds, figures, marginals, rivals, float(unprompted.sum()))
        if not campaign.has_organic:
            return outcome

        def part(estimator: Estimator, count: int, risk: float) -> Interval:
            most = estimator.most if seeds or count not in (splits.LIFTED, splits.GAINED) else 0.0
            return _interval(0, self._counted(estimator, count), estimator.ceiling, most, sets, risk)

        own = estimators.figures[number]
        lifts = [
            part(own[figure], count, risk) for figure in (REACH, REVENUE) for count in (splits.ANYWAY, splits.LIFTED)
        ]
        earned = self._earned(partial(part, revenue), risk)
        return with_splits(campaign, outcome, [*lifts, earned.anyway, earned.added])

    def _earned(self, part: Callable[[int, float], Interval], risk: float) -> Split:
        """Both halves hold together. `part` gives the interval of a count, at a risk."""
        lost = part(splits.LOST, _SIDE_RISK * risk) if len(self._estimators.problem.contests[0]) > 1 else NOTHING
        return Split(part(splits.UNSEEDED, _SIDE_RISK * risk), part(splits.GAINED, (1 - 2 * _SIDE_RISK) * risk) - lost)

    def forecast(self, risk: float) -> Forecast:
        """The forecast of all figures. Each interval fails with a chance of at most `risk`."""
        outcomes = [self._outcome(number, risk) for number in range(len(self._campaigns))]
        if len(outcomes) == 1:
            split, total = outcomes[0].revenue_split, outcomes[0].revenue
        elif self._estimators.problem.earns_unseeded:
            split = self._earned(self._total, risk)
        else:
            split, total = None, self._total(splits.GAINED, risk)
        total = split.anyway + split.added if split else total
        if len(outcomes) == 1:
            outcomes = [replace(outcomes[0], revenue=total)]
        mean = sum(outcome.revenue.mean for outcome in outcomes)
        return Forecast(Interval(mean, min(total.low, mean), max(total.high, mean)), tuple(outcomes), split)

    def _total(self, count: int, risk: float) -> Interval:
        """A set is seldom won by all campaigns' seeds at once, so their gain varies far less than its range allows."""
        revenues = self._estimators.revenue
        spread = sum(self._counted(estimator, count) for estimator in revenues)
        ceiling, collections, most = self._estimators.total_revenue_range()
        draws = self._sets[0] * collections
        if count != splits.GAINED:
            return _interval(0, spread, ceiling * collections, most, draws, risk)
        certain = sum(map(self._certain, revenues))
        ends = interval_by_variance(spread / collections, self._squares / draws, ceiling, draws, risk)
        low, high = (certain + collections * end for end in ends)
        return within(certain + spread, low, high, certain, most if any(self._seeds) else 0.0)


def _interval(certain: float, spread: float, ceiling: float, most: float, sets: int, risk: float) -> Interval:
    low, high = confidence_interval(spread, ceiling, sets, risk)
    return within(certain + spread, certain + low, certain + high, certain, most)


def tally_shard(shard: Shard, seeds: _Seeds, figures: _Figures) -> _Won:
    return _scan(shard.offsets, shard.members, shard.times, shard.roots, seeds, figures)


@kernel
def _scan(offsets: Ints32, members: Ints32, times: Floats32, roots: Ints32, seeds: _Seeds, figures: _Figures) -> _Won:
    seeded, first_entry, entry_users, entry_seeds, owners, deadlines, rivals, users = seeds
    estimator_offsets, kinds, is_revenue, ceilings, root_weights = figures
    campaigns = len(deadlines)
    won, lost, by_seed = np.zeros((2, len(kinds))), np.zeros(campaigns), np.zeros(len(owners))
    credited, at_root = np.full(campaigns, -1), np.full(campaigns, -1)
    touched, unprompted = np.empty(campaigns, np.int64), np.zeros(campaigns, np.bool_)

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
        root = roots[number] if len(roots) else members[first]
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
                    touched[count], credited[owner], unprompted[owner] = owner, seed, members[position] >= users
                    count += 1
                elif not rivals:
                    credited[owner] = min(credited[owner], seed)
                if members[position] == root and len(seeded) == users:
                    at_root[owner] = seed
        root, revenue = min(root, len(root_weights) - 1), 0.0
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
                    elif not unprompted[owner]:
                        revenue += value * ceilings[estimator]
            credited[owner] = at_root[owner] = -1
        squares += revenue * revenue
    return won, squares, lost, by_seed

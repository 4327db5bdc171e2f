"""Chooses sentinels for campaigns that earn. Each saves sampling, and loosens the bound by about one seed's gain.

They are chosen on probes: small samples of their own, so that the selection sample is independent of them. Each probe
is cut by the sentinels so far, and so shows the large sets that those still miss.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from app.engine.arrays import Floats, Ints32
from app.engine.errors import MemoryFull
from app.engine.index import IndexSpec, Shard, sets_before, shards_for
from app.engine.model.problem import Problem
from app.engine.runtime import Clock, Runtime
from app.engine.sampling.estimators import Estimators
from app.engine.sampling.shards import sample_shards
from app.engine.search.greedy import by_share_of_limits, fill, useful_rankings
from app.engine.search.limits import Packing
from app.engine.search.plan import Plan
from app.engine.search.sample import Sample
from app.engine.search.shortlist import best_alone, first_breadth

# Tuned on the six networks of `benchmarks.large_cascades`. Under weighted cascade the mean set has 4 to 10 members.
LARGE_MEAN = 20.0  # members of the mean set, above which a campaign gets a first sentinel
SMALL_MEAN = 8.0  # and below which it gets no more
LARGE_SET = 24  # smaller sets are not worth cutting
LEAST_EVIDENCE = 6  # large sets that a sentinel must cut in the probe
LEAST_SAVING = 0.1  # the share of all members that it must cut
MOST_LOOSENING = 0.4  # the share of the gap that the target allows, which all sentinels together may use up
_PASSING_SWELLING = 2.0  # the factor by which sentinels may add to the members of all collections, until the last
_PROBE_SETS, _PROBE_MEMBERS, _MOST_PROBES = 1 << 14, 400_000, 5
_EARLY = 32  # a hub that comes this early in a search is twice as good as one that comes this much later
_FREE_SHARE = 1 / 32  # a price below this share of a limit hardly counts against a hub
_SHARE_BESIDE_QUOTAS = 1 / 16  # of a campaign's limits; its quotas may need the rest


def _probe(spec: IndexSpec, runtime: Runtime, clock: Clock, most_sets: int = _PROBE_SETS) -> list[Shard]:
    """Leading shards, as many as hold about `_PROBE_MEMBERS` members."""
    shards: list[Shard] = []
    wanted = 1
    while wanted > len(shards):
        shards += sample_shards(
            spec, range(len(shards), wanted), runtime, clock.stops_essential_work, runtime.memory_limit / 2
        )
        growth = min(4.0, _PROBE_MEMBERS / sum(len(shard.members) for shard in shards))
        wanted = shards_for(min(most_sets, int(sets_before(len(shards)) * growth / 1.4)))
    return shards


def _mean_size(shards: list[Shard]) -> float:
    return sum(len(shard.members) for shard in shards) / sets_before(len(shards))


def _swells(means: list[float], shared: list[IndexSpec], most: float, runtime: Runtime, clock: Clock) -> bool:
    """Whether collections with these mean sizes would be over `most` times the `shared` ones without sentinels.

    Campaigns with different sentinels can share no collection.
    """
    if len(means) <= most * len(shared):
        return False
    try:
        uncut = sum(_mean_size(_probe(replace(spec, purpose="probe"), runtime, clock)) for spec in shared)
    except MemoryFull:
        return False
    return sum(means) > most * uncut


def _has_large_sets(spec: IndexSpec, runtime: Runtime, clock: Clock) -> bool:
    """A quick look, which ends as soon as it has seen too many members."""
    probe, sets = replace(spec, purpose="probe"), 1 << 12

    def look() -> bool:
        try:
            return (
                _mean_size(
                    sample_shards(
                        probe, range(shards_for(sets)), replace(runtime, threads=1), None, 8 * sets * LARGE_MEAN
                    )
                )
                > LARGE_MEAN
            )
        except MemoryFull:
            return True

    return spec.network.derived(("large sets", probe.key, LARGE_MEAN), look)


def sentinels_for_revenue(
    estimators: Estimators, random_seed: int, target: float, runtime: Runtime, clock: Clock
) -> Problem | None:
    """The estimators' problem with sentinels among its committed seeds, or None where they would not pay."""
    asked = estimators.problem
    large = [_has_large_sets(spec, runtime, clock) for spec in estimators.collections]
    heavy = [number for number, own in enumerate(estimators.figures) if any(large[each.collection] for each in own)]
    campaigns = (replace(c, has_sentinels=n in heavy and bool(c.committed)) for n, c in enumerate(asked.campaigns))
    problem, loosening = replace(asked, campaigns=tuple(campaigns)), np.zeros(len(asked.campaigns))
    for _ in range(_MOST_PROBES if heavy else 0):
        probing = Estimators(problem, random_seed, "probe")
        try:
            probes = [_probe(spec, runtime, clock) for spec in probing.collections]
        except MemoryFull:
            break
        if all(_mean_size(shards) <= SMALL_MEAN for shards in probes) or clock.stops_optional_work():
            break
        level = min(map(len, probes))
        chooser = _Chooser(
            Sample(probing, [shards[:level] for shards in probes], runtime, clock), probes, asked, loosening
        )
        added = chooser.add_hubs(heavy, MOST_LOOSENING * min(1 - target, 0.05))
        if _swells(chooser.mean_sizes(), estimators.collections, _PASSING_SWELLING if added else 1.0, runtime, clock):
            return None
        if not added:
            break
        chosen = zip(problem.campaigns, chooser.packing.chosen(), strict=True)
        campaigns = (
            replace(c, committed=own, has_sentinels=n in heavy and bool(own)) for n, (c, own) in enumerate(chosen)
        )
        problem = replace(problem, campaigns=tuple(campaigns))
    return problem if any(campaign.has_sentinels for campaign in problem.campaigns) else None


class _Chooser:
    """Adds to `packing` the hubs that one probe shows. `used` [campaigns] is the share of the limits used so far."""

    def __init__(self, sample: Sample, probes: list[list[Shard]], asked: Problem, used: Floats) -> None:
        self._sample, self._probes, self._asked, self._used = sample, probes, asked, used
        instance = sample.among(best_alone(sample, first_breadth(sample.problem)))
        self._plan, self.packing = Plan(instance), Packing(instance.limits)
        fill(self._plan, useful_rankings(instance.limits)[0])
        self._ranking = by_share_of_limits(instance.limits)
        self._cut_means: dict[int, float] = {}  # for each campaign that has taken a hub, its mean set's size with it

    def mean_sizes(self) -> list[float]:
        """Of the collections that the campaigns would need with these hubs."""
        figures = self._sample.estimators.figures
        kept = {each.collection for n, own in enumerate(figures) if n not in self._cut_means for each in own}
        cut = {
            (figures[n][0].collection, frozenset(self.packing.seeds[n])): mean for n, mean in self._cut_means.items()
        }
        return [*cut.values(), *(_mean_size(self._probes[collection]) for collection in kept)]

    def _shares(self, campaign: int) -> Floats:
        """[users]: the share of the campaign's limits that each would take."""
        return self.packing.limits.outlays(campaign, self._ranking[campaign])

    def _worth_of_limits(self, campaign: int) -> float:
        """What twice the limits would add at the rate of the next seed, as a share of the campaign's revenue."""
        plan, estimator = self._plan, self._sample.estimators.revenue[campaign]
        unit, open_to = (
            plan.instance.unit(estimator),
            (self.packing.limits.costs[campaign] >= 0) & ~plan.packing.taken[campaign],
        )
        # The best of many small counts is mostly luck.
        hits = np.maximum(plan.revenue.uncapped.gains(campaign), 0) * open_to / (unit or 1)
        rates = np.maximum(hits - 2 * np.sqrt(hits) - 1, 0) * unit / self._shares(campaign)
        return float(rates.max(initial=0) / (plan.revenue.uncapped.values[campaign] or math.inf))

    def add_hubs(self, campaigns: list[int], most_loosening: float) -> bool:
        """Campaigns take turns, those that earn most first. Returns whether any took one."""
        earned, before = self._plan.revenue.values, self.packing.loads.sum()
        waiting = {n: self._large_sets(n) for n in sorted(campaigns, key=lambda n: -earned[n]) if earned[n] > 0}
        while waiting:
            for campaign, (large, members, sets) in list(waiting.items()):
                if left := self._add_hub(campaign, large, members / sets, members, most_loosening):
                    waiting[campaign], self._cut_means[campaign] = (left[0], left[1], sets), left[1] / sets
                else:
                    del waiting[campaign]
        return bool(self.packing.loads.sum() > before)

    def _large_sets(self, campaign: int) -> tuple[list[Ints32], int, int]:
        """Of the campaign's heaviest collection: the large sets, the number of members, and the number of sets."""
        shards = max(
            (self._probes[each.collection] for each in self._sample.estimators.figures[campaign]), key=_mean_size
        )
        large = [
            shard.members[shard.offsets[n] : shard.offsets[n + 1]]
            for shard in shards
            for n in np.flatnonzero(np.diff(shard.offsets) > LARGE_SET)
        ]
        return large, sum(len(shard.members) for shard in shards), sets_before(len(shards))

    def _add_hub(
        self, number: int, large: list[Ints32], mean: float, members: int, most_loosening: float
    ) -> tuple[list[Ints32], int] | None:
        """Returns the large sets and the number of members that are left, or None if no hub is worth it."""
        problem, limits = self._sample.problem, self.packing.limits
        campaign, has_one = problem.campaigns[number], bool(self.packing.seeds[number])
        at_cap = self._plan.revenue.uncapped.values[number] >= campaign.payment_cap  # a second one might go unpaid
        if mean <= (SMALL_MEAN if has_one else LARGE_MEAN) or len(large) < LEAST_EVIDENCE or (has_one and at_cap):
            return None
        lengths = np.array([len(own) for own in large])
        users, places = np.concatenate(large), np.concatenate([np.arange(length) for length in lengths])
        savings = np.bincount(users, np.repeat(lengths, lengths) / (1 + places / _EARLY), campaign.network.users)
        shares = self._shares(number)
        # Sets that are far too large are worth more of the gap, since without sentinels no target is reached at all.
        room = most_loosening * (2 if mean > 10 * LARGE_MEAN else 1) / (self._worth_of_limits(number) or 1e-300)
        fitting = self._used[number] + shares <= min(room, _SHARE_BESIDE_QUOTAS if campaign.quotas else math.inf)
        scores = campaign.in_round(savings, problem.users)[limits.users] * fitting / (shares + _FREE_SHARE)
        if (position := self.packing.best(number, scores)[0]) < 0:
            return None
        cut = np.zeros(len(large), np.bool_)
        cut[
            np.repeat(np.arange(len(large)), lengths)[users == campaign.network_numbers([limits.users[position]])[0]]
        ] = True
        if cut.sum() < LEAST_EVIDENCE or lengths[cut].sum() < LEAST_SAVING * members:
            return None
        self.packing.add(number, position)
        self._used[number] += shares[position]
        return [own for own, gone in zip(large, cut, strict=True) if not gone], members - int(lengths[cut].sum())

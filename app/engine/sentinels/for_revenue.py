"""Chooses sentinels for campaigns that earn. Each saves sampling, and loosens the bound by about one seed's gain.

They are chosen on probes: small samples of their own, so that the selection sample is independent of them. Each probe
is cut by the sentinels so far, and so shows the large sets that those still miss.
"""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import chain

import numpy as np

from app.engine.arrays import Floats, Ints32
from app.engine.errors import MemoryFull
from app.engine.index import IndexSpec, shards_for
from app.engine.model.problem import Problem
from app.engine.runtime import Clock, Runtime
from app.engine.sampling.collection import RRCollection
from app.engine.sampling.estimators import Estimators
from app.engine.sampling.questions import large_sets
from app.engine.sampling.sentinels import EDGE_PASSES
from app.engine.sampling.shards import sample_shards
from app.engine.search.greedy import by_share_of_limits, fill, useful_rankings
from app.engine.search.limits import Packing
from app.engine.search.plan import Plan
from app.engine.search.sample import Sample
from app.engine.search.shortlist import best_alone, first_breadth
from app.engine.sentinels.seeded import with_sentinels

_EARLY = 32  # a hub that comes this early in a search is twice as good as one that comes this much later
_FREE_SHARE = 1 / 32  # a price below this share of a limit hardly counts against a hub


def _probe(spec: IndexSpec, runtime: Runtime, clock: Clock) -> RRCollection:
    """Leading shards, as many as hold about `probe_members` members."""
    probe, wanted, tuning, room = RRCollection((), runtime), 1, runtime.tuning, runtime.memory_limit / 2
    while wanted > probe.shards:
        more = sample_shards(spec, range(probe.shards, wanted), runtime, clock.stops_essential_work, room)
        probe += RRCollection(more, runtime)
        growth = min(4.0, tuning.probe_members / probe.members)
        wanted = shards_for(min(tuning.probe_sets, int(probe.sets * growth / 1.4)))
    return probe


def _swells(means: list[float], shared: list[IndexSpec], most: float, runtime: Runtime, clock: Clock) -> bool:
    """Whether collections with these mean sizes would be over `most` times the `shared` ones without sentinels.

    Campaigns with different sentinels can share no collection.
    """
    if len(means) <= most * len(shared):
        return False
    try:
        uncut = sum(_probe(replace(spec, purpose="probe"), runtime, clock).mean_size for spec in shared)
    except MemoryFull:
        return False
    return sum(means) > most * uncut


def _has_large_sets(spec: IndexSpec, runtime: Runtime) -> bool:
    """Whether the mean set is large, by a quick probe that ends as soon as it has seen too many members.

    The edges are swept for the answer's sentinels and for the baseline's: no use if all the sets that the round
    will need take less. Seeds win little but the large sets, so the rarer those are, the more it will need.
    """
    probe, sets, tuning, network = replace(spec, purpose="probe"), 1 << 12, runtime.tuning, spec.network
    first_sets = max(tuning.first_sets, network.users / tuning.users_per_first_set)

    def large_among(needed: float) -> float:
        return max(tuning.first_sentinel_size, 2 * EDGE_PASSES * network.edges / needed)

    def look() -> bool:
        try:
            room = 8 * sets * large_among(first_sets)
            found = RRCollection(
                sample_shards(probe, range(shards_for(sets)), replace(runtime, threads=1), None, room), runtime
            )
        except MemoryFull:
            return True
        share = sum(map(len, found.ask(large_sets, max(int(found.mean_size), tuning.large_set)))) / found.sets
        return found.mean_size > large_among(max(first_sets, tuning.wins_to_certify / (share or 1)))

    return spec.network.derived(("large sets", probe.key, tuning), look)


def sentinels_for_revenue(
    estimators: Estimators, random_seed: int, target: float, runtime: Runtime, clock: Clock
) -> Problem | None:
    """The estimators' problem with sentinels among its committed seeds, or None where they would not pay."""
    asked, tuning = estimators.problem, runtime.tuning
    large = [_has_large_sets(spec, runtime) for spec in estimators.collections]
    heavy = [number for number, own in enumerate(estimators.figures) if any(large[each.collection] for each in own)]
    problem, loosening = with_sentinels(asked, asked.committed, heavy), np.zeros(len(asked.campaigns))
    for _ in range(tuning.most_probes if heavy else 0):
        probing = Estimators(problem, random_seed, "probe")
        try:
            probes = [_probe(spec, runtime, clock) for spec in probing.collections]
        except MemoryFull:
            break
        if all(probe.mean_size <= tuning.last_sentinel_size for probe in probes) or clock.stops_optional_work():
            break
        level = min(probe.shards for probe in probes)
        chooser = _Chooser(Sample(probing, [own[:level] for own in probes], runtime, clock), probes, loosening)
        added = chooser.add_hubs(heavy, tuning.most_loosening * min(1 - target, 0.05))
        if _swells(chooser.mean_sizes(), estimators.collections, tuning.most_swelling * (1 + added), runtime, clock):
            return None
        if not added:
            break
        problem = with_sentinels(asked, chooser.packing.chosen(), heavy)
    return problem if any(campaign.has_sentinels for campaign in problem.campaigns) else None


class _Chooser:
    """Adds to `packing` the hubs that one probe shows. `used` [campaigns] is the share of the limits used so far."""

    def __init__(self, sample: Sample, probes: list[RRCollection], used: Floats) -> None:
        self._sample, self._probes, self._used = sample, probes, used
        instance = sample.among(best_alone(sample, first_breadth(sample)))
        self._plan, self.packing = Plan(instance), Packing(instance.limits)
        fill(self._plan, useful_rankings(instance.limits)[0])
        self._ranking = by_share_of_limits(instance.limits)
        self._cut_means: dict[int, float] = {}  # for each campaign that has taken a hub, its mean set's size with it

    def mean_sizes(self) -> list[float]:
        """The mean size of a set in each collection that the campaigns would need with these hubs."""
        figures = self._sample.estimators.figures
        kept = {each.collection for n, own in enumerate(figures) if n not in self._cut_means for each in own}
        cut = {
            (figures[n][0].collection, frozenset(self.packing.seeds[n])): mean for n, mean in self._cut_means.items()
        }
        return [*cut.values(), *(self._probes[collection].mean_size for collection in kept)]

    def _shares(self, campaign: int) -> Floats:
        """[users]: the share of the campaign's limits that each would take."""
        return self.packing.limits.outlays(campaign, self._ranking[campaign])

    def _worth_of_limits(self, campaign: int) -> float:
        """What twice the limits would add at the rate of the next seed, as a share of the campaign's revenue."""
        plan, estimator = self._plan, self._sample.estimators.revenue[campaign]
        unit = plan.instance.unit(estimator)
        open_to = (self.packing.limits.costs[campaign] >= 0) & ~plan.packing.taken[campaign]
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
        """The large sets of the campaign's heaviest collection, and its numbers of members and of sets."""
        probes = (self._probes[each.collection] for each in self._sample.estimators.figures[campaign])
        probe = max(probes, key=lambda each: each.mean_size)
        return [*chain(*probe.ask(large_sets, self._sample.tuning.large_set))], probe.members, probe.sets

    def _add_hub(
        self, number: int, large: list[Ints32], mean: float, members: int, most_loosening: float
    ) -> tuple[list[Ints32], int] | None:
        """Returns the large sets and the number of members that are left, or None if no hub is worth it."""
        problem, limits, tuning = self._sample.problem, self.packing.limits, self._sample.tuning
        campaign, has_one = problem.campaigns[number], bool(self.packing.seeds[number])
        at_cap = self._plan.revenue.uncapped.values[number] >= campaign.payment_cap  # a second one might go unpaid
        enough = tuning.last_sentinel_size if has_one else tuning.first_sentinel_size
        if mean <= enough or len(large) < tuning.least_evidence or (has_one and at_cap):
            return None
        lengths = np.array([len(own) for own in large])
        users, places = np.concatenate(large), np.concatenate([np.arange(length) for length in lengths])
        savings = np.bincount(users, np.repeat(lengths, lengths) / (1 + places / _EARLY), campaign.network.users)
        shares = self._shares(number)
        # Sets that are far too large are worth more of the gap, since without sentinels no target is reached at all.
        loosening = most_loosening * (2 if mean > 10 * tuning.first_sentinel_size else 1)
        room = loosening / (self._worth_of_limits(number) or 1e-300)
        fitting = self._used[number] + shares <= min(room, tuning.share_beside_quotas if campaign.quotas else math.inf)
        scores = campaign.in_round(savings, problem.users)[limits.users] * fitting / (shares + _FREE_SHARE)
        if (position := self.packing.best(number, scores)[0]) < 0:
            return None
        hub = campaign.network_numbers([limits.users[position]])
        cut = np.logical_or.reduceat(users == hub, np.flatnonzero(places == 0))
        if cut.sum() < tuning.least_evidence or lengths[cut].sum() < tuning.least_saving * members:
            return None
        self.packing.add(number, position)
        self._used[number] += shares[position]
        return [own for own, gone in zip(large, cut, strict=True) if not gone], members - int(lengths[cut].sum())

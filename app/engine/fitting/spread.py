"""Fits virality and organic rates to where a wave's adopters are, and estimates how many of them the seeds caused."""

from __future__ import annotations

import math
from bisect import bisect
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from app.engine.arrays import Bools, Floats, Ints32, Matrix
from app.engine.errors import TimeUp
from app.engine.fitting.likelihood import MOST_VIRALITY, VIRALITIES, Ladder, Rung, is_explained
from app.engine.fitting.posterior import RANGE, Posterior
from app.engine.model.figures import FIRST_QUOTA, SPLIT_PARTS
from app.engine.model.network import Network
from app.engine.model.problem import Campaign, Problem, Seeds
from app.engine.runtime import Clock, Runtime
from app.engine.simulation.simulator import Simulator

# Edges looked at, and the fewest and the most runs: for each value that is tried, and for each draw of the lift.
_EFFORT, _LIFT_EFFORT = (6_000_000, 8, 300), (4_000_000, 4, 60)
_CLOSE_SHARE = 0.8  # of the seeds' direct influence, which falls on the first ring
_MOST_RUNGS, _LEAST_VIRALITY = 16, 1 / 64
_CLOSE, _SLIGHT = 1.2, 0.04  # no rung goes between two that are this close, or where so little is believed
_RATE_TRIES, _RATE_TOLERANCE = 3, 1.4
_LIFT_DRAWS = 12
_MOST_SCALING = 2


@dataclass(frozen=True)
class Observed:
    """What came of one campaign in one wave. Users are the round's."""

    agreed: tuple[int, ...]
    adopters: Ints32  # the others who adopted in time, whether paid for or not


@dataclass(frozen=True)
class SpreadFit:
    """Of one campaign. Each figure is an estimate, and the two ends of its 90% range."""

    ladder: Ladder
    virality: Floats
    organic: Floats
    lift: Floats
    says_little: bool


def open_users(problem: Problem, campaign: Campaign) -> Bools:
    """[users]: those of its network who have yet to adopt."""
    return campaign.in_round(np.ones(campaign.network.users, np.bool_), problem.users) & ~problem.adopters(campaign)


def organic_rate(problem: Problem, campaign: Campaign) -> float:
    """The mean of its `organic` over those users."""
    users = open_users(problem, campaign)
    return float(campaign.organic[users].mean()) if campaign.organic is not None and users.any() else 0.0


def organic_at(problem: Problem, campaign: Campaign, rate: float) -> Floats | None:
    """Its `organic` with that mean. The stated table is scaled, and what that cannot explain is spread over all."""
    if campaign.organic is None or campaign.organic.strides == (0,) or not (stated := organic_rate(problem, campaign)):
        return np.broadcast_to(min(rate, 1.0), problem.users) if rate else None
    scaled = np.minimum(campaign.organic * min(rate / stated, _MOST_SCALING), 1)
    mean = float(scaled[open_users(problem, campaign)].mean())
    return np.asarray(scaled + (1 - scaled) * np.clip((rate - mean) / (1 - mean or 1), 0, 1))


def strength_of(network: Network) -> float:
    """The mean of its users' incoming probabilities, added up."""
    return network.derived("strength", lambda: float(network.probability.sum(dtype=np.float64)) / network.users)


def _passed_on(network: Network, values: Floats) -> Floats:
    """[users]: the sum over each one's in-edges of the probability times the source's value."""
    edges = np.flatnonzero((values > 0)[network.sources])
    targets = np.searchsorted(network.offsets, edges, side="right") - 1
    return np.bincount(targets, network.probability[edges] * values[network.sources[edges]], network.users).astype(
        float
    )


def _rings(problem: Problem, seeds: Sequence[int]) -> list[Bools]:
    """The seeds' closest followers; the others within two steps; and the rest. Seeds and empty rings are left out."""
    campaign, seeded = problem.campaigns[0], np.zeros(problem.users)
    seeded[list(seeds)] = 1
    counted = open_users(problem, campaign) & (seeded == 0)
    first = _passed_on(campaign.network, campaign.on_network(seeded)) * campaign.on_network(counted)
    falling = np.sort(first[first > 0])[::-1]
    least = falling[np.searchsorted(np.cumsum(falling), _CLOSE_SHARE * falling.sum())] if len(falling) else np.inf
    near = (first > 0) | (_passed_on(campaign.network, first) > 0)
    rings = (campaign.in_round(own, problem.users) & counted for own in (first >= least, near & (first < least), ~near))
    return [ring for ring in rings if ring.any()]


def _unexplained(campaign: Campaign, observed: Observed, users: int) -> int:
    """Its adopters who follow no other. They must have adopted unprompted."""
    adopted = np.zeros(users)
    adopted[[*observed.agreed, *observed.adopters]] = 1
    told = campaign.in_round(_passed_on(campaign.network, campaign.on_network(adopted)), users)
    return int(np.count_nonzero(told[observed.adopters] == 0))


class _Replay:
    """One campaign, or rivals, run again from the seeds that agreed."""

    def __init__(
        self, problem: Problem, invited: Seeds, observed: Sequence[Observed], runtime: Runtime, clock: Clock
    ) -> None:
        self._problem, self._invited, self._runtime, self._clock = problem, invited, runtime, clock
        self._seeds = tuple(own.agreed for own in observed)
        self._rings = _rings(problem, [user for own in self._seeds for user in own])
        self.counts = np.array([[ring[own.adopters].sum() for ring in self._rings] for own in observed], np.int64)
        self.users = sum(int(ring.sum()) for ring in self._rings)
        self._spreading: tuple[float, Network] | None = None

    def _network(self, virality: float) -> Network:
        if self._spreading is None or self._spreading[0] != virality:
            campaigns = tuple(replace(own, virality=virality) for own in self._problem.campaigns)
            scaled = replace(self._problem, campaigns=campaigns).with_effective_networks()
            self._spreading = virality, scaled.after_fatigue(self._invited).campaigns[0].network
        return self._spreading[1]

    def simulate(self, virality: float, rates: Floats, compare: bool = False) -> tuple[Matrix, Matrix]:
        """The counts [runs, campaigns, rings], and, to `compare`, those [runs, campaigns] who adopt anyway."""
        if self._clock.stops_optional_work():
            raise TimeUp
        problem, network = self._problem, self._network(virality)
        campaigns = tuple(
            replace(own, network=network, organic=organic_at(problem, own, float(rate)), audiences=tuple(self._rings))
            for own, rate in zip(problem.campaigns, rates, strict=True)
        )
        posed = replace(problem, campaigns=campaigns, fatigue=()).with_effective_organic()
        simulator = Simulator(posed, self._seeds, ("fit", virality * compare), compare)
        count = simulator.runs_within(*_LIFT_EFFORT if compare else _EFFORT)
        if len(totals := simulator.run_many(count, self._runtime, self._clock).totals) < count:
            raise TimeUp
        counts = totals[:, simulator.starts[:-1, None] + FIRST_QUOTA + np.arange(len(self._rings))]
        if simulator.splits is None:
            return counts, np.zeros(counts.shape[:2])
        return counts, totals[:, simulator.splits + SPLIT_PARTS * np.arange(len(campaigns))]

    def rung(self, virality: float, shares: Floats, guess: float) -> Rung:
        """Its rate is the one that explains the adopters whom the seeds do not, or else a slight one."""
        runs, total = [self.simulate(virality, 0 * shares)[0].sum(axis=1)], float(self.counts.sum())
        by_seeds, least = runs[0].sum(axis=1).mean(), min(max(2, total / 20) / (self.users or 1), 1)
        wanted = max(guess, least)
        for _ in range(_RATE_TRIES):
            rate, runs[1:] = wanted, [self.simulate(virality, wanted * shares)[0].sum(axis=1)]
            more = max(runs[1].sum(axis=1).mean() - by_seeds, 1e-9)
            wanted = min(max(rate * (total - by_seeds) / more, least), 1)
            if 1 / _RATE_TOLERANCE < wanted / rate < _RATE_TOLERANCE:
                break
        return Rung(
            virality, rate, [own.mean(axis=0).tolist() for own in runs], [_covariance(own).tolist() for own in runs]
        )


def _covariance(runs: Matrix) -> Matrix:
    """Widened for the error of the mean, and for that of the covariance itself where runs are few."""
    centred = runs - runs.mean(axis=0)
    covariance = np.einsum("ra,rb->ab", centred, centred) / (len(runs) - 1)
    return np.asarray(covariance + np.diag(np.diag(covariance)) * 4 / len(runs))


def _next_virality(tried: list[float], masses: Floats) -> float | None:
    """Within the gap of the ladder that holds most belief, among those that are wide. None if that is slight."""
    gaps = [
        (masses[(low < VIRALITIES) & (high >= VIRALITIES)].sum(), low, high)
        for low, high in zip(tried, [*tried[1:], np.inf], strict=True)
        if high > max(_CLOSE * low, _LEAST_VIRALITY) and low < MOST_VIRALITY
    ]
    mass, low, high = max(gaps, default=(0, 0, 0))
    if mass < _SLIGHT:
        return None
    return float(min(2 * low, MOST_VIRALITY) if high == np.inf else np.sqrt(low * high) if low else high / 2)


def _lifts(replay: _Replay, posterior: Posterior, observed: Sequence[Observed]) -> list[Floats]:
    """Those who would have adopted anyway are regressed on the rings' counts, over runs of values that are believed."""
    viralities, rates = posterior.draws(_LIFT_DRAWS, math.sqrt(2))  # the regression goes by the outcomes a second time
    draws = [replay.simulate(float(virality), own, True) for virality, own in zip(viralities, rates.T, strict=True)]
    each = min(len(counts) for counts, _ in draws)
    counts, anyway = (np.concatenate([own[:each] for own in part]) for part in zip(*draws, strict=True))
    lifts = []
    for number, own in enumerate(observed):
        misses, adopters = counts[:, number] - replay.counts[number], len(own.agreed) + len(own.adopters)
        slopes = np.linalg.lstsq(misses - misses.mean(axis=0), anyway[:, number])[0]
        lift = np.quantile(adopters - (anyway[:, number] - misses @ slopes), RANGE)
        lifts.append(np.clip(lift, 0, adopters) * bool(own.agreed))
    return lifts


def _climb(replay: _Replay, planned: float, organic: float, shares: Floats, start: Ladder) -> list[Rung]:
    """Adds rungs where the belief is, until they are close there."""
    rungs = [replay.rung(0.0, shares, 0)]
    virality: float | None = max(planned, _LEAST_VIRALITY)
    while virality and len(rungs) < _MOST_RUNGS:
        place = bisect([own.virality for own in rungs], virality)
        rungs.insert(place, replay.rung(virality, shares, rungs[min(place, len(rungs) - 1)].organic))
        posterior = Posterior(planned, [organic], [[replace(start, rungs=rungs)]])
        virality = _next_virality([own.virality for own in rungs], posterior.masses)
    return rungs


def fit_spread(
    problem: Problem, invited: Seeds, observed: Sequence[Observed], runtime: Runtime, clock: Clock
) -> list[SpreadFit]:
    """For one campaign, or for rivals, on the terms that they were planned with. Raises `TimeUp`.

    It gives nothing if no terms explain the outcomes. `invited` are those of the whole round, since a user
    tires of all that it is asked to seed.
    """
    ones = np.broadcast_to(1.0, problem.users)
    campaigns = tuple(
        replace(own, acceptance=None, pays_for="adopters", max_payment=None, quotas=(), payments=ones)
        for own in problem.campaigns
    )
    problem, planned = replace(problem, campaigns=campaigns), campaigns[0].virality
    replay, organics = (
        _Replay(problem, invited, observed, runtime, clock),
        [organic_rate(problem, c) for c in campaigns],
    )
    unexplained = np.array([_unexplained(*pair, problem.users) for pair in zip(campaigns, observed, strict=True)])
    shares = (unexplained + 1) / (unexplained + 1).sum()
    counts, strength = replay.counts.sum(axis=0).tolist(), strength_of(campaigns[0].network)
    together = Ladder(counts, [], strength, replay.users, int(unexplained.sum()))
    together = replace(together, rungs=_climb(replay, planned, sum(organics), shares, together))
    if not is_explained(together):
        return []
    ladders = [
        replace(together, unexplained=own, share=share, share_error=math.sqrt((1 - share) / (own + 1)))
        for own, share in zip(unexplained.tolist(), shares.tolist(), strict=True)
    ]
    posterior = Posterior(planned, organics, [[own] for own in ladders])
    return [
        SpreadFit(ladder, posterior.virality(), posterior.organic(number), lift, posterior.says_little)
        for number, (ladder, lift) in enumerate(zip(ladders, _lifts(replay, posterior, observed), strict=True))
    ]

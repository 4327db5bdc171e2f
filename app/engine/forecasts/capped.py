"""Forecasts of what is billed under `max_payment`.

Each single run is capped, and RR sets give only means. So the capped mean comes from forward simulation. A simulation
can never rule out a rare, huge cascade, but the RR sets can: they give the interval its high end.
"""

from __future__ import annotations

from dataclasses import replace

from app.engine.forecasts.simulated import SimulatedForecast
from app.engine.model.figures import Forecast, relative_half_width, sum_of
from app.engine.model.problem import Problem, Seeds
from app.engine.model.result import CampaignOutcome, Interval, Split
from app.engine.runtime import Clock, Runtime

_MOST_WORK = 20_000_000_000  # tens of seconds; past it the interval is left wider than that of the RR sets
_FINEST = 0.002  # as a share of the revenue; a finer low end would not show in a certified ratio
_LEAST_ADDED = 0.02  # as a share of what is earned anyway; less than this is not worth measuring finely


def intervals_in(problem: Problem) -> int:
    """How many intervals the total revenue's is made of. Each must be given that share of the risk."""
    if problem.earns_unseeded and (problem.has_payment_caps or problem.has_fatigue or problem.objective != "revenue"):
        return 5 * len(problem.campaigns)  # each one's whole and its split from the sets, and three that are simulated
    return 2 * len(problem.campaigns) if problem.has_payment_caps else 1


def capped(
    problem: Problem,
    seeds: Seeds,
    uncapped: Forecast,
    risk: float,
    labels: tuple[object, ...],
    runtime: Runtime,
    clock: Clock,
) -> Forecast:
    """The forecast with caps on payments. It simulates until its low end is about as near as `uncapped`'s."""
    caps = problem.payment_caps
    biting = [n for n, cap in enumerate(caps) if cap < float("inf")]
    if not biting:
        return uncapped
    simulation = SimulatedForecast(problem, problem.bearing_on_caps(seeds), risk, labels, hurried=clock.interrupted)

    least = _LEAST_ADDED * sum(min(uncapped.campaigns[n].earned.anyway.mean, caps[n]) for n in biting)

    def doubt() -> float:
        revenues = [simulation.added_revenue(n) for n in biting]
        return sum(r.mean - r.low for r in revenues) / (max(sum(r.mean for r in revenues), least) or 1)

    simulation.refine(
        min(max(relative_half_width(uncapped.earned.added), _FINEST), 0.5), runtime, clock, _MOST_WORK, width=doubt
    )
    simulated = simulation.forecast().campaigns
    sampled, only_adds = enumerate(uncapped.campaigns), not (problem.competition or problem.has_fatigue)
    return sum_of(tuple(_billed(own, simulated[n], only_adds) if n in biting else own for n, own in sampled))


def _below(interval: Interval, uncapped: Interval) -> Interval:
    high = min(interval.high, uncapped.high)
    return Interval(min(interval.mean, high), min(interval.low, high), high)


def _billed(sampled: CampaignOutcome, simulated: CampaignOutcome, only_adds: bool) -> CampaignOutcome:
    """Where seeds can take adopters away, a cap can hide that loss, and so raise what they add."""
    revenue, split = _below(simulated.revenue, sampled.revenue), simulated.revenue_split
    if split:
        added = _below(split.added, sampled.earned.added) if only_adds else split.added
        split = Split(_below(split.anyway, sampled.earned.anyway), added)
    scale = revenue.mean / (simulated.revenue.mean or 1)
    seeds = tuple(replace(seed, marginal_revenue=seed.marginal_revenue * scale) for seed in simulated.seeds)
    billed = replace(sampled, seeds=seeds, revenue=revenue, lost_to_rivals=simulated.lost_to_rivals)
    return replace(billed, payments_split=sampled.payments, revenue_split=split)

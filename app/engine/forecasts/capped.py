"""Forecasts of what is billed under `max_payment`.

Each single run is capped, and RR sets give only means. So the capped mean comes from forward simulation. A simulation
can never rule out a rare, huge cascade, but the RR sets can: they give the interval its high end.
"""

from __future__ import annotations

from dataclasses import replace

from app.engine.forecasts.simulated import SimulatedForecast
from app.engine.model.figures import Forecast, relative_half_width
from app.engine.model.problem import Problem, Seeds
from app.engine.model.result import CampaignOutcome, Interval
from app.engine.runtime import Clock, Runtime

_MOST_WORK = 20_000_000_000  # tens of seconds; past it the interval is left wider than that of the RR sets
_FINEST = 0.002  # as a share of the revenue; a finer low end would not show in a certified ratio


def intervals_in(problem: Problem) -> int:
    """How many intervals the total revenue's is made of. Each must be given that share of the risk."""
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

    def doubt() -> float:
        revenues = [simulation.revenue(n) for n in biting]
        return sum(r.mean - r.low for r in revenues) / (sum(r.mean for r in revenues) or 1)

    simulation.refine(
        min(max(relative_half_width(uncapped.revenue), _FINEST), 0.5), runtime, clock, _MOST_WORK, width=doubt
    )
    simulated = simulation.forecast().campaigns
    campaigns = tuple(_billed(own, simulated[n]) if n in biting else own for n, own in enumerate(uncapped.campaigns))
    total = (sum(getattr(own.revenue, end) for own in campaigns) for end in ("mean", "low", "high"))
    return Forecast(Interval(*total), campaigns)


def _billed(sampled: CampaignOutcome, simulated: CampaignOutcome) -> CampaignOutcome:
    high = min(simulated.revenue.high, sampled.revenue.high)
    revenue = Interval(min(simulated.revenue.mean, high), min(simulated.revenue.low, high), high)
    scale = revenue.mean / (simulated.revenue.mean or 1)
    seeds = tuple(replace(seed, marginal_revenue=seed.marginal_revenue * scale) for seed in simulated.seeds)
    return replace(sampled, seeds=seeds, revenue=revenue, lost_to_rivals=simulated.lost_to_rivals)

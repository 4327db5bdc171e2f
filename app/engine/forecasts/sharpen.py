"""A second opinion on a forecast from RR sets, where its intervals are wide."""

from __future__ import annotations

from dataclasses import replace

from app.engine.forecasts.possible import held_to_possible
from app.engine.forecasts.simulated import SimulatedForecast
from app.engine.model.figures import Forecast, relative_half_width
from app.engine.model.problem import Parameters, Problem, Seeds
from app.engine.model.result import Interval
from app.engine.runtime import Clock, Runtime

_SIMULATION_WORK = 200_000_000  # a few tenths of a second; more would narrow the intervals of larger cascades too


def widest_wanted(parameters: Parameters) -> float:
    """A relative half-width beyond this is worth a second opinion. Whoever asks for a low ratio wants speed."""
    return max(0.05, (1 - parameters.target_ratio) / 2)


def _width(interval: Interval) -> float:
    return interval.high - interval.low


def sharpened(
    problem: Problem,
    seeds: Seeds,
    forecast: Forecast,
    parameters: Parameters,
    risk: float,
    runtime: Runtime,
    clock: Clock,
) -> Forecast:
    """Seeds that reach few users are in few RR sets, but are quick to simulate. Each figure takes the narrower way."""
    figures = [forecast.revenue, *(figure for c in forecast.campaigns for figure in (c.revenue, c.reach))]
    too_wide = [relative_half_width(figure) > widest_wanted(parameters) for figure in figures]
    if not any(too_wide) or clock.remaining <= 0:
        return forecast

    simulation = SimulatedForecast(problem, seeds, risk, ("forecast", parameters.random_seed))
    prospects = zip(figures, too_wide, simulation.least_widths(_SIMULATION_WORK), strict=True)
    if not any(wide and least < _width(figure) / 2 for figure, wide, least in prospects):
        return forecast
    simulation.refine(0.01, runtime, clock, _SIMULATION_WORK)
    simulated = simulation.forecast()

    # Revenues are taken from one source, so that they add up. Quotas stay as they were judged.
    earning = min(forecast, simulated, key=lambda source: _width(source.earned.added))
    campaigns = (
        replace(
            earned,
            reach=min(sampled.reach, forward.reach, key=_width),
            quotas=sampled.quotas,
            audiences=tuple(min(pair, key=_width) for pair in zip(sampled.audiences, forward.audiences, strict=True)),
        )
        for earned, sampled, forward in zip(earning.campaigns, forecast.campaigns, simulated.campaigns, strict=True)
    )
    return held_to_possible(problem, seeds, replace(earning, campaigns=tuple(campaigns)))

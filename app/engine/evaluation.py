"""The engine's second door: a forecast for seeds that the caller chose."""

from __future__ import annotations

from dataclasses import replace

from app.engine.checkpoints import watched_by
from app.engine.errors import TimeUp
from app.engine.forecasts.agreements import with_agreements
from app.engine.forecasts.simulated import SimulatedForecast
from app.engine.forecasts.single_runs import with_single_runs
from app.engine.forecasts.unmeasured import unmeasured
from app.engine.model.figures import Forecast, quota_warnings
from app.engine.model.problem import Problem, Seeds
from app.engine.model.result import Evaluation, OneRun
from app.engine.runtime import Clock, Runtime
from app.engine.validation import check_evaluation

_NO_TIME = "The time limit passed before any simulation counted, so nothing is forecast. Raise `time_limit`."


def evaluate(
    problem: Problem,
    seeds: Seeds,
    *,
    tolerance: float = 0.01,
    confidence: float = 0.99,
    random_seed: int = 0,
    time_limit: float = 300.0,
    runs: int | None = None,
    runtime: Runtime | None = None,
    clock: Clock | None = None,
) -> Evaluation:
    """Simulates until revenue, reach and quotas are all within `tolerance`. Only `max_payment` limits it.

    A job that has begun earlier passes its `clock` in place of `time_limit`.
    """
    runtime = runtime or Runtime()
    clock = clock or Clock(runtime, time_limit)
    check_evaluation(problem, seeds)
    with watched_by(clock.check):
        try:
            problem = problem.with_effective_networks()
            estimate = SimulatedForecast(problem, seeds, 1 - confidence, ("evaluation", random_seed))
            estimate.refine(tolerance, runtime, clock, report=True)
            clock.allow_finishing()
            forecast = estimate.forecast()
        except TimeUp:
            return _evaluation(problem, seeds, unmeasured(problem, seeds), random_seed, 0, (_NO_TIME,))
        warnings = quota_warnings(problem.campaigns, forecast.campaigns)
        if estimate.widest() > tolerance:
            warnings.append(
                f"After {estimate.simulations:,} simulations some intervals are still wider than the tolerance of "
                f"{tolerance:g}. They hold at the stated confidence."
            )
        one_run, campaigns = with_single_runs(
            problem, forecast.campaigns, runs, random_seed, runtime, clock, estimate.work / 5
        )
    forecast = replace(forecast, campaigns=campaigns)
    return _evaluation(problem, seeds, forecast, random_seed, estimate.simulations, tuple(warnings), one_run)


def _evaluation(
    problem: Problem,
    seeds: Seeds,
    forecast: Forecast,
    random_seed: int,
    simulations: int,
    warnings: tuple[str, ...],
    one_run: OneRun | None = None,
) -> Evaluation:
    overrun, campaigns = with_agreements(problem, forecast.campaigns, random_seed)
    cost = problem.cost_of(seeds)
    return Evaluation(forecast.revenue, cost, campaigns, forecast.earned, simulations, warnings, one_run, overrun)

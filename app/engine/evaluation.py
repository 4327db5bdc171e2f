"""The engine's second door: a forecast for seeds that the caller chose."""

from __future__ import annotations

from app.engine.checkpoints import watched_by
from app.engine.errors import TimeUp
from app.engine.forecasts.simulated import SimulatedForecast
from app.engine.forecasts.single_runs import with_single_runs
from app.engine.forecasts.unmeasured import unmeasured
from app.engine.model.figures import quota_warnings
from app.engine.model.problem import Problem, Seeds
from app.engine.model.result import Evaluation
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
            forecast = unmeasured(problem, seeds)
            return Evaluation(forecast.revenue, problem.cost_of(seeds), forecast.campaigns, 0, (_NO_TIME,))
        warnings = quota_warnings(problem.campaigns, forecast.campaigns)
        if estimate.widest() > tolerance:
            warnings.append(
                f"After {estimate.simulations:,} simulations some intervals are still wider than the tolerance of "
                f"{tolerance:g}. They hold at the stated confidence."
            )
        one_run, campaigns = with_single_runs(
            problem, forecast.campaigns, runs, random_seed, runtime, clock, estimate.work / 5
        )
    return Evaluation(
        forecast.revenue, problem.cost_of(seeds), campaigns, estimate.simulations, tuple(warnings), one_run
    )

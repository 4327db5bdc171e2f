"""The engine's second door: a forecast for seeds that the caller chose."""

from __future__ import annotations

from app.engine.forecasts.simulated import SimulatedForecast
from app.engine.forecasts.single_runs import with_single_runs
from app.engine.model.figures import quota_warnings
from app.engine.model.problem import Problem, Seeds
from app.engine.model.result import Evaluation
from app.engine.runtime import Clock, Runtime
from app.engine.validation import check_evaluation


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
) -> Evaluation:
    """Simulates until revenue, reach and quotas are all within `tolerance`. Only `max_payment` limits it."""
    check_evaluation(problem, seeds)
    problem, runtime = problem.with_effective_networks(), runtime or Runtime()
    estimate = SimulatedForecast(problem, seeds, 1 - confidence, ("evaluation", random_seed))
    clock = Clock(runtime, time_limit)
    estimate.refine(tolerance, runtime, clock, report=True)
    forecast = estimate.forecast()
    warnings = quota_warnings(problem.campaigns, forecast.campaigns)
    if estimate.widest() > tolerance:
        warnings.append(
            f"After {estimate.simulations:,} simulations some intervals are still wider than the tolerance of "
            f"{tolerance:g}. They hold at the stated confidence."
        )
    clock.allow_finishing()
    one_run, campaigns = with_single_runs(
        problem, forecast.campaigns, runs, random_seed, runtime, clock, estimate.work / 5
    )
    return Evaluation(
        forecast.revenue, problem.cost_of(seeds), campaigns, estimate.simulations, tuple(warnings), one_run
    )

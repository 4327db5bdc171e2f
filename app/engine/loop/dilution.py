"""How much of the seeds' effect is left by declines and unprompted adopters. Noise grows as its root shrinks."""

from __future__ import annotations

from dataclasses import replace

from app.engine.model.figures import Forecast
from app.engine.model.problem import Problem
from app.engine.simulation.simulator import Simulator

_WORK, _FEWEST_RUNS, _MOST_RUNS = 500_000, 4, 200  # it only steers the size of the sample
_LEAST = 1 / 16


def signal_left(problem: Problem, forecast: Forecast, random_seed: int) -> float:
    """The seeds' lift in payments, over what it would be if all agreed and nobody adopted unprompted."""
    if not (problem.has_declines or problem.has_organic):
        return 1.0
    plain = tuple(replace(own, acceptance=None, organic=None, max_payment=None) for own in problem.campaigns)
    seeds = tuple(tuple(seed.user for seed in own.seeds) for own in forecast.campaigns)
    simulator = Simulator(replace(problem, campaigns=plain), seeds, ("dilution", random_seed))
    whole = float(simulator.run(0, simulator.runs_within(_WORK, _FEWEST_RUNS, _MOST_RUNS)).totals[:, -1].mean())
    return min(max(sum(own.payments.added.mean for own in forecast.campaigns) / whole, _LEAST), 1.0) if whole else 1.0

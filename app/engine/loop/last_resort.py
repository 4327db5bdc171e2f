"""The answer of a solve that had no time for even one iteration. It is weak, but all that it says is true."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

from app.engine.errors import TimeUp
from app.engine.forecasts.simulated import SimulatedForecast
from app.engine.forecasts.unmeasured import most_revenue, unmeasured
from app.engine.loop.driver import Incumbent
from app.engine.loop.forecaster import FreshSets
from app.engine.loop.iterations import SIMULATION_RISK, Iteration
from app.engine.model.figures import Forecast
from app.engine.model.problem import Parameters, Problem, Seeds
from app.engine.objectives.base import Objective
from app.engine.objectives.revenue import MostRevenue
from app.engine.runtime import Clock, Runtime
from app.engine.sampling.estimators import Estimators
from app.engine.search.sample import Sample
from app.engine.solvers.base import Choice
from app.engine.solvers.baselines import most_followed_in_audience
from app.engine.solvers.search import Search

_MOST_SEGMENTS = 32  # each takes a pass over the users, so with more only revenue and reach are simulated
_TOLERANCE = 0.05
_BY_FOLLOWERS = "The solver had no time to choose. These are the most-followed users, whatever the quotas ask."


def last_resort(
    problem: Problem, parameters: Parameters, objective: Objective, runtime: Runtime, clock: Clock
) -> Incumbent:
    """The solver's draft or else the most-followed users, simulated if there is time, under a bound from no sample."""
    choice, bound, total_bound = Choice(clock.draft or problem.committed), 0.0, None
    if isinstance(objective, MostRevenue):
        mosts = [most_revenue(campaign) for campaign in problem.campaigns]
        bound, total_bound = objective.combined(mosts), sum(mosts) if objective.total else None
        if choice.seeds == problem.committed:
            with suppress(TimeUp), clock.within(0.6):
                sample = Sample(Estimators(_plain(problem), 0, "selection"), [], runtime, clock)
                choice = Choice(most_followed_in_audience(Search(sample, objective)), warnings=(_BY_FOLLOWERS,))
    forecast = unmeasured(problem, choice.seeds)
    with suppress(TimeUp):
        forecast = _simulated(problem, choice.seeds, forecast, parameters, runtime, clock)
    found = Iteration(choice, forecast, FreshSets("forecast", range(0)), problem.cost_of(choice.seeds), 0)
    return Incumbent(found, bound, total_bound)


def _plain(problem: Problem) -> Problem:
    return replace(problem, campaigns=tuple(replace(own, quotas=(), audiences=()) for own in problem.campaigns))


def _simulated(
    problem: Problem, seeds: Seeds, certain: Forecast, parameters: Parameters, runtime: Runtime, clock: Clock
) -> Forecast:
    whole = sum(len(own.quotas) + len(own.audiences) for own in problem.campaigns) <= _MOST_SEGMENTS
    posed, risk = (problem if whole else _plain(problem)), (1 - parameters.confidence) * SIMULATION_RISK
    labels = "forecast", parameters.random_seed
    simulation = SimulatedForecast(posed.with_effective_networks(), seeds, risk, labels, hurried=True)
    simulation.refine(_TOLERANCE, runtime, clock)
    forecast = simulation.forecast()
    campaigns = (
        replace(got, quotas=sure.quotas, audiences=sure.audiences, warnings=sure.warnings)
        if not whole and (sure.quotas or sure.audiences)
        else got
        for got, sure in zip(forecast.campaigns, certain.campaigns, strict=True)
    )
    return replace(forecast, campaigns=tuple(campaigns))

"""The obvious plan, forecast as the answer is."""

from __future__ import annotations

from dataclasses import replace

from app.engine.forecasts.capped import intervals_in
from app.engine.forecasts.sharpen import sharpened, widest_wanted
from app.engine.index import sets_before
from app.engine.loop.iterations import SIMULATION_RISK, Iteration, Iterations
from app.engine.model.figures import relative_half_width
from app.engine.model.result import Baseline
from app.engine.quotas.steering import QuotaTerms
from app.engine.sampling.estimators import Estimators
from app.engine.search.sample import Sample
from app.engine.solvers.baselines import most_followed_in_audience


def baseline(iterations: Iterations, best: Iteration) -> Baseline:
    problem, search, parameters, risk = iterations.problem, iterations.search(), iterations.parameters, iterations.risk
    runtime, clock, level = iterations.runtime, iterations.clock, iterations.advice_level(best)
    if goals := iterations.steering.plain_goals:  # reach is followed on sets that need the sentinels, so they stay
        search = replace(search, quotas=QuotaTerms(goals, goals))
    elif problem.has_quotas:  # the answer met them unasked, which these seeds may not
        margins = (3 * (got.reach.mean - got.reach.low) for own in best.forecast.campaigns for got in own.quotas)
        goals = [[quota.min_reach + next(margins) for quota in campaign.quotas] for campaign in problem.campaigns]
        estimators = Estimators(problem, parameters.random_seed, "selection", easy_quotas=True)
        sample = iterations.sample_for(estimators, range(level))
        search = replace(search, sample=sample, quotas=QuotaTerms(goals, goals))
    elif iterations.sentinels:
        search = replace(
            search, sample=Sample(Estimators(iterations.sentinels.asked, 0, "selection"), [], runtime, clock)
        )
    seeds = most_followed_in_audience(search)
    fresh = best.forecast_sets.last(sets_before(level))
    forecast = iterations.forecaster.without_sentinels(
        seeds, fresh, risk * (1 - SIMULATION_RISK) / intervals_in(problem)
    )
    if relative_half_width(forecast.revenue) > widest_wanted(parameters):
        forecast = sharpened(problem, seeds, forecast, parameters, risk * SIMULATION_RISK, runtime, clock)
    quotas_met = iterations.waivers.as_asked(forecast).quotas_met
    return Baseline(forecast.revenue, problem.cost_of(seeds), quotas_met, forecast.earned.added)

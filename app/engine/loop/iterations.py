"""One iteration of a solve: choose seeds on a sample, bound all others, and forecast on a fresh sample."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from app.engine.forecasts.capped import intervals_in
from app.engine.forecasts.tally import Tally
from app.engine.index import Purpose
from app.engine.loop.forecaster import Forecaster, FreshSets
from app.engine.model.figures import Forecast
from app.engine.model.problem import Parameters, Problem, Seeds
from app.engine.objectives import OBJECTIVES
from app.engine.quotas.steering import QuotaSteering, QuotaTerms
from app.engine.quotas.waiving import QuotaNumber, Waivers
from app.engine.sampling.estimators import Estimators
from app.engine.sampling.samples import LEVELS, Samples, SelectionSample
from app.engine.search.sample import Sample
from app.engine.sentinels.for_quotas import bound_on_cover, sentinels_for_quotas
from app.engine.sentinels.for_revenue import sentinels_for_revenue
from app.engine.sentinels.seeded import Sentinels, can_have_sentinels
from app.engine.solvers.auto import AUTO
from app.engine.solvers.base import Choice
from app.engine.solvers.optimiser import bound_beside, optimise
from app.engine.solvers.registry import checked_solver
from app.engine.solvers.search import LEAST_TOLERANCE, Search, WarmStart, tolerance_for

# How the chance of a wrong figure, 1 - confidence, is shared out. Intervals widen only with its logarithm.
BOUND_RISK, FORECAST_RISK, SIMULATION_RISK = 0.45, 0.5, 0.05
_FORECAST_SHARE = 0.3  # of the gap that the target allows; the bound's noise and slack need the rest
_PROVING_SHARE = 0.75  # of the selection sample's sets; a forecast for kept seeds has at least that many
_CLOSE_CALL = 0.02  # with the target this near the best ratio in reach, a finer bound is cheaper than more samples


@dataclass(frozen=True)
class Iteration:
    """What one iteration found."""

    choice: Choice
    forecast: Forecast
    forecast_sets: FreshSets
    cost: int
    bound: float  # on the true optimum, as `Objective.bound` gives it
    revenue_bound: float | None  # beside a bound that is on the worst-served campaign
    assumes_quotas: bool  # whether the bound is only on allocations that meet the quotas
    ratio_on_sample: float | None  # what would be certified if the sample were the truth; None unless it `earns`
    level: int  # of the sample that chose the seeds
    # How far that sample's figure lies above the forecast's low end, as a share. More sets would gain the seeds far
    # less than this. It is infinite where the bound or the quotas need a search, and where fatigue hides it.
    doubt: float


class Iterations:
    """Makes the iterations of one solve. It keeps the selection sample and the risk spent."""

    def __init__(self, problem: Problem, parameters: Parameters, samples: Samples) -> None:
        self._parameters, self._samples = parameters, samples
        self.solver, self._options = checked_solver(problem, parameters)
        self.objective = OBJECTIVES[problem.objective]
        self.risk = 1 - parameters.confidence
        self.waivers = Waivers(problem)
        self.table_bytes = 0  # the most that the latest iteration took, beside the selection sample
        self._forecasts = 0
        self._first_unseen: dict[Purpose, int] = {}
        self._tolerance = tolerance_for(parameters.target_ratio)
        self._pose(problem)

    def _pose(self, problem: Problem, sentinels: Sentinels | None = None) -> None:
        """Starts afresh on this problem, with an empty sample."""
        self.problem, self.sentinels, random_seed = problem, sentinels, self._parameters.random_seed
        self.steering = QuotaSteering(self.objective)
        self._earlier: WarmStart | None = None
        self._bounded = sentinels.for_free() if sentinels and sentinels.count and self.objective.earns else None
        self._estimators = Estimators(problem, random_seed, "selection", covering=not self.objective.earns)
        self.selection = SelectionSample(self._estimators.collections, self._samples)
        self.forecaster = Forecaster(problem, sentinels, random_seed, self.selection, self._first_unseen)
        self._sample: Sample | None = None

    def add_sentinels(self) -> bool:
        """Before the first iteration: where sentinels pay, starts an empty sample with them.

        A paper's solver is run as published, unless it seeks a cover, which it could not afford without them.
        """
        problem, parameters, samples = None, self._parameters, self._samples
        if can_have_sentinels(self.problem) and not self.objective.earns:
            problem = sentinels_for_quotas(self.search().sample, self.objective)
        elif can_have_sentinels(self.problem) and self.solver is AUTO:
            self.report("sampling", 0.0)
            problem = sentinels_for_revenue(
                self._estimators, parameters.random_seed, parameters.target_ratio, samples.runtime, samples.clock
            )
        if problem:
            self._pose(problem, Sentinels(self.problem, problem, parameters.random_seed))
        self._sample = None
        return problem is not None

    def waive(self, quotas: list[QuotaNumber]) -> None:
        self._pose(self.waivers.waive(quotas))

    def grow(self, level: int, byte_limit: float) -> None:
        self._sample = None  # its tables go first, to make room
        self.report("sampling", 1.0)
        self.selection.grow(level, byte_limit)

    def search(self) -> Search:
        """On the selection sample at its present size."""
        samples = self._samples
        self._sample = self._sample or Sample(self._estimators, self.selection.shards, samples.runtime, samples.clock)
        return Search(
            self._sample,
            self.objective,
            self._parameters.random_seed,
            self._tolerance,
            self._parameters.target_ratio,
            self._earlier,
            self._bounded,
        )

    @property
    def _bound_risk(self) -> float:
        figures = 1 + sum(map(len, self._estimators.quotas))
        return self.risk * BOUND_RISK * self.waivers.risk_share / len(LEVELS) / figures

    def iterate(self) -> Iteration:
        forecast_risk, bound_risk = self._next_forecast_risk(), self._bound_risk
        self.forecaster.mark_seen("selection", self.selection.level)
        self.report("solving", 0.3)
        choice, search = self._choose(forecast_risk, bound_risk)

        self.report("forecasting", 0.8)
        sample, fresh = search.sample, self.forecaster.unseen("forecast", self._sets_to_forecast(choice, forecast_risk))
        forecast, uncapped = self.forecaster.forecast(choice.seeds, fresh, forecast_risk)
        self.steering.note(forecast)

        optimised = choice.optimised
        if optimised is None or (optimised.bound.assumes_quotas and not forecast.quotas_met and self.objective.earns):
            optimised = optimise(search, polish=False, assume_quotas=forecast.quotas_met)
        revenue_bound = None
        if self.objective.bounded == "worst revenue":  # the API promises a bound on the total too
            total = replace(search, objective=OBJECTIVES["revenue"], earlier=None)
            revenue_bound = total.objective.bound(optimise(total, False, False).bound, sample, bound_risk)
        self._earlier, self.table_bytes = optimised.warm_start, max(sample.instance_bytes, choice.own_bytes)
        on_sample = optimised.bound
        if self.sentinels and not self.objective.earns:
            on_sample = bound_on_cover(
                self.sentinels, sample, optimised.plan, on_sample, search.floors, search.tolerance
            )
        ratio, doubt = None, math.inf
        if self.objective.earns:
            seen = self._as_sampled(choice.seeds, forecast, uncapped)
            ratio = self._ratio_on_sample(seen, on_sample.at_most)
            if seen > 0 and not (optimised.searched_exactly or self.problem.has_quotas or self.problem.has_fatigue):
                doubt = 1 - self.objective.certified(forecast).low / seen
        disclosed = _disclosed(choice, self.sentinels.count if self.sentinels else 0)
        return Iteration(
            replace(disclosed, optimised=None),  # lets the tables go
            forecast,
            fresh,
            self.problem.cost_of(choice.seeds),
            self.objective.bound(on_sample, sample, bound_risk),
            revenue_bound,
            on_sample.assumes_quotas,
            ratio,
            self.selection.level,
            doubt,
        )

    def prove(self, iteration: Iteration) -> Iteration:
        """The same seeds, once the selection sample has grown.

        They have not seen its new sets, so those can forecast them. The bound needs no independence of the forecast.
        """
        risk, seeds, selection = self._next_forecast_risk(), iteration.choice.seeds, self.selection
        self.report("forecasting", 0.3)
        fresh = self.forecaster.unseen("selection", math.ceil(_PROVING_SHARE * selection.sets), selection.level)
        forecast, _ = self.forecaster.forecast(seeds, fresh, risk)

        self.report("solving", 0.6)
        search, seen = self.search(), self.objective.certified(forecast).mean
        on_sample, self._earlier = bound_beside(search, seeds, seen)
        self.table_bytes = search.sample.instance_bytes
        return replace(
            iteration,
            forecast=forecast,
            forecast_sets=fresh,
            bound=self.objective.bound(on_sample, search.sample, self._bound_risk),
            ratio_on_sample=self._ratio_on_sample(seen, on_sample.at_most),
        )

    def _sets_to_forecast(self, choice: Choice, risk: float) -> int:
        """As many as chose the seeds, but for a first sample with sentinels, which is larger than the proof needs."""
        if self._earlier or not (self.sentinels and choice.optimised) or self.problem.has_quotas:
            return self.selection.sets
        ceiling, collections, _ = self._estimators.total_revenue_range()
        share = choice.optimised.plan.value / (ceiling * collections or 1)
        half_width = _FORECAST_SHARE * max(1 - self._parameters.target_ratio, 1e-3)
        sets = 2 * math.log(2 / risk) * max(1 - share, 0.1) / (max(share, 1e-9) * half_width**2 * collections)
        return min(self.selection.sets, math.ceil(sets))

    def _choose(self, forecast_risk: float, bound_risk: float) -> tuple[Choice, Search]:
        """The solver's seeds, and the search that it found them in."""
        search = self.search()
        if not self.problem.has_quotas:
            return self.solver.run(search, self._options), search

        def run(terms: QuotaTerms) -> Choice:
            return self.solver.run(replace(search, quotas=terms), self._options)

        choice, terms = self.steering.steer(search.sample, run, self.forecaster.pilot(), forecast_risk, bound_risk)
        return choice, replace(search, quotas=terms)

    def _as_sampled(self, seeds: Seeds, forecast: Forecast, uncapped: Forecast) -> float:
        """The objective's value on the selection sample."""
        tally = Tally(self._estimators, seeds, self._samples.runtime)
        for collection, shards in enumerate(self.selection.shards):
            tally.add(collection, shards)
        seen = []
        for estimator, cap in zip(self._estimators.revenue, self.problem.payment_caps, strict=True):
            billed, fresh = (each.campaigns[estimator.campaign].revenue.mean for each in (forecast, uncapped))
            if self.problem.has_fatigue:  # which the sample does not show
                seen.append(billed)
            elif cap < float("inf"):  # the sample flatters the bill as much as it does the capped mean
                seen.append(billed * min(tally.as_sampled(estimator), cap) / (min(fresh, cap) or 1))
            else:
                seen.append(tally.as_sampled(estimator))
        return self.objective.combined(seen)

    def _ratio_on_sample(self, seen: float, at_most: float) -> float:
        """It also sets how fine the next iteration's bound must be."""
        ratio, target = min(1.0, seen / at_most) if at_most > 0 else 1.0, self._parameters.target_ratio
        close_call = self._forecasts > 1 and 0 < ratio - target < _CLOSE_CALL
        self._tolerance = LEAST_TOLERANCE if close_call else tolerance_for(target)
        return ratio

    def forecast_again(self, iteration: Iteration, sets: int) -> Iteration:
        """The same seeds and bound, with a forecast from this many fresh sets."""
        risk, fresh = self._next_forecast_risk(), self.forecaster.unseen("forecast", sets)
        self.report("forecasting", 0.3)
        forecast, _ = self.forecaster.forecast(iteration.choice.seeds, fresh, risk)
        return replace(iteration, forecast=forecast, forecast_sets=fresh)

    def _next_forecast_risk(self) -> float:
        """The shares of any number of forecasts add up to less than the whole."""
        self._forecasts += 1
        return self.risk * FORECAST_RISK / (self._forecasts * (self._forecasts + 1)) / intervals_in(self.problem)

    def report(self, stage: str, within_iteration: float) -> None:
        """Nobody knows how many iterations there will be, so each is shown as half of what is left."""
        self._samples.runtime.progress(stage, 1 - 0.5 ** max(self._forecasts - 1, 0) * (1 - within_iteration / 2))


def _disclosed(choice: Choice, sentinels: int) -> Choice:
    """With sentinels, a named solver's answer is not quite its own, and its guarantee is of the other seeds.

    The API calls them anchors.
    """
    if not sentinels:
        return choice
    note = f"Cascades here are so large that the engine first seeded {sentinels} of the hubs (`solver_details`)."
    return replace(
        choice,
        guarantee=choice.guarantee and f"{choice.guarantee} The anchors come on top of that.",
        details={**choice.details, "anchors": sentinels},
        warnings=choice.warnings if choice.optimised else (*choice.warnings, f"{note} The solver chose the rest."),
    )

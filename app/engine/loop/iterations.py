"""One iteration of a solve: choose seeds on a sample, bound all others, and forecast on a fresh sample."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

from app.engine.errors import MemoryFull, Refusal
from app.engine.forecasts.capped import intervals_in
from app.engine.index import Purpose, sets_before
from app.engine.loop.forecaster import Forecaster, FreshSets
from app.engine.loop.set_aside import without
from app.engine.loop.stopping import State
from app.engine.model.figures import Forecast
from app.engine.model.problem import Feature, Parameters, Problem
from app.engine.objectives.base import Objective
from app.engine.quotas.steering import QuotaSteering, QuotaTerms
from app.engine.quotas.waiving import Waivers
from app.engine.sampling.estimators import Estimators
from app.engine.sampling.source import LEVELS, ShardSource, level_within
from app.engine.search.sample import Sample
from app.engine.sentinels.seeded import Sentinels
from app.engine.solvers.base import Choice
from app.engine.solvers.registry import checked_solver
from app.engine.solvers.search import Search, WarmStart, tolerance_for

# How the chance of a wrong figure, 1 - confidence, is shared out. Intervals widen only with its logarithm.
BOUND_RISK, FORECAST_RISK, SIMULATION_RISK = 0.45, 0.5, 0.05
_LARGEST_SAMPLE_BYTES = 8 << 30  # tables number their entries in 32 bits


@dataclass(frozen=True)
class Iteration:
    """What one iteration found."""

    choice: Choice
    forecast: Forecast
    forecast_sets: FreshSets
    cost: int
    level: int  # of the sample that chose the seeds
    bound: float = math.nan  # on the true optimum, as `Objective.bound` gives it
    # The rest are for revenue alone.
    total_bound: float | None = None  # on the total, if `bound` is on something else
    added_bound: float = math.inf  # on what seeds add to that optimum, where it has a bound of its own
    assumes_quotas: bool = False  # whether seeds that miss a quota could pass the bound
    ratio_on_sample: float = 0.0  # what would be certified if the sample were the truth
    # How far that sample's figure lies above the forecast's low end, as a share. More sets would gain the seeds far
    # less than this. It is infinite where the bound or the quotas need a search, and where fatigue hides it.
    doubt: float = math.inf


class Iterations(ABC):
    """Makes the iterations of one solve, by maximising or by covering. It keeps the sample and the risk spent."""

    estimators_type, steering_type = Estimators, QuotaSteering

    def __init__(self, problem: Problem, parameters: Parameters, source: ShardSource, objective: Objective) -> None:
        self.parameters, self.source, self.objective = parameters, source, objective
        self.runtime, self.clock, self.tuning = source.runtime, source.clock, source.runtime.tuning
        self.solver, self._options = checked_solver(problem, parameters)
        self.risk = 1 - parameters.confidence
        self.waivers = Waivers(problem)
        self.sample_bytes = min(self.runtime.memory_limit // 2, _LARGEST_SAMPLE_BYTES)  # the rest is for its tables
        self.table_bytes = 0  # the most that the latest iteration took, beside the sample
        self.memory_limited = False  # whether more memory would have changed a decision
        self._forecasts = 0
        self._steady: bool | None = None
        self._first_unseen: dict[Purpose, int] = {}
        self._tolerance = tolerance_for(parameters.target_ratio)
        self.pose(problem)

    def pose(self, problem: Problem, sentinels: Sentinels | None = None) -> None:
        """Starts afresh on this problem, with an empty sample."""
        self.problem, self.sentinels = problem, sentinels
        self.steering = self.steering_type(self.tuning)
        self.source.held = {}
        self._set_aside(set())

    def _set_aside(self, aside: set[Feature]) -> None:
        """The search goes on without these limits, from an empty sample. Forecasts are still of the whole problem."""
        self.aside, random_seed = aside, self.parameters.random_seed
        self._earlier: WarmStart | None = None
        estimators = self.estimators_type(without(self.problem, aside), random_seed, "selection")
        self.sample = Sample(estimators, [], self.runtime, self.clock)
        self.forecaster = Forecaster(
            self.problem, self.sentinels, random_seed, self.source, self._first_unseen, "quotas" in aside
        )

    @abstractmethod
    def start(self) -> None:
        """Adds sentinels where they pay, and draws the first sample."""

    @abstractmethod
    def _bounded(self, found: Iteration, search: Search, uncapped: Forecast) -> Iteration:
        """The iteration with its bound. `uncapped` is its forecast without caps on payments."""

    @abstractmethod
    def with_needs(self, state: State, latest: Iteration, best: Iteration, bound: float, ratio: float) -> State:
        """The state with the growths of the sample that would help. `ratio` is that of `best`, under this `bound`."""

    def _pose_with(self, seeded: Problem) -> None:
        self.pose(seeded, Sentinels(self.problem, seeded, self.parameters.random_seed))

    def _first_size(self) -> tuple[float, float]:
        """The most sets in each collection of the first sample, and the most bytes in all."""
        tuning, users, spread_over = self.tuning, self.problem.users, len(self.sample.estimators.collections) ** 0.5
        sets = max(self._first_scale * tuning.first_sets, users / tuning.users_per_first_set) / spread_over
        return sets, max(self._first_scale * tuning.first_bytes, tuning.first_bytes_per_user * users) * spread_over

    @property
    def _first_scale(self) -> float:
        return max(1 / 64, (0.05 / max(1 - self.parameters.target_ratio, 0.05)) ** 2)

    def _draw_first_sample(self) -> None:
        self._grow_to(*self._first_size())

    def _grow_to(self, most_sets: float, most_bytes: float) -> None:
        """Grows by steps, since nothing is known yet of how large the sets are."""

        def level_for_bytes(nbytes: float) -> int:
            growth = min(self.tuning.most_growth, nbytes / self.sample.nbytes)
            return max(self.sample.level, level_within(min(most_sets * 1.001, self.sample.sets * growth)))

        self.report("sampling", 0.0)
        level = level_for_bytes(min(most_bytes, self.sample_bytes / 4)) if self.sample.level else 1
        while level > self.sample.level and not (self.sample.level and self.clock.stops_optional_work()):
            try:
                self.grow(level)
            except MemoryFull:
                if self.sample.level:
                    self.memory_limited = True
                    return
                raise Refusal(
                    f"Cascades in this network are so large that even {sets_before(1)} samples pass the engine's "
                    "memory limit. Raise the limit, or give the campaigns a `deadline`."
                ) from None
            level = level_for_bytes(min(most_bytes, self.sample_bytes / 4))
            self.memory_limited |= level != level_for_bytes(most_bytes)

    def grow(self, level: int) -> None:
        self.sample = self.sample[:]  # its tables go first, to make room
        collections = self.source.hold(self.sample.estimators.collections, level, self.sample_bytes)
        self.sample = Sample(self.sample.estimators, collections, self.runtime, self.clock)

    def search(self) -> Search:
        """What a solver is given, on the sample at its present size."""
        random_seed, target = self.parameters.random_seed, self.parameters.target_ratio
        return Search(
            self.sample, self.objective, random_seed, self._tolerance, target, self._earlier, steady=self._steady
        )

    @property
    def _bound_risk(self) -> float:
        figures = 1 + sum(map(len, self.sample.estimators.quotas))
        return self.risk * BOUND_RISK * self.waivers.risk_share / len(LEVELS) / figures

    def iterate(self) -> Iteration:
        risk, level = self._next_forecast_risk(), self.sample.level
        self.forecaster.mark_seen("selection", level)
        self.report("solving", 0.3)
        choice, search = self._choose(risk)
        self.clock.note_draft(choice.seeds)

        self.report("forecasting", 0.8)
        sets = self._sets_to_forecast(choice, risk)
        seconds = self.source.seconds / self.source.sets * sets * len(self.sample.collections)
        fresh = self.forecaster.unseen("forecast", max(math.ceil(sets * self.clock.affordable(seconds)), 1))
        uncapped = None
        if steadied := choice.steadied:
            risk /= 2  # the sets choose between two forecasts, so both must hold
            uncapped, other = (self.forecaster.uncapped(each.seeds, fresh, risk) for each in (choice, steadied))
            self._steady = self.objective.rank(other, 0) > self.objective.rank(uncapped, 0)
            choice, uncapped = (steadied, other) if self._steady else (replace(choice, steadied=None), uncapped)
            self.clock.note_draft(choice.seeds)
        forecast, uncapped = self.forecaster.forecast(choice.seeds, fresh, risk, uncapped)
        if search.quotas:
            self.steering.note(forecast)
        found = Iteration(choice, forecast, fresh, self.problem.cost_of(choice.seeds), level)
        found = self._bounded(found, search, uncapped)
        self.table_bytes = max(self.sample.instance_bytes, choice.own_bytes)
        disclosed = _disclosed(choice, self.sentinels.count if self.sentinels else 0)
        return replace(found, choice=replace(disclosed, optimised=None))  # lets the tables go

    def prove(self, iteration: Iteration) -> Iteration:
        """The next iteration, where these seeds have settled and the sample has grown. It may keep them."""
        return self.iterate()

    def _sets_to_forecast(self, choice: Choice, risk: float) -> int:
        return self.sample.sets

    def _choose(self, forecast_risk: float) -> tuple[Choice, Search]:
        """The solver's seeds, and the search that it found them in."""
        search = self.search()
        if not search.problem.has_quotas:
            return self.solver.run(search, self._options), search

        def run(terms: QuotaTerms) -> Choice:
            return self.solver.run(replace(search, quotas=terms), self._options)

        on_pilot = self.forecaster.pilot(self.sample.level)
        choice, terms = self.steering.steer(self.sample, run, on_pilot, forecast_risk, self._bound_risk)
        return choice, replace(search, quotas=terms)

    def advice_level(self, best: Iteration) -> int:
        """The size of the samples on which the answer is compared with other seeds."""
        sets = max(self.tuning.least_advice_sets, self.tuning.advice_share * sets_before(best.level))
        return min(best.level, level_within(sets))

    def sample_for(self, estimators: Estimators, shards: range) -> Sample:
        """A sample beside the solve's own."""
        collections = [self.source.collection(spec, shards) for spec in estimators.collections]
        return Sample(estimators, collections, self.runtime, self.clock)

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
        """Reports progress. The number of iterations is unknown, so each is shown as half of what is left."""
        self.runtime.progress(stage, 1 - 0.5 ** max(self._forecasts - 1, 0) * (1 - within_iteration / 2))


def _disclosed(choice: Choice, sentinels: int) -> Choice:
    """The choice with a note of its sentinels: a named solver's guarantee is then of the other seeds only.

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

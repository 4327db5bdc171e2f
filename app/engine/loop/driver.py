"""Runs iterations and carries out the stopping rule's decisions, until it says to stop."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace

from app.engine.errors import MemoryFull, TimeUp
from app.engine.loop import stopping
from app.engine.loop.iterations import Iteration, Iterations
from app.engine.loop.stopping import Decision, ForecastAgain, Grow, Prove, State, Stop
from app.engine.model.figures import Forecast
from app.engine.model.result import BestSoFar, Certificate, Stopped
from app.engine.objectives.base import Objective
from app.engine.quotas.waiving import QuotaNumber, missed_quotas, to_waive
from app.engine.sampling.source import LEVELS

# Shares of the search's time: for the first sample, since its forecast takes as long again; and, if that was too
# little, for what can be added to it in small steps.
_FIRST_SHARE, _SECOND_SHARE = 0.4, 0.15
_SMALL_LEVELS, _SMALL_STEPS = 8, 3


@dataclass(frozen=True)
class Incumbent:
    """The best seeds of any iteration, with the tightest bound of any. The risk is shared out so as to allow that."""

    best: Iteration
    bound: float
    total_bound: float | None  # these two are as in `Iteration`
    added_bound: float = math.inf

    def on_what_is_added(self, objective: Objective, forecast: Forecast) -> float:
        """The bound behind the ratio."""
        own = objective.reported(self.bound, forecast, self.best.cost)
        return min(self.added_bound, own - objective.unseeded(forecast).low)

    def certificate(self, objective: Objective, forecast: Forecast, confidence: float) -> Certificate:
        own = objective.reported(self.bound, forecast, self.best.cost)
        ratio = objective.ratio(forecast, self.best.cost, self.on_what_is_added(objective, forecast))
        if self.total_bound is None:
            return Certificate(own, ratio, confidence, self.bound)
        return Certificate(max(self.total_bound, forecast.revenue.mean), ratio, confidence, self.bound, own)


class Driver:
    """The loop of one solve."""

    def __init__(self, iterations: Iterations) -> None:
        self._iterations, self._objective = iterations, iterations.objective
        self._runtime, self._clock = iterations.runtime, iterations.clock
        self._done: list[Iteration] = []
        self._seconds = 0.0  # that the latest whole iteration took
        self.time_limited = False  # whether the clock chose the size of a sample
        self._starved_level = 0  # of a first sample whose size or search the time or the memory cut short

    def was_starved(self, iteration: Iteration) -> bool:
        return iteration.level <= self._starved_level

    def run(self) -> tuple[Incumbent, Stopped]:
        """Raises `TimeUp` if there was no time for a first answer."""
        while True:
            reason, waived = self._iterate_until_done()
            if not waived:
                stopped = "memory_limit" if self._iterations.memory_limited and reason != "time_limit" else reason
                return self._incumbent(), "requested" if self._runtime.finish_requested() else stopped
            self._runtime.answered(None)
            self._clock.withdraw_answer()
            self._iterations.pose(self._iterations.waivers.waive(waived))
            self._done, self._seconds, self._starved_level = [], 0.0, 0

    def _start(self) -> None:
        iterations, clock = self._iterations, self._clock
        with suppress(TimeUp), clock.within(_FIRST_SHARE):
            iterations.start()
            if not clock.interrupted:
                return
        if not iterations.sample.level:
            try:
                iterations.grow(1)
            except MemoryFull:  # the sentinels that it needs were not found in time
                raise TimeUp from None
        step = LEVELS.index(iterations.sample.level) + 1
        with suppress(TimeUp, MemoryFull), clock.within(_SECOND_SHARE):
            for level in LEVELS[step : max(step + _SMALL_STEPS, _SMALL_LEVELS)]:
                iterations.grow(level)

    def _iterate_until_done(self) -> tuple[Stopped, list[QuotaNumber]]:
        """Why it stopped, and any quotas that must be waived before it starts again."""
        iterations = self._iterations
        self._start()
        decision: Decision = Grow(iterations.sample.level)
        while not isinstance(decision, Stop):
            try:
                self._carry_out(decision)
                incumbent, missed = self._incumbent(), self._missed_quotas()
                forecast = incumbent.best.forecast
                certificate = incumbent.certificate(self._objective, forecast, 0)
                best = BestSoFar(forecast.revenue.mean, certificate.bound, certificate.ratio)
                self._runtime.answered(None if missed else best)  # it favours a quota that may yet be waived
                state = self._state(incumbent, certificate.ratio)
                state = replace(state, forecast_sets=0) if isinstance(decision, ForecastAgain) else state
                decision = stopping.decide(state)
                iterations.memory_limited |= stopping.memory_decides(state)
                self.time_limited |= stopping.time_decides(state) or self._clock.rushed
                if missed and (waived := self._to_waive(missed, decision)):
                    return "converged", waived
            except (TimeUp, MemoryFull) as limit:
                if not self._done:
                    raise
                decision = Stop("time_limit" if isinstance(limit, TimeUp) else "memory_limit")
        return decision.reason, []

    def _to_waive(self, missed: dict[QuotaNumber, float], decision: Decision) -> list[QuotaNumber]:
        """A quota that is only undecided when the time or the memory ends stays in force."""
        sample, clock = self._iterations.sample, self._clock
        final = decision in (Stop("target"), Stop("converged"))
        starved = sample.level <= self._starved_level or (isinstance(decision, Stop) and not final)
        clock.has_answer = False  # it may favour an impossible quota, so finding that out is essential
        try:
            return to_waive(sample, missed, final, starved)
        finally:
            clock.has_answer = True

    def _missed_quotas(self) -> dict[QuotaNumber, float]:
        return missed_quotas(self._iterations.problem, self._incumbent().best.forecast)

    def _carry_out(self, decision: Grow | Prove | ForecastAgain) -> None:
        iterations = self._iterations
        if isinstance(decision, ForecastAgain):
            self._done.append(iterations.forecast_again(self._incumbent().best, decision.sets))
            return
        if self._done:
            iterations.report("sampling", 1.0)
            iterations.grow(decision.level)
        began = self._runtime.now()
        found = iterations.prove(self._incumbent().best) if isinstance(decision, Prove) else iterations.iterate()
        if not self._done and (self._clock.interrupted or self._clock.rushed or iterations.memory_limited):
            self._starved_level = found.level
            is_stunted = found.choice.seeds == iterations.problem.committed or found.choice.seeds != self._clock.draft
            if is_stunted and self._clock.stops_essential_work():
                raise TimeUp  # the last resort has better seeds
        self._done.append(found)
        self._seconds, self._clock.has_answer = self._runtime.now() - began, True

    def _state(self, incumbent: Incumbent, ratio: float) -> State:
        iterations, sample, best = self._iterations, self._iterations.sample, incumbent.best
        needed = sample.nbytes + 1.5 * iterations.table_bytes
        state = State(
            level=sample.level,
            on_target=ratio >= iterations.parameters.target_ratio and best.forecast.quotas_met,
            retry=iterations.steering.worth_retrying,
            memory_room=min(self._runtime.memory_limit / needed, iterations.sample_bytes / sample.nbytes / 1.1),
            time_room=self._clock.remaining / self._seconds if self._seconds else math.inf,
            most_growth=iterations.tuning.most_growth,
            interrupted=self._clock.interrupted or self._runtime.finish_requested(),
        )
        bound = (
            incumbent.on_what_is_added(self._objective, best.forecast)
            if best.forecast.revenue_split
            else incumbent.bound
        )
        return iterations.with_needs(state, self._done[-1], best, bound, ratio)

    def _incumbent(self) -> Incumbent:
        """The best iteration, the later of equals, and the tightest bounds that hold beside it."""
        campaigns, objective = self._iterations.problem.campaigns, self._objective

        def rank(iteration: Iteration) -> tuple[bool, float]:
            forecast = iteration.forecast
            if forecast.quotas_met:
                return True, objective.rank(forecast, iteration.cost)
            outcomes = zip(campaigns, forecast.campaigns, strict=True)
            quotas = [pair for asked, got in outcomes for pair in zip(asked.quotas, got.quotas, strict=True)]
            return False, -sum(1 - got.reach.low / quota.min_reach for quota, got in quotas if not got.met)

        best = max(reversed(self._done), key=rank)
        holding = [each for each in self._done if best.forecast.quotas_met or not each.assumes_quotas]
        totals = (each.total_bound for each in self._done if each.total_bound is not None)
        bound, added = objective.tightest(each.bound for each in holding), min(each.added_bound for each in holding)
        return Incumbent(best, bound, min(totals, default=None), added)

"""Runs iterations and carries out the stopping rule's decisions, until it says to stop."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace

from app.engine.errors import MemoryFull, Refusal, TimeUp
from app.engine.index import sets_before
from app.engine.loop import stopping
from app.engine.loop.iterations import Iteration, Iterations
from app.engine.loop.stopping import Decision, ForecastAgain, Grow, Prove, State, Stop
from app.engine.model.figures import Forecast
from app.engine.model.result import BestSoFar, Certificate, Stopped
from app.engine.quotas.waiving import QuotaNumber, missed_quotas, to_waive
from app.engine.runtime import Clock, Runtime
from app.engine.sampling.samples import level_within
from app.engine.search.objective import Objective

# For a target of 0.95 or more, the first iteration has this many sets or bytes. Fewer would save next to nothing.
_FIRST_SETS, _FIRST_BYTES = 1 << 18, 8 << 20
_USERS_A_FIRST_SET, _FIRST_BYTES_A_USER = 7, 32  # on a large network, passes over the users outweigh a smaller sample
_ROOTS_A_USER = 12  # with sentinels: enough for seeds within 0.3% of the best on `benchmarks.large_cascades`
_LARGEST_SAMPLE_BYTES = 8 << 30  # tables number their entries in 32 bits


@dataclass(frozen=True)
class Outcome:
    """The best seeds of any iteration, with the tightest bound of any. The risk is shared out so as to allow that."""

    best: Iteration
    bound: float
    stopped: Stopped
    revenue_bound: float  # the same as `bound`, unless that is on the worst-served campaign
    hurried: bool  # whether the clock chose the size of a sample

    def certificate(self, objective: Objective, forecast: Forecast, confidence: float) -> Certificate:
        own = objective.reported(self.bound, forecast, self.best.cost)
        ratio = objective.ratio(forecast, self.best.cost, own)
        if self.best.revenue_bound is None:
            return Certificate(own, ratio, confidence, self.bound)
        return Certificate(max(self.revenue_bound, forecast.revenue.mean), ratio, confidence, self.bound, own)


class Driver:
    """The loop of one solve. Half of the memory is for the selection sample, and the rest for the tables made of it."""

    def __init__(self, iterations: Iterations, target: float, clock: Clock, runtime: Runtime) -> None:
        memory_limit, self._runtime = runtime.memory_limit, runtime
        self._iterations, self._objective = iterations, iterations.objective
        self._target, self._clock, self._memory_limit = target, clock, memory_limit
        self._sample_bytes = min(memory_limit // 2, _LARGEST_SAMPLE_BYTES)
        self._done: list[Iteration] = []
        self._seconds = 0.0  # that the latest whole iteration took
        self._cramped = self._hurried = False  # whether the memory, and the clock, have changed a decision

    def run(self) -> Outcome:
        while True:
            reason, waived = self._iterate_until_done()
            if not waived:
                stopped = "memory_limit" if self._cramped and reason != "time_limit" else reason
                return self._outcome("requested" if self._runtime.finish_requested() else stopped)
            self._runtime.answered(None)
            self._iterations.waive(waived)
            self._done, self._seconds = [], 0.0
            self._clock.withdraw_answer()

    def _outcome(self, stopped: Stopped) -> Outcome:
        best, bound = self._best()
        shown = [each.revenue_bound for each in self._done if each.revenue_bound is not None]
        return Outcome(best, bound, stopped, min(shown, default=bound), self._hurried)

    def _announce(self) -> None:
        """An answer that gives priority to a quota which may yet be waived is none."""
        outcome = self._outcome("requested")
        certificate = outcome.certificate(self._objective, outcome.best.forecast, 0)
        best = BestSoFar(outcome.best.forecast.revenue.mean, certificate.bound, certificate.ratio)
        self._runtime.answered(None if self._missed_quotas() else best)

    def _iterate_until_done(self) -> tuple[Stopped, list[QuotaNumber]]:
        """Why it stopped, and any quotas that must be waived before it starts again."""
        if not self._objective.earns:  # a cover's sentinels are chosen on its first sample
            self._first_sample()
        if self._iterations.add_sentinels() or self._objective.earns:
            self._first_sample()
        decision: Decision = Grow(self._iterations.selection.level)
        while not isinstance(decision, Stop):
            try:
                self._carry_out(decision)
                self._announce()
                state = self._state(may_forecast_again=not isinstance(decision, ForecastAgain))
                decision = stopping.decide(state)
                self._cramped |= stopping.memory_decides(state)
                self._hurried |= stopping.time_decides(state)
                if (missed := self._missed_quotas()) and not state.interrupted:
                    sample = self._iterations.search().sample
                    if waived := to_waive(sample, missed, final=isinstance(decision, Stop)):
                        return "converged", waived
            except (TimeUp, MemoryFull) as limit:
                decision = Stop("time_limit" if isinstance(limit, TimeUp) else "memory_limit")
        return decision.reason, list(self._missed_quotas())  # any that are left have had all the time or memory

    def _missed_quotas(self) -> dict[QuotaNumber, float]:
        return missed_quotas(self._iterations.problem, self._best()[0].forecast)

    def _carry_out(self, decision: Grow | Prove | ForecastAgain) -> None:
        iterations = self._iterations
        if isinstance(decision, ForecastAgain):
            self._done.append(iterations.forecast_again(self._best()[0], decision.sets))
            return
        if self._done:
            iterations.grow(decision.level, self._sample_bytes)
        began = time.monotonic()
        self._done.append(iterations.prove(self._best()[0]) if isinstance(decision, Prove) else iterations.iterate())
        self._seconds, self._clock.has_answer = time.monotonic() - began, True

    def _first_sample(self) -> None:
        """Grows by steps, since nothing is known yet of how large the sets are."""
        selection, level = self._iterations.selection, 1
        scale = max(1 / 64, (0.05 / max(1 - self._target, 0.05)) ** 2)
        users, spread_over = self._iterations.problem.users, len(selection.shards) ** 0.5
        most_sets = max(scale * _FIRST_SETS, users / _USERS_A_FIRST_SET) / spread_over
        most_bytes = max(scale * _FIRST_BYTES, _FIRST_BYTES_A_USER * users) * spread_over

        if self._iterations.sentinels and self._objective.earns:
            # Past the sentinels a seed wins few users, and only many sets tell which wins most. They are small, too.
            enough = scale * _ROOTS_A_USER * users / spread_over
            most_sets, most_bytes = max(most_sets / 4, enough), 8 * most_bytes

        def level_for_bytes(nbytes: float) -> int:
            growth = min(stopping.MOST_GROWTH, nbytes / selection.nbytes)
            return max(selection.level, level_within(min(most_sets * 1.001, selection.sets * growth)))

        self._iterations.report("sampling", 0.0)
        while level > selection.level and not (selection.level and self._clock.stops_optional_work()):
            try:
                selection.grow(level, self._sample_bytes)
            except MemoryFull:
                if selection.level:
                    self._cramped = True
                    return
                raise Refusal(
                    f"Cascades in this network are so large that even {sets_before(1)} samples pass the engine's "
                    "memory limit. Raise the limit, or give the campaigns a `deadline`."
                ) from None
            level = level_for_bytes(min(most_bytes, self._sample_bytes / 4))
            self._cramped |= level != level_for_bytes(most_bytes)

    def _state(self, may_forecast_again: bool) -> State:
        iterations, selection, objective, target = (
            self._iterations,
            self._iterations.selection,
            self._objective,
            self._target,
        )
        latest, (best, bound) = self._done[-1], self._best()
        ratio = objective.ratio(best.forecast, best.cost, objective.reported(bound, best.forecast, best.cost))
        needed = selection.nbytes + 1.5 * iterations.table_bytes
        state = State(
            level=selection.level,
            on_target=ratio >= target and best.forecast.quotas_met,
            # Doubt about a quota is paid for in seeds, so the least cost is pursued until that doubt is small.
            pursues_more=not objective.earns and ratio < 1,
            retry=iterations.steering.worth_retrying,
            memory_room=min(self._memory_limit / needed, self._sample_bytes / selection.nbytes / 1.1),
            time_room=self._clock.remaining / self._seconds,
            interrupted=self._clock.interrupted or self._runtime.finish_requested(),
        )

        small = stopping.small_share(target)
        if latest.ratio_on_sample is None:
            least_cost = objective.reported(latest.bound, latest.forecast, latest.cost)
            return replace(state, to_settle=iterations.steering.growth(small, target, least_cost))
        for_quotas = iterations.steering.growth(small, target, None)
        if not latest.forecast.quotas_met:  # the ratio then says little, and is not worth refining much
            return replace(
                state, to_settle=max(for_quotas, stopping.growth_to_settle(ratio, latest.ratio_on_sample, 3 * small))
            )
        if best.forecast.revenue.mean == 0 and selection.sets >= stopping.SETS_TO_FIND_ANY:
            return replace(state, to_settle=for_quotas)  # no sample lifts a ratio of 0
        to_settle = stopping.growth_to_settle(ratio, latest.ratio_on_sample, small, iterations.problem.competition)
        to_target = stopping.growth_to_target(ratio, latest.ratio_on_sample, target)
        sets = stopping.forecast_sets_to_target(
            objective.certified(best.forecast), best.forecast_sets.count, target * bound, selection.sets
        )
        return replace(
            state,
            to_settle=max(for_quotas, to_settle),
            to_target=None if to_target is None else max(for_quotas, to_target),
            seeds_settled=best.doubt <= small,
            forecast_sets=sets if may_forecast_again and not iterations.problem.has_quotas else 0,
        )

    def _best(self) -> tuple[Iteration, float]:
        """The best iteration, the later of equals, and the tightest bound that holds beside it."""
        campaigns, objective = self._iterations.problem.campaigns, self._objective

        def rank(iteration: Iteration) -> tuple[bool, float]:
            forecast = iteration.forecast
            if forecast.quotas_met:
                return True, objective.rank(forecast, iteration.cost)
            outcomes = zip(campaigns, forecast.campaigns, strict=True)
            quotas = [pair for asked, got in outcomes for pair in zip(asked.quotas, got.quotas, strict=True)]
            return False, -sum(1 - got.reach.low / quota.min_reach for quota, got in quotas if not got.met)

        best = max(reversed(self._done), key=rank)
        # Revenue that is earned while quotas are missed can pass a bound that assumes them.
        any_will_do = best.forecast.quotas_met or not objective.earns
        return best, objective.tightest(each.bound for each in self._done if any_will_do or not each.assumes_quotas)

"""Forecasts for given seeds, by forward simulation."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from itertools import takewhile

import numpy as np

from app.engine.errors import TimeUp
from app.engine.model.figures import (
    FIRST_QUOTA,
    REACH,
    REVENUE,
    SPLIT_PARTS,
    Forecast,
    campaign_outcome,
    relative_half_width,
    with_splits,
    within,
)
from app.engine.model.problem import Problem, Seeds
from app.engine.model.result import Interval, Split
from app.engine.runtime import Clock, Runtime
from app.engine.sampling.concentration import running_margin
from app.engine.simulation.simulator import Runs, Simulator

_PILOT = 8  # simulations that only fix the centre of the bounds and the size of a batch
_FEWEST, _MOST = 64, 1 << 27  # simulations in all
# Larger batches have less overhead, and overshoot the tolerance or the time limit by more.
_BATCH_WORK, _LARGEST_BATCH = 20_000_000, 1 << 15
_BATCHES_AT_ONCE = 16


class SimulatedForecast:
    """Running sums of simulations. Its intervals hold whenever one stops, and allow for cascades not yet seen."""

    def __init__(
        self, problem: Problem, seeds: Seeds, risk: float, labels: tuple[object, ...], hurried: bool = False
    ) -> None:
        self._pilot_runs = 1 if hurried else _PILOT
        self._problem, self._seeds, self._risk = problem, seeds, risk
        self._simulator = Simulator(problem, seeds, labels, compare=True)
        self._least, self._most = self._simulator.ranges()
        pilot = self._simulator.run(0, self._pilot_runs)
        self._centre = np.clip(pilot.totals.mean(axis=0), self._least, self._most)
        self._sums, self._squares = np.zeros_like(self._centre), np.zeros_like(self._centre)
        self._by_seed, self._unprompted = np.zeros_like(pilot.by_seed), np.zeros_like(pilot.unprompted)
        self.work, self.simulations = pilot.work, 0

    def refine(
        self,
        tolerance: float,
        runtime: Runtime,
        clock: Clock,
        work_limit: float = math.inf,
        report: bool = False,
        width: Callable[[], float] | None = None,
    ) -> None:
        """Simulates until `width`, which is `widest` by default, is within the tolerance.

        It raises `TimeUp` if there was no time for even one simulation.
        """
        widest = math.inf
        while widest > tolerance and self.simulations < _MOST:
            if self.simulations and (self.work >= work_limit or clock.stops_optional_work()):
                return
            each = self.work / (self.simulations + self._pilot_runs)
            wanted = max(_FEWEST, self.simulations * min(1.0, 1.05 * widest / tolerance - 1))
            batch = int(min(max(1, _BATCH_WORK / each), _LARGEST_BATCH, math.ceil(wanted / 2)))
            first = self._pilot_runs + self.simulations
            starts = range(first, first + batch * min(math.ceil(wanted / batch), _BATCHES_AT_ONCE), batch)
            batches = self._in_time(starts, batch, runtime, clock)
            for runs in batches:
                deviations = runs.totals - self._centre
                self._sums += deviations.sum(axis=0)
                self._squares += np.square(deviations).sum(axis=0)
                self._by_seed += runs.by_seed
                self._unprompted += runs.unprompted
                self.work += runs.work
                self.simulations += len(deviations)
            if not self.simulations:
                raise TimeUp
            if len(batches) < len(starts):
                return
            widest = (width or self.widest)()
            if report:
                runtime.progress("simulating", min(0.99, tolerance / widest) if widest else 0.99)

    def _in_time(self, starts: range, count: int, runtime: Runtime, clock: Clock) -> list[Runs]:
        """The leading batches that there is time for. After a gap none counts, or small cascades would be favoured."""
        done: dict[int, Runs] = {}
        stops = clock.stops_optional_work if self.simulations else clock.stops_essential_work

        def run(start: int) -> None:
            if start > starts.start and stops():
                raise TimeUp
            done[start] = self._simulator.run(start, count)

        with suppress(TimeUp):
            runtime.map(run, starts)
        return [done[start] for start in takewhile(done.__contains__, starts)]

    def _interval(self, column: int, floor: float = -math.inf) -> Interval:
        """The true mean is known to be at least `floor`, though a single run may not be."""
        centre, least, most = self._centre[column], self._least[column], self._most[column]
        mean = centre + self._sums[column] / self.simulations
        below, above = (
            running_margin(self._squares[column], max(reach, 1e-9 * (most - least)), self.simulations, self._risk / 2)
            for reach in (centre - least, most - centre)
        )
        return within(mean, mean - below, mean + above, max(least, floor), most)

    def added_revenue(self, campaign: int) -> Interval:
        splits, starts = self._simulator.splits, self._simulator.starts
        if splits is None or not self._problem.campaigns[campaign].pays_for_unprompted:
            return self._interval(starts[campaign] + REVENUE)
        return self._interval(splits + (campaign + 1) * SPLIT_PARTS - 1)

    def least_widths(self, work_limit: float) -> list[float]:
        """Before refining: the narrowest that this much work could make the intervals of the total revenue, and of
        each campaign's revenue and reach. Cascades not yet seen set that floor.
        """
        simulations = max(_FEWEST, int(work_limit * self._pilot_runs / self.work))
        columns = [-1, *(start + figure for start in self._simulator.starts[:-1] for figure in (REVENUE, REACH))]
        return [running_margin(0, span, simulations, self._risk / 2) for span in (self._most - self._least)[columns]]

    def widest(self) -> float:
        """The largest relative half-width among the figures that the tolerance applies to."""
        columns = [-1]
        for start, campaign in zip(self._simulator.starts, self._problem.campaigns, strict=False):
            columns += range(start, start + FIRST_QUOTA + len(campaign.quotas))
        total, *figures = map(self._interval, columns)
        # A campaign that rivals shut out earns 0, and no number of simulations gives that a small relative error.
        shut_out = self._problem.competition and total.mean > 0
        widths = (f.high / total.mean if shut_out and f.mean == 0 else relative_half_width(f) for f in figures)
        return max(relative_half_width(total), *widths)

    def forecast(self) -> Forecast:
        starts = self._simulator.starts
        marginals = np.split(self._by_seed / self.simulations, np.cumsum([len(seeds) for seeds in self._seeds]))
        outcomes = [
            campaign_outcome(
                campaign,
                self._seeds[n],
                [self._interval(column) for column in range(starts[n], starts[n + 1])],
                marginals[n],
                self._interval(starts[-1] + n, 0) if self._problem.competition else None,
                self._unprompted[n] / self.simulations,
            )
            for n, campaign in enumerate(self._problem.campaigns)
        ]
        if (first := self._simulator.splits) is not None:
            # On average, only fatigue can make a lift negative. Rivals' seeds can also take what was earned anyway.
            floors = [-math.inf if self._problem.has_fatigue else 0.0] * (SPLIT_PARTS - 1) + [-math.inf]
            for n, campaign in enumerate(self._problem.campaigns):
                parts = [self._interval(first + n * SPLIT_PARTS + part, floor) for part, floor in enumerate(floors)]
                outcomes[n] = with_splits(campaign, outcomes[n], parts)
        split = Split(self._interval(-3), self._interval(-2)) if self._problem.earns_unseeded else None
        return Forecast(self._interval(-1), tuple(outcomes), split)

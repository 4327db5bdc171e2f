"""Runs the cascades of one allocation, and lays their totals out as one table."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from app.engine.arrays import Floats, Ints
from app.engine.checkpoints import checkpoint
from app.engine.counting import count_work
from app.engine.errors import TimeUp
from app.engine.kernels.primitives import stream_for
from app.engine.model.figures import REVENUE, figure_values, flat_value
from app.engine.model.problem import Campaign, Problem, Seeds
from app.engine.runtime import Clock, Runtime
from app.engine.simulation.cascade import Columns, Seeding, simulate
from app.engine.simulation.outgoing import outgoing
from app.engine.simulation.ranges import figure_ranges

_PILOT_RUNS = 4  # to learn how much work one takes; one alone, if that fills a batch
_BATCH_WORK = 10_000_000  # between looks at the clock


@dataclass(frozen=True)
class Runs:
    """The outcome of a batch of simulations."""

    totals: NDArray[np.float64]  # [simulations, columns]
    by_seed: Floats  # [seeds]: revenue on top of the seeds listed before, summed over the simulations
    unpaid_by_seed: Floats  # [seeds]: likewise, what `max_payment` took off that
    work: int  # about the number of edges looked at


def _together(parts: Sequence[Runs]) -> Runs:
    return Runs(
        np.vstack([part.totals for part in parts]),
        np.sum([part.by_seed for part in parts], axis=0),
        np.sum([part.unpaid_by_seed for part in parts], axis=0),
        sum(part.work for part in parts),
    )


class _Contest:
    """Campaigns that spread in one world: rivals, or one on its own."""

    def __init__(
        self,
        problem: Problem,
        entrants: Sequence[tuple[Campaign, Sequence[int]]],
        stream: np.uint64,
        learning: np.uint64 | None,
    ) -> None:
        campaigns = [campaign for campaign, _ in entrants]
        figures = [figure_values(campaign) for campaign in campaigns]
        columns = [values for own in figures for values in own]
        flats = [flat_value(values) for values in columns]
        uneven = [values for values, flat in zip(columns, flats, strict=True) if flat is None]
        starts = np.cumsum([0, *map(len, figures)])
        owners = np.repeat(np.arange(len(entrants), dtype=np.int32), [len(seeds) for _, seeds in entrants])
        self._factors = np.array([1.0 if flat is None else flat for flat in flats])
        self._seed_factors = self._factors[starts[owners]]
        self._edges, self._stream = outgoing(campaigns[0].network, problem.model, learning is not None), stream
        self._seeding = Seeding(
            np.concatenate([campaign.network_numbers(seeds) for campaign, seeds in entrants]),
            owners,
            np.array([math.inf if c.deadline is None else c.deadline for c in campaigns], np.float64),
            problem.competition,
            learning or np.uint64(0),
        )
        self._columns = Columns(
            starts,
            np.where([flat is None for flat in flats], np.cumsum([flat is None for flat in flats]) - 1, -1),
            np.array(uneven, np.float64).reshape(len(uneven), campaigns[0].network.users),
            np.array([c.payment_cap / (self._factors[at] or 1) for c, at in zip(campaigns, starts, strict=False)]),
        )

    def run(self, first: int, count: int) -> Runs:
        totals, by_seed = np.zeros((count, len(self._factors))), np.zeros((2, len(self._seed_factors)))
        done = work = 0
        while done < count:
            checkpoint()
            more, spent = simulate(
                self._edges, self._seeding, self._columns, self._stream, first + done, totals[done:], by_seed
            )
            done, work = done + more, work + spent
        count_work("simulated edges", work)
        paid, unpaid = by_seed * self._seed_factors
        return Runs(totals * self._factors, paid, unpaid, work)


class Simulator:
    """Simulates one allocation. Simulation n is the same on every call, since `labels` name its random stream.

    The columns of its totals are each campaign's figures, from `starts[campaign]` on; then what each loses to rivals,
    if `losses` are asked for; then the total revenue. With `learning_error`, each simulation also draws how far off
    a learned network is.
    """

    def __init__(
        self,
        problem: Problem,
        seeds: Seeds,
        labels: tuple[object, ...],
        losses: bool = False,
        learning_error: bool = False,
    ) -> None:
        self._problem, self._seeds = problem, seeds
        fatigued = problem.after_fatigue(seeds)
        entrants = list(zip(fatigued.campaigns, seeds, strict=True))
        fields = [[entrants[number] for number in contest] for contest in problem.contests]
        learning = stream_for(*labels, "learning") if learning_error else None
        self._contests = [_Contest(fatigued, field, stream_for(*labels, n), learning) for n, field in enumerate(fields)]
        self._alone = [
            _Contest(fatigued, [entrant], stream_for(*labels, 0), learning) for entrant in entrants if losses
        ]
        self.starts = np.cumsum([0, *(2 + len(c.quotas) + len(c.audiences) for c in problem.campaigns)])

    def run(self, first: int, count: int) -> Runs:
        runs = [contest.run(first, count) for contest in self._contests]
        alone = [contest.run(first, count) for contest in self._alone]
        figures = np.hstack([run.totals for run in runs])
        # The kernel caps in its own unit, which can leave a rounding error either way.
        revenues, caps = figures[:, self.starts[:-1]], self._problem.payment_caps
        figures[:, self.starts[:-1]] = revenues = np.where(revenues >= caps * (1 - 1e-12), caps, revenues)
        losses = [run.totals[:, 0] - revenues[:, campaign] for campaign, run in enumerate(alone)]
        return Runs(
            np.column_stack([figures, *losses, revenues.sum(axis=1)]),
            np.concatenate([run.by_seed for run in runs]),
            np.concatenate([run.unpaid_by_seed for run in runs]),
            sum(run.work for run in (*runs, *alone)),
        )

    def runs_within(self, work: float, fewest: int, most: int) -> int:
        """How many simulations about this much work buys."""
        return int(np.clip(work * len(self._pilot.totals) / self._pilot.work, fewest, most))

    @cached_property
    def _pilot(self) -> Runs:
        first = self.run(0, 1)
        return first if first.work >= _BATCH_WORK else _together([first, self.run(1, _PILOT_RUNS - 1)])

    def run_many(self, count: int, runtime: Runtime, clock: Clock, columns: Ints | None = None) -> Runs:
        """The first `count` simulations, on all threads, with all `columns` or some. Fewer if the time runs out."""

        def narrowed(runs: Runs) -> Runs:
            return runs if columns is None else replace(runs, totals=runs.totals[:, columns])

        if count <= _PILOT_RUNS:
            return narrowed(self.run(0, count))
        size, done = self.runs_within(_BATCH_WORK, 1, max(1, count // 8)), dict[int, Runs]()

        def batch(first: int) -> None:
            if clock.stops_optional_work():
                raise TimeUp
            done[first] = narrowed(self.run(first, min(size, count - first)))

        firsts = range(len(self._pilot.totals), count, size)
        with suppress(TimeUp):
            runtime.map(batch, firsts)
        return _together([narrowed(self._pilot), *(done[first] for first in sorted(done))])

    def ranges(self) -> tuple[Floats, Floats]:
        """The least and the most that each column can be in any world."""
        ranges = figure_ranges(self._problem, self._seeds)
        sure = np.array([own[REVENUE] for own in ranges.least])
        losses = (ranges.most_alone - sure)[: len(self._alone)]
        return np.hstack([*ranges.least, 0 * losses, sure.sum()]), np.hstack(
            [*ranges.most, losses, ranges.most_revenue]
        )

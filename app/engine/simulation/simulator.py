"""Runs the cascades of one allocation, and lays their totals out as one table."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from app.engine.arrays import Floats, Ints, Matrix
from app.engine.checkpoints import checkpoint
from app.engine.counting import count_work
from app.engine.errors import TimeUp
from app.engine.kernels.primitives import stream_for
from app.engine.model.figures import REVENUE, figure_values, flat_value, has_splits
from app.engine.model.problem import Problem, Seeds
from app.engine.runtime import Clock, Runtime
from app.engine.simulation.cascade import Columns, Seeding, Sums, simulate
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
    unprompted: Floats  # [campaigns]: likewise, the revenue that is owed to no seed
    work: int  # about the number of edges looked at


def _together(parts: Sequence[Runs]) -> Runs:
    return Runs(
        np.vstack([part.totals for part in parts]),
        np.sum([part.by_seed for part in parts], axis=0),
        np.sum([part.unpaid_by_seed for part in parts], axis=0),
        np.sum([part.unprompted for part in parts], axis=0),
        sum(part.work for part in parts),
    )


class _Contest:
    """Campaigns that spread in one world: rivals, or one on its own."""

    def __init__(
        self, problem: Problem, numbers: list[int], seeds: Seeds, stream: np.uint64, learning: np.uint64 | None
    ) -> None:
        """`numbers` are its campaigns' places in the problem and in `seeds`."""
        campaigns, own_seeds = [problem.campaigns[n] for n in numbers], [seeds[n] for n in numbers]
        has_organic = any(campaign.has_organic for campaign in campaigns)
        organic = problem.unprompted_chances(numbers) if has_organic else np.zeros((1, 0))
        self._phantoms = phantoms = organic.shape[1]
        figures = [figure_values(campaign) for campaign in campaigns]
        columns = [values for own in figures for values in own]
        flats = [flat_value(values) for values in columns]
        uneven = [values for values, flat in zip(columns, flats, strict=True) if flat is None]
        starts = np.cumsum([0, *map(len, figures)])
        owners = np.append(np.arange(phantoms), np.repeat(np.arange(len(numbers)), [*map(len, own_seeds)]))
        entrants = list(zip(campaigns, own_seeds, strict=True))
        is_paid = np.array([campaigns[owner].pays_for_unprompted or n >= phantoms for n, owner in enumerate(owners)])
        self._factors = np.array([1.0 if flat is None else flat for flat in flats])
        self._seed_factors = self._factors[starts[owners]]
        self._edges, self._stream = outgoing(campaigns[0].network, problem.model, learning is not None), stream
        self._seeding = Seeding(
            np.concatenate([np.zeros(phantoms, np.int32), *(c.network_numbers(own) for c, own in entrants)]),
            owners.astype(np.int32),
            np.concatenate([np.ones(phantoms), *(campaign.chances_of(own) for campaign, own in entrants)]),
            is_paid.astype(np.bool_),
            organic,
            float(organic.max(initial=0)),
            np.array([math.inf if c.deadline is None else c.deadline for c in campaigns], np.float64),
            problem.competition or not is_paid.all(),
            learning or np.uint64(0),
        )
        self._columns = Columns(
            starts,
            np.where([flat is None for flat in flats], np.cumsum([flat is None for flat in flats]) - 1, -1),
            np.array(uneven, np.float64).reshape(len(uneven), campaigns[0].network.users),
            np.array([c.payment_cap / (self._factors[at] or 1) for c, at in zip(campaigns, starts, strict=False)]),
        )

    def run(self, first: int, count: int) -> tuple[Runs, Matrix]:
        """Also gives [simulations, campaigns, 3]: all the adopters, their payments, and the revenue."""
        revenues = self._columns.starts[:-1] + REVENUE
        totals, by_seed = np.zeros((count, len(self._factors))), np.zeros((2, len(self._seed_factors)))
        everybody = np.zeros((count, 2 * len(revenues)))
        done = work = 0
        while done < count:
            checkpoint()
            sums = Sums(totals[done:], everybody[done:], by_seed)
            more, spent = simulate(self._edges, self._seeding, self._columns, self._stream, first + done, sums)
            done, work = done + more, work + spent
        count_work("simulated edges", work)
        totals, (paid, unpaid), phantoms = totals * self._factors, by_seed * self._seed_factors, self._phantoms
        unprompted = paid[:phantoms] if phantoms else np.zeros(len(revenues))
        wholes = np.dstack([everybody[:, ::2], everybody[:, 1::2] * self._factors[revenues], totals[:, revenues]])
        return Runs(totals, paid[phantoms:], unpaid[phantoms:], unprompted, work), wholes


class Simulator:
    """Simulates one allocation. Simulation n is the same on every call, since `labels` name its random stream.

    The columns of its totals are each campaign's figures, from `starts[campaign]` on, and last the total revenue.
    If it is asked to `compare`, between them come what each loses to rivals, if there are any; then, from `splits` on
    where that is not None, each one's `split_parts` and the two parts of the total.

    With `learning_error`, each simulation also draws how far off a learned network is.
    """

    def __init__(
        self,
        problem: Problem,
        seeds: Seeds,
        labels: tuple[object, ...],
        compare: bool = False,
        learning_error: bool = False,
    ) -> None:
        self._problem, self._seeds = problem, seeds
        fatigued, campaigns, nobody = problem.after_fatigue(seeds), problem.campaigns, ((),) * len(seeds)
        learning = stream_for(*labels, "learning") if learning_error else None

        def contest(number: int, seeds: Seeds, on: Problem | None = None, alone: bool = False) -> _Contest:
            """That of this campaign, in the same worlds whatever the seeds."""
            stream = stream_for(*labels, 0 if problem.competition else number)
            numbers = [number] if alone else problem.contest_of(number)
            return _Contest(on or problem.after_fatigue(seeds), numbers, seeds, stream, learning)

        def only(number: int, own: Seeds, others: Seeds) -> Seeds:
            return *others[:number], own[number], *others[number + 1 :]

        self._contests = [contest(numbers[0], seeds, fatigued) for numbers in problem.contests]
        self.starts = np.cumsum([0, *(2 + len(c.quotas) + len(c.audiences) for c in campaigns)])
        compared = range(len(seeds) if compare else 0)
        self._alone = [  # a rival's unprompted adopters stay in the way
            contest(n, only(n, seeds, nobody), fatigued, not problem.has_organic)
            for n in compared
            if problem.competition
        ]
        self._without = {n: contest(n, only(n, nobody, seeds)) for n in compared if campaigns[n].has_organic}
        # Otherwise no campaign's seeds bear on another, and the runs without its own are those without any.
        differs = compare and problem.earns_unseeded and (problem.competition or problem.has_fatigue)
        self._unseeded = [contest(numbers[0], nobody) for numbers in problem.contests if differs]
        self.splits = int(self.starts[-1]) + len(self._alone) if compare and any(map(has_splits, campaigns)) else None

    def run(self, first: int, count: int) -> Runs:
        work = 0

        def wholes_of(contest: _Contest) -> Matrix:
            nonlocal work
            runs, wholes = contest.run(first, count)
            work += runs.work
            return wholes

        runs, wholes = zip(*(contest.run(first, count) for contest in self._contests), strict=True)
        figures = np.hstack([run.totals for run in runs])
        # The kernel caps in its own unit, which can leave a rounding error either way.
        revenues, caps = figures[:, self.starts[:-1]], self._problem.payment_caps
        figures[:, self.starts[:-1]] = revenues = np.where(revenues >= caps * (1 - 1e-12), caps, revenues)
        alone = (wholes_of(contest) for contest in self._alone)
        compared = [own[:, min(n, own.shape[1] - 1), -1] - revenues[:, n] for n, own in enumerate(alone)]
        if self.splits is not None:
            anyway = np.zeros_like(whole := np.hstack(wholes))
            for number, contest in self._without.items():
                anyway[:, number] = wholes_of(contest)[:, number if self._problem.competition else 0]
            if self._unseeded:
                anyway[:, :, -1] = np.hstack([*map(wholes_of, self._unseeded)])[:, :, -1]
            parts = np.stack([anyway, whole - anyway], axis=-1)
            compared += [parts.reshape(count, -1), parts[:, :, -1].sum(axis=1)]
        return Runs(
            np.column_stack([figures, *compared, revenues.sum(axis=1)]),
            np.concatenate([run.by_seed for run in runs]),
            np.concatenate([run.unpaid_by_seed for run in runs]),
            np.concatenate([run.unprompted for run in runs]),
            work + sum(run.work for run in runs),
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
        most_lost = (ranges.most_alone - sure)[: len(self._alone)]
        # Ties with unprompted adopters can fall otherwise in the run without rivals.
        least, most = [*ranges.least, -most_lost * self._problem.has_organic], [*ranges.most, most_lost]
        for ends, parts in zip((least, most), ranges.splits, strict=True) if self.splits is not None else ():
            ends += [parts.ravel(), parts[:, -2:].sum(axis=0)]
        return np.hstack([*least, sure.sum()]), np.hstack([*most, ranges.most_revenue])

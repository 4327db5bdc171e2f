"""Fits a solver's aims so that its seeds just hold their quotas on a second sample, the pilot.

Seeds chosen on a sample look better there than they are, by an amount that depends on the solver. The pilot shows by
how much. It only guides: whether a quota is `met` is judged afterwards, on a third sample.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from app.engine.arrays import Floats
from app.engine.measures import Measures
from app.engine.problem import QUOTA_TOLERANCE, Seeds
from app.engine.runtime import Clock
from app.engine.search.plan import Aims

_MOST_TRIALS = 7
_WINDOW = 0.12  # how far past its need a quota may end, as a share of the margin kept for chance
_SLACK_QUOTA = 1.05  # this far past its aim, a quota is not what decided the seeds


@dataclass(frozen=True, eq=False)
class Trial:
    """Each array has an entry for each quota of the round."""

    seeds: Seeds
    seen: Floats  # the reach on the selection sample
    reach: Floats  # on the pilot
    assured: Floats  # what the low end of a fresh forecast will very likely be above


class Pilot:
    def __init__(self, measures: Measures, clock: Clock, try_out: Callable[[Seeds], Trial]) -> None:
        self._problem, self._clock, self._try_out = measures.problem, clock, try_out
        self.needs = np.array([QUOTA_TOLERANCE * q.min_reach for c in self._problem.campaigns for q in c.quotas])
        self.ceilings = np.array([measure.ceiling for own in measures.quotas for measure in own])
        self._trials: dict[tuple[frozenset[int], ...], Trial] = {}
        self._fitted: set[Trial] = set()

    def nested(self, values: Floats) -> Aims:
        ends = np.cumsum([len(campaign.quotas) for campaign in self._problem.campaigns])
        return [own.tolist() for own in np.split(values, ends[:-1])]

    def shares(self, amounts: Floats) -> Floats:
        """Of each quota's need."""
        shares: Floats = amounts / np.where(self.needs > 0, self.needs, np.inf)
        return shares

    def trial(self, seeds: Seeds) -> Trial:
        key = tuple(map(frozenset, seeds))
        if key not in self._trials:
            self._trials[key] = self._try_out(seeds)
        return self._trials[key]

    def shortfall(self, trial: Trial) -> float:
        return float(self.shares(np.maximum(self.needs - trial.assured, 0)).sum())

    def cheapest(self) -> Seeds:
        """Of all the seeds tried so far, whoever proposed them."""
        best = min(self._trials.values(), key=lambda trial: (self.shortfall(trial), self._problem.cost_of(trial.seeds)))
        self._fitted.add(best)
        return best.seeds

    def fit(self, attempt: Callable[[Aims], Seeds], start: Aims) -> tuple[Aims, Trial]:
        """Calls `attempt` with corrected aims until its seeds are right. Gives the best call's aims and seeds."""
        aims: Floats | None = np.array([aim for own in start for aim in own])
        tried: list[tuple[Floats, Trial]] = []
        while aims is not None:
            trial = self.trial(attempt(self.nested(aims)))
            tried.append((aims, trial))
            done = trial in self._fitted or len(tried) == _MOST_TRIALS or self._clock.overdue()
            aims = None if done else self._corrected(tried)

        def rank(pair: tuple[Floats, Trial]) -> tuple[float, int, float]:
            cost = self._problem.cost_of(pair[1].seeds) if self._problem.objective == "min_cost" else 0
            return self.shortfall(pair[1]), cost, float(self.shares(pair[0]).sum())

        aims, best = min(tried, key=rank)
        self._fitted.add(best)
        return self.nested(aims), best

    def _corrected(self, tried: list[tuple[Floats, Trial]]) -> Floats | None:
        """A secant step for each quota, or None if no aim is worth changing."""
        aims, trial = tried[-1]
        window = _WINDOW * (trial.reach - trial.assured) + 1e-7 * self.needs
        short, surplus = trial.assured < self.needs, trial.assured - self.needs
        # Each miss makes the next step bolder, since it is worse to end short than to end a little over.
        misses = sum((earlier.assured < self.needs).astype(np.int64) for _, earlier in tried)
        wanted = window * 0.5 * 2.0 ** np.maximum(misses - 2, 0) - surplus
        slopes = np.ones(len(aims))
        if len(tried) > 1:
            rise, run = trial.assured - tried[-2][1].assured, trial.seen - tried[-2][1].seen
            telling = (np.abs(run) > window) & (trial.seen - aims < np.abs(wanted) / 2)
            slopes = np.clip(np.divide(rise, run, out=slopes, where=telling), 0.3, 2)
        corrected: Floats = np.clip(trial.seen + wanted / slopes, 0, self.ceilings)
        # A higher aim is no use to a solver that could not reach this one.
        corrected = np.where(short & (trial.seen < aims * (1 - 1e-6)), aims, corrected)
        too_low = short & (corrected > aims * (1 + 1e-9))
        too_high = ~short & (corrected < aims - window / 2) & (trial.seen < aims * _SLACK_QUOTA) & (misses < 3)
        return corrected if (too_low | too_high).any() else None

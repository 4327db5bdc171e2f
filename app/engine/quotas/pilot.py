"""Fits a solver's goals so that its seeds just hold their quotas on a second sample, the pilot.

Seeds chosen on a sample look better there than they are, by an amount that depends on the solver. The pilot shows by
how much. It only guides: whether a quota is `met` is judged afterwards, on a third sample.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from app.engine.arrays import Floats
from app.engine.model.problem import QUOTA_TOLERANCE, Seeds
from app.engine.search.plan import Goals
from app.engine.search.sample import Sample


@dataclass(frozen=True, eq=False)
class Trial:
    """How one allocation does on its quotas. Each array has an entry for each quota of the round."""

    seeds: Seeds
    seen: Floats  # the reach on the selection sample
    reach: Floats  # on the pilot
    assured: Floats  # what the low end of a fresh forecast will very likely be above


class Pilot:
    """Tries allocations on the pilot sample, remembers them, and corrects a solver's goals by what it finds."""

    def __init__(self, sample: Sample, try_out: Callable[[Seeds], Trial], cost_of: Callable[[Seeds], int]) -> None:
        """Of allocations that hold their quotas, that with the least `cost_of` is the best."""
        self._problem, self._clock, self._tuning = sample.problem, sample.clock, sample.tuning
        self._try_out, self._cost_of = try_out, cost_of
        self.needs = np.array([QUOTA_TOLERANCE * q.min_reach for c in self._problem.campaigns for q in c.quotas])
        self.ceilings = np.array([estimator.ceiling for own in sample.estimators.quotas for estimator in own])
        self._trials: dict[tuple[frozenset[int], ...], Trial] = {}
        self._fitted: set[Trial] = set()

    def nested(self, values: Floats) -> Goals:
        """[quotas of the round], as a list for each campaign."""
        ends = np.cumsum([len(campaign.quotas) for campaign in self._problem.campaigns])
        return [own.tolist() for own in np.split(values, ends[:-1])]

    def shares(self, amounts: Floats) -> Floats:
        """These amounts [quotas], as shares of each quota's need."""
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
        """The cheapest seeds tried so far that hold their quotas best, whoever proposed them."""
        best = min(self._trials.values(), key=lambda trial: (self.shortfall(trial), self._cost_of(trial.seeds)))
        self._fitted.add(best)
        return best.seeds

    def fit(self, attempt: Callable[[Goals], Seeds], start: Goals) -> tuple[Goals, Trial]:
        """Calls `attempt` with corrected goals until its seeds are right. Gives the best call's goals and seeds."""
        goals: Floats | None = np.array([goal for own in start for goal in own])
        tried: list[tuple[Floats, Trial]] = []
        while goals is not None:
            trial = self.trial(attempt(self.nested(goals)))
            tried.append((goals, trial))
            done = trial in self._fitted or len(tried) == self._tuning.most_trials or self._clock.stops_essential_work()
            goals = None if done else self._corrected(tried)

        def rank(pair: tuple[Floats, Trial]) -> tuple[float, int, float]:
            return self.shortfall(pair[1]), self._cost_of(pair[1].seeds), float(self.shares(pair[0]).sum())

        goals, best = min(tried, key=rank)
        self._fitted.add(best)
        return self.nested(goals), best

    def _corrected(self, tried: list[tuple[Floats, Trial]]) -> Floats | None:
        """A secant step for each quota, or None if no goal is worth changing."""
        goals, trial = tried[-1]
        window = self._tuning.window * (trial.reach - trial.assured) + 1e-7 * self.needs
        short, excess = trial.assured < self.needs, trial.assured - self.needs
        # Each miss makes the next step bolder, since it is worse to end short than to end a little over.
        misses = sum((earlier.assured < self.needs).astype(np.int64) for _, earlier in tried)
        wanted = window * 0.5 * 2.0 ** np.maximum(misses - 2, 0) - excess
        slopes = np.ones(len(goals))
        if len(tried) > 1:
            rise, run = trial.assured - tried[-2][1].assured, trial.seen - tried[-2][1].seen
            telling = (np.abs(run) > window) & (trial.seen - goals < np.abs(wanted) / 2)
            slopes = np.clip(np.divide(rise, run, out=slopes, where=telling), 0.3, 2)
        corrected: Floats = np.clip(trial.seen + wanted / slopes, 0, self.ceilings)
        # A higher goal is no use to a solver that could not reach this one.
        corrected = np.where(short & (trial.seen < goals * (1 - 1e-6)), goals, corrected)
        too_low = short & (corrected > goals * (1 + 1e-9))
        deciding = trial.seen < goals * self._tuning.slack_quota
        too_high = ~short & (corrected < goals - window / 2) & deciding & (misses < 3)
        return corrected if (too_low | too_high).any() else None

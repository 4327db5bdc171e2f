"""How well a fit predicts cascades that it did not see, beside baselines that need no network.

Real cascades hold adoptions from outside, so the forecasts here do too. A campaign's does only with `organic`.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from app.engine.arrays import Floats
from app.engine.learning.candidates import SLACK
from app.engine.learning.cascades import Watched, offsets_of
from app.engine.learning.estimate import Estimate
from app.engine.learning.outside import bands_of, periods_of, ticks
from app.engine.learning.prediction import FittedEdges, Item, mean_sizes, rank_adopters
from app.engine.learning.settings import FitSettings
from app.engine.runtime import Runtime

MAX_CASCADES = 10_000
MAX_COMPARISONS = 400_000_000  # ranking one adoption compares it with every user
MAX_EDGE_DRAWS = 300_000_000
SIMULATIONS = 40
MAX_OUTSIDE_SCALE = 1.5  # either way. What it would take beyond this is the network's fault, and must show


@dataclass(frozen=True)
class Scores:
    # Of the next adopter, among all who have not adopted yet. None if no held-out cascade has a second adopter.
    mean_reciprocal_rank: float | None
    top_10: float | None
    # Of a cascade's size, forecast from its first adopters.
    mean_size: float
    size_error: float  # mean absolute


@dataclass(frozen=True)
class SizeParts:
    """They add up to the network's `mean_size`."""

    first_adopters: float
    word_of_mouth: float  # what the first adopters set off by themselves: all that seeds would be credited with
    outside: float  # further users who would have adopted with no network
    outside_word_of_mouth: float  # what those set off


@dataclass(frozen=True)
class Holdout:
    cascades: int
    ranked_adoptions: int
    actual_mean_size: float
    network: Scores
    outside_only: Scores  # the same fit, with its edges taken away
    baseline: Scores  # ranks users by how often they adopted, and forecasts the mean size
    size_parts: SizeParts
    outside_scale: float


def _edges(found: Estimate, users: int, settings: FitSettings) -> FittedEdges:
    order = np.argsort(found.sources, kind="stable")
    probability = found.probability[order]
    rates = np.zeros(0) if found.rate is None else found.rate[order] * settings.window
    hazards = probability * rates if settings.in_time else -np.log1p(-np.minimum(probability, 1 - 1e-9))
    return FittedEdges(offsets_of(found.sources, users), found.targets[order], probability, rates, hazards)


class _Predictor:
    """Predicts some cascades from a fit."""

    def __init__(
        self, found: Estimate, edges: FittedEdges, watched: Watched, settings: FitSettings, runtime: Runtime
    ) -> None:
        self._outside, self._edges, self._cascades = found.outside, edges, watched.cascades
        self._settings, self._runtime, self._ends = settings, runtime, ticks(watched.ends, settings)
        self._ages, self._integral = found.outside.ages_until(self._ends.max())
        self._eras = periods_of(found.outside.era_starts, watched.starts)
        self._seasons = found.outside.seasons[periods_of(found.outside.season_starts, watched.starts)]
        self._cumulative = np.cumsum(found.outside.propensity, axis=1)

    def _span(self, cascade: int) -> slice:
        self._runtime.check_cancelled()
        self._runtime.progress("scoring", cascade / len(self._cascades))
        return slice(self._cascades.offsets[cascade], self._cascades.offsets[cascade + 1])

    def sizes(self, scale: float, runs: int, random: np.random.Generator) -> Floats:
        """[4, cascades], as `mean_sizes` gives them, with the outside world's hazards times `scale`."""
        cascades, wholes = self._cascades, np.interp(self._ends, self._ages, self._integral)
        # One appeal a run: the means of equal slices of the items', so that the rare hits are in every forecast.
        appeals = scale * np.repeat(np.sort(self._outside.appeals), runs).reshape(runs, -1).mean(axis=1)
        seeds, work = random.integers(1 << 31, size=len(cascades)), MAX_EDGE_DRAWS // len(cascades)
        delay = float(np.isfinite(self._settings.step))

        def predict(cascade: int) -> Floats:
            span, propensities = self._span(cascade), self._cumulative[self._eras[cascade]]
            roots, end = cascades.adopters[span][cascades.times[span] == 0], self._ends[cascade] * SLACK
            item = Item(roots, end, propensities, self._ages, self._integral, wholes[cascade])
            return mean_sizes(item, self._seasons[cascade] * appeals, self._edges, delay, work, seeds[cascade])

        return np.array(self._runtime.map(predict, range(len(cascades)))).T

    def ranks(self, popularity: Floats, random: np.random.Generator) -> Floats:
        """As `rank_adopters` gives them, for all cascades or a sample of their adoptions."""
        cascades, outside, settings = self._cascades, self._outside, self._settings
        ranked, elapsed = cascades.times > 0, ticks(cascades.times, settings)
        ranked &= random.random(len(ranked)) < MAX_COMPARISONS / (cascades.users * max(1, int(ranked.sum())))
        paces, so_far = outside.pace[bands_of(self._ages, elapsed)], np.interp(elapsed, self._ages, self._integral)
        propensity = outside.propensity + 1e-12 * popularity / max(popularity.max(), 1)  # it breaks ties

        def predict(cascade: int) -> Floats:
            span, era, season = self._span(cascade), self._eras[cascade], self._seasons[cascade]
            expected = season * so_far[span] * self._cumulative[era, -1]
            if not settings.in_time and np.isinf(settings.step):  # with no clock, few so far are no sign of a flop
                expected = np.minimum(expected, np.arange(len(expected)))
            history = cascades.adopters[span], cascades.times[span], ranked[span], season * paces[span], expected
            return rank_adopters(
                *history, self._edges, propensity[era], outside.appeal_shape, popularity, settings.step
            )

        return np.concatenate(self._runtime.map(predict, range(len(cascades))))


def _outside_scale(seen: _Predictor, mean_size: float, random: np.random.Generator) -> float:
    """The factor on the outside world at which the cascades that were learned from come out at their own mean size.

    Real adopters from outside come in clusters of friends. Simulated ones are scattered, and so set off more.
    """
    scale = 1.0
    for _ in range(2):
        _, by_themselves, _, in_all = seen.sizes(scale, SIMULATIONS // 4, random).mean(axis=1)
        if in_all - by_themselves > 0.01 * mean_size:
            scale *= (mean_size - by_themselves) / (in_all - by_themselves)
            scale = float(np.clip(scale, 1 / MAX_OUTSIDE_SCALE, MAX_OUTSIDE_SCALE))
    return scale


def score(
    found: Estimate, seen: Watched, unseen: Watched, settings: FitSettings, seed: int, runtime: Runtime
) -> Holdout:
    random = np.random.default_rng(seed)
    unseen = unseen.select(random.permutation(len(unseen.cascades)) < MAX_CASCADES)
    some_seen = seen.select(random.permutation(len(seen.cascades)) < MAX_CASCADES // 5)
    cascades, users, usual_size = unseen.cascades, unseen.cascades.users, float(seen.cascades.sizes().mean())
    edges, sizes = _edges(found, users, settings), cascades.sizes()
    popularity = np.bincount(seen.cascades.adopters[seen.cascades.times > 0], minlength=users).astype(np.float64)

    scale = _outside_scale(_Predictor(found, edges, some_seen, settings, runtime), usual_size, random)
    predictor = _Predictor(found, edges, unseen, settings, runtime)
    ranks = predictor.ranks(popularity, random)
    alone, by_themselves, with_outside, in_all = predictor.sizes(scale, SIMULATIONS, random)

    def scores(ranks: Floats, forecasts: Floats) -> Scores:
        return Scores(
            mean_reciprocal_rank=float((1 / ranks).mean()) if len(ranks) else None,
            top_10=float((ranks <= 10).mean()) if len(ranks) else None,
            mean_size=float(forecasts.mean()),
            size_error=float(np.abs(forecasts - sizes).mean()),
        )

    totals = [0, (cascades.times == 0).sum() / len(cascades), by_themselves.mean(), with_outside.mean(), in_all.mean()]
    return Holdout(
        cascades=len(cascades),
        ranked_adoptions=len(ranks),
        actual_mean_size=float(sizes.mean()),
        network=scores(ranks[:, 0], in_all),
        outside_only=scores(ranks[:, 1], alone),
        baseline=scores(ranks[:, 2], np.full(len(sizes), usual_size)),
        outside_scale=scale,
        size_parts=SizeParts(*np.diff(totals).tolist()),
    )

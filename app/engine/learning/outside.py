"""Adoptions that no edge caused.

User v adopts item c by itself at the hazard appeal(c) * propensity(v, era of c) * pace(age of c). Each of these would
otherwise pass for word of mouth: a hit item, a busy user, users who were around in the same years, a launch.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from app.engine.arrays import Floats, Ints
from app.engine.learning.candidates import SLACK
from app.engine.learning.cascades import Watched
from app.engine.learning.effects import INDIVIDUALS, SPARSE, Effects, sums
from app.engine.learning.settings import FitSettings

# At most. More follow the log more closely, on fewer adoptions each. Items' mean appeal changes by the season.
AGES, ERAS, SEASONS = 16, 8, 32
ERA_CASCADES, SEASON_CASCADES = 30, 15  # at least
SLICES = 200  # of the items, and of the users, in a mean over both


@dataclass(frozen=True, eq=False)
class Outside:
    """Hazards are per unit of `ticks`."""

    propensity: NDArray[np.float64]  # [eras, users]
    era_starts: Floats  # [eras - 1]: on the log's calendar, when each but the first begins
    season_starts: Floats  # likewise
    seasons: Floats  # the mean appeal in each
    ages: Floats  # [bands + 1], from 0
    pace: Floats  # [bands]
    appeals: Floats  # a sample of the items', over their season's
    appeal_shape: float

    @classmethod
    def steady(cls, hazards: Floats) -> Outside:
        """The same for every item, at all times."""
        return cls(
            hazards[None], np.zeros(0), np.zeros(0), np.ones(1), np.array([0.0, 1.0]), np.ones(1), np.ones(1), 1e12
        )

    def ages_until(self, end: float) -> tuple[Floats, Floats]:
        """The ages at which the pace changes, the last band lasting until `end` at least, and its integral to each."""
        ages = np.append(self.ages[:-1], max(self.ages[-1], end))
        return ages, np.append(0, np.cumsum(self.pace * np.diff(ages)))

    def chance_by(self, age: float, starts: Floats) -> float:
        """That a user has adopted an item unprompted by that age, over all users and the items that were fitted."""
        whole = np.interp(age, *self.ages_until(age))
        appeals, eras = self.appeals * self.seasons[periods_of(self.season_starts, starts)], self.era_starts
        expected = 0.0
        for era, propensity in enumerate(self.propensity):
            if len(own := appeals[periods_of(eras, starts) == era]):
                hazards = whole * np.outer(slice_means(own, SLICES), slice_means(propensity, SLICES))
                expected -= len(own) * np.expm1(-hazards).mean()
        return float(expected / len(starts))


def slice_means(values: Floats, slices: int) -> Floats:
    """The means of equal slices of the sorted values, so that the rare large ones keep their weight."""
    sums_so_far = np.append(0, np.cumsum(np.sort(values)))
    at_cuts = np.interp(np.linspace(0, len(values), slices + 1), np.arange(len(values) + 1), sums_so_far)
    return np.asarray(np.diff(at_cuts) * slices / len(values))


def ticks(times: Floats, settings: FitSettings) -> Floats:
    """Times in the unit of hazards: windows, or whole steps. With no `step`, all that follows the start is one step."""
    if settings.in_time:
        return times / settings.window
    return np.ceil(times / (settings.step * SLACK)) if math.isfinite(settings.step) else np.sign(times)


def bands_of(ages: Floats, times: Floats) -> Ints:
    """A band holds its upper end."""
    return np.searchsorted(ages[1:-1], times)


def periods_of(period_starts: Floats, starts: Floats) -> Ints:
    return np.searchsorted(period_starts, starts, side="right")


def _periods(starts: Floats, most: int, least_cascades: int) -> Floats:
    """When each period but the first begins, so that they hold about as many cascades."""
    count = int(np.clip(len(starts) // least_cascades, 1, most))
    return np.unique(np.quantile(starts, np.arange(count) / count, method="lower"))[1:]


class OutsideDraws:
    """The outside world's part of the Gibbs sampler."""

    def __init__(self, watched: Watched, settings: FitSettings) -> None:
        cascades = watched.cascades
        self._users, self._adopters, self._owners = cascades.users, cascades.adopters, cascades.owners()
        self._times = ticks(cascades.times, settings)
        self._ends = np.maximum(ticks(watched.ends, settings), self._times[cascades.offsets[1:] - 1])
        later = self._times[self._times > 0]
        inner = np.quantile(later, np.arange(1, AGES + 1) / AGES, method="lower")
        self._ages = np.unique(np.concatenate([[0], inner, [self._ends.max()]]))
        self._bands, self._end_bands = bands_of(self._ages, self._times), bands_of(self._ages, self._ends)

        self._era_starts = _periods(watched.starts, ERAS, ERA_CASCADES)
        self._season_starts = _periods(watched.starts, SEASONS, SEASON_CASCADES)
        self._eras = periods_of(self._era_starts, watched.starts)
        self._seasons = periods_of(self._season_starts, watched.starts)
        self._cells = self._eras[self._owners] * self._users + self._adopters

        self.user, self._item = Effects(self._users, SPARSE), Effects(len(cascades), SPARSE)
        self._season = Effects(len(self._season_starts) + 1, INDIVIDUALS)
        self._presence = Effects((len(self._era_starts) + 1) * self._users, SPARSE)
        self._appeal = np.ones(len(cascades))
        self._pace = np.ones(len(self._ages) - 1)
        self._set_pace(np.where(self._times > 0, 0.5, 0.0), None)
        self._kept, self._propensities, self._paces, self._appeal_shapes = 0, 0 * self._grid(), 0 * self._pace, 0.0
        self._season_sums, self._appeals = 0 * self._season.values, 0 * self._appeal

    def _grid(self) -> NDArray[np.float64]:
        """[eras, users]: the propensities."""
        return self.user.values * self._presence.values.reshape(-1, self._users)

    def hazards(self) -> Floats:
        """[adoptions]: at the moment of each."""
        return np.asarray(self._grid().ravel()[self._cells] * self._appeal[self._owners] * self._pace[self._bands])

    def _integral(self, times: Floats, bands: Ints) -> Floats:
        before = np.append(0, np.cumsum(self._pace * np.diff(self._ages)))
        return np.asarray(before[bands] + self._pace[bands] * (times - self._ages[bands]))

    def _exposures(self) -> tuple[Floats, Floats]:
        """The pace's integral over each cascade, and over what was left of it after each adoption."""
        whole = self._integral(self._ends, self._end_bands)
        return whole, whole[self._owners] - self._integral(self._times, self._bands)

    def _by_item(self, grid: NDArray[np.float64], whole: Floats, spared: Floats) -> Floats:
        """[cascades]: the causes to expect at an appeal of 1."""
        everybody = whole * grid.sum(axis=1)[self._eras]
        return np.asarray(everybody - sums(self._owners, spared * grid.ravel()[self._cells]))

    def _time_in_bands(self, times: Floats, bands: Ints, weights: Floats) -> Floats:
        """The weighted sum of what each of the spans from 0 to `times` has in each band."""
        ending = sums(bands, weights, len(self._pace))
        passing = np.cumsum(ending[::-1])[::-1] - ending
        return passing * np.diff(self._ages) + sums(bands, weights * (times - self._ages[bands]), len(ending))

    def _set_pace(self, counts: Floats, random: np.random.Generator | None) -> None:
        grid, appeal = self._grid(), self._appeal
        gone = grid.ravel()[self._cells] * appeal[self._owners]
        everybody = appeal * grid.sum(axis=1)[self._eras]
        exposure = self._time_in_bands(self._ends, self._end_bands, everybody - sums(self._owners, gone))
        exposure += self._time_in_bands(self._times, self._bands, gone)
        shape = 0.1 + sums(self._bands, counts, len(exposure))
        exposure = np.maximum(exposure, 0) + 0.1 * np.diff(self._ages)
        self._pace = (shape if random is None else random.standard_gamma(shape)) / exposure

    def draw(self, counts: Floats, random: np.random.Generator) -> None:
        """Given how many of each adoption's causes lay outside."""
        eras, owners, cells = len(self._era_starts) + 1, self._owners, self._cells
        grid, (whole, spared) = self._grid(), self._exposures()
        seen, expected, seasons = sums(owners, counts), self._by_item(grid, whole, spared), self._seasons
        if len(self._season_starts):
            weights = self._item.shape / (self._item.shape + expected * self._season.values[seasons])
            self._season.draw(sums(seasons, weights * seen), sums(seasons, weights * expected), random)
        self._item.draw(seen, expected * self._season.values[seasons], random)

        appeal = self._appeal = self._item.values * self._season.values[seasons]
        exposure = sums(self._eras, appeal * whole, eras)[:, None]
        exposure = exposure - sums(cells, appeal[owners] * spared, grid.size).reshape(grid.shape)
        seen = sums(cells, counts, grid.size).reshape(grid.shape)
        self.user.draw(seen.sum(axis=0), (exposure * grid).sum(axis=0) / self.user.values, random)
        if eras > 1:
            self._presence.draw(seen.ravel(), (exposure * self.user.values).ravel(), random)
        self._set_pace(counts, random)

    def keep(self) -> None:
        """Counts this draw towards `mean`."""
        self._kept += 1
        self._propensities += self.user.means * self._presence.means.reshape(-1, self._users)
        self._paces += self._pace
        self._appeal_shapes += self._item.shape
        self._season_sums += self._season.means
        self._appeals += self._item.means * self._season.values[self._seasons]

    def mean(self, causes: float) -> Outside:
        """Scaled so that the log would hold this many causes from outside."""
        grid, appeal, self._pace = self._propensities / self._kept, self._appeals / self._kept, self._paces / self._kept
        pace = self._pace * causes / max(float(appeal @ self._by_item(grid, *self._exposures())), 1e-300)
        seasons, shape = self._season_sums / self._kept, self._appeal_shapes / self._kept
        appeals = self._item.values * (appeal.sum() / (self._item.values @ seasons[self._seasons]))
        return Outside(grid, self._era_starts, self._season_starts, seasons, self._ages, pace, appeals, shape)

"""The chance that an invited user agrees: the stated one, shifted for bands of users with ever more followers."""

from __future__ import annotations

import numpy as np
from scipy.special import expit, logit

from app.engine.arrays import Bools, Floats, Ints

_STATED_WEIGHT = 4  # the stated chances count as this many invitations
# How far the log-odds are expected to stray from the stated ones: in level, in trend, and from one band to the next.
_LEVEL, _TREND, _STEP = 100.0, 0.4, 0.15
_HIGHEST = 0.98  # a stated chance is held below this, or no answer could move it
_MOST_STEPS, _SETTLED = 50, 1e-6  # of Newton's method


def _shifted(stated: Floats, shifts: Floats) -> Floats:
    """A chance of 0 stays."""
    return np.asarray(expit(logit(np.minimum(stated, _HIGHEST)) + shifts))


def _band_means(values: Floats, bands: Ints) -> Floats:
    sizes = np.bincount(bands)
    return np.where(sizes, np.bincount(bands, values) / np.maximum(sizes, 1), values.mean())


def fit_acceptance(stated: Floats, bands: Ints, invited: Ints, agreed: Bools) -> Floats:
    """[bands]: the mean chance, by logistic regression on a trend and a random walk over the `bands` [users].

    Each answer is held against that user's own `stated` chance, since the keen are the likelier to have been invited.
    The trend ends where the invitations do.
    """
    own, asked, count = stated[invited], bands[invited], int(bands.max()) + 1
    if np.all(agreed == own):
        return _band_means(stated, bands)
    places, weight, shifts = np.arange(count), _STATED_WEIGHT / len(invited), np.zeros(count)
    trend, walk = np.clip(places, asked.min(), asked.max()), np.minimum.outer(places, places)
    smoothing = np.linalg.inv(_LEVEL**2 + _TREND**2 * np.outer(trend, trend) + _STEP**2 * walk)
    for _ in range(_MOST_STEPS):
        chances = _shifted(own, shifts[asked])
        slope = np.bincount(asked, (agreed + weight * own - (1 + weight) * chances) * (own > 0), count)
        curvature = np.diag(np.bincount(asked, (1 + weight) * chances * (1 - chances), count))
        change = np.linalg.solve(curvature + smoothing, slope - smoothing @ shifts)
        shifts += change / max(np.abs(change).max(), 1)
    return _band_means(_shifted(stated, shifts[bands]), bands)


def with_band_means(stated: Floats, bands: Ints, means: Floats) -> Floats:
    """[users]: the `stated` chances, shifted in each band so that their mean is the one in `means` [users]."""
    shifts, wanted = np.zeros(int(bands.max()) + 1), _band_means(means, bands)
    for _ in range(_MOST_STEPS):
        chances = _shifted(stated, shifts[bands])
        slopes = _band_means(chances * (1 - chances), bands)
        lacking = (wanted - _band_means(chances, bands)) * (slopes > 0) * (np.bincount(bands) > 0)
        if np.abs(lacking).max() < _SETTLED:
            break
        shifts += np.clip(lacking / np.maximum(slopes, _SETTLED), -1, 1)
    return chances.round(6)


def acceptance_error(agreed: Bools) -> float:
    """The standard error of the logarithm of the fitted chances' level."""
    return float(np.sqrt((1 - agreed.mean()) / (agreed.sum() + _STATED_WEIGHT / 2))) if len(agreed) else 0.0

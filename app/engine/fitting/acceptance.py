"""The chance that an invited user agrees, for bands of users with ever more followers."""

from __future__ import annotations

import numpy as np
from scipy.special import expit, logit

from app.engine.arrays import Floats

_STATED_WEIGHT = 4  # the stated chances count as this many invitations
# How far the log-odds are expected to stray from the stated ones: in level, in trend, and from one band to the next.
_LEVEL, _TREND, _STEP = 100.0, 0.4, 0.15
_EXTREME = 0.02  # a stated chance is held this far from 0 and 1, or no answer could move it
_NEWTON_STEPS = 50


def fit_acceptance(stated: Floats, invited: Floats, agreed: Floats) -> Floats:
    """[bands]: logistic regression on a trend and a random walk. The trend ends where the invitations do."""
    if not invited.any() or np.all(agreed == invited * stated):
        return stated
    weights = _STATED_WEIGHT * invited / invited.sum()
    offsets = logit(np.clip(stated, _EXTREME, 1 - _EXTREME))
    invited, agreed, shifts = invited + weights, agreed + weights * stated, np.zeros(len(stated))
    bands, asked = np.arange(len(stated)), np.flatnonzero(invited)
    trend, walk = np.clip(bands, asked[0], asked[-1]), np.minimum.outer(bands, bands)
    smoothing = np.linalg.inv(_LEVEL**2 + _TREND**2 * np.outer(trend, trend) + _STEP**2 * walk)
    for _ in range(_NEWTON_STEPS):
        chances = expit(offsets + shifts)
        slope = agreed - invited * chances - smoothing @ shifts
        change = np.linalg.solve(np.diag(invited * chances * (1 - chances)) + smoothing, slope)
        shifts += change / max(np.abs(change).max(), 1)
    return np.asarray(expit(offsets + shifts))


def acceptance_error(invited: float, agreed: float) -> float:
    """The standard error of the logarithm of the fitted chances' level."""
    return float(np.sqrt((1 - agreed / invited) / (agreed + _STATED_WEIGHT / 2))) if invited else 0.0

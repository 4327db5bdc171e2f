"""The chance that an invited user agrees, for bands of users with ever more followers."""

from __future__ import annotations

import numpy as np
from scipy.special import expit, logit

from app.engine.arrays import Floats

_STATED_WEIGHT = 4  # the stated chances count as this many invitations
_STEP = 0.45  # how far the log-odds are expected to stray from the stated ones, from one band to the next
_EXTREME = 0.02  # a stated chance is held this far from 0 and 1, or no answer could move it
_NEWTON_STEPS = 50


def fit_acceptance(stated: Floats, invited: Floats, agreed: Floats) -> Floats:
    """[bands]: logistic regression with a random walk over the bands. One with no invitation follows its neighbours."""
    if not invited.any() or np.all(agreed == invited * stated):
        return stated
    weights = _STATED_WEIGHT * invited / invited.sum()
    offsets = logit(np.clip(stated, _EXTREME, 1 - _EXTREME))
    invited, agreed, shifts = invited + weights, agreed + weights * stated, np.zeros(len(stated))
    steps = np.diff(np.eye(len(stated)), axis=0) / _STEP
    smoothing = steps.T @ steps
    for _ in range(_NEWTON_STEPS):
        chances = expit(offsets + shifts)
        slope = agreed - invited * chances - smoothing @ shifts
        change = np.linalg.solve(np.diag(invited * chances * (1 - chances) + 1e-9) + smoothing, slope)
        shifts += change / max(np.abs(change).max(), 1)
    return np.asarray(expit(offsets + shifts))


def acceptance_error(invited: float, agreed: float) -> float:
    """The standard error of the logarithm of the fitted chances' level."""
    return float(np.sqrt((1 - agreed / invited) / (agreed + _STATED_WEIGHT / 2))) if invited else 0.0

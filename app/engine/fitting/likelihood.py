"""How likely some outcomes are under each virality and organic rate: a synthetic likelihood.

Adopters are counted in rings around the seeds that agreed. Simulation gives the counts' means and covariances at a
ladder of viralities, each with no organic adoption and with about as much as would explain the total. Everything else
is interpolated, so a ladder is small enough to store, and those of several waves can be put together.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import gammainc

from app.engine.arrays import Matrix

MOST_VIRALITY = 100
VIRALITIES = np.append(0, np.geomspace(1e-3, MOST_VIRALITY, 481))
RATES = np.append(0, np.geomspace(1e-7, 1, 337))
_RATE_STEP = float(np.log(RATES[2] / RATES[1]))

_MISFIT = 0.03  # no ring's mean is trusted to a finer share than this, since no network is right in every edge
# Adopters who follow no other adopted unprompted, so they rule out low rates. But people who tell nobody, or links that
# the network lacks, would make far more of them than the model does. So there may be this many times too many.
_MOST_UNEXPLAINED = 3
_WHOLE_USERS = 0.25  # the least variance of a count
_FURTHEST = 10  # standard deviations, past which even the best fit says nothing true
_FREEDOM = 10  # of Student's t, since cascades have heavier tails than a normal law


@dataclass(frozen=True)
class Rung:
    """Simulated counts at one virality: first with no organic adoption, and then at the rate `organic`."""

    virality: float
    organic: float
    means: list[list[float]]  # [2, rings]
    covariances: list[list[list[float]]]  # [2, rings, rings]


@dataclass(frozen=True)
class Ladder:
    """All that one wave says of one campaign. Rivals are counted together, and each has a share of the organic rate."""

    counts: list[int]  # [rings]
    rungs: list[Rung]  # by rising virality
    strength: float  # of the network, since a virality is a factor on that
    users: int  # who could adopt
    unexplained: int  # its adopters who follow no other
    share: float = 1.0
    share_error: float = 0.0  # of its logarithm


def _distances(ladder: Ladder) -> tuple[Matrix, Matrix]:
    """[VIRALITIES, RATES]: the counts' squared Mahalanobis distance, and the logarithm of their deviations' product."""
    rungs, counts = ladder.rungs, np.array(ladder.counts)
    if not len(counts):
        return (np.zeros((len(VIRALITIES), len(RATES))),) * 2
    means, covariances = np.array([own.means for own in rungs]), np.array([own.covariances for own in rungs])
    along = (RATES / ladder.share / np.array([own.organic for own in rungs])[:, None])[:, :, None]
    means = means[:, :1] + along * np.maximum(means[:, 1:] - means[:, :1], 0)  # [rungs, RATES, rings]
    covariances = np.maximum(1 - along, 0)[..., None] * covariances[:, :1] + along[..., None] * covariances[:, 1:]
    covariances += (_WHOLE_USERS + np.square(_MISFIT * np.minimum(means, 2 * counts)))[..., None] * np.eye(len(counts))

    factors = np.linalg.cholesky(covariances)
    place = np.interp(VIRALITIES, [own.virality for own in rungs], np.arange(len(rungs)))
    below, above = np.floor(place).astype(np.int64), np.ceil(place).astype(np.int64)

    def between(values: Matrix) -> Matrix:
        """From [rungs, RATES] to [VIRALITIES, RATES]."""
        return np.asarray(values[below] + (values[above] - values[below]) * (place - below)[:, None])

    misses, logs = list[Matrix](), np.zeros((len(VIRALITIES), len(RATES)))
    for ring, count in enumerate(counts):  # each ring's miss, in standard deviations, given those before it
        *slopes, deviation = (between(factors[:, :, ring, other]) for other in range(ring + 1))
        misses.append((count - between(means[:, :, ring]) - sum(map(np.multiply, slopes, misses))) / deviation)
        logs += np.log(deviation)
    return np.square(misses).sum(axis=0), logs


def is_explained(ladder: Ladder) -> bool:
    """Whether any virality and rate come near the counts."""
    return bool(_distances(ladder)[0].min() < _FURTHEST**2)


def log_likelihood(ladder: Ladder) -> Matrix:
    """[VIRALITIES, RATES], up to a constant. Past the last rung it stays as it is there."""
    distances, spreads = _distances(ladder)
    logs = -spreads - (_FREEDOM + len(ladder.counts)) / 2 * np.log1p(distances / _FREEDOM)
    if ladder.share_error:
        blurred = gaussian_filter1d(np.exp(logs[:, 1:] - logs.max()), ladder.share_error / _RATE_STEP, mode="nearest")
        logs[:, 1:] = np.log(np.maximum(blurred, 1e-300)) + logs.max()
    if ladder.unexplained:
        logs += np.log(np.maximum(gammainc(ladder.unexplained, _MOST_UNEXPLAINED * RATES * ladder.users), 1e-300))
    return np.asarray(logs)

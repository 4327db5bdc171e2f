"""What is believed of virality and organic rates, from what was stated and from the outcomes of any number of waves."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri, softmax, stdtr

from app.engine.arrays import Floats, Matrix
from app.engine.checkpoints import checkpoint
from app.engine.fitting.likelihood import RATES, VIRALITIES, Ladder, log_likelihood

RANGE = (0.5, 0.05, 0.95)  # the quantiles of an estimate, and of its low and high ends

# The priors are on logarithms. That of virality has heavy tails, so that clear outcomes overrule any stated value.
_VIRALITY_SCALE, _VIRALITY_FREEDOM, _LEAST_VIRALITY = 0.6, 3, 0.01
_RATE_SCALE = 0.7
_RATE_IS_RIGHT = 0.7  # the belief that the stated rate is about right, as against any rate being as likely
_GOLDEN = (5**0.5 - 1) / 2


def _masses(cumulative: Floats) -> Floats:
    """Of the points of a grid, from the distribution function halfway between them."""
    return np.diff(cumulative, prepend=0, append=1)


def _virality_prior(stated: float) -> Floats:
    logs = np.log(VIRALITIES + _LEAST_VIRALITY) - np.log(stated + _LEAST_VIRALITY)
    return _masses(stdtr(_VIRALITY_FREEDOM, (logs[1:] + logs[:-1]) / 2 / _VIRALITY_SCALE))


def _rate_prior(stated: float) -> Floats:
    halfway = (RATES[1:] + RATES[:-1]) / 2
    near = _masses(ndtr(np.log(halfway / stated) / _RATE_SCALE)) if stated else RATES == 0
    return np.asarray(_RATE_IS_RIGHT * near + (1 - _RATE_IS_RIGHT) / len(RATES))


def _quantiles(grid: Floats, masses: Floats, shares: Floats | Sequence[float]) -> Floats:
    """The grid's first point is 0, and has its mass to itself."""
    edges = np.concatenate([[0, 0], np.sqrt(grid[1:-1] * grid[2:]), grid[-1:]])
    return np.asarray(np.interp(shares, np.append(0, np.cumsum(masses) / masses.sum()), edges))


class Posterior:
    """For one campaign, or for rivals, who share their virality."""

    def __init__(self, virality: float, organics: Sequence[float], ladders: Sequence[Sequence[Ladder]]) -> None:
        """The stated `virality`; and for each campaign its stated rate, and the ladders of its waves."""
        self._prior, says, self._rates = _virality_prior(virality), [], []
        for organic, own in zip(organics, ladders, strict=True):
            checkpoint()
            logs = sum(map(log_likelihood, own), np.tile(np.log(_rate_prior(organic)), (len(VIRALITIES), 1)))
            self._rates.append(softmax(logs, axis=1).astype(np.float32))
            says += [logs.max(axis=1) - np.log(self._rates[-1].max(axis=1))] * bool(own)
        # Rivals' ladders count the same adopters, so together they may say only as much as one of them.
        self.masses: Floats = softmax(np.log(self._prior) + (np.mean(says, axis=0) if says else 0))  # [VIRALITIES]

    def virality(self, shares: Floats | Sequence[float] = RANGE) -> Floats:
        return _quantiles(VIRALITIES, self.masses, shares)

    def organic(self, campaign: int, shares: Sequence[float] = RANGE) -> Floats:
        return _quantiles(RATES, np.einsum("v,vr->r", self.masses, self._rates[campaign]), shares)

    @property
    def says_little(self) -> bool:
        """Whether the range of virality is still most of what it was before any outcome, and around the same value."""
        now, before = (np.log(_quantiles(VIRALITIES, own, RANGE[1:]) + 1e-9) for own in (self.masses, self._prior))
        return bool(np.ptp(now) > 0.6 * np.ptp(before) and now[0] < before.mean() < now[1])

    def draws(self, count: int, widened: float = 1) -> tuple[Floats, Matrix]:
        """Equally likely viralities [count] in rising order, and the rates [campaigns, count] that go with them."""
        shares = ndtr(widened * ndtri((np.arange(count) + 0.5) / count))
        viralities = self.virality(shares)
        rows, shuffled = (
            np.abs(VIRALITIES - viralities[:, None]).argmin(axis=1),
            np.argsort(np.arange(count) * _GOLDEN % 1),
        )
        pairs = list(zip(rows, shares[shuffled], strict=True))
        return viralities, np.array(
            [[_quantiles(RATES, own[row], [at])[0] for row, at in pairs] for own in self._rates]
        )

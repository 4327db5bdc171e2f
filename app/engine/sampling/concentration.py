"""How far a sample's average can be from the truth. Every bound here holds for any sample size."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

_MOMENT_RISK = 0.04  # the share of the risk for each of the three rough bounds that limit a variance


def _divergence(observed: float, true: float) -> float:
    """Kullback-Leibler, between two coins."""
    heads = observed * (math.log(observed) - math.log(true)) if observed > 0 else 0.0
    return heads + ((1 - observed) * (math.log1p(-observed) - math.log1p(-true)) if observed < 1 else 0.0)


def _furthest(start: float, end: float, plausible: Callable[[float], bool]) -> float:
    """Bisects from a plausible `start` towards `end`, and errs towards `end`."""
    for _ in range(60):
        middle = (start + end) / 2
        if middle in (start, end):
            break
        start, end = (middle, end) if plausible(middle) else (start, middle)
    return end


def upper_confidence_bound(estimate: float, ceiling: float, sets: int, risk: float) -> float:
    """The true mean is above this with a chance of at most `risk`, by the Chernoff-Hoeffding bound.

    `estimate` is the average of `sets` independent draws from [0, ceiling].
    """
    return _confidence_bound(estimate, ceiling, sets, risk, 1.0)


def lower_confidence_bound(estimate: float, ceiling: float, sets: int, risk: float) -> float:
    """Its mirror image: the true mean is below this with a chance of at most `risk`."""
    return _confidence_bound(estimate, ceiling, sets, risk, 0.0)


def _confidence_bound(estimate: float, ceiling: float, sets: int, risk: float, end: float) -> float:
    if ceiling == 0:
        return 0.0
    share, allowance = min(max(estimate / ceiling, 0.0), 1.0), -math.log(risk) / sets
    return ceiling * _furthest(share, end, lambda true: _divergence(share, true) <= allowance)


def confidence_interval(estimate: float, ceiling: float, sets: int, risk: float) -> tuple[float, float]:
    """Both bounds, which together fail with a chance of at most `risk`."""
    return (
        lower_confidence_bound(estimate, ceiling, sets, risk / 2),
        upper_confidence_bound(estimate, ceiling, sets, risk / 2),
    )


def interval_by_variance(
    estimate: float, mean_square: float, ceiling: float, sets: int, risk: float
) -> tuple[float, float]:
    """Narrower where draws often lie between 0 and the ceiling: Bernstein's inequality, with the variance bounded."""
    low, high = confidence_interval(estimate, ceiling, sets, 2 * _MOMENT_RISK * risk)
    variance = max(upper_confidence_bound(mean_square, ceiling**2, sets, _MOMENT_RISK * risk) - low**2, 0.0)
    allowance = -math.log((1 - 3 * _MOMENT_RISK) * risk / 2) / sets
    skew = ceiling * allowance / 3
    margin = skew + math.sqrt(skew**2 + 2 * variance * allowance)
    return max(low, estimate - margin), min(high, estimate + margin)


def least_likely_estimate(true: float, ceiling: float, sets: int, risk: float) -> float:
    """The other way round: how low the average can come out when the truth is at least `true`."""
    if ceiling == 0 or true <= 0 or true >= ceiling:
        return max(true, 0.0)
    allowance = -math.log(risk) / sets
    return ceiling * _furthest(true / ceiling, 0.0, lambda share: _divergence(share, true / ceiling) <= allowance)


# Each stake suits one ratio of variance to sample size. Halving loses a few percent against the best stake.
_RANKS = np.arange(1, 61)
_STAKES = 0.8 * 0.5 ** (_RANKS - 1)
_PENALTIES = -np.log1p(-_STAKES) - _STAKES


def running_margin(squares: float, reach: float, draws: int, risk: float) -> float:
    """How far the truth can be from the average on one side, at every sample size at once.

    `squares` sums the draws' squared distances from a centre that was fixed before them. No draw can be further than
    `reach` from the centre on the side in question. This is Fan's inequality with Ville's, over a ladder of stakes.
    """
    if reach <= 0:
        return 0.0
    surprise = np.log(_RANKS * (_RANKS + 1) / risk)
    return float(np.min((reach * surprise + _PENALTIES * squares / reach) / (_STAKES * draws)))

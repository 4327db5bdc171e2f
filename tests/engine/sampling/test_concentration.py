import numpy as np
import pytest
from scipy import stats

from app.engine.sampling.concentration import (
    confidence_interval,
    interval_by_variance,
    least_likely_estimate,
    lower_confidence_bound,
    running_margin,
    upper_confidence_bound,
)


@pytest.mark.parametrize("chance", [0.001, 0.1, 0.5, 0.97])
@pytest.mark.parametrize("sets", [20, 500])
def test_limits_fail_no_more_often_than_the_risk(chance, sets):
    hits, risk = np.arange(sets + 1), 0.05
    weights, estimates = stats.binom.pmf(hits, sets, chance), 7 * hits / sets
    assert (
        weights[[upper_confidence_bound(estimate, 7, sets, risk) < 7 * chance for estimate in estimates]].sum() <= risk
    )
    assert (
        weights[[lower_confidence_bound(estimate, 7, sets, risk) > 7 * chance for estimate in estimates]].sum() <= risk
    )
    assert weights[estimates < least_likely_estimate(7 * chance, 7, sets, risk)].sum() <= risk


@pytest.mark.parametrize("chances", [(0.6, 0.38, 0.02), (0.9, 0.0, 0.1), (0.0, 0.995, 0.005), (0.05, 0.05, 0.9)])
@pytest.mark.parametrize("sets", [10, 60])
def test_an_interval_by_variance_fails_no_more_often_than_the_risk(chances, sets):
    values, failing = np.array([0, 1, 7]), 0.0
    for counts in (
        (sets - ones - sevens, ones, sevens) for ones in range(sets + 1) for sevens in range(sets + 1 - ones)
    ):
        low, high = interval_by_variance(values @ counts / sets, values**2 @ counts / sets, 7, sets, 0.2)
        if not low <= values @ chances <= high:
            failing += stats.multinomial.pmf(counts, sets, chances)
    assert failing <= 0.2


def test_an_interval_by_variance_is_as_narrow_as_the_variance_allows():
    # Draws of 0 or 2 under a ceiling of 10 have a ninth of the variance that their mean would allow.
    narrow, wide = interval_by_variance(1, 2, 10, 10**8, 0.01), confidence_interval(1, 10, 10**8, 0.01)
    assert np.ptp(narrow) / np.ptp(wide) == pytest.approx(1 / 3, rel=0.03)


def test_limits_match_their_closed_forms():
    assert upper_confidence_bound(0, 1, 100, 0.01) == pytest.approx(1 - 0.01 ** (1 / 100))
    assert lower_confidence_bound(1, 1, 100, 0.01) == pytest.approx(0.01 ** (1 / 100))
    assert upper_confidence_bound(0.5, 1, 10**6, 0.01) - 0.5 == pytest.approx(np.sqrt(np.log(100) / 2e6), rel=1e-3)


@pytest.mark.parametrize("chance", [0.01, 0.4])
def test_a_running_margin_holds_at_every_size_at_once(chance):
    draws = np.random.default_rng(0).random((300, 1000)) < chance
    sizes, centre = np.arange(10, 1001, 30), 0.005
    means = draws.cumsum(axis=1)[:, sizes - 1] / sizes
    squares = np.square(draws - centre).cumsum(axis=1)[:, sizes - 1]
    margins = np.vectorize(running_margin)(squares, 1 - centre, sizes, 0.1)
    assert (means + margins < chance).any(axis=1).mean() <= 0.1
    assert margins[:, -1].mean() < 0.08

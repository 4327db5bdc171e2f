import numpy as np
import pytest
from scipy import stats

from app.engine.concentration import estimate_at_least, running_margin, true_at_least, true_at_most


@pytest.mark.parametrize("chance", [0.001, 0.1, 0.5, 0.97])
@pytest.mark.parametrize("sets", [20, 500])
def test_limits_fail_no_more_often_than_the_risk(chance, sets):
    hits, risk = np.arange(sets + 1), 0.05
    weights, estimates = stats.binom.pmf(hits, sets, chance), 7 * hits / sets
    assert weights[[true_at_most(estimate, 7, sets, risk) < 7 * chance for estimate in estimates]].sum() <= risk
    assert weights[[true_at_least(estimate, 7, sets, risk) > 7 * chance for estimate in estimates]].sum() <= risk
    assert weights[estimates < estimate_at_least(7 * chance, 7, sets, risk)].sum() <= risk


def test_limits_match_their_closed_forms():
    assert true_at_most(0, 1, 100, 0.01) == pytest.approx(1 - 0.01 ** (1 / 100))
    assert true_at_least(1, 1, 100, 0.01) == pytest.approx(0.01 ** (1 / 100))
    assert true_at_most(0.5, 1, 10**6, 0.01) - 0.5 == pytest.approx(np.sqrt(np.log(100) / 2e6), rel=1e-3)


@pytest.mark.parametrize("chance", [0.01, 0.4])
def test_a_running_margin_holds_at_every_size_at_once(chance):
    draws = np.random.default_rng(0).random((300, 1000)) < chance
    sizes, centre = np.arange(10, 1001, 30), 0.005
    means = draws.cumsum(axis=1)[:, sizes - 1] / sizes
    squares = np.square(draws - centre).cumsum(axis=1)[:, sizes - 1]
    margins = np.vectorize(running_margin)(squares, 1 - centre, sizes, 0.1)
    assert (means + margins < chance).any(axis=1).mean() <= 0.1
    assert margins[:, -1].mean() < 0.08

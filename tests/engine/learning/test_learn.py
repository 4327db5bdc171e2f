import math
import random

import numpy as np
import pytest
from scipy.optimize import minimize

from app.engine.errors import Cancelled, Refusal
from app.engine.learning import observations
from app.engine.learning.cascades import Cascades
from app.engine.learning.learn import LearningParameters, learn
from app.engine.runtime import Runtime
from tests.engine.learning.planted import error_of, exponential, learned, one_step, planted, spread, values_of

METHODS = ["continuous", "discrete", "frequency"]


@pytest.mark.parametrize("prior", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("listed", [False, True])
@pytest.mark.parametrize(
    ("method", "truth", "delay", "window"),
    [
        ("continuous", planted(0.2, 1.5), exponential, 2),
        ("continuous", planted(0.2, 1.5), exponential, 200),
        ("discrete", planted(0.1, 0.7), one_step, None),
        ("discrete", planted(0.1, 0.7), one_step, 2),
    ],
)
def test_planted_values_are_recovered_with_error_falling_as_cascades_grow(method, truth, delay, window, listed, prior):
    cascades = spread(truth, 4000, delay, window or math.inf)
    # The list holds as many false links as true ones.
    links = truth.keys() | planted(0, 1, seed=9).keys() if listed else None
    results = [learned(cascades[:count], links, method=method, window=window, prior=prior) for count in (60, 500, 4000)]
    few, some, many = (error_of(result, truth) for result in results)
    assert many < some / 2 < few / 4
    assert many < 0.07
    assert {pair for pair, value in values_of(results[-1]).items() if value > 0.02 * prior} == truth.keys()


@pytest.mark.parametrize(("method", "delay", "window"), [("continuous", exponential, 3), ("discrete", one_step, None)])
def test_a_root_that_starts_every_cascade_keeps_its_edges(method, delay, window):
    truth = {(0, 1): 0.6, (1, 2): 0.3}
    result = learned(spread(truth, 3000, delay, window or math.inf, root=0), method=method, window=window)
    found = values_of(result)
    assert {pair: found.pop(pair) for pair in truth} == pytest.approx(truth, rel=0.08)
    assert sum(found.values()) < 0.01
    assert any("starts most cascades" in warning for warning in result.warnings)


def test_one_edge_has_the_closed_forms():
    cascades = [[(0, 0), (1, 1)], [(0, 0), (1, 3)], [(0, 0)], [(1, 0), (0, 2)]]
    exact = {"links": [(0, 1)], "window": 5, "regularization": 0}
    assert values_of(learned(cascades, **exact))[0, 1] == pytest.approx(2 / (1 + 3 + 5), rel=1e-3)
    assert values_of(learned(cascades, method="discrete", **exact))[0, 1] == pytest.approx(2 / 3, rel=1e-3)
    assert values_of(learned(cascades, method="frequency", **exact))[0, 1] == 2 / 4


def test_rates_are_those_that_a_general_optimiser_finds():
    truth, window = {(0, 1): 1.0, (0, 2): 0.5, (1, 2): 0.8}, 2
    cascades = spread(truth, 200, exponential, window, root=0)

    def loss(rates):
        total = 0.0
        for times in map(dict, cascades):
            until = times.get(2, window)
            active = [user for user in (0, 1) if times.get(user, math.inf) < until]
            total += sum(rates[user] * (until - times[user]) for user in active)
            total -= math.log(sum(rates[user] for user in active)) if 2 in times else 0
        return total

    found = values_of(learned(cascades, truth, window=window, regularization=0))
    assert [found[0, 2], found[1, 2]] == pytest.approx(minimize(loss, [1, 1], bounds=[(1e-6, 9)] * 2).x, rel=2e-3)


@pytest.mark.parametrize("method", METHODS)
def test_one_coincidence_is_no_edge_and_never_a_certain_one(method):
    coincidence = [[(7, 0), (8, 0.001)]]
    habit = [[(0, 0), (1, 0.5 + n / 10)] for n in range(10)]
    assert set(values_of(learned(coincidence + habit, method=method, window=10, prior=False))) == {(0, 1)}
    value = values_of(learned(coincidence + habit, [(7, 8), (0, 1)], method=method, window=10, prior=False))[7, 8]
    assert 0 < (-math.expm1(-10 * value) if method == "continuous" else value) < 0.65


def test_single_cascades_are_used_with_a_warning_when_there_is_nothing_else():
    result = learned([[(0, 0), (1, 1)], [(2, 0)], [(3, 0)]], method="frequency")
    assert values_of(result) == {(0, 1): 0.5}
    assert any("single" in warning for warning in result.warnings)


@pytest.mark.parametrize("prior", [False, True])
def test_adoptions_from_outside_are_not_blamed_on_edges(prior):
    # Each cascade has a root of its own. Users 0 and 1 adopt by themselves, and 2 follows 1.
    rng, cascades = random.Random(0), []
    for root in range(3, 2003):
        times = {root: 0, 0: rng.expovariate(0.5), 1: rng.expovariate(0.5)}
        times[2] = times[1] + rng.expovariate(2)
        cascades.append(sorted((event for event in times.items() if event[1] <= 1), key=lambda event: event[1]))
    result = learned(cascades, users=2003, window=1, prior=prior)
    found = values_of(result)
    assert found.pop((1, 2)) == pytest.approx(2, rel=0.15)
    # Of a root that is seen once, nothing tells. The prior takes it to be like the users who are seen often.
    assert max((value for (source, _), value in found.items() if source < 3 or not prior), default=0) < 0.25
    assert prior or 0.65 < result.unexplained < 0.8


def test_rates_follow_the_unit_of_time_and_ignore_when_a_cascade_began():
    cascades = spread(planted(0.2, 1.5), 300, exponential, 2)
    calendar = [[(user, 1e9 + 3600 * (time + 9 * n)) for user, time in events] for n, events in enumerate(cascades)]
    hourly = values_of(learned(cascades, window=2, prior=False))
    by_second = values_of(learned([*calendar, [(0, 2e9)]], window=7200, prior=False))
    assert {pair: rate * 3600 for pair, rate in by_second.items()} == pytest.approx(hourly, rel=1e-3)


def test_cascades_that_the_logs_end_cut_off_do_not_count_as_failures():
    finished = [[(0, 100.0 * n), (1, 100.0 * n + 1)] for n in range(20)]
    just_begun = [[(0, 5000.0)]] * 20
    assert values_of(learned(finished + just_begun, window=50, regularization=0))[0, 1] == pytest.approx(1, rel=1e-3)


def test_adoptions_after_the_window_are_left_out_and_counted():
    result = learned([[(0, 0), (1, 1), (2, 9)]] * 5, window=5)
    assert set(values_of(result)) == {(0, 1)}
    assert "5 of 15 adoptions" in result.warnings[0]


def test_a_user_has_at_most_max_parents():
    result = learned(spread(planted(0.2, 1.5), 300, exponential, 5), method="frequency", max_parents=3)
    assert np.bincount(result.targets).max() == 3


@pytest.mark.parametrize("method", METHODS)
def test_threads_and_shards_change_nothing(method, monkeypatch):
    cascades = spread(planted(0.2, 1.5), 200, exponential, 2)
    alone = learned(cascades, method=method, holdout=0.2)
    monkeypatch.setattr(observations, "SHARD_USERS", 4)
    together = learned(cascades, threads=3, method=method, holdout=0.2)
    assert (values_of(alone), alone.holdout) == (values_of(together), together.holdout)


@pytest.mark.parametrize(
    ("method", "truth", "delay"),
    [("continuous", planted(0.2, 1.5), exponential), ("discrete", planted(0.1, 0.7), one_step)],
)
def test_on_held_out_cascades_a_true_network_beats_the_baseline(method, truth, delay):
    result = learned(spread(truth, 2000, delay, 3), method=method, window=3, holdout=0.25)
    holdout = result.holdout
    assert (result.cascades, holdout.cascades) == (1500, 500)
    assert holdout.network.mean_reciprocal_rank > 1.3 * holdout.baseline.mean_reciprocal_rank
    assert holdout.network.size_error < holdout.baseline.size_error
    assert holdout.network.mean_size == pytest.approx(holdout.actual_mean_size, rel=0.1)
    assert not any("held-out" in warning for warning in result.warnings)


def test_held_out_cascades_teach_nothing():
    result = learned([[(2 * n, 0), (2 * n + 1, 1)] for n in range(10)], holdout=0.3, method="frequency", min_support=1)
    assert len(result.sources) == 7
    assert (result.holdout.network.mean_size, result.holdout.actual_mean_size) == (1, 2)
    # Seven users were seen to follow. The true follower ties with the 22 others who are left.
    assert result.holdout.baseline.mean_reciprocal_rank == pytest.approx(1 / (7 + 23 / 2))
    assert any("off likewise" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("cascades", "parameters", "piece"),
    [
        ([[(0, 5), (1, 5)]], {}, "two different times"),
        ([[(0, 0), (1, 5)]], {"holdout": 0.5}, "two cascades"),
        ([[(0, 0), (1, 5)]], {"holdout": 1}, "share"),
        ([[(0, 0), (1, 5)]], {"window": math.nan}, "above 0"),
        ([[(0, 0), (1, 5)]], {"step": 1}, "would ignore"),
        ([[(0, 0), (1, 5)]], {"prior": True, "regularization": 1}, "plain fit"),
        ([[(0, 0), (1, 5)]], {"prior": True, "method": "frequency"}, "no prior"),
        ([[(0, 0), (1, 5)]], {"holdout_by": "latest"}, "needs `holdout`"),
        ([[(0, 0), (1, 5)]] * 2, {"holdout": 0.5, "holdout_by": "latest"}, "same time"),
    ],
)
def test_what_cannot_be_learned_is_refused(cascades, parameters, piece):
    with pytest.raises(Refusal, match=piece):
        learned(cascades, **parameters)


def test_learning_can_be_cancelled():
    cascades = Cascades(2, np.array([0, 2]), np.array([0, 1], dtype=np.int32), np.array([0.0, 1.0]))
    with pytest.raises(Cancelled):
        learn(cascades, None, LearningParameters(), Runtime(cancelled=lambda: True))

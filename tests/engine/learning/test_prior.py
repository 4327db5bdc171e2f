"""Edges that borrow strength, and the outside world that they are told from."""

import itertools
import math
import random

import numpy as np
import pytest
from scipy.special import gammaln

from app.engine.learning.causes import Suspects, draw_causes
from app.engine.learning.posterior import _delays
from tests.engine.learning.planted import error_of, exponential, learned, one_step, spread, values_of

USERS = 600
IN_STEPS = {"method": "discrete", "step": 1, "users": USERS}


def graph(value, seed=0):
    """Each user follows 1 to 8 others. `value(rng, source, target, in_degree)` is the edge's."""
    rng, edges = random.Random(seed), {}
    for target in range(USERS):
        sources = [user for user in rng.sample(range(USERS), rng.randint(1, 8)) if user != target]
        edges |= {(source, target): value(rng, source, target, len(sources)) for source in sources}
    return edges


def attention(rng, source, target, in_degree):
    return 0.6 / in_degree


@pytest.mark.parametrize(("delay", "options"), [(one_step, IN_STEPS), (exponential, {"window": 1, "users": USERS})])
def test_every_listed_link_gets_a_value_and_the_law_behind_them_is_found(delay, options):
    truth = graph(attention)
    log = spread(truth, 500, delay, options.get("window", math.inf), users=USERS)
    result = learned(log, truth, **options)
    assert values_of(result).keys() == truth.keys()
    assert result.prior.exponents["target's in-degree"] == pytest.approx(-1.1, abs=0.3)
    assert error_of(result, truth) < 0.25 < 0.75 < error_of(learned(log, truth, prior=False, **options), truth)
    # What the log can show, and forecasts rest on: the chance of firing within a step or a window.
    found, true = result.probability, np.array(list(truth.values()))
    if result.rate is not None:
        found, true = -found * np.expm1(-result.rate), -np.expm1(-true)
    assert found.sum() == pytest.approx(true.sum(), rel=0.12)


def test_an_attribute_informs_links_that_were_never_tried_and_an_idle_one_shrinks_away():
    truth = graph(lambda rng, source, target, _: 0.35 if source % 2 == target % 2 else 0.02)
    traits = {"club": np.arange(USERS, dtype=np.int32) % 2 + 1, "idle": np.arange(USERS, dtype=np.int32) // 100 + 1}
    result = learned(spread(truth, 300, one_step, users=USERS), truth, traits=traits, **IN_STEPS)
    untried, alike = result.evidence["trials"] == 0, result.sources % 2 == result.targets % 2
    assert result.probability[untried & alike].mean() == pytest.approx(0.35, rel=0.2)
    assert result.probability[untried & ~alike].mean() < 0.05
    assert result.prior.variation["same club"] > 2 * result.prior.variation["same idle"]


@pytest.mark.slow
def test_where_links_have_nothing_in_common_the_prior_gives_way():
    truth = graph(lambda rng, *_: 0.7 if rng.random() < 0.2 else 0.0)
    log = spread(truth, 4000, one_step, users=USERS)
    result, plain = learned(log, truth, **IN_STEPS), learned(log, truth, prior=False, **IN_STEPS)

    def squared_error(found):
        return sum((found.get(pair, 0) - value) ** 2 for pair, value in truth.items())

    assert result.prior.variation["link"] > 2
    assert squared_error(values_of(result)) < 1.1 * squared_error(values_of(plain))


def test_without_links_a_short_log_gives_more_of_the_truth_and_says_what_is_missing():
    truth = graph(attention)
    log = spread(truth, 400, one_step, users=USERS)
    result, plain = learned(log, **IN_STEPS), learned(log, prior=False, **IN_STEPS)
    held, held_plainly = (sum(truth.get(pair, 0) for pair in values_of(each)) for each in (result, plain))
    assert held > 2 * held_plainly
    assert 0.25 < result.prior.missing < 0.75
    assert any("Send `edges`" in warning for warning in result.warnings)


@pytest.mark.parametrize(("delay", "options"), [(one_step, IN_STEPS), (exponential, {"users": USERS})])
def test_the_organic_rate_is_found_beside_word_of_mouth(delay, options):
    def unprompted(rng):
        """1% in the mean, with items and users that differ."""
        appeal = rng.choice([0.5, 1.5])
        users = [user for user in range(USERS) if rng.random() < appeal * (0.004, 0.016)[user % 2]]
        return [(rng.randint(1, 5) if delay is one_step else rng.uniform(0, 5), user) for user in users]

    truth = graph(lambda rng, source, target, in_degree: (0.6 if delay is one_step else 0.2) / in_degree)
    log = spread(truth, 150, delay, 5, users=USERS, unprompted=unprompted)
    assert sum(map(len, log)) / 150 > 0.018 * USERS  # so the share who adopt is no answer
    assert learned(log, truth, window=5, **options).organic == pytest.approx(0.01, rel=0.12)


def hits_and_flops(count=400, users=60):
    """Nobody sways anybody, but items differ widely in appeal."""
    rng, log = np.random.default_rng(0), []
    for appeal in rng.gamma(0.5, 2, count):
        times = rng.exponential(10 / appeal, users)
        times[rng.integers(users)] = 0
        log.append([(user, times[user]) for user in np.argsort(times) if times[user] <= 1])
    return log


def test_hit_items_are_not_taken_for_word_of_mouth():
    links = [(source, target) for source, target in itertools.permutations(range(60), 2) if (source - target) % 6 == 0]
    result, plain = (learned(hits_and_flops(), links, users=60, window=1, holdout=0.25, prior=p) for p in (True, False))
    assert result.unexplained > 0.93 > 0.7 > plain.unexplained
    holdout, parts = result.holdout, result.holdout.size_parts
    assert holdout.network.mean_size == pytest.approx(holdout.actual_mean_size, rel=0.1)
    assert holdout.outside_only.mean_size == pytest.approx(holdout.actual_mean_size, rel=0.12)
    assert parts.word_of_mouth < 0.1 < 4 < parts.outside
    assert sum(vars(parts).values()) == pytest.approx(holdout.network.mean_size)


def test_word_of_mouth_is_shown_apart_from_adoptions_from_outside():
    # A root brings in its one partner half the time, and two of many others come by themselves.
    rng, log = random.Random(0), []
    for _ in range(1500):
        root, outsiders = rng.randrange(20), [(user, rng.randint(1, 3)) for user in rng.sample(range(40, USERS), 2)]
        log.append([(root, 0), *[(root + 20, 1)] * (rng.random() < 0.5), *sorted(outsiders, key=lambda pair: pair[1])])
    parts = learned(log, [(root, root + 20) for root in range(20)], holdout=0.3, **IN_STEPS).holdout.size_parts
    assert tuple(vars(parts).values()) == pytest.approx((1, 0.5, 2, 0), abs=0.08)


@pytest.mark.parametrize(("holdout_by", "size"), [("latest", 3), ("size", 2.25)])
def test_the_latest_cascades_or_an_even_share_of_sizes_can_be_held_out(holdout_by, size):
    log = [[(user, 10.0 * n + user) for user in range(2 + (n >= 30))] for n in range(40)]
    holdout = learned(log[::-1], method="frequency", holdout=0.2, holdout_by=holdout_by).holdout
    assert (holdout.cascades, holdout.actual_mean_size) == (8, size)


def test_the_unit_of_time_changes_no_chance():
    log = spread({(0, 1): 0.5, (1, 2): 1.0, (2, 0): 0.2}, 200, exponential, 2, users=3)
    hourly = values_of(learned(log, window=2))
    by_second = values_of(learned([[(user, 4096 * time) for user, time in events] for events in log], window=8192))
    assert {pair: 4096 * rate for pair, rate in by_second.items()} == pytest.approx(hourly, rel=1e-3)


@pytest.mark.parametrize("in_time", [True, False])
def test_causes_are_drawn_from_their_exact_posterior(in_time):
    # One adoption, two edges with gamma priors and one trial each, and the outside world.
    shape, rate, hazard = np.array([0.5, 2.0]), np.array([3.0, 9.0]), 0.2
    suspects = Suspects(np.array([0, 2]), np.arange(2, dtype=np.int32), np.zeros(2, np.uint8))
    firings, draws = np.zeros(2), []
    for seed in range(20_000):
        outside, _ = draw_causes(suspects, shape, rate, firings, np.array([hazard]), in_time, seed)
        draws.append([*firings, *outside])
    counts = np.array([n for n in itertools.product(range(10), repeat=3) if (sum(n) == 1 if in_time else sum(n))])
    along, unprompted = counts[:, :2], counts[:, 2]
    logs = (gammaln(shape + along) - along * np.log(rate)).sum(axis=1) + unprompted * np.log(hazard)
    weights = np.exp(logs - gammaln(counts + 1).sum(axis=1))
    assert np.mean(draws, axis=0) == pytest.approx(weights @ counts / weights.sum(), rel=0.03)


def test_a_probability_and_a_rate_follow_the_delay_of_an_uncertain_rate():
    shape, rate, times = 0.8, 1.5, np.linspace(0.05, 1, 20)
    exact = 1 - (1 + times / rate) ** -shape
    probability, fitted = _delays(np.array([shape / rate]), exact[-1:])
    assert -probability * np.expm1(-fitted * times) == pytest.approx(exact, rel=0.02)

"""The forward simulator against exact values."""

import math
from dataclasses import replace

import numpy as np
import pytest

from app.engine.errors import Refusal
from app.engine.evaluation import evaluate
from app.engine.forecasts.simulated import SimulatedForecast
from app.engine.model.figures import relative_half_width
from app.engine.runtime import Clock, Runtime
from tests.engine.tiny import (
    campaign_of,
    exact_adoption,
    exact_revenue,
    exact_revenues,
    frozen,
    mask,
    network_of,
    one_thread,
    problem_of,
    random_network,
    random_problem,
)


def simulate(problem, seeds, tolerance=0.005):
    return evaluate(problem, seeds, tolerance=tolerance, confidence=0.9999, runtime=one_thread())


def holds(interval, value):
    return interval.low - 1e-6 <= value <= interval.high + 1e-6


@pytest.mark.parametrize(
    ("edges", "model", "seeds", "reach"),
    [
        ([(0, 1, 0.1)], "lt", (0,), 1.1),  # weights are never scaled up
        ([(0, 2, 0.9), (1, 2, 0.9)], "lt", (0,), 1.5),  # but they are scaled down
        ([(0, 2, 0.5), (1, 2, 0.5)], "ic", (0, 1), 2.75),
        ([(0, 1, 0.9), (1, 0, 0.1)], "ic", (0,), 1.9),
        ([(0, 1, 0.9), (1, 0, 0.1)], "ic", (1,), 1.1),
        ([(0, 1, 0.5), (1, 2, 0.5), (2, 0, 0.5)], "ic", (0, 1, 2), 3),
        ([(0, 1, 0.5)], "ic", (), 0),
    ],
)
def test_known_reaches(edges, model, seeds, reach):
    result = simulate(problem_of(campaign_of(network_of(edges)), model=model), (seeds,))
    assert holds(result.campaigns[0].reach, reach)
    assert relative_half_width(result.revenue) <= 0.005


@pytest.mark.parametrize("fatigue", [(), (0.8, 0.3)])
@pytest.mark.parametrize("competition", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_every_figure_holds_its_exact_value(seed, competition, fatigue):
    problem = random_problem(seed, 6, 10, competition=competition, fatigue=fatigue)
    audience = mask(6, [1, 4, 5])
    campaigns = tuple(replace(c, costs=np.ones(6, np.int64), audiences=(audience,)) for c in problem.campaigns)
    problem, seeds = replace(problem, campaigns=campaigns), ((0, 3), (2,) if competition else (2, 0))
    result, adoption = simulate(problem, seeds, 0.01), exact_adoption(problem, seeds)
    assert holds(result.revenue, exact_revenue(problem, seeds))
    for outcome, chances, revenue in zip(result.campaigns, adoption, exact_revenues(problem, seeds), strict=True):
        assert holds(outcome.revenue, revenue)
        assert holds(outcome.reach, chances.sum())
        assert holds(outcome.audiences[0], chances[audience].sum())


@pytest.mark.parametrize("model", ["ic", "lt"])
@pytest.mark.parametrize("deadline", [None, 1, 2])
def test_marginal_revenue_is_the_gain_over_the_seeds_before(model, deadline):
    network = random_network(np.random.default_rng(3), 7, 12)
    problem, seeds = problem_of(campaign_of(network, np.arange(7.0), deadline=deadline), model=model), (4, 0, 5, 2)
    totals = [exact_revenue(problem, (seeds[:count],)) for count in range(5)]
    marginals = [seed.marginal_revenue for seed in simulate(problem, (seeds,), 0.001).campaigns[0].seeds]
    assert marginals == pytest.approx(np.diff(totals), abs=0.02 * totals[-1])


class TestContinuous:
    def outcomes(self, network, seeds, deadlines, **rules):
        campaigns = [campaign_of(network, deadline=deadline) for deadline in deadlines]
        return simulate(problem_of(*campaigns, model="continuous", **rules), seeds).campaigns

    def test_delays_add_up_along_a_chain(self):
        assert holds(self.outcomes(network_of([(0, 1, 1), (1, 2, 1)], scale=1), ((0,),), [1.5])[0].reach, 2.2190)

    def test_the_quicker_of_two_paths_counts(self):
        network = network_of([(0, 1, 1), (1, 3, 1), (0, 2, 1), (2, 3, 1)], scale=0.5)
        expected = 1 + 2 * (1 - math.exp(-2)) + 1 - (3 * math.exp(-2)) ** 2
        assert holds(self.outcomes(network, ((0,),), [1])[0].reach, expected)

    def test_a_weibull_edge_with_a_probability(self):
        (outcome,) = self.outcomes(network_of([(0, 1, 0.7)], shape=3, scale=2), ((0,),), [1.5])
        assert holds(outcome.reach, 1 + 0.7 * (1 - math.exp(-(0.75**3))))

    def test_a_later_seed_hurries_what_an_earlier_one_reached_too_late(self):
        (outcome,) = self.outcomes(network_of([(0, 1, 1), (1, 2, 1)], scale=1), ((0, 1),), [1.5])
        assert holds(outcome.reach, 3 - math.exp(-1.5))
        assert outcome.seeds[0].marginal_revenue == pytest.approx(2.2190, abs=0.03)

    def test_the_first_to_arrive_wins_even_if_it_is_too_late_to_count(self):
        network = network_of([(0, 2, 1), (1, 2, 1)], scale=[1, 1 / 3])
        slow, quick = self.outcomes(network, ((0,), (1,)), [None, 0.25], competition=True)
        assert holds(slow.reach, 1.25)
        assert holds(quick.reach, 1 + 0.75 * (1 - math.exp(-1)))
        assert holds(slow.lost_to_rivals, 0.75)


def test_an_interval_allows_for_a_large_cascade_that_is_rarely_seen():
    network = network_of([(0, 1, 0.0002), *((1, follower, 1) for follower in range(2, 2001))])
    for random_seed in range(5):
        result = evaluate(problem_of(campaign_of(network)), ((0,),), tolerance=0.5, random_seed=random_seed)
        assert holds(result.revenue, 1.4)


def test_threads_do_not_change_the_result():
    problem = problem_of(campaign_of(random_network(np.random.default_rng(1))))
    assert evaluate(problem, ((0, 1),), runtime=one_thread()) == evaluate(
        problem, ((0, 1),), runtime=Runtime(threads=3)
    )


def test_an_unreached_tolerance_is_reported():
    problem = problem_of(campaign_of(network_of([(0, 1, 0.5)])))
    result = evaluate(problem, ((0,),), tolerance=1e-6, time_limit=0, runtime=frozen())
    assert "wider than the tolerance" in result.warnings[0]
    assert holds(result.revenue, 1.5)


@pytest.mark.parametrize(
    ("seeds", "words"), [(((0, 0), ()), "listed twice"), (((1,), ()), "no price"), (((0,), (0,)), "also seeds")]
)
def test_impossible_seeds_are_refused(seeds, words):
    campaign = campaign_of(network_of([(0, 1, 0.5)]), costs=[1, None])
    with pytest.raises(Refusal, match=words):
        evaluate(problem_of(campaign, campaign, competition=True), seeds)


def test_the_narrowest_interval_that_some_work_can_give_is_known_beforehand():
    # Nearly every cascade stops at once, so the interval is nearly all allowance for the rare one that does not.
    network = network_of([(0, 1, 1e-7), *((1, user, 1) for user in range(2, 100))])
    estimate, runtime = SimulatedForecast(problem_of(campaign_of(network)), ((0,),), 0.01, ()), one_thread()
    least = estimate.least_widths(100_000)[0]
    estimate.refine(1e-9, runtime, Clock(runtime, 60), 100_000)
    revenue = estimate.forecast().revenue
    assert least / 2 <= revenue.high - revenue.low <= 1.01 * least

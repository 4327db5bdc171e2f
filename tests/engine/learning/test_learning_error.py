"""The error of learning in single runs."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

from app.engine.evaluation import evaluate
from app.engine.model.evidence import EVIDENCE
from app.engine.model.figures import REACH
from app.engine.model.network import Network
from app.engine.model.problem import Campaign, Problem
from app.engine.simulation.simulator import Simulator
from tests.engine.learning.planted import learned, one_step, spread

FANS = 100


def two_stars(on_network, on_source, scale=None):
    fans = np.arange(2, 2 + 2 * FANS)
    evidence = np.zeros(len(fans), EVIDENCE)
    evidence["network_error"], evidence["source_error"] = on_network, on_source
    return replace(Network.from_edges("stars", len(fans) + 2, fans % 2, fans, 0.4, scale=scale), evidence=evidence)


def problem_on(network, model="ic", fatigue=(), copies=1, **terms):
    campaign = Campaign("", network, np.ones(network.users), np.ones(network.users, np.int64), **terms)
    return Problem(range(network.users), (campaign,) * copies, model, fatigue=fatigue)


def covariance(chance, correlation):
    ends = [norm.ppf(chance)] * 2
    return multivariate_normal(cov=[[1, correlation], [correlation, 1]], seed=0).cdf(ends) - chance**2


@pytest.mark.parametrize(
    ("terms", "chance", "fans"),
    [
        ({}, 0.4, FANS),
        ({"model": "continuous", "deadline": 1}, 0.4 * -np.expm1(-1), FANS),
        ({"virality": 0.5}, 0.2, FANS),
        ({"fatigue": (0.5,)}, 0.2, FANS),
        ({"adopted": np.arange(2 + 2 * FANS) >= 2 + FANS}, 0.4, FANS // 2),
    ],
)
def test_shared_errors_keep_the_mean_and_add_the_copulas_variance(terms, chance, fans):
    problem = problem_on(two_stars(0.2, 0.3, scale=1), **terms).with_effective_networks()
    reach = Simulator(problem, ((0, 1),), ("test",), learning_error=True).run(0, 4000).totals[:, REACH]
    within, between = covariance(chance, 0.2**2 + 0.3**2), covariance(chance, 0.2**2)
    assert reach.mean() == pytest.approx(2 + 2 * fans * chance, rel=0.025)
    variance = 2 * fans * (chance * (1 - chance) + (fans - 1) * within + fans * between)
    assert reach.var() == pytest.approx(variance, rel=0.08)


def test_campaigns_on_one_network_are_wrong_together():
    simulator = Simulator(problem_on(two_stars(0.3, 0), copies=2), ((0,), (1,)), ("test",), learning_error=True)
    reaches = simulator.run(0, 1000).totals[:, simulator.starts[:-1] + REACH]
    assert np.corrcoef(reaches.T)[0, 1] > 0.75


def test_only_single_runs_take_the_error_in():
    sure, unsure = (evaluate(problem_on(two_stars(error, error)), ((0, 1),), runs=500) for error in (0, 0.3))
    assert sure.revenue == unsure.revenue
    assert unsure.one_run.reach.p5 < sure.one_run.reach.p5 - 20 < sure.one_run.reach.p95 + 20 < unsure.one_run.reach.p95


def test_the_error_that_all_edges_share_falls_as_the_log_grows():
    truth = {(user, (user + step) % 300): 0.15 for user in range(300) for step in (1, 7, 30)}
    log = spread(truth, 1600, one_step, users=300)
    few, many = (learned(log[:count], truth, users=300, method="discrete").evidence for count in (100, 1600))
    assert 2 < few["network_error"].mean() / many["network_error"].mean() < 8  # 4 for a sixteenfold log

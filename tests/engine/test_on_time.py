"""Whenever the time ends, a job ends too, and what it says is true. No clock here reads real seconds."""

import threading
from dataclasses import replace

import numpy as np
import pytest

from app.engine.advice.unfinished import UNFINISHED
from app.engine.checkpoints import awaited, checkpoint, watched_by
from app.engine.errors import Cancelled
from app.engine.evaluation import evaluate
from app.engine.forecasts.unmeasured import UNMEASURED
from app.engine.model.network import Network
from app.engine.model.problem import Parameters, Quota
from app.engine.runtime import Clock, Runtime
from app.engine.simulation.simulator import Simulator
from app.engine.solve import solve
from tests.engine.solvers.test_optimiser import stars
from tests.engine.tiny import (
    campaign_of,
    exact_optimum,
    exact_revenue,
    frozen,
    mask,
    network_of,
    one_thread,
    problem_of,
)

LIMIT, ALLOWED = 10, 10 + 1 + 2
NETWORK = network_of([(0, 1, 0.5), (0, 2, 0.7), (1, 3, 0.4), (4, 3, 0.9), (4, 5, 0.6), (5, 0, 0.2)])
ONE, OTHER = campaign_of(NETWORK, max_seeds=2), campaign_of(NETWORK, 2, name="d", max_seeds=1)
QUOTA = Quota(mask(6, range(6)), 2)
PROBLEMS = {
    "plain": problem_of(ONE, OTHER),
    "rivals": problem_of(ONE, OTHER, competition=True),
    "tired and capped": problem_of(replace(ONE, max_payment=3_000_000), OTHER, user_cap=2, fatigue=(1, 0.5)),
    "fair": problem_of(ONE, OTHER, objective="fair"),
    "quota": problem_of(replace(ONE, quotas=(QUOTA,), best_effort=False), OTHER),
    "cover": problem_of(replace(ONE, quotas=(QUOTA,), best_effort=False), objective="min_cost"),
}


class Ticking:
    """A clock that moves on by a step whenever it is read."""

    def __init__(self, step):
        self.step, self.seconds = step, 0.0

    def __call__(self):
        self.seconds += self.step
        return self.seconds


def stalled(reading, until):
    """A runtime on a machine that stalls once: at this reading its clock jumps from 0 to `until`."""
    readings = Ticking(1)
    return one_thread(now=lambda: until * (readings() > reading))


def holds(interval, value):
    return interval.low - 1e-6 <= value <= interval.high + 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("until", [5, 10.5, 11.3, 12, 100])
def test_an_answer_is_true_wherever_the_machine_stalls(name, until):
    problem = PROBLEMS[name]
    best = exact_optimum(problem) if problem.objective == "revenue" and not problem.has_quotas else None
    for reading in (1, 3, 8, 15, 30, 45, 60, 90, 140, 250):
        parameters = Parameters(target_ratio=0.5, confidence=1 - 1e-6, time_limit=LIMIT, measure_limits=False)
        result = solve(problem, parameters, stalled(reading, until))
        assert holds(result.revenue, exact_revenue(problem, result.seeds))
        assert best is None or result.certificate.bound >= best - 1e-6
        assert not any(quota.waived for own in result.campaigns for quota in own.quotas)
        for own in result.campaigns:
            is_lacking = not all(quota.met for quota in own.quotas) or not (own.seeds or name == "cover")
            assert UNFINISHED in own.warnings or not is_lacking


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("step", [0.01, 0.04])
def test_a_slow_machine_ends_in_time(name, step):
    now = Ticking(step)
    solve(PROBLEMS[name], Parameters(target_ratio=1, time_limit=LIMIT, runs=1_000_000), one_thread(now=now))
    assert now.seconds <= ALLOWED


def later_wave():
    """Each hub earns 10, so the cap takes 170 seeds. The quota needs 6."""
    network = stars(*[9] * 400)
    quota = Quota(mask(network.users, range(network.users)), 58)
    return problem_of(campaign_of(network, max_seeds=300, max_payment=1700, quotas=(quota,), best_effort=False))


@pytest.mark.slow
@pytest.mark.parametrize("reading", [2, 12, 20, 40, 100, 300])
@pytest.mark.parametrize("until", [10.5, 11.3, 12])
def test_a_starved_plan_blames_no_cap_and_waives_no_quota(reading, until):
    result = solve(later_wave(), Parameters(time_limit=LIMIT), stalled(reading, until))
    (campaign,) = result.campaigns
    assert result.stopped == "time_limit" and not campaign.quotas[0].waived
    if campaign.revenue.high < 1500:
        assert UNFINISHED in campaign.warnings
        assert not any("max_payment" in warning for warning in result.warnings)
        assert "max_payment" not in [limit.limit for limit in result.binding_limits]


def test_a_quota_that_the_memory_leaves_undecided_is_not_waived():
    network = stars(*[9] * 400)
    quota = Quota(mask(network.users, range(network.users)), 99)
    problem = problem_of(campaign_of(network, max_seeds=10, quotas=(quota,), best_effort=False))
    result = solve(problem, runtime=one_thread(memory_limit=1 << 18))
    (campaign,) = result.campaigns
    assert (result.stopped, campaign.quotas[0].met, campaign.quotas[0].waived) == ("memory_limit", False, False)
    assert UNFINISHED in campaign.warnings


def test_a_whole_plan_is_not_called_unfinished():
    result = solve(PROBLEMS["plain"], Parameters(target_ratio=0.9999, time_limit=0), frozen())
    assert result.stopped == "time_limit" and not any(own.warnings for own in result.campaigns)


def test_with_no_time_to_search_the_most_followed_are_simulated():
    result = solve(problem_of(campaign_of(stars(9, 4, 2), max_seeds=2)), Parameters(time_limit=LIMIT), stalled(1, 12))
    assert (result.seeds, result.revenue.mean, result.certificate.bound) == (((0, 1),), 15, 18)
    assert result.campaigns[0].warnings == (UNFINISHED,) and result.baseline is None


@pytest.mark.parametrize("until", [10.5, 11.3, 100])
@pytest.mark.parametrize("reading", [1, 4, 12, 20, 40])
def test_an_evaluation_is_true_wherever_the_machine_stalls(reading, until):
    problem, seeds = PROBLEMS["rivals"], ((0, 1), (4,))
    result = evaluate(problem, seeds, tolerance=1e-9, time_limit=LIMIT, runtime=stalled(reading, until))
    assert holds(result.revenue, exact_revenue(problem, seeds)) and result.warnings
    assert (UNMEASURED in result.campaigns[0].warnings) == (result.simulations == 0)


@pytest.mark.parametrize("borrowing", [False, True])
def test_parts_share_one_grace_period(borrowing):
    now = Ticking(0.001)
    whole = Clock(runtime := one_thread(now=now), LIMIT)
    for left in range(20, 0, -1):
        part = whole.part(1 / left)
        part.allow_last_resort() if borrowing else part.allow_finishing()
        while not part.stops_essential_work():
            pass
    assert LIMIT < runtime.now() < ALLOWED


def test_a_long_simulation_can_be_cancelled_and_is_the_same_in_any_pieces():
    users = np.arange(50_000)
    ring = Network.from_edges("long ring", len(users), users, (users + 1) % len(users), 0.99999)
    simulator, looks = Simulator(problem_of(campaign_of(ring)), ((0,),), ()), Ticking(1)
    with watched_by(looks):
        whole = simulator.run(0, 200)
    assert looks.seconds > 2
    assert np.array_equal(whole.totals, np.vstack([simulator.run(n, 1).totals for n in range(200)]))


def test_checkpoints_reach_the_other_threads():
    def cancel():
        raise Cancelled

    def is_watched(_):
        with pytest.raises(Cancelled), watched_by(cancel):
            Runtime(threads=3).map(abs, range(9))
        checkpoint()

    looks = []
    with watched_by(lambda: looks.append(1)):
        Runtime(threads=3).map(is_watched, range(50))
    assert len(looks) == 100


def test_a_call_that_cannot_be_stopped_is_left_behind():
    def cancel():
        raise Cancelled

    assert awaited(lambda: 7) == 7
    released = threading.Event()
    with pytest.raises(Cancelled), watched_by(cancel):
        awaited(released.wait)
    released.set()


@pytest.mark.parametrize("reading", range(20, 200, 12))
def test_a_bound_holds_when_its_programme_is_interrupted(monkeypatch, reading):
    monkeypatch.setattr("app.engine.bounds.linear_programme._WATCHED_SIZE", 0)
    priced = campaign_of(NETWORK, costs=[3, 1, 1, 2, 3, 1], budget=4)
    problem = problem_of(priced, replace(priced, name="d", payments=2 * priced.payments), shared_budget=6)
    result = solve(problem, Parameters(target_ratio=0.5, time_limit=LIMIT), stalled(reading, 11.3))
    assert result.certificate.proved_bound >= exact_optimum(problem)

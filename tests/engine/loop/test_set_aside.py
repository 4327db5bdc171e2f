"""Limits that do not bind, and targets that nobody asked for, cost little work."""

from dataclasses import replace

import numpy as np
import pytest

from app.engine.counting import work_so_far
from app.engine.loop import maximising
from app.engine.model.problem import Parameters, Quota
from app.engine.solve import solve
from app.engine.tuning import Tuning
from tests.engine.search.test_steadying import many_cheap_seeds
from tests.engine.tiny import campaign_of, mask, money, network_of, one_thread, problem_of

# User 0 leads ten others, and user 11 leads three.
STARS = network_of([*((0, user, 1) for user in range(1, 11)), *((11, user, 1) for user in range(12, 15))])


def counted(problem, parameters, **settings):
    before = work_so_far()
    return solve(problem, parameters, one_thread(**settings)), work_so_far() - before


def test_a_loose_quota_and_cap_cost_neither_revenue_nor_sets():
    free, parameters = many_cheap_seeds(), Parameters(target_ratio=0.9)
    quota = Quota(np.arange(free.users) % 2 == 0, 20)
    limited = replace(free, campaigns=(replace(free.campaigns[0], quotas=(quota,), max_payment=money(2000)),))
    (plain, least), (answer, work) = counted(free, parameters), counted(limited, parameters)
    assert answer.campaigns[0].quotas[0].met and answer.quota_cost == 0
    assert answer.revenue.mean == pytest.approx(plain.revenue.mean, rel=0.03)
    assert work["sets"] <= 1.2 * least["sets"] and work["dual steps"] <= 1.2 * least["dual steps"]


@pytest.mark.parametrize("foreseen", [True, False])
def test_a_quota_that_binds_is_taken_up(foreseen, monkeypatch):
    if not foreseen:
        monkeypatch.setattr(maximising, "run_into", lambda *_: set())
    answer = solve(problem_of(campaign_of(STARS, max_seeds=1, quotas=(Quota(mask(15, range(12, 15)), 2),))))
    assert answer.seeds == ((11,),) and answer.campaigns[0].quotas[0].met
    assert answer.certificate.bound == pytest.approx(4, rel=0.05)


def test_a_cap_that_binds_is_taken_up():
    rich = campaign_of(STARS, 2, max_seeds=1, max_payment=8, name="rich")
    answer = solve(problem_of(rich, campaign_of(STARS, max_seeds=1)))
    assert answer.seeds == ((11,), (0,)) and answer.certificate.ratio >= 0.95


def test_a_long_proof_is_made_only_for_a_stated_target():
    problem, tuning = many_cheap_seeds(), Tuning(first_sets=1 << 15, most_chase=1.2)
    default, least = counted(problem, Parameters(), tuning=tuning)
    stated, work = counted(problem, Parameters(target_stated=True), tuning=tuning)
    assert (default.stopped, stated.stopped) == ("converged", "target")
    assert least["sets"] < 0.7 * work["sets"]
    assert default.revenue.mean == pytest.approx(stated.revenue.mean, rel=0.02)


def test_a_limit_is_worth_no_more_than_a_cap_that_was_set_aside_lets_it_earn():
    answer = solve(problem_of(campaign_of(STARS, max_seeds=1, max_payment=12)))
    (limit,) = answer.binding_limits
    assert (limit.limit, limit.worth.revenue) == ("max_seeds", pytest.approx(1))  # the second star would bring 4

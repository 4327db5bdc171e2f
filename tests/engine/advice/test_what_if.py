"""What limits are worth and what quotas cost, on hubs whose reach can be counted."""

from dataclasses import replace

import pytest

from app.engine.model.problem import GroupCap, Parameters, Quota
from app.engine.solve import solve
from tests.engine.solvers.test_optimiser import stars
from tests.engine.tiny import (
    campaign_of,
    exact_optimum,
    exact_revenue,
    mask,
    money,
    network_of,
    problem_of,
    random_problem,
)

HUBS = stars(39, 29, 19, 9, 4)  # they reach 40, 30, 20, 10 and 5
PRICES = [10, 10, 10, 10, 10] + [None] * 100


def worths(problem, **parameters):
    limits = solve(problem, Parameters(**parameters)).binding_limits
    return {(b.limit, b.campaign): (b.worth.step, pytest.approx(b.worth.revenue, abs=0.8)) for b in limits}


def test_one_more_seed_is_worth_the_best_that_is_left_out():
    assert worths(problem_of(campaign_of(HUBS, 2, max_seeds=2))) == {("max_seeds", 0): (1, 40)}


def test_a_limit_of_nothing_is_worth_the_first_seed():
    assert worths(problem_of(campaign_of(HUBS, max_seeds=0))) == {("max_seeds", 0): (1, 40)}


def test_a_budget_is_raised_by_enough_for_a_seed():
    assert worths(problem_of(campaign_of(HUBS, costs=PRICES, budget=13))) == {("budget", 0): (7, 30)}
    assert worths(problem_of(campaign_of(HUBS, costs=PRICES), shared_budget=29)) == {("shared_budget", None): (3, 20)}


def test_a_limit_behind_another_is_worth_nothing():
    found = worths(problem_of(campaign_of(HUBS, costs=PRICES, budget=20, max_seeds=2)))
    assert found == {("max_seeds", 0): (1, 0), ("budget", 0): (10, 0)}


def test_caps_on_users_and_groups_are_worth_the_trades_that_they_allow():
    found = worths(problem_of(campaign_of(HUBS, 1.1, max_seeds=1), campaign_of(HUBS, max_seeds=1)))
    assert found["user_cap", None] == (1, 10)
    grouped = problem_of(campaign_of(HUBS, max_seeds=2), group_caps=(GroupCap(mask(105, [0, 1, 2]), 1),))
    assert worths(grouped)["group_cap", None] == (1, 20)


def test_fatigue_counts_against_a_higher_user_cap():
    pair = campaign_of(HUBS, 1.1, max_seeds=1), campaign_of(HUBS, max_seeds=1)
    assert worths(problem_of(*pair, fatigue=(1, 0.3)), target_ratio=0.8)["user_cap", None] == (1, 0)


def raised(problem, binding):
    """As the host would raise it: the request's own field, by the step that was reported."""
    limit, step = binding.limit, binding.worth.step

    def more(holder, field):
        return replace(holder, **{field: getattr(holder, field) + (money(step) if "budget" in field else round(step))})

    if limit == "group_cap":
        groups = (more(own, "max_seeds") if n == binding.group else own for n, own in enumerate(problem.group_caps))
        return replace(problem, group_caps=tuple(groups))
    if binding.campaign is None:
        return more(problem, limit)
    campaigns = (more(own, limit) if n == binding.campaign else own for n, own in enumerate(problem.campaigns))
    return replace(problem, campaigns=tuple(campaigns))


@pytest.mark.parametrize("seed", range(10))
def test_worths_match_solving_again_by_brute_force(seed):
    problem = random_problem(seed, 5, 7, competition=seed % 3 == 0)
    result = solve(problem)
    earned = exact_revenue(problem, result.seeds)
    for binding in result.binding_limits:
        gain = exact_optimum(raised(problem, binding)) - earned
        assert binding.worth.revenue == pytest.approx(
            gain, abs=0.05 * earned
        )  # it solves again without the exact search


def test_quotas_cost_what_their_seeds_earn_less():
    poor = campaign_of(HUBS, 0.01, max_seeds=1, quotas=(Quota(mask(105, range(105)), 35),))
    result = solve(problem_of(poor, campaign_of(HUBS, max_seeds=1)))
    assert result.seeds == ((0,), (1,)) and result.quota_cost == pytest.approx(9.9, abs=0.6)
    assert solve(problem_of(campaign_of(HUBS, max_seeds=1))).quota_cost is None


def brooms(*fans):
    """Chains of 20 users, each of which ends in a fan of this many. Their sets are large."""
    edges, first = [], 0
    for fan in fans:
        edges += [(first + min(n - 1, 19), first + n, 1) for n in range(1, 20 + fan)]
        first += 20 + fan
    return network_of(edges)


def test_a_raised_limit_finds_seeds_that_the_solve_had_no_use_for():
    (limit,) = solve(problem_of(campaign_of(brooms(1000, 200, 200), max_seeds=1), model="lt")).binding_limits
    assert limit.worth.revenue == pytest.approx(220, rel=0.03)
    capped = campaign_of(brooms(*[100] * 30), max_seeds=25, max_payment=1200)
    (limit,) = solve(problem_of(capped, model="lt")).binding_limits
    assert (limit.limit, limit.worth.step, limit.worth.revenue) == ("max_payment", 100, pytest.approx(100, abs=3))

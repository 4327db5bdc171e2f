"""The solvers of Chen et al. and Du et al., as a host would ask for them."""

import math

import pytest

from tests.harness.api import STAR_USERS, holds, seeds_of


def test_rmg_shows_how_one_budget_and_the_profit_split_over_products(live):
    host = live.host
    products = host.campaign(payments=3, costs=2), host.campaign(payments=1, costs=0.5)
    allocation = host.allocate(
        host.network(users=STAR_USERS), *products, solver="rmg", shared_budget=3, user_cap=2, target_ratio=0.9
    )
    first, second = allocation["campaigns"]
    assert seeds_of(allocation) == [["big"], ["big", "mid"]]
    assert (first["cost_share"], second["cost_share"]) == pytest.approx((2 / 3, 1 / 3))
    assert (first["profit_share"], second["profit_share"]) == pytest.approx((19 / 29, 10 / 29), abs=0.02)
    details = allocation["solver_details"]
    assert details["full_enumeration"] and "1 - 1/e" in allocation["guarantee"]
    assert 19 < details["optimum_lower_bound"] <= 21 < details["refined_lower_bound"] <= 32


def test_budgetmax_takes_a_network_and_a_deadline_for_each_product(live):
    host = live.host
    quick = host.network("source,target,rate\na,b,2\nb,c,0.001\n")
    weibull = host.network("source,target,shape,scale\nz,y,3,2\nz,a,3,2\n")
    products = host.campaign(max_seeds=1, deadline=1), host.campaign(budget=1, deadline=2, network_id=weibull)
    allocation = host.allocate(quick, *products, model="continuous", solver="budgetmax", solver_options={"delta": 0.1})
    assert seeds_of(allocation) == [["a"], ["z"]]
    assert holds(allocation["campaigns"][1]["expected_reach"], 3 - 2 / math.e)
    assert allocation["solver_details"]["guaranteed_ratio"] == pytest.approx(1 / 3.6)

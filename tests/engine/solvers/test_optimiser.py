"""Each stage of the optimiser against brute force on one and the same sample."""

from dataclasses import replace

import numpy as np
import pytest

from app.engine.bounds.dual import dual_bound
from app.engine.model.network import Network
from app.engine.model.problem import GroupCap
from app.engine.objectives.revenue import MostRevenue
from app.engine.search.greedy import by_gain, by_gain_per_cost, fill
from app.engine.search.local_search import improve
from app.engine.search.plan import Plan
from app.engine.solvers.optimiser import maximise
from tests.engine.search.test_plan import search_of
from tests.engine.tiny import campaign_of, every_allocation, network_of, problem_of, random_problem


def values_on_sample(search):
    plan, values = Plan(search.everyone), {}
    for seeds in every_allocation(search.problem):
        assert plan.adopt(seeds)
        values[seeds] = plan.value
    return values


@pytest.mark.parametrize("competition", [False, True])
@pytest.mark.parametrize("seed", range(20))
def test_the_dual_bounds_every_allocation_and_the_exact_search_finds_the_best(seed, competition):
    search = search_of(random_problem(seed, 6, 11, competition=competition), 6)
    values, plan = values_on_sample(search), Plan(search.everyone)
    fill(plan, by_gain(plan.instance.limits))
    dual = dual_bound(plan.instance, plan.packing.seeds, plan.value, None, 1e-4)
    reduced_costs, limits = np.minimum(dual.reduced_costs(), 0), plan.instance.limits
    for seeds, value in values.items():
        pairs = [(c, u) for c, own in enumerate(seeds) for u in limits.positions(own) if u not in limits.committed[c]]
        assert value <= dual.relaxed.bound + min((reduced_costs[pair] for pair in pairs), default=0) + 1e-6

    best, optimised = max(values.values()), maximise(search)
    assert best * (1 - search.tolerance) <= optimised.plan.value <= best + 1e-9
    assert best - 1e-6 <= optimised.bound.at_most <= best * (1 + search.tolerance) + 1e-6


def stars(*sizes):
    """Hubs 0, 1, ..., each sure to reach that many followers of its own."""
    ends = len(sizes) + np.cumsum(sizes)
    return network_of([(hub, user, 1) for hub, size in enumerate(sizes) for user in range(ends[hub] - size, ends[hub])])


def improved(problem, ranking):
    plan = Plan(search_of(problem, 9).everyone)
    fill(plan, ranking(plan.instance.limits))
    greedy = plan.packing.chosen()
    improve(plan, MostRevenue(), 10**8)
    return [set(own) for own in greedy], [set(own) for own in plan.packing.chosen()]


def test_exchanges_trade_a_cheap_seed_for_one_that_fills_the_budget():
    network = stars(2, 12)
    campaign = campaign_of(network, costs=[1, 10] + [None] * 14, budget=10)
    assert improved(problem_of(campaign), by_gain_per_cost) == ([{0}], [{1}])


def test_exchanges_hand_a_hub_to_the_campaign_that_has_no_other():
    network = stars(10, 8)
    paid_for_first_only = np.isin(np.arange(20), [0, *range(2, 12)]) * 0.9
    problem = problem_of(campaign_of(network, max_seeds=1), campaign_of(network, paid_for_first_only, max_seeds=1))
    greedy, better = improved(problem, by_gain)
    assert (greedy[0], better) == ({0}, [{1}, {0}])


def sparse_network(users=3000):
    generator = np.random.default_rng(0)
    pairs = np.column_stack([(users * generator.random(4 * users) ** 3), generator.integers(users, size=4 * users)])
    sources, targets = np.unique(pairs.astype(int)[pairs[:, 0].astype(int) != pairs[:, 1]], axis=0).T
    return Network.from_edges("sparse", users, sources, targets, 0.15)


def test_the_shortlist_grows_when_a_group_cap_shuts_out_the_best_users():
    network = sparse_network()
    top = np.isin(np.arange(network.users), np.argsort(-network.out_degrees())[:1500])
    problem = problem_of(campaign_of(network, max_seeds=5), group_caps=(GroupCap(top, 1),))
    shortlisted = maximise(search_of(problem, 11))
    whole = maximise(search_of(problem, 11, fewest_users=network.users))
    assert len(shortlisted.plan.packing.seeds[0]) == 5
    assert shortlisted.plan.value == pytest.approx(whole.plan.value, rel=0.002)


def test_the_bound_covers_users_left_off_the_shortlist():
    problem = problem_of(campaign_of(sparse_network(), max_seeds=30))
    whole = maximise(search_of(problem, 10))
    search = search_of(problem, 10, fewest_users=8, users_per_seed=0)
    narrow = maximise(replace(search, tolerance=1e9))  # so that the shortlist stays far too short
    assert narrow.plan.value < 0.9 * whole.plan.value < whole.plan.value <= narrow.bound.at_most


def test_the_dual_stays_tight_with_many_campaigns_that_want_the_same_users():
    # No two hubs share a follower, so the best allocation pairs the largest hubs with the highest payments.
    network, payments = stars(*range(1, 200)), np.linspace(5, 1, 48)
    search = search_of(problem_of(*(campaign_of(network, payment, max_seeds=3) for payment in payments)), 11)
    plan = Plan(search.sample.among(np.arange(2000)))
    fill(plan, by_gain(plan.instance.limits))
    reaches = np.sort(plan.instance.singleton_spreads(search.sample.estimators.revenue[-1])[:199])[::-1]
    best = reaches[: 3 * 48] @ np.repeat(payments, 3)
    bound = dual_bound(plan.instance, plan.packing.seeds, plan.value, None, 1e-3).relaxed.bound
    assert (1 - 1e-6) * best <= bound <= 1.01 * best

"""Competing campaigns in whole rounds: who wins a tie, every kind of rule, and what rivals cost each other."""

from dataclasses import replace

import numpy as np
import pytest

from app.engine.bounds.dual import dual_bound
from app.engine.bounds.rival_thresholds import RivalThresholds
from app.engine.evaluation import evaluate
from app.engine.model.problem import Parameters
from app.engine.objectives.revenue import MostRevenue
from app.engine.search.local_search import best_greedy
from app.engine.solve import solve
from tests.engine.search.test_plan import search_of
from tests.engine.solvers.test_optimiser import stars
from tests.engine.tiny import (
    campaign_of,
    exact_optimum,
    exact_revenue,
    exact_revenues,
    keeps_rules,
    mask,
    network_of,
    one_thread,
    problem_of,
    random_network,
    random_problem,
)

SURE = 0.9999  # so that no interval of these tests should fail by chance


def rivals(*campaigns, **rules):
    return problem_of(*campaigns, competition=True, **rules)


def allocate(problem, solver="auto"):
    return solve(problem, Parameters(solver, confidence=SURE), one_thread(memory_limit=16 << 20))


def from_the_index(problem, seeds):
    """A round whose seeds are all committed is only a forecast."""
    fixed = (replace(c, committed=own, max_seeds=len(own)) for c, own in zip(problem.campaigns, seeds, strict=True))
    return allocate(replace(problem, campaigns=tuple(fixed)))


def from_the_simulator(problem, seeds):
    return evaluate(problem, seeds, tolerance=0.01, confidence=SURE, runtime=one_thread())


def holds(interval, value):
    return interval.low - 1e-6 <= value <= interval.high + 1e-6


both_ways = pytest.mark.parametrize("forecast", [from_the_index, from_the_simulator])

# The model, edges, each campaign's seeds, and each one's chance of winning user 9.
TIES = {
    "example 2": ("ic", [(0, 9, 0.5), (1, 9, 0.2)], ((0,), (1,)), (0.45, 0.15)),
    "by neighbour, not by campaign": ("ic", [(0, 9, 1), (1, 9, 1), (2, 9, 1)], ((0, 1), (2,)), (2 / 3, 1 / 3)),
    "by neighbour, not by seed": (
        "ic",
        [(0, 2, 1), (0, 3, 1), (1, 4, 1), (2, 9, 1), (3, 9, 1), (4, 9, 1)],
        ((0,), (1,)),
        (2 / 3, 1 / 3),
    ),
    "by neighbour, not by path": (
        "ic",
        [(0, 3, 1), (1, 3, 1), (2, 4, 1), (3, 9, 1), (4, 9, 1)],
        ((0, 1), (2,)),
        (1 / 2, 1 / 2),
    ),
    "a neighbour that two others share": (
        "ic",
        [(0, 2, 1), (0, 3, 1), (1, 3, 1), (2, 9, 1), (3, 9, 1)],
        ((0,), (1,)),
        (3 / 4, 1 / 4),
    ),
    "the nearer seed comes first": ("ic", [(0, 2, 1), (2, 9, 1), (1, 9, 0.3)], ((0,), (1,)), (0.7, 0.3)),
    "a seed blocks its rival": ("ic", [(0, 1, 1), (1, 9, 0.6)], ((0,), (1,)), (0, 0.6)),
    "by weight": ("lt", [(0, 9, 0.6), (1, 9, 0.2)], ((0,), (1,)), (0.6, 0.2)),
    "by weight, scaled down": ("lt", [(0, 9, 0.9), (1, 9, 0.6)], ((0,), (1,)), (0.6, 0.4)),
    # A threshold from 0.5 to 0.7 is passed in the second step, when only user 2 is new.
    "example 3": ("lt", [(0, 2, 0.8), (2, 9, 0.2), (1, 9, 0.5)], ((0,), (1,)), (0.8 * 0.2, 0.5)),
}


@both_ways
@pytest.mark.parametrize("tie", TIES)
def test_the_papers_tie_rules(tie, forecast):
    model, edges, seeds, chances = TIES[tie]
    campaign = campaign_of(network_of(edges), mask(10, [9]))
    result = forecast(rivals(campaign, campaign, model=model), seeds)
    for outcome, chance in zip(result.campaigns, chances, strict=True):
        assert holds(outcome.revenue, chance)
        assert outcome.revenue.high - outcome.revenue.low < 0.04


@both_ways
def test_a_late_campaign_is_not_paid_but_still_takes_the_user_from_its_rival(forecast):
    network = network_of([(0, 2, 1), (2, 5, 1), (1, 3, 1), (3, 4, 1), (4, 5, 1)])
    result = forecast(rivals(campaign_of(network, deadline=1), campaign_of(network)), ((0,), (1,)))
    for outcome, revenue, lost in zip(result.campaigns, (2, 3), (0, 1), strict=True):
        assert (outcome.revenue.mean, outcome.lost_to_rivals.mean) == pytest.approx((revenue, lost), abs=0.05)


@both_ways
@pytest.mark.parametrize("model", ["ic", "lt"])
@pytest.mark.parametrize("deadlines", [(None, None, None), (1, None, 2)])
def test_the_loss_to_rivals_is_the_revenue_alone_less_the_revenue_among_them(deadlines, model, forecast):
    generator = np.random.default_rng(1)
    network, seeds = random_network(generator, 7, 12), ((0, 3), (1,), (2,))
    campaigns = (campaign_of(network, 0.5 + generator.random(7), deadline=deadline) for deadline in deadlines)
    problem = rivals(*campaigns, model=model)
    losses = exact_revenues(replace(problem, competition=False), seeds) - exact_revenues(problem, seeds)
    assert losses.max() > 1
    for outcome, lost in zip(forecast(problem, seeds).campaigns, losses, strict=True):
        assert holds(outcome.lost_to_rivals, lost)
        assert outcome.lost_to_rivals.mean == pytest.approx(lost, abs=0.08)


@both_ways
def test_independent_campaigns_report_no_loss_to_rivals(forecast):
    campaign = campaign_of(network_of([(0, 1, 1)]))
    assert [c.lost_to_rivals for c in forecast(problem_of(campaign, campaign), ((0,), (1,))).campaigns] == [None, None]


@pytest.mark.parametrize("model", ["ic", "lt"])
def test_a_seed_that_would_lower_the_revenue_is_left_out_with_a_warning(model):
    """The paper's Figure 4: seeding user 1 would turn 1.4 into 1.2."""
    network = network_of([(0, 1, 1)])
    poor, rich = (
        campaign_of(network, [0.8, 0.3], name="poor", max_seeds=1),
        campaign_of(network, [0.9, 0.5], max_seeds=1),
    )
    result = allocate(rivals(poor, rich, model=model))
    assert result.seeds == ((), (0,))
    assert holds(result.revenue, 1.4)
    (warning,) = result.warnings
    assert "'poor'" in warning
    assert "would lower the host's revenue" in warning


def test_a_seed_that_costs_revenue_stays_if_it_is_committed():
    network = network_of([(0, 1, 1)])
    result = allocate(rivals(campaign_of(network, 0.3, max_seeds=1, committed=(1,)), campaign_of(network, max_seeds=1)))
    assert (result.seeds, holds(result.revenue, 1.3)) == (((1,), (0,)), True)


@pytest.mark.parametrize(
    ("first", "second", "seeds"),
    [
        ({"max_seeds": 1}, {"max_seeds": 3}, [{0}, {1, 2, 3}]),
        ({"max_seeds": 3}, {"max_seeds": 1}, [{0, 1, 2}, {3}]),
        ({"budget": 2, "costs": [2, 1, 1] + [2] * 25}, {"max_seeds": 1}, [{1, 2}, {0}]),
    ],
)
def test_unequal_seed_counts_and_budgets(first, second, seeds):
    network = stars(9, 7, 5, 3)
    result = allocate(rivals(campaign_of(network, 2.0, **first), campaign_of(network, **second)))
    assert list(map(set, result.seeds)) == seeds


def test_the_hurried_campaign_gets_the_star_and_the_patient_one_the_chain():
    network = network_of([(0, 1, 1), (0, 2, 1), (0, 3, 1), (4, 5, 1), (5, 6, 1), (6, 7, 1), (7, 8, 1)])
    result = allocate(rivals(campaign_of(network, 1.5, max_seeds=1, deadline=1), campaign_of(network, max_seeds=1)))
    assert (result.seeds, holds(result.revenue, 11)) == (((0,), (4,)), True)


@pytest.mark.parametrize("fatigue", [(), (0.4,)])
@pytest.mark.parametrize("seed", range(5))
def test_auto_finds_the_optimum_under_any_mix_of_rules_and_bounds_it(seed, fatigue):
    problem = random_problem(seed, 5, 8, competition=True, fatigue=fatigue)
    result, optimum = allocate(problem), exact_optimum(problem)
    assert keeps_rules(problem, result.seeds)
    assert exact_revenue(problem, result.seeds) >= 0.98 * optimum
    assert holds(result.revenue, exact_revenue(problem, result.seeds))
    assert result.certificate.bound >= optimum - 1e-6


def test_under_fatigue_the_second_seed_goes_where_it_earns_most():
    """As a seed, user 1 wins half its followers for the first campaign, or 1.5 and nothing more for the second."""
    network = network_of([(0, 1, 1), *((1, user, 1) for user in range(2, 8))])
    campaigns = campaign_of(network, max_seeds=2), campaign_of(network, mask(8, [1]) * 1.5, max_seeds=1)
    problem = rivals(*campaigns, fatigue=(0.5,), candidates=mask(8, [0, 1]))
    seeds = allocate(problem).seeds
    assert exact_revenue(problem, seeds) == exact_optimum(problem) == 5
    assert seeds[1] == ()


def test_the_bound_holds_where_fatigue_raises_the_revenue():
    """Untired, cheap seed 0 always takes hub 2 first. Tired, it fails half the time, and seed 1 has three tries."""
    routes = [edge for user in (3, 4, 5) for edge in ((1, user, 1), (user, 2, 1))]
    network = network_of([(0, 2, 1), *routes, (2, 6, 1), (2, 7, 1)])
    cheap = campaign_of(network, 0.01, max_seeds=1, committed=(0,))
    dear = campaign_of(network, mask(8, [2, 6, 7]) * 10.0, max_seeds=1)
    problem = rivals(cheap, dear, fatigue=(0.5,), candidates=mask(8, [0, 1]))
    assert exact_optimum(problem) == pytest.approx(30 * 0.5 * 7 / 8 + 0.025)
    assert allocate(problem).certificate.bound >= 30 > exact_optimum(problem)


def test_the_fair_objective_evens_out_what_rivals_leave_each_other():
    """Hubs 0 and 1 share 12 followers, so either is worth 13 alone and 7 beside the other."""
    followers = {0: range(4, 16), 1: range(4, 16), 2: range(16, 21), 3: range(21, 25)}
    network = network_of([(hub, user, 1) for hub, users in followers.items() for user in users])
    problem = rivals(*[campaign_of(network, max_seeds=2)] * 2, candidates=mask(25, followers), objective="fair")
    assert sorted(exact_revenues(problem, allocate(problem).seeds)) == pytest.approx([12, 13])


def test_an_evaluation_ends_promptly_though_a_campaign_is_shut_out():
    campaign = campaign_of(network_of([(0, 1, 1), (1, 2, 0.6)]), [0, 0, 1])
    result = from_the_simulator(rivals(campaign, campaign), ((0,), (1,)))
    assert (result.campaigns[0].revenue.mean, result.warnings) == (0, ())
    assert result.simulations < 1_000_000


@pytest.mark.parametrize("deadlines", [(None, None, None), (1, None, 2)])
def test_the_rivals_scores_in_the_certificate_match_a_count_from_their_definition(deadlines):
    generator = np.random.default_rng(0)
    network = random_network(generator, 8, 24)
    campaigns = (campaign_of(network, generator.choice([0, 0.2, 0.2, 1, 3], 8), deadline=d) for d in deadlines)
    search = search_of(rivals(*campaigns), 7)
    instance, estimators = search.everyone, search.sample.estimators.revenue
    factors, (table,) = np.array([1, 0.6, 1]), instance.tables
    thresholds = RivalThresholds(instance, [[0], [1], [2]], np.eye(3, 8), factors, tally=False)
    for size in (0.5, 0.2, 0.1):
        thresholds.step(generator.random((3, 8)) / 4, factors, size)
    sets, (own, blocking) = np.repeat(np.arange(table.sets), np.diff(table.offsets)), thresholds._multipliers
    before = np.cumsum(blocking, dtype=float) - blocking
    offers = [e.root_weights[table.roots][sets] * e.ceiling * f for e, f in zip(estimators, factors, strict=True)]
    levels = np.minimum(own[sets] + before - before[table.offsets[sets]], np.max(offers, axis=0))
    blocking, weights = np.minimum(blocking, np.max(offers, axis=0) - levels), table.repeats / instance.sets
    assert own.any() and blocking.any()
    assert thresholds.total == pytest.approx(own @ weights + blocking @ weights[sets], rel=1e-5)
    for estimator, offer, scores in zip(estimators, offers, thresholds.scores, strict=True):
        in_time = table.tiers <= search.sample.estimators.tier(estimator.campaign) if len(table.tiers) else 1
        each = (np.maximum(offer * in_time - levels, 0) - blocking) * weights[sets]
        assert scores == pytest.approx(np.bincount(table.members, each, 8), abs=1e-5)
        assert search.sample.singleton_spreads(estimator) == pytest.approx(
            instance.singleton_spreads(estimator), rel=1e-5
        )


@pytest.mark.parametrize("size", [60, 200])
def test_the_bound_is_tightened_though_large_cascades_make_its_steps_overshoot(size):
    generator = np.random.default_rng(0)
    pairs = {
        (u, u // size * size + v) for u in range(1200) for v in generator.integers(size, size=1 + 6 * (u % 3 == 0))
    }
    network = network_of(
        [(*edge, 0.5) for u, v in pairs if u != v and (v, u) not in pairs for edge in ((u, v), (v, u))]
    )
    search = search_of(rivals(*[campaign_of(network, max_seeds=8)] * 2), 8)
    plan = best_greedy(search.everyone, None, MostRevenue())
    bound = dual_bound(plan.instance, plan.packing.seeds, plan.value, None, 0.002).relaxed.bound
    assert 0.93 < plan.value / bound <= 1

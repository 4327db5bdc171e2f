"""`max_payment` and the spread of single runs, against every way in which a run can end."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from app.engine.bounds.dual import dual_bound
from app.engine.errors import Refusal
from app.engine.evaluation import evaluate
from app.engine.model.problem import Parameters, Quota
from app.engine.search.capped import billed, width_for
from app.engine.search.plan import Plan
from app.engine.solve import solve
from app.engine.solvers.optimiser import maximise
from app.engine.solvers.registry import SOLVERS
from app.engine.validation import check
from tests.engine.quotas.test_quotas import stars as likely_stars
from tests.engine.search.test_plan import search_of
from tests.engine.solvers.test_optimiser import sparse_network, stars, values_on_sample
from tests.engine.tiny import (
    campaign_of,
    exact_bills,
    exact_optimum,
    exact_revenue,
    exact_revenues,
    mask,
    one_thread,
    problem_of,
    random_problem,
    with_payment_caps,
)


def capped_problem(seed, competition, users=5, edges=6):
    return with_payment_caps(random_problem(seed, users, edges, competition=competition), seed)


@pytest.mark.parametrize("competition", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_capped_rounds_match_brute_force(seed, competition):
    problem = capped_problem(seed, competition)
    result = solve(problem, Parameters(target_ratio=0.9, confidence=0.999), one_thread())
    optimum, truths = exact_optimum(problem), exact_revenues(problem, result.seeds)
    assert 0.985 * optimum <= truths.sum() <= result.revenue.high + 1e-9
    assert result.revenue.low - 1e-9 <= truths.sum() <= optimum <= result.certificate.proved_bound + 1e-9
    for outcome, truth in zip(result.campaigns, truths, strict=True):
        assert outcome.revenue.low - 1e-9 <= truth <= outcome.revenue.high + 1e-9
        assert sum(seed.marginal_revenue for seed in outcome.seeds) == pytest.approx(outcome.revenue.mean)


def test_a_round_in_which_the_rules_leave_nothing_to_earn_ends_before_the_memory_does():
    problem = capped_problem(0, False)
    result = solve(problem, Parameters(target_ratio=0.9), one_thread())
    assert exact_optimum(problem) == 0
    assert (result.revenue.mean, result.stopped) == (0, "converged")


@pytest.mark.parametrize("competition", [False, True])
@pytest.mark.parametrize("seed", range(15))
def test_on_a_sample_the_dual_and_the_exact_search_bound_every_capped_allocation(seed, competition):
    search = search_of(capped_problem(seed, competition, 6, 11), 6)
    best, plan = max(values_on_sample(search).values()), maximise(search).plan
    assert dual_bound(search.everyone, plan.packing.seeds, plan.value, None, 1e-4).relaxed.bound >= best - 1e-6
    assert best - 1e-6 <= maximise(search).bound.at_most <= best * (1 + search.tolerance) + 1e-6


@pytest.mark.parametrize("competition", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_capped_gains_and_losses_are_the_changes_in_value(seed, competition):
    generator = np.random.default_rng(seed)
    search = search_of(with_payment_caps(random_problem(seed, 8, 16, 3, competition=competition), seed))
    plan = Plan(search.everyone.softened(generator.uniform(0, 4, 3)))
    for _ in range(40):
        pair, before = (int(generator.integers(3)), int(generator.integers(len(plan.instance.users)))), plan.value
        if pair in plan.packing.movable():
            change = -plan.revenue.losses(pair[0], [pair[1]])[0]
            plan.remove(*pair)
        elif plan.packing.allows(*pair):
            change = plan.gains(pair[0])[pair[1]]
            plan.add(*pair)
        else:
            continue
        assert plan.value == pytest.approx(before + change, abs=1e-9)


@pytest.mark.parametrize(("mean", "bill"), [(9, 8.5), (10, 9), (12, 9.9), (100, 5), (8, 3)])
def test_a_fitted_width_gives_the_bill_back(mean, bill):
    assert billed(np.array(mean), 10, width_for(mean, 10, bill)) == pytest.approx(bill)


@pytest.mark.parametrize("competition", [False, True])
def test_a_high_bid_with_a_low_cap_gets_one_small_hub_and_no_more(competition):
    network = stars(30, 20, 10, 3)
    bidder, steady = campaign_of(network, 1000, max_seeds=3, max_payment=3500), campaign_of(network, max_seeds=3)
    result = solve(problem_of(bidder, steady, competition=competition))
    assert (result.seeds, result.campaigns[0].revenue.mean) == (((3,), (0, 1, 2)), 3500)
    assert result.certificate.ratio >= 0.95 and "has reached its `max_payment`" in result.warnings[0]


def test_seeds_are_added_past_the_cap_for_as_long_as_bad_runs_fall_short_of_it():
    # k hubs reach k + Binomial(40 k, 1/2). Ten have a mean of 210, but pay 4 less than that cap.
    result = solve(problem_of(campaign_of(likely_stars(300, 40, 0.5), max_seeds=50, max_payment=210)))
    hubs = len(result.seeds[0])
    followers = np.arange(40 * hubs + 1)
    truth = stats.binom.pmf(followers, 40 * hubs, 0.5) @ np.minimum(hubs + followers, 210)
    assert hubs in (11, 12) and result.revenue.low <= truth <= result.revenue.high
    assert [limit.limit for limit in result.binding_limits] == ["max_payment"]
    assert result.binding_limits[0].worth.revenue == pytest.approx(result.binding_limits[0].worth.step, rel=0.15)


def test_a_cap_of_nothing_buys_no_seed():
    result = solve(problem_of(campaign_of(stars(3, 2), max_seeds=2, max_payment=0)))
    assert (result.seeds, result.revenue.high, result.certificate.bound) == (((),), 0, 0)


@pytest.mark.parametrize("solver", sorted(set(SOLVERS) - {"auto", "ms_greedy", "ms_incremental", "ms_independent"}))
def test_a_solver_that_would_ignore_the_cap_refuses(solver):
    problem = problem_of(campaign_of(stars(3), max_seeds=1, max_payment=2), competition=solver.startswith("revmax"))
    with pytest.raises(Refusal, match="cannot honour `max_payment`"):
        check(problem, Parameters(solver))


def test_the_cheapest_cover_is_billed_under_the_cap_too():
    campaign = campaign_of(stars(9, 2), quotas=(Quota(mask(13, range(13)), 9),), max_payment=4)
    result = solve(problem_of(campaign, objective="min_cost"), Parameters("ms_greedy"))
    assert (result.seeds, result.revenue.mean, result.revenue.high) == (((0,),), 4, 4)


@pytest.mark.parametrize("competition", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_evaluations_and_single_runs_match_the_exact_distribution(seed, competition):
    problem, seeds = capped_problem(seed, competition, 6, 9), ((0,), (1,))
    problem = replace(problem, campaigns=tuple(replace(c, costs=np.ones(6, np.int64)) for c in problem.campaigns))
    result = evaluate(problem, seeds, tolerance=0.02, runs=4000, runtime=one_thread())
    assert result.revenue.low - 1e-9 <= exact_revenue(problem, seeds) <= result.revenue.high + 1e-9
    for outcome, (chances, bills) in zip(result.campaigns, exact_bills(problem, seeds), strict=True):
        assert outcome.one_run.runs == 4000
        for share, value in zip((0.05, 0.5, 0.95), vars(outcome.one_run.revenue).values(), strict=True):
            assert chances[bills < value - 1e-9].sum() - 0.03 <= share <= chances[bills <= value + 1e-9].sum() + 0.03


def test_nine_in_ten_single_runs_land_in_the_range_and_few_in_the_means_interval():
    result = solve(problem_of(campaign_of(likely_stars(50, 200, 0.3), max_seeds=10)))
    runs, spread = stats.binom(2000, 0.3, loc=10), result.one_run.revenue
    assert 0.87 <= runs.cdf(spread.p95) - runs.cdf(spread.p5 - 1) <= 0.93
    assert result.campaigns[0].one_run == result.one_run


def test_no_runs_are_simulated_when_none_are_asked_for():
    result = solve(problem_of(campaign_of(sparse_network(), max_seeds=2)), Parameters(target_ratio=0.5, runs=0))
    assert (result.one_run, result.campaigns[0].one_run) == (None, None)

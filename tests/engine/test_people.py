"""Users who decline and users who adopt unprompted, against closed forms and enumeration."""

import itertools
import math
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from app.engine.errors import Refusal
from app.engine.evaluation import evaluate
from app.engine.model.problem import MONEY_UNIT, FitError, Parameters
from app.engine.solve import solve
from app.engine.tuning import Tuning
from tests.engine.test_certificate import CONFIDENCE, misses, mixed, timed
from tests.engine.tiny import (
    campaign_of,
    every_allocation,
    exact_adoption,
    exact_quota_share,
    exact_revenues,
    keeps_rules,
    mask,
    network_of,
    one_thread,
    problem_of,
    random_problem,
    with_payment_caps,
    with_people,
)

QUICK = Parameters(measure_limits=False, runs=0)


def both_forecasts(problem, seeds):
    """From the sets, where only these seeds are allowed, and from simulation."""
    allocation = solve(replace(problem, candidates=mask(problem.users, seeds)), QUICK, one_thread())
    assert allocation.seeds == (seeds,)
    return allocation, evaluate(problem, (seeds,), runs=0, runtime=one_thread())


@pytest.mark.parametrize("model", ["ic", "lt", "continuous"])
@pytest.mark.parametrize(("pays_for", "paid"), [("adopters", 1.7), ("referred", 1.3)])
def test_a_seed_that_may_decline_before_a_user_who_may_adopt_anyway(model, pays_for, paid):
    network, people = network_of([(0, 1, 1), (1, 2, 1)], scale=1), {"acceptance": np.full(3, 0.5)}
    campaign = campaign_of(network, 2, 4, max_seeds=1, organic=np.array([0, 0.2, 0]), pays_for=pays_for, **people)
    for answer in both_forecasts(problem_of(campaign, model=model), (0,)):
        (own,) = answer.campaigns
        found = own.reach, own.revenue, own.adopters.anyway, own.adopters.added, own.payments.added
        assert [each.mean for each in found] == pytest.approx([paid, 2 * paid, 0.4, 1.3, 2.6], rel=0.03)
        assert (own.expected_seeds, own.expected_cost, own.cost) == (0.5, 2 * MONEY_UNIT, 4 * MONEY_UNIT)


@pytest.mark.parametrize(("pays_for", "paid"), [("adopters", 4), ("referred", 2)])
def test_a_seeds_word_may_come_first_to_a_user_who_would_have_adopted_anyway(pays_for, paid):
    network = network_of([(0, 1, 1), (2, 3, 1), (3, 1, 1)])
    campaign = campaign_of(network, max_seeds=1, organic=np.array([0, 0, 1.0, 0]), pays_for=pays_for)
    for answer in both_forecasts(problem_of(campaign), (0,)):
        (own,) = answer.campaigns
        found = own.reach, own.adopters.anyway, own.adopters.added
        assert [each.mean for each in found] == pytest.approx([paid, 3, 1], rel=0.03)


def test_the_ratio_and_the_baseline_leave_out_what_is_earned_anyway():
    """The most-followed user's followers all adopt anyway. `degree` earns 7 of a possible 9, and adds 1 of 3."""
    network = network_of([*((0, n, 1) for n in range(1, 7)), (7, 8, 1), (7, 9, 1)])
    problem = problem_of(campaign_of(network, max_seeds=1, organic=mask(10, range(1, 7)) * 1.0))
    poor, best = (solve(problem, replace(QUICK, solver=name), one_thread()) for name in ("degree", "auto"))
    assert (poor.seeds, best.seeds) == (((0,),), ((7,),))
    assert 0.3 < poor.certificate.ratio < 1 / 3 and best.certificate.ratio > 0.95
    assert poor.certificate.bound == pytest.approx(9, rel=0.02)
    assert (best.baseline.added.mean, best.earned.added.mean) == pytest.approx((1, 3), rel=0.03)


def test_earlier_adopters_do_not_adopt_unprompted_again():
    campaign = campaign_of(network_of([(0, 1, 1)], 4), max_seeds=1, organic=np.full(4, 0.5), adopted=mask(4, [0]))
    for answer in both_forecasts(problem_of(campaign), (3,)):
        assert answer.campaigns[0].adopters.anyway.mean == pytest.approx(1.5, rel=0.03)


@pytest.mark.parametrize("users", [6, 60])  # every case is listed, and cases are drawn
def test_overbooking_invites_more_and_says_how_often_too_many_agree(users):
    most, invited = users // 6, users // 6 * 4
    campaign = campaign_of(network_of([], users), 1, 3, budget=3 * most, acceptance=np.full(users, 0.25))
    assert len(solve(problem_of(campaign), QUICK, one_thread()).seeds[0]) == most
    result = solve(problem_of(campaign, overbook=True), QUICK, one_thread())
    (own,), agreed = result.campaigns, stats.binom(invited, 0.25)
    assert (len(own.seeds), own.expected_seeds, own.expected_cost) == (invited, most, 3 * most * MONEY_UNIT)
    assert own.overrun == result.overrun
    assert own.overrun.chance == pytest.approx(agreed.sf(most), abs=0.01)
    beyond = 3 * MONEY_UNIT * agreed.expect(lambda count: np.maximum(count - most, 0))
    assert own.overrun.expected_cost == pytest.approx(beyond, rel=0.03)
    assert [limit.limit for limit in result.binding_limits] == ["budget"]


def test_single_runs_take_in_the_errors_of_a_fit():
    network = network_of([(0, n, 0.5) for n in range(1, 401)])
    sure, errors = campaign_of(network), tuple(FitError(virality=factor) for factor in (0.5, 1, 1, 1.5))
    narrow, wide = (
        evaluate(problem_of(own), ((0,),), tolerance=0.1, runs=400, runtime=one_thread()).one_run
        for own in (sure, replace(sure, fit_errors=errors))
    )
    assert (narrow.reach.p5, narrow.reach.p95) == pytest.approx((185, 217), abs=4)
    assert (wide.runs, wide.reach.p5, wide.reach.p95) == pytest.approx((400, 94, 308), abs=4)


@pytest.mark.parametrize(("solver", "term"), [("rmg", "acceptance"), ("budgetmax", "organic")])
def test_a_papers_solver_refuses_a_term_that_it_cannot_honour(solver, term):
    campaign = campaign_of(network_of([(0, 1, 1)]), budget=1, **{term: np.full(2, 0.5)})
    with pytest.raises(Refusal, match=f"cannot honour `{term}`"):
        solve(problem_of(campaign), Parameters(solver))


@pytest.mark.parametrize("limit", [{"max_seeds": 2}, {"budget": 2}])
def test_an_overbooked_campaign_that_nobody_would_accept_gets_no_seeds(limit):
    campaign = campaign_of(network_of([(0, 1, 1)]), acceptance=np.zeros(2), **limit)
    assert solve(problem_of(campaign, overbook=True), QUICK, one_thread()).seeds == ((),)


def test_rivals_must_share_their_acceptance():
    first = campaign_of(network_of([(0, 1, 1)]), max_seeds=1)
    with pytest.raises(Refusal, match="same `acceptance`"):
        solve(problem_of(first, replace(first, acceptance=np.full(2, 0.5)), competition=True))


def test_a_capped_campaign_is_forecast_with_the_fatigue_that_an_uncapped_one_causes():
    network = network_of([(0, n, 1) for n in range(1, 5)])
    capped, free = (campaign_of(network, max_seeds=1, max_payment=cap, name=str(cap)) for cap in (3, None))
    problem = problem_of(replace(capped, committed=(0,)), replace(free, committed=(0,)), user_cap=2, fatigue=(1, 0.5))
    result = solve(problem, QUICK, one_thread())
    assert result.campaigns[0].revenue.mean == pytest.approx(exact_revenues(problem, result.seeds)[0], rel=0.01)


def true_figures(problem, seeds):
    """Of the first campaign, and of the round."""
    first, nobody = problem.campaigns[0], ((),) * len(seeds)
    whole, anyway = (exact_adoption(problem, own, everybody=True)[0] for own in (seeds, ((), *seeds[1:])))
    revenues, unseeded = exact_revenues(problem, seeds), exact_revenues(problem, nobody)
    return {
        "revenue": revenues[0],
        "reach": exact_adoption(problem, seeds)[0].sum(),
        "without": anyway.sum(),
        "lift": (whole - anyway).sum(),
        "payments without": anyway @ first.payments,
        "payments lift": (whole - anyway) @ first.payments,
        "total": revenues.sum(),
        "unseeded": unseeded.sum(),
        "added": (revenues - unseeded).sum(),
    }


def forecast_figures(answer):
    first = answer.campaigns[0]
    parts = ((split.anyway, split.added) for split in (first.adopters, first.payments))
    return [first.revenue, first.reach, *itertools.chain(*parts), answer.revenue, *vars(answer.earned).values()]


KINDS = {
    "independent": lambda seed: random_problem(seed, 5, 6),
    "rivals": lambda seed: random_problem(seed, 5, 6, competition=True),
    "caps and quotas": lambda seed: mixed(seed, competition=seed % 2 > 0),
    "fair": lambda seed: mixed(seed, objective="fair", competition=seed % 2 > 0),
    "fatigue": lambda seed: (with_payment_caps if seed % 3 == 0 else lambda problem, _: problem)(
        random_problem(seed, 4, 6, fatigue=(0.7, 0.3), competition=seed % 2 > 0), seed
    ),
    "continuous": timed,
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_forecasts_bounds_and_ratios_fail_no_more_often_than_the_confidence_allows(kind):
    failures, problems, shares = Counter(), 10 if kind == "continuous" else 24, []
    for seed in range(problems):
        problem = with_people(KINDS[kind](seed + 100 * len(kind)), seed + 100 * len(kind))
        tuning = Tuning(most_exact_pairs=400 * (seed // 2 % 2))  # the exact search's bound would hide the dual's
        parameters = replace(QUICK, target_ratio=0.6, confidence=CONFIDENCE, random_seed=seed)
        result = solve(problem, parameters, one_thread(memory_limit=1 << 21, tuning=tuning))
        assert keeps_rules(problem, result.seeds)
        simulated = evaluate(problem, result.seeds, tolerance=0.05, confidence=CONFIDENCE, runs=0, runtime=one_thread())
        truths = true_figures(problem, result.seeds)
        for way, answer in (("sets", result), ("simulation", simulated)):
            for (name, truth), interval in zip(truths.items(), forecast_figures(answer), strict=True):
                failures[way, name] += misses(interval, truth)
                assert interval.mean == pytest.approx(truth, rel=0.1, abs=0.1 * truths["total"] + 0.1), (
                    seed,
                    way,
                    name,
                )

        value, met = min if kind == "fair" else sum, all(q.met for own in result.campaigns for q in own.quotas)
        others = (s for s in every_allocation(problem) if not met or exact_quota_share(problem, s) >= 1)
        best = max((value(exact_revenues(problem, seeds)) for seeds in others), default=-math.inf)
        own, unseeded = (value(exact_revenues(problem, seeds)) for seeds in (result.seeds, ((),) * 2))
        shares.append(min((own - unseeded) / (best - unseeded), 1) if best > unseeded + 1e-6 else 1)
        failures["bound"] += result.certificate.proved_bound < best - 1e-6
        failures["ratio"] += result.certificate.ratio > max(shares[-1], 0) + 1e-6
    assert max(failures.values()) <= stats.binom.ppf(0.9, problems, 1 - CONFIDENCE), failures
    assert np.median(shares) > 0.99, shares

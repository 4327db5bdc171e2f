"""Bounds and intervals against the truth, over hundreds of random tiny problems."""

import math
from collections import Counter
from dataclasses import replace

import pytest
from scipy import stats

from app.engine.loop.maximising import Maximising
from app.engine.model.problem import Parameters
from app.engine.objectives import OBJECTIVES
from app.engine.runtime import Clock
from app.engine.sampling.source import ShardSource
from app.engine.solve import solve
from app.engine.tuning import Tuning
from tests.engine.tiny import (
    every_allocation,
    exact_adoption,
    exact_quota_share,
    exact_revenues,
    in_continuous_time,
    keeps_rules,
    near_ties,
    one_thread,
    random_problem,
    with_payment_caps,
    with_quotas_scaled,
)


def mixed(seed, **rules):
    """Committed seeds and deadlines come by chance. Caps on payments and quotas come by turns, and together."""
    problem = with_quotas_scaled(random_problem(seed, 5, 6, quotas=seed % 3 > 0, **rules), 0.5)
    return with_payment_caps(problem, seed) if seed % 3 < 2 else problem


def timed(seed):
    problem = random_problem(seed, 4, 6, quotas=seed % 3 == 0, competition=seed % 2 > 0)
    return in_continuous_time(with_quotas_scaled(problem, 0.5), seed)


def misses(interval, truth):
    return not interval.low - 1e-6 <= truth <= interval.high + 1e-6


def count_failures(problem, seeds, forecast, proved_bound, total_bound):
    """Which statements about an answer are wrong, by enumeration."""
    assert keeps_rules(problem, seeds)
    revenues, first = exact_revenues(problem, seeds), forecast.campaigns[0]
    met = all(quota.met for campaign in forecast.campaigns for quota in campaign.quotas)
    others = [
        exact_revenues(problem, s) for s in every_allocation(problem) if not met or exact_quota_share(problem, s) >= 1
    ]
    best_total = max(map(sum, others), default=0)
    best = max(map(min, others), default=0) if problem.objective == "fair" else best_total
    return Counter(
        # The bound and the forecast share one risk: a problem fails if either does.
        certificate=int(proved_bound < best - 1e-6 or misses(forecast.revenue, revenues.sum())),
        total=int(total_bound < best_total - 1e-6),
        campaign_revenue=int(misses(first.revenue, revenues[0])),
        campaign_reach=int(misses(first.reach, exact_adoption(problem, seeds)[0].sum())),
    )


def assert_rare(failures, problems):
    assert max(failures.values()) <= stats.binom.ppf(0.5, problems, 1 - CONFIDENCE), failures


# A low confidence on a small sample, so that a bound which ignored the noise would fail about half the time.
CONFIDENCE = 0.9
FIRST_SEEDS = [0, pytest.param(100, marks=[pytest.mark.slow, pytest.mark.long])]
# However small the sets are, and however much the bound is loosened.
FORCED_SENTINELS = Tuning(
    first_sentinel_size=0,
    last_sentinel_size=0,
    large_set=1,
    least_saving=0.3,
    most_loosening=1e9,
    most_swelling=math.inf,
    share_beside_quotas=1,
    probe_members=1000,
)
KINDS = {
    "independent": (60, lambda seed: random_problem(seed, 5, 7)),
    "competing": (60, lambda seed: random_problem(seed, 5, 7, competition=True)),
    "any solver": (60, lambda seed: random_problem(seed, 5, 7, fatigue=(1, 0.4) if seed % 2 else ())),
    "near ties": (30, near_ties),
    "capped": (30, lambda seed: with_payment_caps(random_problem(seed, 5, 6), seed)),
    "rivals with everything": (36, lambda seed: mixed(seed, competition=True)),
    "fair": (36, lambda seed: mixed(seed, objective="fair", competition=bool(seed % 2))),
    "continuous": (30, timed),
    "sentinels": (48, lambda seed: mixed(seed, model="ic") if seed % 2 else random_problem(seed, 5, 9, model="ic")),
}
OTHER_SOLVERS = ["greedy", "degree", "random", "fair_greedy", "one_level"]


@pytest.mark.slow
@pytest.mark.parametrize("first_seed", FIRST_SEEDS)
@pytest.mark.parametrize("kind", KINDS)
def test_no_rule_is_broken_and_figures_fail_no_more_often_than_the_confidence_allows(kind, first_seed):
    (problems, problem_for), failures, with_sentinels = KINDS[kind], Counter(), 0
    for seed in range(first_seed, first_seed + problems):
        problem = problem_for(seed + 1000 * len(kind))
        solver = OTHER_SOLVERS[seed % 5] if kind == "any solver" else "auto"
        parameters = Parameters(solver, target_ratio=0.3, confidence=CONFIDENCE, random_seed=seed)
        runtime = one_thread(memory_limit=1 << 20, tuning=FORCED_SENTINELS if kind == "sentinels" else Tuning())
        result = solve(problem, replace(parameters, runs=0, measure_limits=False), runtime)
        with_sentinels += "anchors" in result.details
        certificate = result.certificate
        failures.update(count_failures(problem, result.seeds, result, certificate.proved_bound, certificate.bound))
    assert_rare(failures, problems)
    assert with_sentinels > problems / 2 if kind == "sentinels" else not with_sentinels


@pytest.mark.parametrize("first_seed", FIRST_SEEDS)
def test_nor_do_those_of_seeds_that_are_kept_and_proved_on_a_larger_sample(first_seed):
    failures, problems = Counter(), 24
    for seed in range(10_000 + first_seed, 10_000 + first_seed + problems):
        problem = random_problem(seed, 5, 7, competition=seed % 2 > 0, objective="revenue" if seed % 3 else "fair")
        problem = with_payment_caps(problem, seed) if seed % 4 == 0 else problem
        runtime = one_thread(tuning=Tuning(most_exact_pairs=0))  # the exact search's bound would hide the dual's
        parameters = Parameters(target_ratio=0.3, confidence=CONFIDENCE, random_seed=seed)
        source = ShardSource(runtime, Clock(runtime, math.inf))
        iterations = Maximising(problem, parameters, source, OBJECTIVES[problem.objective])
        iterations.start()
        found = iterations.iterate()
        iterations.grow(iterations.sample.level + 2)
        proved = iterations.prove(found)
        assert (proved.choice.seeds, proved.forecast_sets.index) == (found.choice.seeds, "selection")
        total_bound = proved.bound if proved.total_bound is None else proved.total_bound
        failures.update(count_failures(problem, proved.choice.seeds, proved.forecast, proved.bound, total_bound))
    assert_rare(failures, problems)

"""Bounds and intervals against the truth, over hundreds of random tiny problems."""

import pytest
from scipy import stats

from app.engine.problem import Parameters
from app.engine.solve import solve
from tests.engine.tiny import exact_adoption, exact_optimum, exact_revenues, keeps_rules, one_thread, random_problem

PROBLEMS = 100
KINDS = {
    "independent": lambda seed: {},
    "competing": lambda seed: {"competition": True},
    "any solver": lambda seed: {"fatigue": (1, 0.4) if seed % 2 else ()},
}


@pytest.mark.parametrize("kind", KINDS)
def test_no_rule_is_broken_and_figures_fail_no_more_often_than_the_confidence_allows(kind):
    # A low confidence on a small sample, so that a bound which ignored the noise would fail about half the time.
    confidence, failures = 0.9, {"bound": 0, "revenue": 0, "campaign revenue": 0, "campaign reach": 0}
    for seed in range(PROBLEMS):
        problem = random_problem(seed + 1000 * len(kind), 5, 7, **KINDS[kind](seed))
        solver = (
            ["greedy", "degree", "random", "fair_greedy", "one_level"][seed % 5] if kind == "any solver" else "auto"
        )
        parameters = Parameters(solver, target_ratio=0.3, confidence=confidence, random_seed=seed)
        result = solve(problem, parameters, one_thread(memory_limit=1 << 20))
        assert keeps_rules(problem, result.seeds)
        revenues, first = exact_revenues(problem, result.seeds), result.campaigns[0]
        failures["bound"] += result.certificate.bound < exact_optimum(problem) - 1e-6
        for name, interval, truth in [
            ("revenue", result.revenue, revenues.sum()),
            ("campaign revenue", first.revenue, revenues[0]),
            ("campaign reach", first.reach, exact_adoption(problem, result.seeds)[0].sum()),
        ]:
            failures[name] += not interval.low - 1e-6 <= truth <= interval.high + 1e-6
    assert max(failures.values()) <= stats.binom.ppf(0.5, PROBLEMS, 1 - confidence), failures

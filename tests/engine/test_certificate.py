"""Bounds and intervals against the truth, over hundreds of random tiny problems."""

from dataclasses import replace

import pytest
from scipy import stats

from app.engine.loop.driver import Driver
from app.engine.loop.stopping import Prove
from app.engine.model.problem import Parameters
from app.engine.sentinels import for_revenue
from app.engine.solve import solve
from app.engine.solvers import optimiser
from tests.engine.tiny import (
    every_allocation,
    exact_adoption,
    exact_quota_share,
    exact_revenues,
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


def seed_keeping(seed):
    problem = random_problem(seed, 5, 7, competition=seed % 2 > 0, objective="revenue" if seed % 3 else "fair")
    return with_payment_caps(problem, seed) if seed % 4 == 0 else problem


def force_proofs(monkeypatch):
    """Every solve keeps its first seeds, and proves them on a larger sample. Returns a list of the proofs made."""
    proofs, carry_out = [], Driver._carry_out
    monkeypatch.setattr(optimiser, "MOST_PAIRS", 0)  # the exact search's bound would hide the dual's

    def then_prove(driver, decision):
        carry_out(driver, decision)
        proofs.append(Prove(driver._iterations.selection.level + 2))
        carry_out(driver, proofs[-1])
        del driver._done[:-1]  # so that the answer has the proof's forecast and bound

    monkeypatch.setattr(Driver, "_carry_out", then_prove)
    return proofs


KINDS = {
    "independent": (60, lambda seed: random_problem(seed, 5, 7)),
    "competing": (60, lambda seed: random_problem(seed, 5, 7, competition=True)),
    "any solver": (60, lambda seed: random_problem(seed, 5, 7, fatigue=(1, 0.4) if seed % 2 else ())),
    "near ties": (30, near_ties),
    "capped": (30, lambda seed: with_payment_caps(random_problem(seed, 5, 6), seed)),
    "rivals with everything": (36, lambda seed: mixed(seed, competition=True)),
    "fair": (36, lambda seed: mixed(seed, objective="fair", competition=bool(seed % 2))),
    "kept seeds": (24, seed_keeping),
    "sentinels": (48, lambda seed: mixed(seed, model="ic") if seed % 2 else random_problem(seed, 5, 9, model="ic")),
}
OTHER_SOLVERS = ["greedy", "degree", "random", "fair_greedy", "one_level"]


@pytest.mark.parametrize("first_seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (100,))])
@pytest.mark.parametrize("kind", KINDS)
def test_no_rule_is_broken_and_figures_fail_no_more_often_than_the_confidence_allows(kind, first_seed, monkeypatch):
    if kind == "sentinels":  # forced on, however small the sets are and however much the bound is loosened
        forced = {"LARGE_MEAN": 0, "SMALL_MEAN": 0, "LARGE_SET": 1, "LEAST_SAVING": 0.3, "MOST_LOOSENING": 1e9}
        for name, value in (forced | {"_SHARE_BESIDE_QUOTAS": 1, "_PROBE_MEMBERS": 1000}).items():
            monkeypatch.setattr(for_revenue, name, value)
        monkeypatch.setattr(for_revenue, "_swells", lambda *_: False)
    proofs = force_proofs(monkeypatch) if kind == "kept seeds" else None
    # A low confidence on a small sample, so that a bound which ignored the noise would fail about half the time.
    confidence, (problems, problem_for) = 0.9, KINDS[kind]
    failures, with_sentinels = {"certificate": 0, "total": 0, "campaign revenue": 0, "campaign reach": 0}, 0

    def misses(interval, truth):
        return not interval.low - 1e-6 <= truth <= interval.high + 1e-6

    for seed in range(first_seed, first_seed + problems):
        problem = problem_for(seed + 1000 * len(kind))
        solver = OTHER_SOLVERS[seed % 5] if kind == "any solver" else "auto"
        parameters = Parameters(solver, target_ratio=0.3, confidence=confidence, random_seed=seed)
        result = solve(problem, replace(parameters, runs=0, measure_limits=False), one_thread(memory_limit=1 << 20))
        assert keeps_rules(problem, result.seeds)
        with_sentinels += "anchors" in result.details
        revenues, first = exact_revenues(problem, result.seeds), result.campaigns[0]
        met = all(quota.met for campaign in result.campaigns for quota in campaign.quotas)
        rivals = [
            exact_revenues(problem, s)
            for s in every_allocation(problem)
            if not met or exact_quota_share(problem, s) >= 1
        ]
        best_total = max(map(sum, rivals), default=0)
        best = max(map(min, rivals), default=0) if problem.objective == "fair" else best_total
        # The bound and the forecast share one risk: a problem fails if either does.
        too_low = result.certificate.proved_bound < best - 1e-6
        failures["certificate"] += too_low or misses(result.revenue, revenues.sum())
        failures["total"] += result.certificate.bound < best_total - 1e-6
        failures["campaign revenue"] += misses(first.revenue, revenues[0])
        failures["campaign reach"] += misses(first.reach, exact_adoption(problem, result.seeds)[0].sum())
    assert max(failures.values()) <= stats.binom.ppf(0.5, problems, 1 - confidence), failures
    assert with_sentinels > problems / 2 if kind == "sentinels" else not with_sentinels
    assert proofs is None or len(proofs) >= problems

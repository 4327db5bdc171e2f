"""Whole rounds: the answer, what it says of itself, and how it is stopped."""

import math
from dataclasses import replace

import numpy as np
import pytest

from app.engine.errors import Cancelled, Refusal
from app.engine.evaluation import evaluate
from app.engine.model.network import Network
from app.engine.model.problem import GroupCap, Parameters, Quota
from app.engine.model.result import BestSoFar, BindingLimit
from app.engine.precompute import precompute
from app.engine.runtime import Runtime
from app.engine.solve import solve
from app.engine.solvers import registry
from app.engine.solvers.base import Choice
from tests.engine.solvers.test_optimiser import sparse_network, stars
from tests.engine.tiny import (
    campaign_of,
    exact_optimum,
    exact_revenue,
    frozen,
    mask,
    network_of,
    one_thread,
    problem_of,
    random_network,
    random_problem,
)

QUICK = Parameters(target_ratio=0.8)


def overlap(one, other):
    return one.low <= other.high and other.low <= one.high


@pytest.mark.parametrize("fatigue", [(), (0.9, 0.3)])
@pytest.mark.parametrize("seed", range(5))
def test_auto_finds_the_optimum_of_tiny_problems(seed, fatigue):
    problem = random_problem(seed, 5, 8, fatigue=fatigue)
    result = solve(problem, Parameters(), one_thread(memory_limit=32 << 20 if fatigue else 1 << 30))
    assert exact_revenue(problem, result.seeds) >= 0.985 * exact_optimum(problem)
    assert fatigue or (result.stopped, result.certificate.ratio >= 0.95) == ("target", True)


@pytest.mark.parametrize("model", ["ic", "lt"])
def test_the_forecast_agrees_with_forward_simulation_on_a_larger_network(model):
    network = sparse_network()
    audience = np.arange(network.users) % 20 == 0
    campaigns = campaign_of(network, max_seeds=10), campaign_of(network, audience * 3.0, max_seeds=5, deadline=2)
    problem = problem_of(*campaigns, model=model, user_cap=2)
    result = solve(problem)
    simulated = evaluate(problem, result.seeds, tolerance=0.02)
    assert result.certificate.ratio == result.revenue.low / result.certificate.bound >= 0.95
    assert result.baseline.revenue.low < result.certificate.bound
    for ours, theirs in zip(result.campaigns, simulated.campaigns, strict=True):
        assert overlap(ours.revenue, theirs.revenue)
        assert overlap(ours.reach, theirs.reach)
        assert sum(seed.marginal_revenue for seed in ours.seeds) == pytest.approx(ours.revenue.mean)


def test_seeds_are_listed_best_first_with_their_marginal_revenue():
    (outcome,) = solve(problem_of(campaign_of(stars(3, 9, 6), max_seeds=3, committed=(0,)))).campaigns
    assert [seed.user for seed in outcome.seeds] == [0, 1, 2]
    assert [seed.marginal_revenue for seed in outcome.seeds] == pytest.approx([4, 10, 7], rel=0.03)


def test_no_more_seeds_are_chosen_than_help():
    result = solve(problem_of(campaign_of(network_of([(0, 1, 1), (1, 2, 1)]), max_seeds=5)), QUICK)
    assert result.seeds == ((0,),)
    assert "would add no revenue" in result.warnings[0]


def test_a_cycle_of_seeds_has_no_negative_marginal_revenue():
    network = network_of([(0, 1, 0.5), (1, 2, 0.5), (2, 0, 0.5)])
    (outcome,) = solve(problem_of(campaign_of(network, max_seeds=3)), QUICK).campaigns
    assert (outcome.reach.low, outcome.reach.high) == (3, 3)
    assert [seed.marginal_revenue for seed in outcome.seeds] == pytest.approx([1.75, 0.75, 0.5], abs=0.3)


def test_one_paid_user_among_400_000_is_found_and_valued():
    users = 400_000
    network = network_of([(7, 123_456, 0.6), (8, 123_456, 0.3), (9, 10, 1)], users)
    campaign = campaign_of(network, mask(users, [123_456]) * 50.0, max_seeds=1)
    result = solve(problem_of(campaign, candidates=~mask(users, [123_456])))
    assert (result.seeds, result.stopped) == (((7,),), "target")
    assert result.revenue.low <= 30 <= result.revenue.high < 30.5
    assert result.campaigns[0].reach.low <= 1.6 <= result.campaigns[0].reach.high < 1.7


def test_one_rich_user_is_not_lost_among_many_poor_ones():
    payments = np.where(mask(200_000, [5]), 1e6, 0.001)
    result = solve(problem_of(campaign_of(network_of([(4, 5, 0.5)], 200_000), payments, max_seeds=1)), QUICK)
    assert result.seeds == ((5,),)
    assert result.certificate.ratio > 0.99


def test_a_few_candidates_in_a_large_network_are_certified():
    network = network_of([(0, 1, 0.5), (2, 3, 0.9), (3, 4, 0.9)], 300_000)
    result = solve(problem_of(campaign_of(network, max_seeds=1), candidates=mask(300_000, [0, 2])))
    assert (result.seeds, result.stopped) == (((2,),), "target")
    assert result.revenue.low <= 2.71 <= result.revenue.high


@pytest.mark.parametrize("limits", [{"max_seeds": 0}, {"budget": 0.5}, {"max_seeds": 1, "costs": [None, None]}])
def test_a_campaign_that_can_have_no_seed_gets_an_exact_nothing(limits):
    result = solve(problem_of(campaign_of(network_of([(0, 1, 1)]), **limits)))
    assert (result.seeds, result.revenue.high, result.certificate.bound, result.certificate.ratio) == (((),), 0, 0, 1)


def test_budgets_are_exact_to_the_millionth_at_any_size():
    network = stars(5, 4)
    for budget, seeds in [(10**18, {0, 1}), (10**18 - 1, {0})]:
        costs = np.array([10**18 - 1, 1] + [-1] * 9)
        campaign = replace(campaign_of(network), costs=costs, budget=budget)
        assert set(solve(problem_of(campaign), QUICK).seeds[0]) == seeds


def test_caps_are_counted_across_campaigns_own_networks():
    first, second = network_of([(0, 1, 1), (0, 2, 1), (1, 3, 0.5)]), network_of([(0, 1, 1), (0, 2, 1), (0, 3, 1)])
    campaigns = (
        campaign_of(first, max_seeds=1, users=7),
        campaign_of(second, 2.0, max_seeds=1, users=7, placement=np.array([0, 6, 5, 4], np.int32)),
    )
    result = solve(problem_of(*campaigns))
    assert result.seeds == ((1,), (0,))
    assert result.revenue.low <= 9.5 <= result.revenue.high


def test_continuous_time_prefers_the_quick_hub_under_a_deadline():
    edges = [(0, user, 1) for user in range(2, 8)] + [(1, user, 1) for user in range(8, 11)]
    network = network_of(edges, scale=[10] * 6 + [0.5] * 3)
    campaigns = [campaign_of(network, max_seeds=1, deadline=deadline) for deadline in (1, None)]
    result = solve(problem_of(*campaigns, model="continuous", user_cap=2))
    assert result.seeds == ((1,), (0,))
    assert result.revenue.low <= 1 + 3 * (1 - math.exp(-2)) + 7 <= result.revenue.high


def test_continuous_time_serves_rivals_and_quotas():
    network = network_of([(0, 2, 1), (1, 2, 1)], scale=[1, 1 / 3])
    rivals = [campaign_of(network, [2, 0, 1], max_seeds=1), campaign_of(network, [0, 2, 1.1], max_seeds=1, deadline=2)]
    result = solve(problem_of(*rivals, model="continuous", competition=True))
    assert result.seeds == ((0,), (1,))
    assert result.revenue.low <= 4 + 0.25 + 1.1 * 0.75 * (1 - math.exp(-8)) <= result.revenue.high
    wanting = campaign_of(network, costs=[1, 2, 5], deadline=0.5, quotas=(Quota(mask(3, [2]), 0.6),))
    assert solve(problem_of(wanting, model="continuous", objective="min_cost")).seeds == ((1,),)


def test_the_fair_objective_evens_out_what_revenue_does_not():
    network = stars(20, 15, 4, 1)
    campaigns = campaign_of(network, 1.1, max_seeds=2), campaign_of(network, max_seeds=2)
    richest, fairest = (solve(problem_of(*campaigns, objective=objective)) for objective in ("revenue", "fair"))
    assert richest.fairness_ratio == pytest.approx(1.1 * 37 / 7, rel=0.05)
    assert fairest.fairness_ratio == pytest.approx(1.1 * 21 / 23, rel=0.03)


def test_the_limits_that_bind_are_named():
    network = stars(3, 3, 3, 3)
    campaigns = campaign_of(network, max_seeds=1), campaign_of(network, costs=2, budget=5, max_seeds=9)
    result = solve(
        problem_of(*campaigns, group_caps=(GroupCap(mask(16, [0, 1]), 5), GroupCap(mask(16, [2, 3]), 1))), QUICK
    )
    assert tuple(replace(binding, worth=None) for binding in result.binding_limits) == (
        BindingLimit("max_seeds", campaign=0),
        BindingLimit("budget", campaign=1),
        BindingLimit("user_cap", users=3),
        BindingLimit("group_cap", group=1),
    )


def test_the_user_cap_does_not_bind_among_rivals():
    rivals = problem_of(*[campaign_of(stars(5, 4, 3), max_seeds=1)] * 2, competition=True)
    assert {binding.limit for binding in solve(rivals, QUICK).binding_limits} == {"max_seeds"}


def test_more_edges_than_the_sampler_can_number_are_refused(monkeypatch):
    monkeypatch.setattr(Network, "edges", 2**32)
    with pytest.raises(Refusal, match="at most 4,294,967,295 edges"):
        solve(problem_of(campaign_of(stars(3), max_seeds=1)), QUICK)


def test_a_result_that_breaks_a_rule_is_never_returned(monkeypatch):
    cheat = replace(registry.SOLVERS["degree"], run=lambda search, options: Choice(((0, 1),)))
    monkeypatch.setitem(registry.SOLVERS, "degree", cheat)
    with pytest.raises(RuntimeError, match="over its `max_seeds` of 1"):
        solve(problem_of(campaign_of(stars(2, 2), max_seeds=1)), replace(QUICK, solver="degree"))


class TestRepeatability:
    def problem(self):
        network = sparse_network()
        costs = 1 + network.out_degrees() ** 0.5 // 1
        return problem_of(campaign_of(network, costs=costs, budget=40), campaign_of(network, max_seeds=8))

    def test_the_answer_is_the_same_cold_warm_or_overfilled_on_any_threads(self):
        problem, warm = self.problem(), Runtime(threads=3)
        parameters = Parameters(target_ratio=0.9)
        results = [solve(problem, parameters, runtime) for runtime in (one_thread(), warm, warm)]
        overfilled = Runtime(threads=2)
        precompute(problem.campaigns[0].network, "ic", None, 2 * results[0].samples, 0, overfilled)
        results.append(solve(problem, parameters, overfilled))
        assert [result.cache for result in results] == ["miss", "miss", "hit", "hit"]
        assert len({replace(r, cache="", sampling_seconds=0, solving_seconds=0, details=None) for r in results}) == 1

    def test_a_higher_target_extends_the_index_and_another_random_seed_misses_it(self):
        problem, runtime = self.problem(), Runtime()
        requests = [
            Parameters(target_ratio=0.5),
            Parameters(target_ratio=0.85),
            Parameters("auto", {}, 0.5, random_seed=1),
        ]
        assert [solve(problem, parameters, runtime).cache for parameters in requests] == ["miss", "extended", "miss"]


class TestStopping:
    def test_the_time_limit_still_gives_an_honest_answer(self):
        problem = problem_of(campaign_of(random_network(np.random.default_rng(0)), max_seeds=2))
        result = solve(problem, Parameters(target_ratio=0.999, time_limit=0), frozen())
        assert (result.stopped, len(result.seeds[0])) == ("time_limit", 2)
        assert "time limit" in result.warnings[-1]
        assert result.revenue.low <= exact_revenue(problem, result.seeds) <= result.revenue.high
        assert result.certificate.bound >= exact_optimum(problem)

    def test_the_memory_limit_holds_the_sample_down(self):
        problem = problem_of(campaign_of(sparse_network(), max_seeds=20))
        result = solve(problem, Parameters(target_ratio=0.99), one_thread(memory_limit=1 << 20))
        assert (result.stopped, len(result.seeds[0])) == ("memory_limit", 20)
        assert result.samples < 200_000

    def test_a_larger_forecast_certifies_what_the_memory_is_too_small_for(self):
        problem, best = problem_of(campaign_of(stars(*range(20, 60)), max_seeds=5)), 56 + 57 + 58 + 59 + 60
        capped, result = (
            solve(problem, Parameters(target_ratio=target), one_thread(memory_limit=4 << 20))
            for target in (0.99, 0.972)
        )
        assert capped.stopped == "memory_limit" and capped.certificate.ratio < 0.972
        assert result.certificate.ratio >= 0.972 and result.certificate.bound == capped.certificate.bound
        assert result.revenue.low <= best <= min(result.revenue.high, result.certificate.bound)

    def test_a_result_says_memory_limit_unless_more_memory_would_give_the_same(self):
        problem, parameters = problem_of(campaign_of(sparse_network(), max_seeds=20)), Parameters(target_ratio=0.9)
        *limited, free = (solve(problem, parameters, one_thread(memory_limit=1 << n)) for n in (21, 22, 23, 24, 28, 34))
        for result in limited:
            assert (result.stopped == "memory_limit") == (result.revenue != free.revenue)
        assert {result.stopped for result in limited if result.certificate.ratio >= 0.9} == {"memory_limit", "target"}

    @pytest.mark.parametrize("limit", [23, 50, 130])
    def test_time_limit_is_said_only_once_the_time_is_used(self, limit):
        # On this clock only choosing seeds takes time: the same at every size, so that larger samples seem too slow.
        now = [0.0]

        def progress(stage, done):
            now[0] += 8 * (stage == "solving")

        problem = problem_of(campaign_of(stars(*range(20, 60)), max_seeds=5))
        runtime = one_thread(progress=progress, now=lambda: now[0])
        result = solve(problem, Parameters(target_ratio=0.985, time_limit=limit), runtime)
        assert (result.stopped == "time_limit") == (now[0] >= limit) == (limit == 23)
        assert result.baseline is not None

    def test_cascades_too_large_for_any_sample_are_refused(self):
        ring = Network.from_edges("ring", 20_000, np.arange(20_000), (np.arange(20_000) + 1) % 20_000, 1)
        with pytest.raises(Refusal, match="memory limit"):
            solve(problem_of(campaign_of(ring, max_seeds=1)), QUICK, one_thread(memory_limit=1 << 20))

    def test_a_weak_solver_stops_when_more_samples_cannot_help(self):
        result = solve(problem_of(campaign_of(sparse_network(), max_seeds=5)), Parameters("random"))
        assert result.stopped == "converged"
        assert result.certificate.ratio < 0.5

    @pytest.mark.parametrize("answers_before", [0, 1])
    def test_finishing_gives_the_answer_that_was_announced(self, answers_before):
        problem, answers, stages = problem_of(campaign_of(sparse_network(), max_seeds=5)), [], []
        runtime = Runtime(
            progress=lambda stage, done: stages.append(stage),
            answered=answers.append,
            finish_requested=lambda: stages.count("solving") > answers_before,
        )
        result = solve(problem, Parameters(target_ratio=0.99), runtime)
        assert answers == [BestSoFar(result.revenue.mean, result.certificate.bound, result.certificate.ratio)]
        assert (result.stopped, len(result.seeds[0])) == ("requested", 5) and result.one_run and result.baseline

    def test_progress_only_rises_and_cancelling_stops_the_work(self):
        problem, reports = problem_of(campaign_of(sparse_network(), max_seeds=5)), []
        solve(problem, Parameters(target_ratio=0.97), Runtime(progress=lambda stage, done: reports.append(done)))
        assert reports == sorted(reports)
        assert 0 <= reports[0] < reports[-1] < 1
        stages = []
        runtime = Runtime(progress=lambda stage, done: stages.append(stage), cancelled=lambda: "solving" in stages)
        with pytest.raises(Cancelled):
            solve(problem, Parameters(), runtime)
        assert "forecasting" not in stages

"""Khan et al.'s two algorithms, against the paper's worked numbers and brute force."""

import itertools
import math
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from app.engine.errors import Refusal
from app.engine.index import shards_for
from app.engine.model.network import Network
from app.engine.model.problem import GroupCap, Parameters
from app.engine.runtime import Clock
from app.engine.solve import solve
from app.engine.solvers.revmax.combined import REVMAX_COMBINED
from app.engine.solvers.revmax.partition import best_partition
from app.engine.solvers.revmax.separate import REVMAX_SEPARATE
from app.engine.solvers.revmax.tree import ROOT_PROBABILITY, most_influential_tree
from app.engine.validation import check
from tests.engine.search.test_plan import search_of
from tests.engine.solvers.test_optimiser import sparse_network
from tests.engine.tiny import (
    campaign_of,
    exact_optimum,
    exact_revenue,
    keeps_rules,
    mask,
    network_of,
    one_thread,
    problem_of,
    random_network,
    random_problem,
)


def rivals(*campaigns, **rules):
    return problem_of(*campaigns, competition=True, **rules)


def chosen_by(solver, problem, shards=3):
    check(problem, Parameters(solver.name))
    return solver.run(search_of(problem, shards), {})


def chosen_late(solver, problem):
    search = search_of(problem, 1)
    search.sample.clock = Clock(search.sample.runtime, -10)
    search.clock.stops_optional_work()
    return solver.run(search, {})


def run(problem, solver, target=0.8):
    return solve(problem, Parameters(solver, target_ratio=target), one_thread(memory_limit=16 << 20))


class TestSeparate:
    def test_it_falls_into_the_trap_of_example_1_and_auto_does_not(self):
        """A network that gives the example's figures: 43 for each campaign alone, and 44 for both together."""
        links = [(4, 3), (3, 2), (2, 3), (2, 1), (4, 7), (5, 6), (6, 7), (7, 6), (7, 8), (5, 2)]
        network, paid = network_of([(u - 1, v - 1, 1) for u, v in links]), [10] * 4 + [1] * 4
        problem = rivals(campaign_of(network, paid, max_seeds=1), campaign_of(network, paid[::-1], max_seeds=1))
        result = run(problem, "revmax_separate", 0.95)
        assert (result.seeds, exact_revenue(problem, result.seeds)) == (((3,), (4,)), 44)
        assert result.details["planned_revenues"] == pytest.approx([43, 43], rel=0.02)
        assert result.revenue.low <= 44 <= result.revenue.high
        assert exact_revenue(problem, run(problem, "auto").seeds) == exact_optimum(problem) == 70

    @pytest.mark.parametrize("model", ["ic", "lt", "continuous"])
    def test_the_highest_bidder_goes_first_and_its_seeds_leave_the_network(self, model):
        """User 0 would be the second campaign's best seed, were it not that all its reach runs through user 1."""
        network = network_of([(0, 1, 1), (1, 2, 1), (1, 3, 1), (1, 4, 1), (5, 6, 1)], scale=1)
        poor, rich = campaign_of(network, max_seeds=1), campaign_of(network, [0, 5, 5, 5, 5, 0, 0], max_seeds=1)
        rich = replace(rich, costs=np.array([-1, 1, 1, 1, 1, 1, 1]))
        choice = chosen_by(REVMAX_SEPARATE, rivals(poor, rich, model=model))
        assert (choice.seeds, choice.details["turns"]) == (((5,), (1,)), [2, 1])

    def test_under_lt_nobody_inherits_the_weight_of_a_removed_seed(self):
        network = network_of([(0, 2, 1), (1, 2, 1)])
        campaigns = campaign_of(network, [9, 0, 0], max_seeds=1), campaign_of(network, [0, 0, 1], max_seeds=1)
        choice = chosen_by(REVMAX_SEPARATE, rivals(*campaigns, model="lt", candidates=mask(3, [0, 1])), 7)
        assert choice.details["planned_revenues"] == pytest.approx([9, 0.5], rel=0.05)

    def test_out_of_time_it_says_so_and_plans_no_revenue(self):
        choice = chosen_late(REVMAX_SEPARATE, rivals(campaign_of(network_of([(0, 1, 1)]), max_seeds=2, committed=(0,))))
        assert (choice.seeds, choice.details["planned_revenues"]) == (((0,),), None)
        assert "time limit" in choice.warnings[0]

    def test_a_campaign_with_large_sets_samples_about_as_many_bytes_as_the_round(self):
        """The second campaign pays only inside a ring, where every set holds all 200 users."""
        network = network_of([(user, (user + 1) % 200, 1) for user in range(200)], 20_000)
        outside, inside = (campaign_of(network, paid, max_seeds=1) for paid in (1, mask(20_000, range(200)) / 100))
        search = search_of(rivals(replace(outside, committed=(500,)), inside), 10)
        taken = REVMAX_SEPARATE.run(search, {}).own_bytes
        assert 0 < taken < 8 * search.sample.nbytes  # with the tables made from them


class TestPartition:
    @pytest.mark.parametrize(("scale", "won"), [(2, 1), (1, 0.9)])
    def test_example_4(self, scale, won):
        """The paper fixes a threshold that the three seeds pass. Weights scaled to add up to 1 do the same."""
        network = network_of([(0, 3, 0.4 * scale), (1, 3, 0.3 * scale), (2, 3, 0.2 * scale)])

        def first_campaign(seats, others_pay):
            first = campaign_of(network, [1, 0, 0, 0.5], max_seeds=seats)
            second = campaign_of(network, others_pay, max_seeds=3 - seats)
            problem = rivals(first, second, model="lt", candidates=mask(4, range(3)))
            choice = chosen_by(REVMAX_COMBINED, problem, shards_for(1 << 19))
            return set(choice.seeds[0]), choice.details["planned_revenues"][0]

        # With the threshold passed these are the paper's 1.22, 0.17 and 1.39.
        assert first_campaign(1, [0, 1, 1, 0.5]) == ({0}, pytest.approx(1 + won * 0.5 * 4 / 9, abs=0.015))
        assert first_campaign(1, [2, 0, 1, 0.5]) == ({1}, pytest.approx(won * 0.5 * 3 / 9, abs=0.005))
        assert first_campaign(2, [0, 0, 1, 0.5]) == ({0, 1}, pytest.approx(1 + won * 0.5 * 7 / 9, abs=0.015))

    @pytest.mark.parametrize("seed", range(10))
    def test_no_other_partition_earns_more(self, seed):
        generator = np.random.default_rng(seed)
        revenues, room = generator.random((5, 3)), [1, 2, 2 + seed % 2]
        revenues[generator.integers(5), generator.integers(3)] = -np.inf
        fitting = [p for p in itertools.product(range(3), repeat=5) if all(np.bincount(p, minlength=3) <= room)]
        assert tuple(best_partition(revenues, room)) == max(fitting, key=lambda p: revenues[range(5), p].sum())

    def test_seeds_are_chosen_at_the_best_prices_even_if_no_campaign_can_earn_them(self):
        network = network_of([(0, 1, 1), (0, 2, 1), (3, 4, 1), (5, 6, 1)])
        paid = [0, 4, 0, 0, 6, 0, 0], [0, 0, 4, 0, 0, 0, 5]
        problem = rivals(*(campaign_of(network, own, max_seeds=1) for own in paid), model="lt")
        problem = replace(problem, candidates=mask(7, [0, 3, 5]))
        choice = chosen_by(REVMAX_COMBINED, problem, 8)
        assert choice.seeds == ((3,), (0,))
        assert choice.details["optimistic_revenue"] == pytest.approx(14, rel=0.03)
        assert (exact_revenue(problem, choice.seeds), exact_optimum(problem)) == (10, 11)

    @pytest.mark.parametrize("seed", range(4))
    def test_theorem_4_holds_and_is_claimed_only_for_equal_seed_counts(self, seed):
        generator = np.random.default_rng(seed)
        network = random_network(generator, 5, 7)
        first, second = (campaign_of(network, generator.random(5), max_seeds=1) for _ in range(2))
        problem = rivals(first, second, model="lt")
        choice = chosen_by(REVMAX_COMBINED, problem)
        assert "Theorem 4" in choice.guarantee
        assert exact_revenue(problem, choice.seeds) >= (1 - 1 / math.e) / 2 * exact_optimum(problem)
        assert chosen_by(REVMAX_COMBINED, rivals(first, replace(second, max_seeds=2), model="lt")).guarantee is None


def on_a_random_forest(seed):
    generator = np.random.default_rng(seed)
    users, campaigns = [(7, 2), (6, 3), (8, 1)][seed % 3]
    problem = random_problem(seed, users, 1, campaigns, competition=True, model="ic", group_caps=(), shared_budget=None)
    names = generator.permutation(users)
    edges = [
        (names[generator.integers(max(0, child - 3), child)], names[child], generator.choice([0.2, 0.5, 0.9, 1]))
        for child in range(1, users)
        if child == 1 or generator.random() < 0.85
    ]
    network = network_of(edges, users)
    on_it = (replace(c, network=network, budget=c.budget if np.ptp(c.costs) == 0 else None) for c in problem.campaigns)
    return replace(problem, campaigns=tuple(on_it))


class TestTree:
    @pytest.mark.parametrize("seed", range(45))
    def test_the_programme_matches_brute_force_on_forests(self, seed):
        problem = on_a_random_forest(seed)
        choice, optimum = chosen_by(REVMAX_COMBINED, problem, 1), exact_optimum(problem)
        assert keeps_rules(problem, choice.seeds)
        assert exact_revenue(problem, choice.seeds) == pytest.approx(optimum)
        assert choice.details["tree_revenue"] == pytest.approx(optimum)
        assert "optimum" in choice.guarantee

    @pytest.mark.parametrize("seed", range(25))
    def test_the_tree_has_the_highest_product_of_probabilities(self, seed):
        network = random_network(np.random.default_rng(seed), 12, [10, 20, 40, 100][seed % 4])
        edges = dict(zip(zip(network.sources, network.targets(), strict=True), network.probability, strict=True))
        graph = nx.DiGraph((u, v, {"weight": -math.log(p)}) for (u, v), p in edges.items())
        graph.add_edges_from((-1, user, {"weight": -math.log(ROOT_PROBABILITY)}) for user in range(12))
        tree = most_influential_tree(network)
        kept = list(zip(tree.users[tree.parents[1:]], tree.users[1:], strict=True))
        assert nx.is_arborescence(nx.DiGraph(kept))
        assert sorted(tree.users) == list(range(-1, 12))
        assert tree.probability[1:].tolist() == [edges.get(edge, 0) for edge in kept]
        least = nx.minimum_spanning_arborescence(graph).size("weight")
        assert sum(graph.edges[edge]["weight"] for edge in kept) == pytest.approx(least)

    def test_a_network_that_is_no_forest_gets_no_guarantee_and_an_honest_forecast(self):
        network = network_of([(0, 1, 0.9), (0, 2, 0.8), (1, 2, 0.5)])
        result = run(rivals(campaign_of(network, max_seeds=1)), "revmax_combined", 0.95)
        assert (result.seeds, result.guarantee) == (((0,),), None)
        assert result.details["tree_revenue"] == pytest.approx(2.7)
        assert 2.7 < result.revenue.low <= 2.79 <= result.revenue.high

    def test_out_of_time_it_keeps_the_rules_and_says_so(self):
        network = Network.from_edges("chain", 3000, np.arange(2999), np.arange(1, 3000), 0.99)
        problem = rivals(campaign_of(network, max_seeds=2, committed=(5,)), campaign_of(network, max_seeds=2))
        choice = chosen_late(REVMAX_COMBINED, problem)
        assert keeps_rules(problem, choice.seeds)
        assert (choice.guarantee, "time limit" in choice.warnings[0]) == (None, True)

    def test_a_programme_that_ends_late_but_whole_keeps_its_guarantee(self):
        choice = chosen_late(REVMAX_COMBINED, rivals(campaign_of(network_of([(0, 1, 1)]), max_seeds=1)))
        assert (choice.seeds, "optimum" in choice.guarantee, choice.warnings) == (((0,),), True, ())


@pytest.mark.parametrize(
    ("campaigns", "fields", "rules", "cause"),
    [
        (5, {"max_seeds": 10}, {}, "would not finish .* 50 seeds in 5 campaigns"),
        (2, {"max_seeds": 40}, {}, "would not finish .* tables take"),
        (2, {"max_seeds": 1600}, {"model": "lt"}, "at most 3,000 seeds"),
        (2, {"max_seeds": 1}, {"shared_budget": 1}, "`shared_budget`"),
        (2, {"max_seeds": 1}, {"group_caps": (GroupCap(mask(20_000, [0]), 1),)}, "`group_caps`"),
        (2, {"budget": 2, "costs": 1 + np.arange(20_000) % 2}, {"model": "lt"}, "`costs` differ"),
        (2, {"max_seeds": 1}, {"model": "continuous"}, "`ic` and `lt`"),
    ],
)
def test_revmax_combined_refuses_what_it_cannot_do_and_points_to_auto(campaigns, fields, rules, cause):
    network = Network.from_edges("chain", 20_000, np.arange(19_999), np.arange(1, 20_000), 0.5, scale=1)
    with pytest.raises(Refusal, match=f"{cause}.*`auto` can"):
        check(rivals(*[campaign_of(network, **fields)] * campaigns, **rules), Parameters("revmax_combined"))


def test_a_deep_tree_of_strong_edges_is_refused_unless_deadlines_keep_the_sweeps_short():
    network = Network.from_edges("strong chain", 20_000, np.arange(19_999), np.arange(1, 20_000), 1)
    unhurried, hurried = (rivals(*[campaign_of(network, max_seeds=5, deadline=d)] * 2) for d in (None, 3))
    assert "billion steps" in REVMAX_COMBINED.objection(unhurried, {})
    assert REVMAX_COMBINED.objection(hurried, {}) is None


@pytest.mark.parametrize("solver", [REVMAX_SEPARATE, REVMAX_COMBINED], ids=lambda solver: solver.name)
def test_every_hard_rule_is_kept(solver):
    problems = [random_problem(seed, 7, 12, 2 + seed % 2, competition=True) for seed in range(120)]
    accepted = [problem for problem in problems if solver.objection(problem, {}) is None]
    assert len(accepted) >= 30
    for problem in accepted:
        seeds = chosen_by(solver, problem, 1).seeds
        assert keeps_rules(problem, seeds)
        assert all(own[: len(c.committed)] == c.committed for own, c in zip(seeds, problem.campaigns, strict=True))


@pytest.mark.parametrize("model", ["ic", "lt"])
def test_auto_is_not_behind_either_on_a_larger_network(model):
    network, generator = sparse_network(), np.random.default_rng(0)
    campaigns = (campaign_of(network, generator.choice([0.1, 1], network.users), max_seeds=4) for _ in range(2))
    problem = rivals(*campaigns, model=model)
    best, *others = (run(problem, solver) for solver in ("auto", "revmax_separate", "revmax_combined"))
    for result in others:
        assert list(map(len, result.seeds)) == [4, 4]
        assert result.revenue.low <= best.revenue.high

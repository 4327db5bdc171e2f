"""The dual on one sample, with no noise in the way: it must lie above every allocation, every time."""

from dataclasses import replace

import numpy as np
import pytest

from app.engine.bounds.dual import dual_bound
from app.engine.search import table
from app.engine.search.local_search import best_greedy
from app.engine.search.plan import Plan
from app.engine.sentinels.seeded import Sentinels
from app.engine.solvers.optimiser import maximise
from tests.engine.search.test_plan import search_of, shards_of
from tests.engine.solvers.test_optimiser import values_on_sample
from tests.engine.test_certificate import mixed
from tests.engine.tiny import campaign_of, every_allocation, network_of, problem_of, random_problem


@pytest.mark.parametrize("objective", ["revenue", "fair"])
@pytest.mark.parametrize("competition", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_it_bounds_every_allocation_that_reaches_the_floors(seed, competition, objective):
    search = search_of(mixed(seed, competition=competition, objective=objective), 6)
    floors = [[quota.min_reach for quota in c.quotas] for c in search.problem.campaigns]
    plan = best_greedy(search.everyone, floors, search.objective)
    value = search.objective.value(plan)
    bound = dual_bound(plan.instance, plan.packing.seeds, value, floors, 1e-4, search.objective.bounded).relaxed.bound
    other = Plan(search.everyone, floors)
    for seeds in every_allocation(search.problem):
        assert other.adopt(seeds)
        assert other.shortfall or search.objective.value(other) <= bound + 1e-6


@pytest.mark.parametrize("seed", range(12))
def test_with_sentinels_for_free_it_bounds_the_allocations_that_lack_them(seed):
    asked = random_problem(seed, 6, 11)
    search = search_of(asked, 6)
    values = values_on_sample(search)
    worst = min((seeds for seeds in values if all(seeds)), key=values.get, default=min(values))
    committed = (
        replace(c, committed=tuple(dict.fromkeys([*c.committed, *own])))
        for c, own in zip(asked.campaigns, worst, strict=True)
    )
    posed = replace(asked, campaigns=tuple(committed))
    found = maximise(replace(search_of(posed, 6), looser=Sentinels(asked, posed, 0).for_free))
    assert found.bound.at_most >= max(values.values()) - 1e-6


def test_it_knows_that_a_seed_blocks_those_behind_it():
    # User 1 is committed to the poor rival, and stands between the rich one's seed and the 20 users behind it.
    network = network_of([(0, 1, 1), *((1, user, 1) for user in range(2, 22))])
    rich, poor = (
        campaign_of(network, 5, [1] + [None] * 21, max_seeds=1),
        campaign_of(network, max_seeds=1, committed=(1,)),
    )
    search = search_of(problem_of(rich, poor, competition=True), 8)
    plan = best_greedy(search.everyone, None, search.objective)
    assert plan.value == pytest.approx(5 + 21, rel=0.05)
    assert (
        dual_bound(plan.instance, plan.packing.seeds, plan.value, None, 1e-3).relaxed.bound <= 1.05 * plan.value
    )  # not 5 x 22


@pytest.mark.parametrize("merged", [False, True])
@pytest.mark.parametrize("seed", range(10))
def test_users_off_the_shortlist_are_bounded_by_what_the_thresholds_leave(seed, merged, monkeypatch):
    if not merged:
        monkeypatch.setattr(table, "_MOST_PATTERNS", 1)
    search = search_of(random_problem(seed, 6, 14, objective="revenue" if seed % 3 else "fair"), 6)
    sample, objective = search.sample, search.objective
    plan = best_greedy(sample.among(sample.eligible_users[1::2]), None, objective)
    dual = dual_bound(
        plan.instance, plan.packing.seeds, objective.value(plan), None, 1e-4, objective.bounded, with_unpaid=True
    )
    spreads = sample.spreads_above_thresholds(plan.instance, dual.unpaid)
    bound = dual.relaxed.bound + max(dual.multipliers.outside(plan.instance.users, spreads), 0)
    other = Plan(search.everyone)
    for seeds in every_allocation(search.problem):
        assert other.adopt(seeds)
        assert objective.value(other) <= bound + 1e-6


def test_a_user_off_the_shortlist_scores_only_in_sets_that_are_not_paid_for():
    # Users 0 and 1 both reach the same 20. User 1 also has 5 of its own.
    edges = [(hub, user, 1) for hub in (0, 1) for user in range(2, 22)] + [(1, user, 1) for user in range(22, 27)]
    sample = search_of(problem_of(campaign_of(network_of(edges), max_seeds=1)), 10).sample
    shortlist, revenue = np.array([0]), sample.estimators.revenue[0]
    listed = sum(np.count_nonzero(shard.members == 0) for shard in shards_of(sample))
    spreads = sample.spreads_above_thresholds(sample.among(shortlist), [np.full(listed, 0.25, np.float32)])
    assert spreads(revenue)[1] == pytest.approx(20 / 4 + 6, rel=0.03)

"""A made-up limit is defined in one place, and every part of the engine must then keep it, bound it and price it."""

from dataclasses import dataclass, fields, replace

import numpy as np
import pytest

from app.engine.bounds.constraints import Constraints
from app.engine.bounds.dual import dual_bound
from app.engine.bounds.values import TotalRevenue
from app.engine.errors import Refusal
from app.engine.model.limits import LinearLimit
from app.engine.model.problem import MONEY_UNIT, Campaign, Parameters, Problem
from app.engine.search.local_search import best_greedy
from app.engine.solve import solve
from app.engine.solvers.optimiser import maximise
from tests.engine.search.test_plan import search_of
from tests.engine.solvers.test_optimiser import stars, values_on_sample
from tests.engine.test_certificate import FORCED_SENTINELS
from tests.engine.tiny import (
    campaign_of,
    every_allocation,
    exact_revenue,
    mask,
    one_thread,
    problem_of,
    random_problem,
)


@dataclass(frozen=True, eq=False)
class Laborious(Campaign):
    hours: np.ndarray = None  # [users]: what it takes to sign each up, in millionths
    most_hours: int | None = None


@dataclass(frozen=True, eq=False)
class Staffed(Problem):
    staff_hours: int = 0

    def stated_limits(self, costs):
        """The whole definition."""
        yield from super().stated_limits(costs)
        hours = tuple(campaign.hours for campaign in self.campaigns)
        yield LinearLimit("staff_hours", self.staff_hours, hours, unit=MONEY_UNIT)
        for number, campaign in enumerate(self.campaigns):
            if campaign.most_hours is not None:
                yield LinearLimit("most_hours", campaign.most_hours, hours, campaign=number, unit=MONEY_UNIT)


def as_a(kind, plain, **more):
    return kind(**{field.name: getattr(plain, field.name) for field in fields(plain)} | more)


def staffed(problem, hours, staff_hours, most_hours=(None, None)):
    own = zip(problem.campaigns, hours, most_hours, strict=False)
    campaigns = tuple(as_a(Laborious, campaign, hours=each, most_hours=most) for campaign, each, most in own)
    return as_a(Staffed, problem, campaigns=campaigns, staff_hours=staff_hours)


def drawn(seed, **rules):
    generator = np.random.default_rng(seed)
    hours = generator.integers(MONEY_UNIT // 2, 2 * MONEY_UNIT, (2, 6))
    return staffed(random_problem(seed, 6, 10, **rules), hours, 3 * MONEY_UNIT, (None, 3 * MONEY_UNIT // 2))


def keeps_hours(problem, seeds):
    used = [sum(int(c.hours[user]) for user in own) for c, own in zip(problem.campaigns, seeds, strict=True)]
    own = (c.most_hours is None or hours <= c.most_hours for c, hours in zip(problem.campaigns, used, strict=True))
    return all(own) and sum(used) <= problem.staff_hours


def without_hours(problem):
    return replace(problem, staff_hours=10**15, campaigns=tuple(replace(c, most_hours=None) for c in problem.campaigns))


@pytest.mark.parametrize("competition", [False, True])
def test_the_search_the_dual_and_the_exact_search_agree_with_brute_force_on_a_sample(competition):
    tighter = 0
    for seed in range(20):
        problem = drawn(seed, competition=competition)
        search = search_of(problem, 6)
        instance, unlimited = search.everyone, search_of(without_hours(problem), 6)
        plan, values = best_greedy(instance, None, search.objective), {}
        dual = dual_bound(instance, plan.packing.seeds, plan.value, None, 1e-4).relaxed.bound
        for seeds in every_allocation(problem):
            if all(problem.eligible[number][list(own)].all() for number, own in enumerate(seeds)):
                assert plan.adopt(seeds) == keeps_hours(problem, seeds)
                values[plan.packing.chosen()] = plan.value
            else:
                assert not keeps_hours(problem, seeds)
        best, found = max(values.values()), maximise(search)
        programme = TotalRevenue(instance, Constraints(instance.limits)).programme(np.array(instance.limits.costs) >= 0)
        exact = programme.solve(None, best)
        assert keeps_hours(problem, exact.seeds) and keeps_hours(problem, found.plan.packing.chosen())
        assert best - 1e-6 <= exact.bound <= best * 1.001 and best - 1e-6 <= dual
        assert found.plan.value == pytest.approx(best, rel=search.tolerance)
        tighter += dual < 0.95 * max(values_on_sample(unlimited).values())
    assert tighter >= 5  # a dual that ignored the limit would never be


def test_with_sentinels_the_seeds_keep_it_and_the_bound_is_above_the_optimum():
    with_sentinels = held_back = 0
    for seed in range(40):
        problem = drawn(seed, model="ic")
        parameters = Parameters(target_ratio=0.5, random_seed=seed, runs=0, measure_limits=False)
        result = solve(problem, parameters, one_thread(tuning=FORCED_SENTINELS))
        best = max(exact_revenue(problem, s) for s in every_allocation(problem) if keeps_hours(problem, s))
        assert keeps_hours(problem, result.seeds)
        assert result.certificate.proved_bound >= best - 1e-6
        with_sentinels += "anchors" in result.details
        held_back += exact_revenue(problem, result.seeds) < 0.9 * best
    assert with_sentinels > 20
    assert held_back  # by a sentinel, and there the bound holds only if the limit was raised for it


def hubs(**fields):
    """Three hubs reach 9, 6 and 4 users, themselves included. Each takes 1.5 hours, and there are 3.2."""
    network = stars(8, 5, 3)
    problem = problem_of(campaign_of(network, max_seeds=3), candidates=mask(network.users, range(3)), **fields)
    return staffed(problem, [np.full(network.users, 1_500_000)], 3_200_000)


def test_it_is_reported_as_binding_with_what_one_more_seed_is_worth():
    result = solve(hubs(), Parameters(), one_thread())
    (binding,) = result.binding_limits
    assert (result.seeds, binding.limit, binding.worth.step) == (((0, 1),), "staff_hours", 1.3)
    assert binding.worth.revenue == pytest.approx(4, rel=0.05)


@pytest.mark.parametrize("solver", ["greedy", "rmg", "pmce", "degree", "revmax_separate"])
def test_other_solvers_keep_it_and_claim_no_guarantee(solver):
    result = solve(hubs(competition=solver == "revmax_separate"), Parameters(solver), one_thread())
    assert (result.seeds, result.guarantee) == (((0, 1),), None)


@pytest.mark.parametrize("solver", ["budgetmax", "revmax_combined"])
def test_solvers_with_accounts_of_their_own_refuse_it(solver):
    with pytest.raises(Refusal, match="cannot honour `staff_hours`"):
        solve(hubs(competition=solver == "revmax_combined"), Parameters(solver), one_thread())

"""The mixed-integer programme's own bound, before anything is laid over it, against brute force on the same sample."""

import numpy as np
import pytest

from app.engine.bounds import exact
from app.engine.bounds.constraints import Constraints
from app.engine.bounds.values import TotalRevenue
from app.engine.model.problem import Parameters
from app.engine.solve import solve
from app.engine.solvers.optimiser import maximise
from tests.engine.search.test_plan import search_of
from tests.engine.solvers.test_optimiser import values_on_sample
from tests.engine.tiny import campaign_of, exact_optimum, exact_revenue, near_ties, network_of, problem_of

COSTS = [100000.02, 100000.02, 300000, 100000, 299999.99, 499999.98, 100000.02, 599999.98, 200000.02]
TRAP_FOR_PRESOLVE = problem_of(campaign_of(network_of([(0, 1, 1)], 9), [9, 2, 3, 8, 5, 1, 6, 8, 7], COSTS, 500000))


@pytest.mark.parametrize("problem", [TRAP_FOR_PRESOLVE, *map(near_ties, range(30))])
def test_costs_that_nearly_tie_with_the_budget_leave_the_bound_and_the_seeds_right(problem):
    search = search_of(problem, 7)
    values, instance = values_on_sample(search), search.everyone
    best, value = max(values.values()), TotalRevenue(instance, Constraints(instance.limits))
    found = value.programme(np.array(instance.limits.costs) >= 0).solve(None, best)
    assert values[found.seeds] == pytest.approx(best, rel=1e-4)
    assert best <= found.bound <= best * 1.001


def test_the_whole_solve_escapes_the_trap():
    result, optimum = solve(TRAP_FOR_PRESOLVE, Parameters(target_ratio=0.99)), exact_optimum(TRAP_FOR_PRESOLVE)
    assert exact_revenue(TRAP_FOR_PRESOLVE, result.seeds) == optimum <= result.certificate.proved_bound


def test_a_bound_below_a_known_allocation_is_not_believed(monkeypatch):
    monkeypatch.setattr(exact.Programme, "solve", lambda *_: exact.Exact(None, 1.0))
    short_plans = 0
    for seed in range(20):
        search = search_of(near_ties(seed), 7)
        optimised, best = maximise(search, polish=False), max(values_on_sample(search).values())
        assert best - 1e-6 <= optimised.bound.at_most
        short_plans += optimised.plan.value < 0.999 * best
    assert short_plans  # or the plan's own value would do as a bound

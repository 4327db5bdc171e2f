"""The bound for given scores, against every whole allocation."""

import numpy as np
import pytest

from app.engine.bounds.constraints import Constraints
from app.engine.bounds.relaxation import Relaxation
from app.engine.search.limits import ShortlistLimits
from tests.engine.tiny import campaign_of, every_allocation, network_of, problem_of, random_problem


def bound_and_optimum(problem, generator):
    campaigns = range(len(problem.campaigns))
    scores = generator.integers(-1, 6, (len(campaigns), problem.users)).astype(float)  # with ties and losses
    constraints = Constraints(ShortlistLimits(problem, np.arange(problem.users)), [[number] for number in campaigns])
    relaxed = Relaxation(constraints, constraints.committed.astype(float)).bound(scores)
    totals = (
        sum(scores[number, list(seeds[number])].sum() for number in campaigns) for seeds in every_allocation(problem)
    )
    return relaxed.bound, max(totals)


@pytest.mark.parametrize("user_cap", [1, 2])
def test_with_only_seed_counts_and_user_caps_the_bound_is_the_optimum(user_cap):
    generator, network = np.random.default_rng(user_cap), network_of([(0, 1, 0.5)], users=6)
    for committed in [(), (3,), (3, 4)] * 8:
        campaigns = campaign_of(network, max_seeds=2, committed=committed), campaign_of(network, max_seeds=3)
        bound, optimum = bound_and_optimum(problem_of(*campaigns, user_cap=user_cap), generator)
        assert bound == pytest.approx(optimum)


def test_under_any_rules_no_allocation_passes_the_bound():
    for seed in range(60):
        bound, optimum = bound_and_optimum(random_problem(seed), np.random.default_rng(seed))
        assert bound >= optimum - 1e-9

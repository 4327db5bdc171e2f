"""What a plan keeps up to date, against counting afresh from the raw sets."""

import math

import numpy as np
import pytest

from app.engine.objectives import OBJECTIVES
from app.engine.runtime import Clock
from app.engine.sampling.collection import RRCollection
from app.engine.sampling.estimators import CoverEstimators, Estimators
from app.engine.sampling.shards import sample_shards
from app.engine.search.plan import Plan
from app.engine.search.sample import Sample
from app.engine.solvers.search import Search
from app.engine.tuning import Tuning
from tests.engine.tiny import keeps_rules, one_thread, random_problem


def search_of(problem, shards=3, **tuning):
    runtime = one_thread(tuning=Tuning(**tuning))
    estimators = (CoverEstimators if problem.objective == "min_cost" else Estimators)(problem, 0, "selection")
    collections = [
        RRCollection(sample_shards(spec, range(shards), runtime), runtime) for spec in estimators.collections
    ]
    return Search(Sample(estimators, collections, runtime, Clock(runtime, math.inf)), OBJECTIVES[problem.objective])


def shards_of(sample, collection=0):
    return sample.collections[collection].ask(lambda shard: shard)


def recount(search, seeds):
    total, everyone = 0.0, {user for own in seeds for user in own}
    for number, estimator in enumerate(search.sample.estimators.revenue):
        contenders = everyone if search.problem.competition else set(seeds[number])
        deadline = search.problem.campaigns[number].deadline
        for shard in shards_of(search.sample, estimator.collection):
            members = shard.members.tolist()
            for start, end in zip(shard.offsets[:-1].tolist(), shard.offsets[1:].tolist(), strict=True):
                first = next((place for place in range(start, end) if members[place] in contenders), None)
                if first is None or members[first] not in seeds[number]:
                    continue
                if deadline is None or not len(shard.times) or shard.times[first] <= deadline:
                    total += estimator.ceiling * float(
                        estimator.root_weights[min(members[start], len(estimator.root_weights) - 1)]
                    )
    return total / search.sample.sets


@pytest.mark.parametrize("competition", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_values_gains_and_losses_stay_exact_as_seeds_come_and_go(seed, competition):
    generator = np.random.default_rng(seed)
    search = search_of(random_problem(seed, 8, 16, 3, competition=competition))
    plan, problem = Plan(search.everyone), search.problem
    start = plan.packing.chosen()
    for _ in range(25):
        campaign, user = int(generator.integers(3)), int(generator.integers(len(search.everyone.users)))
        before, chosen = plan.value, [list(own) for own in plan.packing.chosen()]
        chosen[campaign].append(int(search.everyone.users[user]))
        assert (
            plan.packing.allows(campaign, user) == plan.packing.allowed(campaign)[user] == keeps_rules(problem, chosen)
        )
        if (campaign, user) in plan.packing.movable():
            change = -plan.revenue.losses(campaign, [user])[0]
            plan.remove(campaign, user)
        elif plan.packing.allows(campaign, user):
            change = plan.gains(campaign)[user]
            plan.add(campaign, user)
        else:
            continue
        assert plan.value == pytest.approx(before + change, abs=1e-9)
        assert plan.value == pytest.approx(recount(search, plan.packing.chosen()), abs=1e-5)
    plan.roll_back()
    assert plan.packing.chosen() == start
    assert plan.value == pytest.approx(recount(search, start), abs=1e-5)

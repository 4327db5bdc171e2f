"""What a plan keeps up to date, against counting afresh from the raw sets."""

import math

import numpy as np
import pytest

from app.engine.measures import Measures
from app.engine.runtime import Clock
from app.engine.sampling.shards import sample_shards
from app.engine.search.context import Search
from app.engine.search.plan import Plan
from tests.engine.tiny import keeps_rules, one_thread, random_problem


def search_of(problem, shards=3):
    measures, runtime = Measures(problem, 0, "selection"), one_thread()
    samples = [sample_shards(spec, range(shards), runtime) for spec in measures.pools]
    return Search(measures, samples, runtime, Clock(runtime, math.inf))


def recount(search, seeds):
    total, everyone = 0.0, {user for own in seeds for user in own}
    for number, measure in enumerate(search.measures.revenue):
        contenders = everyone if search.problem.competition else set(seeds[number])
        deadline = search.problem.campaigns[number].deadline
        for shard in search.shards[measure.pool]:
            members = shard.members.tolist()
            for start, end in zip(shard.offsets[:-1].tolist(), shard.offsets[1:].tolist(), strict=True):
                first = next((place for place in range(start, end) if members[place] in contenders), None)
                if first is None or members[first] not in seeds[number]:
                    continue
                if deadline is None or not len(shard.times) or shard.times[first] <= deadline:
                    total += measure.ceiling * float(measure.worth[min(members[start], len(measure.worth) - 1)])
    return total / search.sets


@pytest.mark.parametrize("competition", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_values_gains_and_losses_stay_exact_as_seeds_come_and_go(seed, competition):
    generator = np.random.default_rng(seed)
    search = search_of(random_problem(seed, 8, 16, 3, competition=competition))
    plan, problem = Plan(search.everyone), search.problem
    start = plan.ledger.chosen()
    for _ in range(25):
        campaign, user = int(generator.integers(3)), int(generator.integers(len(search.everyone.users)))
        before, chosen = plan.value, [list(own) for own in plan.ledger.chosen()]
        chosen[campaign].append(int(search.everyone.users[user]))
        assert plan.ledger.allows(campaign, user) == plan.ledger.allowed(campaign)[user] == keeps_rules(problem, chosen)
        if (campaign, user) in plan.ledger.movable():
            change = -plan.revenue.losses(campaign, [user])[0]
            plan.remove(campaign, user)
        elif plan.ledger.allows(campaign, user):
            change = plan.gains(campaign)[user]
            plan.add(campaign, user)
        else:
            continue
        assert plan.value == pytest.approx(before + change, abs=1e-9)
        assert plan.value == pytest.approx(recount(search, plan.ledger.chosen()), abs=1e-5)
    plan.roll_back()
    assert plan.ledger.chosen() == start
    assert plan.value == pytest.approx(recount(search, start), abs=1e-5)

"""The users that are best as only seeds, and how many of them a search should look at."""

from __future__ import annotations

import numpy as np

from app.engine.arrays import Ints
from app.engine.model.limits import SHARED, UNLIMITED
from app.engine.model.problem import Problem
from app.engine.search.sample import Sample

# Set by hand. A longer list slows every step; one that is too short costs another pass.
_USERS_PER_SEED, _FEWEST_USERS = 40, 500
_USERS_PER_RIVAL_SEED = 15  # fewer, since each rival lists that many for the seeds of all
_MOST_TO_SPARE, _USERS_PER_LATER_SEED = 2000, 6  # many seeds need fewer users each


def first_breadth(problem: Problem) -> int:
    """How many users each campaign lists when nothing is known yet."""
    room, each = _seed_room(problem), _USERS_PER_RIVAL_SEED if problem.competition else _USERS_PER_SEED
    return max(_FEWEST_USERS, min(each * room, _MOST_TO_SPARE + _USERS_PER_LATER_SEED * room))


def best_alone(sample: Sample, breadth: int) -> Ints:
    """Each campaign's best users as only seeds, by value and by value for the price."""
    problem = sample.problem
    if problem.has_quotas or breadth >= len(sample.eligible_users):
        return sample.eligible_users
    listed, seen = np.zeros(problem.users, np.bool_), set[object]()
    for campaign, eligible, estimator in zip(
        problem.campaigns, problem.eligible, sample.estimators.revenue, strict=True
    ):
        priced = campaign.costs.strides != (0,)
        # Campaigns that differ only in the scale of their payments rank users alike.
        terms = estimator.kind, estimator.ceiling > 0, np.packbits(eligible).tobytes(), priced and id(campaign.costs)
        if terms not in seen:
            seen.add(terms)
            values = sample.singleton_spreads(estimator) * eligible
            for keys in [values, values / np.maximum(campaign.costs, 1e-6)] if priced else [values]:
                listed |= (keys >= np.partition(keys, -breadth)[-breadth]) & (keys > 0)
    return np.flatnonzero(listed)


def _seed_room(problem: Problem) -> int:
    """About how many different users the limits have room for."""
    room, limits = 0.0, problem.limits
    for number, eligible in enumerate(problem.eligible):
        counts = [float(problem.users if (most := limits.seed_counts[number]) == UNLIMITED else most)]
        for resource, weights in enumerate(limits.resources):
            if limits.has_budget(number, resource) and eligible.any() and (mean := weights[number][eligible].mean()):
                own, shared = limits.budgets[number][resource], limits.budgets[SHARED][resource]
                counts += [own / float(mean), shared / float(mean) / len(problem.campaigns)]
        room += min(counts)
    return int(room / max(1.0, float(problem.caps.mean())))

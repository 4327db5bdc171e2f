"""The users that are best as only seeds, and how many of them a search should look at."""

from __future__ import annotations

import numpy as np

from app.engine.arrays import Ints
from app.engine.model.limits import SHARED, UNLIMITED
from app.engine.model.problem import Problem
from app.engine.search.sample import Sample


def first_breadth(sample: Sample, problem: Problem | None = None) -> int:
    """How many users each campaign lists when nothing is known yet; for the limits of `problem`, if that is given."""
    tuning, room = sample.tuning, _seed_room(problem or sample.problem)
    many = tuning.most_spare_users + tuning.users_per_later_seed * room
    return max(tuning.fewest_users, min(sample.interaction.users_per_seed(tuning) * room, many))


def best_alone(sample: Sample, breadth: int) -> Ints:
    """Each campaign's best users as only seeds, by value and by value for the price."""
    problem = sample.problem
    if problem.has_quotas or breadth >= len(sample.eligible_users):
        return sample.eligible_users
    listed, seen = np.zeros(problem.users, np.bool_), set[object]()
    for number, (eligible, estimator) in enumerate(zip(problem.eligible, sample.estimators.revenue, strict=True)):
        prices = [weights[number] for weights in problem.limits.resources if weights[number].strides != (0,)]
        # Campaigns that differ only in the scale of their payments rank users alike.
        terms = estimator.kind, estimator.ceiling > 0, np.packbits(eligible).tobytes(), *map(id, prices)
        if terms not in seen:
            seen.add(terms)
            values = sample.singleton_spreads(estimator) * eligible
            for keys in [values, *(values / np.maximum(own, 1e-6) for own in prices)]:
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

"""The hard rules, checked plainly on a finished allocation. No solver shares this code, so it checks them all."""

from __future__ import annotations

from collections import Counter
from decimal import Decimal

import numpy as np

from app.engine.model.problem import MONEY_UNIT, Problem, Seeds


def _money(millionths: int) -> str:
    return f"{(Decimal(millionths) / MONEY_UNIT).normalize():f}"


def broken_rule(problem: Problem, seeds: Seeds) -> str | None:
    """The first rule that the seeds break, in words."""

    def named(user: int) -> str:
        return f"user {str(problem.user_ids[user])!r}"

    for campaign, users in zip(problem.campaigns, seeds, strict=True):
        own = f"campaign {campaign.name!r}"
        present = campaign.in_round(np.ones(campaign.network.users, np.bool_), problem.users)
        adopted = problem.adopters(campaign)
        for user, times in Counter(users).items():
            if adopted[user]:
                return f"{named(user)} has adopted already, so it cannot be a seed of {own}"
            if times > 1:
                return f"{named(user)} is listed twice for {own}"
            if not present[user]:
                return f"{named(user)} is not in the network of {own}"
            if campaign.costs[user] < 0:
                return f"{named(user)} has no price in the `costs` of {own}"
            if problem.candidates is not None and not problem.candidates[user]:
                return f"{named(user)} is not among the `candidates`"
        if dropped := set(campaign.committed) - set(users):
            return f"{named(min(dropped))} is committed to {own} but is not among its seeds"
        if campaign.max_seeds is not None and len(users) > campaign.max_seeds:
            return f"{own} has {len(users)} seeds, over its `max_seeds` of {campaign.max_seeds}"
        if campaign.budget is not None and (cost := campaign.cost_of(users)) > campaign.budget:
            return f"{own} costs {_money(cost)}, over its `budget` of {_money(campaign.budget)}"
    loads = Counter(user for users in seeds for user in users)
    for user, load in loads.items():
        if load > problem.caps[user]:
            limit = "the one that `competition` allows" if problem.competition and load > 1 else "its `user_cap`"
            return f"{named(user)} is seeded with {load} campaign{'s' * (load > 1)}, more than {limit}"
    seeded = np.array([*loads.elements()], np.int64)
    for number, group in enumerate(problem.group_caps, 1):
        if (count := np.count_nonzero(group.members[seeded])) > group.max_seeds:
            return f"group {number} of `group_caps` has {count} seeds, over its `max_seeds` of {group.max_seeds}"
    if problem.shared_budget is not None and (cost := problem.cost_of(seeds)) > problem.shared_budget:
        return f"the seeds cost {_money(cost)}, over the `shared_budget` of {_money(problem.shared_budget)}"
    return None

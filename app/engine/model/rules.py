"""The hard rules, checked plainly on a finished allocation. No solver shares this code, so it checks them all."""

from __future__ import annotations

from collections import Counter
from decimal import Decimal

import numpy as np

from app.engine.model.problem import MONEY_UNIT, Campaign, Problem, Seeds


def _money(millionths: int) -> str:
    return f"{(Decimal(millionths) / MONEY_UNIT).normalize():f}"


def _counted(problem: Problem, campaign: Campaign, users: tuple[int, ...], amounts: list[int]) -> int:
    """What these seeds take of a limit. Under `overbook` that is the average, to the millionth for each."""
    pairs = zip(amounts, campaign.chances_of(users).tolist(), strict=True)
    return sum(round(amount * chance) if problem.overbook and chance < 1 else amount for amount, chance in pairs)


def broken_rule(problem: Problem, seeds: Seeds) -> str | None:
    """The first rule that the seeds break, in words."""

    def named(user: int) -> str:
        return f"user {str(problem.user_ids[user])!r}"

    spent = 0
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
        heads = _counted(problem, campaign, users, [MONEY_UNIT] * len(users))
        if campaign.max_seeds is not None and heads > campaign.max_seeds * MONEY_UNIT:
            return f"{own} has {_money(heads)} seeds, over its `max_seeds` of {campaign.max_seeds}"
        spent += (cost := _counted(problem, campaign, users, campaign.costs[list(users)].tolist()))
        if campaign.budget is not None and cost > campaign.budget:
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
    if problem.shared_budget is not None and spent > problem.shared_budget:
        return f"the seeds cost {_money(spent)}, over the `shared_budget` of {_money(problem.shared_budget)}"
    return None

"""Which limits hold an allocation back, and by how much each is raised to see what it is worth."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from app.engine.checkpoints import checkpoint
from app.engine.model.limits import LinearLimit
from app.engine.model.problem import MAX_MONEY, MONEY_UNIT, Problem, Seeds, seeded_users
from app.engine.model.result import BindingLimit


def _needed_for_one_more(problem: Problem, seeds: Seeds, limit: LinearLimit) -> int:
    """The capacity that would let in the lightest candidate that is not a seed yet; 0 if there is none."""
    if not isinstance(limit.weights, tuple):
        return limit.used_by(seeds) + 1
    lightest = []
    for number in range(len(seeds)) if limit.campaign is None else [limit.campaign]:
        campaign, weights = problem.campaigns[number], limit.weights[number]
        open_to = (campaign.costs >= 0) & (weights >= 0) & ~problem.adopters(campaign)
        open_to &= True if problem.candidates is None else problem.candidates
        open_to[list(seeds[number])] = False
        lightest += [int(weights[open_to].min())] if open_to.any() else []
    return limit.used_by(seeds) + min(lightest) if lightest else 0


def binding_limits(problem: Problem, seeds: Seeds, at_cap: Sequence[bool]) -> tuple[BindingLimit, ...]:
    """The limits that leave no room for another seed. `at_cap` says whose bills reach their `max_payment`."""
    found = [BindingLimit("max_payment", number) for number in range(len(seeds)) if at_cap[number]]
    seeded = seeded_users(seeds)  # once, since there may be thousands of groups
    for row in problem.limits.rows:
        group = row.weights if isinstance(row.weights, np.ndarray) and row.campaign is None else None
        needed = _needed_for_one_more(problem, seeds, row) if group is None else np.count_nonzero(group[seeded]) + 1
        found += [BindingLimit(*row.key)] * bool(needed > row.capacity)
    loads, most = Counter(user for users in seeds for user in users), len(problem.contests)  # no cap lets in more
    if capped := sum(problem.caps[user] == load < most for user, load in loads.items()):
        found.append(BindingLimit("user_cap", users=int(capped)))
    return in_order(found)


def in_order(limits: Sequence[BindingLimit]) -> tuple[BindingLimit, ...]:
    """Sorts limits: each campaign's own, then those that all share, with the groups last."""
    return tuple(sorted(limits, key=lambda each: (each.campaign is None, each.campaign or 0, each.group is not None)))


def _tenth(amount: int) -> int:
    """About a tenth, as a round number, and at least 1."""
    return max(1, int(float(f"{amount / 10:.1g}")))


def raised(problem: Problem, seeds: Seeds, binding: BindingLimit) -> tuple[Problem, float]:
    """The problem with that limit raised by a tenth, or by enough for one more seed; and the step as `Worth` has it."""
    checkpoint()
    if binding.limit == "user_cap":  # a cap of 0 says that the user is not to be seeded at all
        return problem.raised({}, problem.caps.clip(0, 1)), 1
    if binding.limit == "max_payment":
        campaigns, number = list(problem.campaigns), binding.campaign or 0
        cap = campaigns[number].max_payment or 0
        campaigns[number] = replace(campaigns[number], max_payment=cap + (step := _tenth(cap or 10 * MONEY_UNIT)))
        return replace(problem, campaigns=tuple(campaigns)), step / MONEY_UNIT
    row = next(row for row in problem.limits.rows if row.key == binding.key)
    step = max(_tenth(row.capacity), _needed_for_one_more(problem, seeds, row) - row.capacity)
    step = min(step, max(MAX_MONEY - row.capacity, 0))
    return problem.raised({row.key: step}), step / row.unit

"""Which campaigns a search that was cut short has left plainly unfinished."""

from __future__ import annotations

import numpy as np

from app.engine.model.problem import Problem, Seeds, seeded_users
from app.engine.model.result import BindingLimit, CampaignOutcome

UNFINISHED = (
    "Its plan is unfinished: the search was cut short before its seeds were properly chosen. A whole search may give "
    "it more or better seeds, and meet any quota that this plan misses."
)


def with_room(problem: Problem, seeds: Seeds, limits: tuple[BindingLimit, ...]) -> list[bool]:
    """[campaigns]: whether the binding `limits` on seeds leave it any user."""
    free = np.bincount(seeded_users(seeds), minlength=problem.users) < problem.caps
    for limit in limits:
        if limit.group is not None:
            free &= ~problem.group_caps[limit.group].members
    full = {limit.campaign for limit in limits if limit.limit not in ("max_payment", "user_cap", "group_cap")}
    return [
        not full & {number, None} and np.count_nonzero(open_to := free & eligible) > open_to[list(own)].sum()
        for number, (own, eligible) in enumerate(zip(seeds, problem.eligible, strict=True))
    ]


def is_near_cap(outcome: CampaignOutcome, cap: float) -> bool:
    """By the forecast. The sample that chose the seeds flatters them, and a small one by any amount."""
    return outcome.revenue.mean >= 0.9 * cap


def lacks_quota(outcome: CampaignOutcome) -> bool:
    return any(not (quota.met or quota.waived) for quota in outcome.quotas)

"""Everything that can be refused without solving. None of it needs edges: a `NetworkOutline` will do."""

from __future__ import annotations

import numpy as np

from app.engine.errors import Refusal
from app.engine.model.problem import Campaign, Parameters, Problem, Seeds, campaign_fault
from app.engine.model.rules import broken_rule
from app.engine.objectives import OBJECTIVES
from app.engine.solvers.registry import checked_solver


def check(problem: Problem, parameters: Parameters) -> None:
    """Raises a `Refusal` that names the first fault."""
    _check_setting(problem)
    objective = OBJECTIVES[problem.objective]
    objective.check(problem)
    if feature := min(problem.features.intersection(objective.refuses), default=None):
        raise Refusal(f"The `{problem.objective}` objective cannot be used under `{feature}`.", f"/{feature}")
    if broken := broken_rule(problem, problem.committed):
        raise Refusal(f"The committed seeds break a rule: {broken}.", "/committed")
    checked_solver(problem, parameters)


def check_evaluation(problem: Problem, seeds: Seeds) -> None:
    def refusal(campaign: Campaign, user: int, fault: str) -> Refusal:
        return Refusal(
            f"User {str(problem.user_ids[user])!r}, a seed of campaign {campaign.name!r}, {fault}.", "/seeds"
        )

    _check_setting(problem)
    holders: dict[int, Campaign] = {}
    for campaign, users in zip(problem.campaigns, seeds, strict=True):
        present, own = campaign.in_round(np.ones(campaign.network.users, np.bool_), problem.users), set()
        adopted = problem.adopters(campaign)
        for user in users:
            if user in own:
                raise refusal(campaign, user, "is listed twice")
            if adopted[user]:
                raise refusal(campaign, user, "has adopted already")
            if not present[user]:
                raise refusal(campaign, user, "is not in that campaign's network")
            if campaign.costs[user] < 0:
                raise refusal(campaign, user, "has no price in that campaign's `costs`")
            if problem.competition and user in holders:
                raise refusal(campaign, user, f"also seeds {holders[user].name!r}, which `competition` forbids")
            own.add(user)
            holders[user] = campaign


def _check_setting(problem: Problem) -> None:
    if not problem.campaigns:
        raise Refusal("A round needs at least one campaign.", "/campaign_ids")
    if not all(0 <= factor <= 1 for factor in problem.fatigue):
        raise Refusal("Every `fatigue` factor must be from 0 to 1.", "/fatigue")
    if problem.competition and len({campaign.network.key for campaign in problem.campaigns}) > 1:
        raise Refusal("Under `competition` all campaigns must spread on one network.", "/competition")
    if problem.competition and len({campaign.virality for campaign in problem.campaigns}) > 1:
        raise Refusal("Under `competition` all campaigns must have the same `virality`.", "/competition")
    tables = [1.0 if campaign.acceptance is None else campaign.acceptance for campaign in problem.campaigns]
    if problem.competition and not all(own is tables[0] or np.all(own == tables[0]) for own in tables):
        raise Refusal("Under `competition` all campaigns must have the same `acceptance`.", "/competition")
    for number, campaign in enumerate(problem.campaigns):
        if problem.model == "continuous" and not campaign.network.has_delays:
            raise Refusal(
                f"The `continuous` model needs delays, and the network of campaign {campaign.name!r} has none. Upload "
                "edges with a `rate` column or with `shape` and `scale`, or use `ic` or `lt`.",
                "/model",
            )
        for position, quota in enumerate(campaign.quotas, 1):
            if quota.min_reach > (size := int(campaign.on_network(quota.segment).sum())):
                fault = f"asks for {quota.min_reach:g} adopters in quota {position}, but that segment has {size} users."
                raise campaign_fault(number, campaign, fault)

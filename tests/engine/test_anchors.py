"""Anchors under `min_cost`, on networks whose cascades are certain, so that every right answer can be counted."""

from dataclasses import replace

import numpy as np
import pytest

from app.engine.anchors import Anchors
from app.engine.problem import MONEY_UNIT, GroupCap, Quota
from app.engine.search.goals import LeastCost
from app.engine.search.optimiser import best_greedy, optimise
from tests.engine.search.test_plan import search_of
from tests.engine.tiny import campaign_of, exact_optimum, mask, network_of, problem_of


@pytest.mark.parametrize("shortlisted", [False, True])
@pytest.mark.parametrize("limit", ["max_seeds", "budget", "shared_budget", "group_cap", "user_cap"])
def test_the_bound_allows_for_what_an_anchor_keeps_out(limit, shortlisted):
    """User 1 reaches the whole segment for 10. Beside the anchor, user 0, each limit rules it out."""
    network = network_of([(1, 2, 1), (1, 3, 1)])
    campaigns = [campaign_of(network, costs=[1, 10, 20, 20], quotas=(Quota(mask(4, [2, 3]), 2),))]
    rules, anchors = {}, [(0,)]
    if limit in ("max_seeds", "budget"):
        campaigns[0] = replace(campaigns[0], **{limit: 1 if limit == "max_seeds" else 10 * MONEY_UNIT})
    elif limit == "user_cap":  # here user 1 is itself the anchor, of another campaign
        campaigns, anchors = [*campaigns, campaign_of(network)], [(), (1,)]
    else:
        rules = {limit: 10} if limit == "shared_budget" else {"group_caps": (GroupCap(mask(4, [0, 1]), 1),)}
    asked = problem_of(*campaigns, objective="min_cost", **rules)
    leading = (replace(c, committed=own, anchored=bool(own)) for c, own in zip(campaigns, anchors, strict=True))
    search = search_of(replace(asked, campaigns=tuple(leading)))
    search.aims = search.floors = [[2.0] * len(campaign.quotas) for campaign in campaigns]
    optimised = optimise(search)
    if shortlisted:
        optimised = replace(optimised, plan=best_greedy(search.among(np.array([2, 3])), search.aims, LeastCost()))
    least = -Anchors(search_of(asked), search.problem).bound(search, optimised) / MONEY_UNIT
    assert least == pytest.approx(exact_optimum(asked)) == 10

"""Sentinels under `min_cost`, on networks whose cascades are certain, so that every right answer can be counted."""

from dataclasses import replace

import numpy as np
import pytest

from app.engine.model.problem import MONEY_UNIT, GroupCap, Quota
from app.engine.objectives.min_cost import LeastCost
from app.engine.quotas.steering import QuotaTerms
from app.engine.search.local_search import best_greedy
from app.engine.sentinels.for_quotas import bound_on_cover
from app.engine.sentinels.seeded import Sentinels
from app.engine.solvers.optimiser import cheapest_cover
from tests.engine.quotas.test_quotas import core_and_pairs, reach_of, run, verdicts
from tests.engine.search.test_plan import search_of
from tests.engine.tiny import campaign_of, exact_optimum, mask, network_of, problem_of


@pytest.mark.parametrize("shortlisted", [False, True])
@pytest.mark.parametrize("limit", ["max_seeds", "budget", "shared_budget", "group_cap", "user_cap"])
def test_the_bound_allows_for_what_a_sentinel_keeps_out(limit, shortlisted):
    """User 1 reaches the whole segment for 10. Beside the sentinel, user 0, each limit rules it out."""
    network = network_of([(1, 2, 1), (1, 3, 1)])
    campaigns = [campaign_of(network, costs=[1, 10, 20, 20], quotas=(Quota(mask(4, [2, 3]), 2),))]
    rules, sentinels = {}, [(0,)]
    if limit in ("max_seeds", "budget"):
        campaigns[0] = replace(campaigns[0], **{limit: 1 if limit == "max_seeds" else 10 * MONEY_UNIT})
    elif limit == "user_cap":  # here user 1 is itself the sentinel, of another campaign
        campaigns, sentinels = [*campaigns, campaign_of(network)], [(), (1,)]
    else:
        rules = {limit: 10} if limit == "shared_budget" else {"group_caps": (GroupCap(mask(4, [0, 1]), 1),)}
    asked = problem_of(*campaigns, objective="min_cost", **rules)
    leading = (replace(c, committed=own, has_sentinels=bool(own)) for c, own in zip(campaigns, sentinels, strict=True))
    search = search_of(replace(asked, campaigns=tuple(leading)))
    goals = [[2.0] * len(campaign.quotas) for campaign in campaigns]
    optimised = cheapest_cover(replace(search, quotas=QuotaTerms(goals, goals)))
    plan = best_greedy(search.sample.among(np.array([2, 3])), goals, LeastCost()) if shortlisted else optimised.plan
    found = Sentinels(asked, search.problem, 0)
    least = -bound_on_cover(found, search.sample, plan, optimised.bound, goals, search.tolerance).at_most / MONEY_UNIT
    assert least == pytest.approx(exact_optimum(asked)) == 10


def test_a_sentinel_does_not_take_the_seat_in_a_group_that_a_quota_needs():
    # Only user 300 can reach itself, so the core must be set off by user 7, who is outside the group.
    quotas = Quota(mask(700, range(700)), 400), Quota(mask(700, [300]), 1)
    group = GroupCap(mask(700, set(range(301)) - {7}), 1)
    problem = problem_of(campaign_of(core_and_pairs(), quotas=quotas), objective="min_cost", group_caps=(group,))
    answer = run(problem, 4 << 20, target_ratio=0.8)
    assert verdicts(answer) == [True, True] and {7, 300} <= set(answer.seeds[0])
    assert answer.details["anchors"] == 1 and answer.certificate.bound <= 49


@pytest.mark.parametrize("needed", [0, 150])
def test_a_sentinel_does_not_take_a_user_that_another_campaign_needs(needed):
    network = core_and_pairs()
    costs = [1 if user in (0, 150) or user >= 300 else None for user in range(700)]
    large = campaign_of(network, costs=costs, quotas=(Quota(mask(700, range(700)), 400),))
    small = campaign_of(network, costs=[1 if user == needed else None for user in range(700)])
    small = replace(small, quotas=(Quota(mask(700, [needed]), 1),))
    answer = run(problem_of(large, small, objective="min_cost"), 4 << 20, target_ratio=0.8)
    assert verdicts(answer) == [True, True] and answer.seeds[1] == (needed,)
    assert answer.certificate.bound <= 50


def test_leading_seeds_are_credited_with_all_their_adopters_whichever_quota_comes_first():
    quotas = Quota(mask(700, [300, 301]), 2), Quota(mask(700, range(700)), 400)
    campaign = campaign_of(core_and_pairs(), committed=(300,), quotas=quotas)
    committed, sentinel, *_ = (
        run(problem_of(campaign, objective="min_cost"), 4 << 20, target_ratio=0.8).campaigns[0].seeds
    )
    assert [committed.marginal_revenue, sentinel.marginal_revenue] == pytest.approx([2, 300], rel=0.03)


def test_a_committed_hub_is_not_reported_as_a_sentinel():
    answer = run(reach_of(core_and_pairs(), 400, committed=(0,)), 4 << 20, target_ratio=0.8, solver="ms_greedy")
    assert (verdicts(answer), answer.warnings) == ([True], ())
    assert "anchors" not in answer.details and "anchors" not in answer.guarantee

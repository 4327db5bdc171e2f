"""`adopted`, `follows` and `virality`. On STARS the seeds are `big`, then `mid`, then `small`."""

import pytest

from tests.harness.api import STAR_USERS, STARS, holds, seeds_of

pytestmark = pytest.mark.usefixtures("without_fits")

HEADER = "campaign,user,event\n"


@pytest.fixture
def network(host):
    return host.network(users=STAR_USERS)


def test_adopters_pay_nothing_more_and_meet_no_quota(host, network):
    campaign = host.campaign(max_seeds=1, quotas=[{"min_reach": 5}])
    adopted = {campaign: ["big0", "big1", "big2", "big3", "ghost"]}
    allocation = host.allocate(network, campaign, adopted=adopted)
    assert seeds_of(allocation) == [["mid"]]
    assert holds(allocation["expected_revenue"], 4) and not allocation["campaigns"][0]["quotas"][0]["met"]
    assert any("1 of 5 ids are not in the network" in warning for warning in allocation["warnings"])
    assert host.evaluate(network, {campaign: ["big"]}, adopted=adopted)["expected_revenue"]["mean"] == 3
    (bill,) = host.report_outcomes(allocation, "user\nbig0\nmid0\n")["campaigns"]
    assert (bill["adopters"], bill["already_adopted"]) == (2, 1)
    following = host.evaluate(network, {campaign: ["big"]}, follows=allocation["id"])
    assert following["expected_revenue"]["mean"] == 3


def test_what_adopted_and_follows_cannot_name(host, network):
    campaign = host.campaign(max_seeds=2)
    request = {"network_id": network, "campaign_ids": [campaign]}
    assert host.refusal("/v1/allocations", request | {"adopted": {"cmp_x": []}})[0] == "/adopted/cmp_x"
    assert host.refusal("/v1/allocations", request | {"follows": "alc_x"})[0] == "/follows"
    both = {"adopted": {campaign: ["big"]}, "committed": {campaign: ["big"]}}
    assert "has adopted already" in host.refusal("/v1/allocations", request | both)[1]
    first = host.allocate(network, campaign)
    host.report_outcomes(first, "user,event\nbig,declined\n")
    asked = {"follows": first["id"], "committed": {campaign: ["big"]}}
    assert "declined this campaign" in host.refusal("/v1/allocations", request | asked)[1]


def test_seeds_say_whether_they_are_new(host, network):
    campaign = host.campaign(max_seeds=2)
    seeds = host.allocate(network, campaign, committed={campaign: ["small"]})["campaigns"][0]["seeds"]
    assert {seed["user"]: seed["committed"] for seed in seeds} == {"small": True, "big": False}


def test_the_next_wave_gets_what_is_left_on_a_newer_network_and_asks_no_decliner(host, network):
    quotas = [{"where": {"country": "AT"}, "min_reach": 3}]
    tea = host.campaign("tea", max_seeds=2, costs=2, budget=5, max_payment=30, quotas=quotas)
    first = host.allocate(network, tea)
    host.report_outcomes(first, HEADER + "tea,big,declined\ntea,mid0,\n")
    newer = host.network(STARS.replace("mid,mid0,1\n", ""), STAR_USERS.replace("mid0,AT,20\n", ""))
    coffee = host.campaign("coffee", max_seeds=1)
    second = host.allocate(newer, tea, coffee, follows=first["id"])
    left, new = second["campaigns"]
    assert (left["max_seeds"], left["budget"], left["max_payment"], left["quotas"][0]["min_reach"]) == (1, 3, 28, 1)
    assert (left["used"], new["used"]) == ({"seeds": 1, "adopters": 2, "cost": 2, "payments": 2}, None)
    assert (seeds_of(second), second["follows"]) == ([["mid1"], ["big"]], first["id"])
    terms = host.get(f"/v1/allocations/{second['id']}/terms")["campaigns"][0]
    assert (terms["budget"], terms["used"]) == (5, left["used"])

    # A quota that is new counts the earlier adopters who are in its audience.
    host.patch(f"/v1/campaigns/{tea}", {"quotas": [{"where": {"age": {"min": 20}}, "min_reach": 4}]})
    assert host.allocate(network, tea, follows=first["id"])["campaigns"][0]["quotas"][0]["min_reach"] == 2


def test_user_cap_holds_over_the_chain_and_other_shared_limits_are_a_waves_own(host, network):
    first = host.allocate(network, host.campaign(max_seeds=1))
    rules = {"follows": first["id"], "shared_budget": 1, "group_caps": [{"where": {}, "max_seeds": 1}]}
    second = host.allocate(network, host.campaign(max_seeds=1), **rules)
    assert seeds_of(second) == [["mid"]]
    assert [sum(words in text for text in second["warnings"]) for words in ("no outcomes", "wave alone")] == [1, 2]
    assert seeds_of(host.allocate(network, host.campaign(max_seeds=1), user_cap=2, **rules)) == [["big"]]


@pytest.mark.parametrize("limit", [{"max_seeds": 1}, {"budget": 1}, {"max_seeds": 3, "max_payment": 2}])
def test_a_campaign_that_has_used_up_a_limit_gets_no_seed(host, network, limit):
    campaign = host.campaign(**limit, quotas=[{"min_reach": 1}])
    first = host.allocate(network, campaign)
    host.report_outcomes(first, "user\nbig0\nmid0\n")
    second = host.allocate(network, campaign, follows=first["id"])
    assert seeds_of(second) == [[]] and any("has used up" in warning for warning in second["warnings"])
    assert host.send("GET", f"/v1/allocations/{second['id']}/report").is_success


def test_under_competition_a_rival_that_has_left_keeps_its_adopters(host, network):
    first = host.allocate(network, host.campaign(max_seeds=1), competition=True)
    host.report_outcomes(first, "user\nmid0\nmid1\nmid2\n")
    second = host.allocate(network, host.campaign(max_seeds=1), competition=True, follows=first["id"])
    assert seeds_of(second) == [["small"]]
    assert host.report_outcomes(second, "user\nmid0\n")["campaigns"][0]["already_adopted"] == 1


def test_a_wave_has_one_published_follower_and_is_deleted_last(host, network):
    campaign = host.campaign(max_seeds=1)
    first = host.allocate(network, campaign)
    second, draft = (host.allocate(network, campaign, follows=first["id"]) for _ in range(2))
    third = host.allocate(network, campaign, follows=draft["id"])
    paths = [f"/v1/allocations/{wave['id']}" for wave in (first, second, draft, third)]
    assert host.get(paths[0])["followed_by"] is None
    host.publish(second)
    host.publish(second, reveal_seeds=True)
    assert host.get(paths[0])["followed_by"] == second["id"]
    assert second["id"] in host.publish(draft, expect=409)["detail"]
    host.publish(third, expect=409)
    host.delete(paths[0], expect=409)
    host.delete(paths[1])
    assert host.get(paths[0])["followed_by"] is None
    host.publish(third)
    host.delete(paths[3])
    job = host.start_allocation(network, campaign, follows=draft["id"])
    host.delete(paths[2], expect=409)
    host.post(f"/v1/jobs/{job['id']}/cancel")
    host.delete(paths[2])
    host.delete(paths[0])


def test_a_plan_on_outcomes_that_have_changed_is_published_only_with_a_warning(host, network):
    campaign = host.campaign(max_seeds=1)
    first = host.allocate(network, campaign)
    host.report_outcomes(first, "user\nbig0\n")
    current = host.allocate(network, campaign, follows=first["id"])
    stale = host.allocate(network, campaign, follows=current["id"])
    host.report_outcomes(first, "user\nbig0\n")
    assert host.publish(current)["warnings"] == current["warnings"]
    host.report_outcomes(first, "user\nbig1\n")
    host.set_policy(approval=True)
    host.publish(stale, expect=409)
    host.set_policy(approval=False)
    assert "outcomes of an earlier wave changed" in host.publish(stale)["warnings"][-1]


def test_a_correction_of_an_earlier_wave_bills_the_later_ones_again(site, host, network):
    owner = host.advertiser(webhook_url="https://owner.test/")
    campaign = owner.campaign(budget=1, max_payment=5)
    first = host.publish(host.allocate(network, campaign))
    host.report_outcomes(first, "user,event\nbig,declined\n")
    second = host.publish(host.allocate(network, campaign, follows=first["id"]))
    assert host.report_outcomes(second, "user\nmid0\nmid1\nbig0\n")["total"] == 1 + 4

    host.clear_outcomes(first)
    assert host.report_outcomes(first, "user\nbig0\nbig1\n")["total"] == 1 + 3
    (bill,) = owner.statement(second)["campaigns"]
    assert [bill[name] for name in ("adopters", "already_adopted", "seed_cost", "payments", "waived")] == [
        3,
        1,
        0,
        2,
        2,
    ]
    assert owner.statement(second) in [event["data"] for event in site.events()]
    host.clear_outcomes(first)
    assert host.statement(second)["total"] == 1 + 4


def test_virality_scales_one_product_and_is_the_hosts_alone(host):
    network, owner = host.network("source,target,probability\na,b,0.4\n"), host.advertiser(may_quote=True)
    tea, coffee = owner.campaign(max_seeds=1), host.campaign(max_seeds=1)
    path = f"/v1/campaigns/{tea}"
    owner.post("/v1/campaigns", {"name": "x", "virality": 2}, expect=403)
    owner.patch(path, {"virality": 2}, expect=403)
    assert host.patch(path, {"virality": 1})["version"] == 1
    assert host.patch(path, {"virality": 3})["version"] == 2
    assert "virality" not in owner.patch(path, {"max_seeds": 1})
    assert holds(owner.quote(network, tea)["expected_reach"], 2)

    what_if = host.allocate(network, tea, coffee, user_cap=2, overrides={coffee: {"virality": 0.5}})
    assert [campaign["virality"] for campaign in what_if["campaigns"]] == [3, 0.5]
    assert holds(what_if["campaigns"][1]["expected_reach"], 1.2)
    assert holds(host.evaluate(network, {tea: ["a"]}, overrides={tea: {"virality": None}})["expected_revenue"], 1.4)
    rivals = {"network_id": network, "campaign_ids": [tea, coffee], "competition": True}
    assert "same `virality`" in host.refusal("/v1/allocations", rivals)[1]
    assert host.refusal(path, {"virality": -1}, "PATCH")[0] == "/virality"
    assert host.patch(path, {"virality": None})["virality"] == 1

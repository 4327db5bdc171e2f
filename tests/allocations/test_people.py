"""Seeds who say no and users who buy anyway, as terms of the service."""

import json
import re

import pytest
from sqlalchemy import select, update

from app.allocations.tables import AllocationRow
from app.campaigns.tables import CampaignRow
from app.core.blobs import BlobRow
from app.core.ids import now
from app.jobs.housekeeping import expire
from tests.harness.api import holds, seeds_of

FEW_FOLLOWERS = {"followers": {"max": 3}}


def means(campaign):
    parts = campaign["without_seeds"]["reach"], campaign["expected_reach"], campaign["lift"]["reach"]
    return [interval["mean"] for interval in parts]


@pytest.mark.parametrize(
    ("edges", "acceptance", "organic", "anyway", "paid_for", "lift"),
    [
        ("a,b b,c", 0.5, {"b": 0.2}, 0.4, {"adopters": 1.7, "referred": 1.3}, 1.3),
        ("a,c x,y y,c", 1, {"x": 1}, 3, {"adopters": 4, "referred": 2}, 1),
    ],
)
def test_allocations_evaluations_and_quotes_give_the_closed_form(
    host, edges, acceptance, organic, anyway, paid_for, lift
):
    network, acme = host.network(edges.replace(" ", "\n"), probability="1"), host.advertiser(may_quote=True)
    host.set_policy(acceptance=acceptance, costs={"users": {"a": 3}})
    for pays_for, reach in paid_for.items():
        campaign = acme.campaign(max_seeds=1, pays_for=pays_for)
        host.patch(f"/v1/campaigns/{campaign}", {"organic": {"users": organic}})
        for result in (
            host.allocate(network, campaign, runs=0)["campaigns"][0],
            host.evaluate(network, {campaign: ["a"]}, runs=0)["campaigns"][0],
            acme.quote(network, campaign, runs=0),
        ):
            assert means(result) == pytest.approx([anyway, reach, lift], abs=0.06)
            assert (result["expected_seeds"], result["expected_cost"], result["cost"]) == (
                acceptance,
                3 * acceptance,
                3,
            )
            assert result["expected_bill"]["mean"] == pytest.approx(3 * acceptance + reach, abs=0.06)


def test_a_committed_seed_has_agreed_and_a_papers_solver_refuses(host):
    network, campaign = host.network(), host.campaign(max_seeds=1, acceptance=0.25)
    (outcome,) = host.allocate(network, campaign, committed={campaign: ["mid"]}, runs=0)["campaigns"]
    assert (outcome["expected_seeds"], holds(outcome["lift"]["reach"], 4)) == (1, True)
    request = {"network_id": network, "campaign_ids": [host.campaign(acceptance=0.25)], "shared_budget": 2}
    assert "`acceptance`" in host.refusal("/v1/allocations", request | {"solver": "rmg"})[1]


def test_overbooking_follows_the_policy_unless_the_round_says_and_its_risk_is_the_hosts(host):
    network, acme = host.network(), host.advertiser(may_quote=True)
    host.set_policy(acceptance=0.5, overbook=True)
    campaign = acme.campaign(budget=4, costs=4, max_payment=100)
    allocation, quote = host.allocate(network, campaign, runs=0), acme.quote(network, campaign, runs=0)
    # Both agree one time in four, and the host then bears the second seed.
    assert allocation["overrun"] == pytest.approx({"chance": 0.25, "expected_cost": 1}, 0.05)
    host.publish(allocation)
    published = acme.get(f"/v1/allocations/{allocation['id']}")
    for own in (quote, published["campaigns"][0]):
        assert (own["cost"], own["expected_cost"], own["max_bill"]) == (8, 4, 104)
        assert own["expected_bill"]["mean"] == pytest.approx(3 + (7 + 4) / 2, 0.03)
    assert not re.search("overrun|assumed|unseeded|added_revenue", json.dumps([quote, published]))
    plain = host.allocate(network, campaign, overbook=False, runs=0)
    assert (seeds_of(plain), plain["overrun"]) == ([["big"]], None)


def test_chances_are_checked_and_null_resets_them(host):
    path = f"/v1/campaigns/{host.campaign(acceptance=0.5, organic={'users': {'a': 0.25}})}"
    for at, wrong in (("/organic", 1.5), ("/acceptance/users/a", {"users": {"a": -0.1}})):
        pointer, detail = host.refusal(path, {at.split("/")[1]: wrong}, method="PATCH")
        assert (pointer, "from 0 to 1" in detail) == (at, True)
    assert host.put(f"{path}/organic", content="user,value\na,0.5\nb,25\n", expect=422)["errors"][0]["line"] == 3
    assert "from 0 to 1" in host.refusal("/v1/policy/acceptance?default=2", method="PUT", content="a,1\n")[1]

    reset = host.patch(path, {"acceptance": None, "organic": None})
    assert (reset["acceptance"], reset["organic"], reset["pays_for"]) == (None, 0, "adopters")
    host.get(f"{path}/acceptance", expect=404)
    first = host.get("/v1/policy")
    host.set_policy(acceptance=0.5, overbook=True)
    assert host.set_policy(acceptance=None, overbook=None) == first
    tags = [host.send("PATCH", "/v1/policy", changes).headers["ETag"] for changes in ({}, first, {"overbook": True})]
    assert tags[0] == tags[1] != tags[2]


def test_the_terms_keep_their_files_and_overbook_and_a_what_if_replaces_a_file(site, host):
    network, campaign = host.network(), host.campaign(max_seeds=1)
    paths = ["/v1/policy/acceptance", f"/v1/campaigns/{campaign}/organic"]
    for path in paths:
        host.put(f"{path}?default=0.5", content="user,value\nbig,12.5%\n")
        reply = host.send("GET", path)
        assert (reply.text, reply.headers["X-Table-Default"]) == ('user,value\r\n"big",0.125\r\n', "0.5")
    host.set_policy(overbook=True)
    stated = host.allocate(network, campaign, candidates={"user": "big"}, runs=0)
    what_if = {campaign: {"organic": {"default": 0}, "acceptance": 1}}
    (tried,) = host.evaluate(network, {campaign: ["mid"]}, overrides=what_if, runs=0)["campaigns"]
    assert (tried["has_organic"], tried["has_acceptance"], tried["expected_reach"]["mean"]) == (False, False, 4)

    def blobs_left():
        site.execute(update(BlobRow).where(BlobRow.expires_at.is_not(None)).values(expires_at=now()))
        expire(site.services)
        return site.count(BlobRow)

    before = blobs_left()
    host.set_policy(acceptance=None, overbook=False)
    host.delete(f"/v1/campaigns/{campaign}")
    terms = host.get(f"/v1/allocations/{stated['id']}/terms")
    assert terms["policy"]["acceptance"]["file"]["users"] == terms["campaigns"][0]["organic"]["file"]["users"] == 1
    assert (terms["request"]["overbook"], blobs_left()) == (True, before)
    host.delete(f"/v1/allocations/{stated['id']}")
    assert blobs_left() == before - len(paths)


def test_an_advertiser_sets_what_it_pays_for_and_learns_nothing_of_the_tables(host):
    acme, network = host.advertiser(may_quote=True), host.network()
    campaign = acme.campaign(max_seeds=1)
    path, quote = f"/v1/campaigns/{campaign}", {"network_id": network, "campaign_id": campaign}
    host.set_policy(approval=True)
    host.approve(campaign)
    changed = acme.patch(path, {"pays_for": "referred"})
    assert (changed["version"], changed["status"]) == (2, "pending")
    secret = {"segments": [{"where": {"salary": 1}, "value": 0.5}]}
    for term in ("acceptance", "organic"):
        acme.patch(path, {term: None}, expect=403)
        host.patch(path, {term: secret})
        told = json.dumps([acme.get(path), acme.post("/v1/quotes", quote, expect=422)])
        assert (term in told, "salary" in told) == (False, False)
        assert "salary" in host.refusal("/v1/quotes", quote)[1]
        host.patch(path, {term: None})
    host.set_policy(acceptance=secret)
    assert "salary" not in acme.refusal("/v1/quotes", quote)[1]


def test_what_an_earlier_release_stored_has_the_terms_as_they_are_at_first(site, host):
    campaign = host.campaign(max_seeds=1)
    path = f"/v1/campaigns/{campaign}"
    terms_path = f"/v1/allocations/{host.allocate(host.network(), campaign, runs=0)['id']}/terms"
    shown = host.get(path), host.get(terms_path)

    def older(part):
        if isinstance(part, dict):
            newer = ("acceptance", "organic", "pays_for", "overbook")
            return {name: older(value) for name, value in part.items() if name not in newer}
        return [older(each) for each in part] if isinstance(part, list) else part

    for table in (CampaignRow, AllocationRow):
        with site.database.write() as session:
            session.execute(update(table).values(terms=older(session.scalar(select(table.terms)))))
    assert (host.get(path), host.get(terms_path)) == shown
    assert host.patch(path, {"acceptance": None, "organic": 0, "pays_for": "adopters"}) == shown[0]
    assert host.send("GET", f"{path}/organic").headers["X-Table-Default"] == "0"


def test_rivals_with_different_acceptance_are_the_rounds_fault(host):
    network, own = host.network(), host.network()
    rivals = [host.campaign(max_seeds=1, network_id=own, acceptance=chance) for chance in (0.5, None)]
    request = {"network_id": network, "campaign_ids": rivals, "competition": True, "skip_unusable": True}
    assert host.refusal("/v1/allocations", request) == (
        "/competition",
        "Under `competition` all campaigns must have the same `acceptance`.",
    )
    host.set_policy(acceptance={"default": 0.5})
    host.post("/v1/allocations", request, expect=202)


def test_followers_is_the_out_degree_wherever_the_host_writes_it(host):
    """`big`, `mid` and `small` have 6, 3 and 1."""
    network, acme = host.network(), host.advertiser()
    priced = acme.campaign(max_seeds=1)
    costs = {"default": 9, "segments": [{"where": {"Followers": [1, 3]}, "value": 2}]}
    assert host.patch(f"/v1/campaigns/{priced}", {"costs": costs})["warnings"] == []
    own = host.campaign(max_seeds=1, payments={"default": 1, "segments": [{"where": {"followers": 0}, "value": 10}]})
    allocation = host.allocate(network, priced, own, candidates=FEW_FOLLOWERS, committed={own: ["small"]}, runs=0)
    assert (seeds_of(allocation), allocation["campaigns"][0]["cost"]) == ([["mid"], ["small"]], 2)
    host.set_policy(never_seed={"followers": 3})
    assert host.publish(allocation)["campaigns"][0]["seeds"][0]["withdrawn"]
    statement = host.report_outcomes(allocation, f"campaign,user\n{own},small0\n", time_limit=0)
    assert statement["campaigns"][1]["payments"] == 11

    stated = host.network(users="user,followers\nbig,2\nmid,900\n")
    assert seeds_of(host.allocate(stated, priced, candidates=FEW_FOLLOWERS, runs=0)) == [["big"]]


@pytest.mark.parametrize("name", ["followers", "folowers"])
def test_followers_is_no_attribute_to_an_advertiser(host, name):
    network, acme = host.network(), host.advertiser(may_quote=True)
    table = {"default": 1, "segments": [{"where": {"not": {name: 6}}, "value": 2}]}
    for terms in ({"payments": table}, {"costs": table}, {"quotas": [{"where": {name: 6}, "min_reach": 1}]}):
        campaign = acme.campaign(max_seeds=1, **terms)
        _, detail = acme.refusal("/v1/quotes", {"network_id": network, "campaign_id": campaign})
        assert (f"no attribute '{name}'" in detail, "followers" in detail.rpartition(f"attribute '{name}'")[2]) == (
            True,
            False,
        )
        host.refusal("/v1/allocations", {"network_id": network, "campaign_ids": [campaign]})

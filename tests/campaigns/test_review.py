"""Versions, approval, and what an advertiser is told of its own campaign."""

import threading

import pytest

from tests.harness.api import STAR_USERS


@pytest.fixture
def acme(host):
    advertiser = host.advertiser(webhook_url="https://acme.test/hook")
    advertiser.own = advertiser.campaign(max_seeds=1, deadline=2.5, quotas=[{"where": {"vip": True}, "min_reach": 1}])
    advertiser.path = f"/v1/campaigns/{advertiser.own}"
    return advertiser


def state(campaign):
    return campaign["version"], campaign["status"]


def test_approval_covers_one_version_and_is_asked_of_earlier_campaigns_too(site, host, acme):
    assert state(acme.get(acme.path)) == (1, "approved")
    host.post(f"{acme.path}/reject", {"reason": "no"}, expect=409)
    host.set_policy(approval=True)
    assert state(acme.get(acme.path)) == (1, "pending")
    assert state(acme.patch(acme.path, {"payments": 0.01})) == (2, "pending")
    host.post(f"{acme.path}/approve", {"version": 1}, expect=409)
    rejected = host.post(f"{acme.path}/reject", {"reason": "Too low."})
    assert (state(rejected), acme.get(acme.path)["rejection_reason"]) == ((2, "rejected"), "Too low.")
    raised = acme.patch(acme.path, {"payments": 3})
    assert (state(raised), raised["rejection_reason"]) == ((3, "pending"), None)
    for _ in range(2):
        assert state(host.approve(acme.own)) == (3, "approved")
    events = [(event["type"], event["data"]["version"], event["data"]["rejection_reason"]) for event in site.events()]
    assert events == [("campaign.rejected", 2, "Too low."), ("campaign.approved", 3, None)]
    assert state(host.patch(acme.path, {"budget": 9})) == (4, "approved")


def test_every_change_of_terms_needs_approval_again_and_nothing_else_does(host, acme):
    host.set_policy(approval=True)
    approved = host.approve(acme.own)
    same = {name: approved[name] for name in ("name", "payments", "costs", "deadline", "quotas", "budget")}
    assert acme.patch(acme.path, same) | {"virality": 1, "acceptance": None, "organic": 0} == approved
    changes = [{"name": "b"}, {"costs": 2}, {"max_seeds": None}, {"max_payment": 5}, {"network_id": host.network()}]
    changes.append({"quotas": [{"where": {"vip": 1}, "min_reach": 1}]})
    for version, change in enumerate(changes, 2):
        assert state(acme.patch(acme.path, change)) == (version, "pending"), change
        host.approve(acme.own)
    assert state(acme.put(f"{acme.path}/payments", content="user,value\nbig,1\n")) == (version + 1, "pending")
    assert acme.refusal(acme.path, {"status": "approved"}, method="PATCH")[0] == "/status"


def test_the_hosts_own_campaigns_need_no_approval_and_lists_filter_by_status(host, acme):
    own, on_behalf = host.campaign(), host.campaign(advertiser_id=acme.id)

    def having(status):
        return {each["id"] for each in host.get("/v1/campaigns", params={"status": status})["items"]}

    assert (having("approved"), having("pending")) == ({own, on_behalf, acme.own}, set())
    host.set_policy(approval=True)
    assert (having("approved"), having("pending")) == ({own, on_behalf}, {acme.own})
    host.post(f"/v1/campaigns/{own}/reject", {"reason": "no"}, expect=409)


def test_a_stale_if_match_changes_nothing(host, acme):
    first = acme.send("GET", acme.path).headers["ETag"]
    second = acme.send("PATCH", acme.path, {"budget": 1}, {"If-Match": first}).headers["ETag"]
    assert (first, second) == ('"1"', '"2"')
    stale = {"headers": {"If-Match": first}, "expect": 412}
    acme.patch(acme.path, {"budget": 2}, **stale)
    acme.put(f"{acme.path}/payments", content="user,value\nbig,1\n", **stale)
    host.post(f"{acme.path}/approve", {"version": 2}, **stale)
    acme.delete(acme.path, **stale)
    for tags in ("*", '"1", W/"2"'):
        assert acme.patch(acme.path, {}, headers={"If-Match": tags})["budget"] == 1


def test_an_edit_that_races_an_approval_is_never_approved(host, acme):
    host.set_policy(approval=True)
    for version in range(1, 11):
        edit = threading.Thread(target=acme.patch, args=(acme.path, {"budget": version}))
        edit.start()
        host.send("POST", f"{acme.path}/approve", {"version": version})
        edit.join()
        assert state(host.get(acme.path)) == (version + 1, "pending")


def test_an_advertiser_gets_back_its_own_files_but_not_the_hosts(host, acme):
    assert acme.put(f"{acme.path}/payments", content="user,value\nbig,1.5\n")["payments"]["file"]["users"] == 1
    for caller in (acme, host):
        assert caller.send("GET", f"{acme.path}/payments").text == 'user,value\r\n"big",1.5\r\n'
    assert host.put(f"{acme.path}/costs", content="user,value\nbig,1\nmid,2\nmid,2\n")["costs"]["file"]["users"] == 2
    assert acme.get(acme.path)["costs"] == {"held_by": "host"}
    acme.get(f"{acme.path}/costs", expect=403)


def test_terms_that_were_probably_not_meant_get_a_warning(host):
    advertiser = host.advertiser()
    host.network(users=STAR_USERS)
    host.network(users="user,salary\nbig,1\n", visible_to="none")

    def warnings(**terms):
        return advertiser.post("/v1/campaigns", {"name": "a", "max_seeds": 1} | terms)["warnings"]

    def quota(where):
        return [{"where": where, "min_reach": 1}]

    assert warnings(deadline=86_400, quotas=quota({"Country": "DE", "not": {"user": "a"}})) == []
    for terms, words in [
        ({"max_seeds": None}, "no limit"),
        ({"max_seeds": None, "budget": 5, "costs": 0}, "limits nothing"),
        ({"budget": 5, "costs": {"default": 6}}, "less than the cheapest"),
        ({"costs": {}}, "no user a price"),
        ({"payments": {"users": {"a": 0}}}, "pays for no adopter"),
        ({"max_payment": 0}, "`max_payment` is 0"),
        ({"deadline": 20261231}, "like a date"),
        ({"deadline": 1_798_000_000}, "like a date"),
        ({"quotas": quota({"not": [{"contry": "DE"}]})}, "Did you mean 'country'?"),
        ({"quotas": quota({"salary": 1})}, "No network has an attribute 'salary'. Known: user, country, age."),
    ]:
        assert [words in warning for warning in warnings(**terms)] == [True], terms
    host.set_policy(costs=100)
    assert warnings(budget=5) == []  # a warning would tell what seeds cost

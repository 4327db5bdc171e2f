import pytest

OWN_FIELDS = {"campaign_id", "name", "max_seeds", "budget", "seed_count", "cost", "expected_revenue", "expected_reach"}
OWN_FIELDS |= {"deadline", "profit", "quotas", "audiences", "campaign_version", "one_run"}
OWN_FIELDS |= {"max_payment", "expected_bill", "max_bill", "used", "deadline_is_window", "time_unit", "warnings"}
OWN_FIELDS |= {"pays_for", "has_acceptance", "has_organic", "expected_seeds", "expected_cost", "lift", "without_seeds"}


@pytest.fixture
def rivals(host):
    acme, zenith = host.advertiser(webhook_url="https://acme.test/hook"), host.advertiser()
    acme.own, zenith.own = acme.campaign("acme", max_seeds=1, payments=2), zenith.campaign("zenith", max_seeds=1)
    allocation = host.allocate(host.network(), acme.own, zenith.own, competition=True)
    return acme, zenith, f"/v1/allocations/{allocation['id']}"


def test_an_advertiser_sees_its_own_part_once_it_is_published(site, host, rivals):
    acme, zenith, path = rivals
    acme.get(path, expect=404)
    assert acme.get("/v1/allocations")["items"] == []
    assert host.post(f"{path}/publish")["published_at"]
    part = acme.get(path)
    assert set(part) == {"id", "network_id", "model", "confidence", "published_at", "campaigns"}
    assert [(set(each), each["campaign_id"]) for each in part["campaigns"]] == [(OWN_FIELDS, acme.own)]
    assert [each["name"] for each in zenith.get(path)["campaigns"]] == ["zenith"]
    assert acme.get("/v1/allocations")["items"] == [part]
    assert [(event["type"], event["data"]) for event in site.events()] == [("allocation.published", part)]
    acme.get(f"{path}/seeds.csv", expect=403)
    acme.get(f"{path}/seeds.xlsx", expect=403)
    host.advertiser().get(path, expect=404)


def test_seeds_can_be_revealed_and_hidden_again(site, host, rivals):
    acme, _, path = rivals
    for _ in range(2):
        host.post(f"{path}/publish", {"reveal_seeds": True})
    assert [seed["user"] for seed in acme.get(path)["campaigns"][0]["seeds"]] == ["big"]
    table = acme.send("GET", f"{path}/seeds.csv").text
    assert ("big" in table, "mid" in table, "zenith" in table) == (True, False, False)
    assert len(site.events()) == 1
    host.post(f"{path}/publish", {"reveal_seeds": False})
    assert "seeds" not in acme.get(path)["campaigns"][0]


def test_a_part_goes_to_whoever_owned_the_campaign_in_the_round(host, rivals):
    acme, zenith, path = rivals
    host.patch(f"/v1/campaigns/{acme.own}", {"advertiser_id": zenith.id})
    host.post(f"{path}/publish")
    assert [each["name"] for each in zenith.get(path)["campaigns"]] == ["zenith"]


@pytest.mark.parametrize("taking_back", [("POST", "/publish", {"reveal_seeds": False}), ("DELETE", "", None)])
def test_what_the_host_takes_back_is_neither_retried_nor_redelivered(site, host, rivals, taking_back):
    (acme, _, path), (method, suffix, body) = rivals, taking_back
    host.post(f"{path}/publish", {"reveal_seeds": True})
    (revealing,) = acme.get("/v1/deliveries")["items"]
    host.call(method, path + suffix, body)
    acme.post(f"/v1/deliveries/{revealing['id']}/redeliver", expect=409)
    withdrawn = acme.get(f"/v1/deliveries/{revealing['id']}")
    assert (withdrawn["status"], withdrawn["next_attempt_at"]) == ("failed", None)
    assert ["seeds" in event["data"]["campaigns"][0] for event in site.events()] == ([False] if body else [])


@pytest.mark.parametrize("change", [("PATCH", {"payments": 0.01}), ("DELETE", None)])
def test_a_change_since_the_round_is_a_409_under_approval_and_otherwise_a_warning(host, rivals, change):
    acme, zenith, path = rivals
    acme.call(change[0], f"/v1/campaigns/{acme.own}", change[1])
    host.approve(zenith.own)
    host.set_policy(approval=True)
    refusal = host.post(f"{path}/publish", expect=409)["detail"]
    assert (acme.own in refusal, zenith.own in refusal) == (True, False)
    acme.get(path, expect=404)
    host.set_policy(approval=False)
    assert acme.own in host.post(f"{path}/publish")["warnings"][-1]
    assert acme.own in host.get(path)["warnings"][-1]
    assert host.get(f"{path}/terms")["campaigns"][0]["payments"] == 2


def test_only_approved_campaigns_are_published_but_seeds_can_always_be_hidden_again(host, rivals):
    acme, zenith, path = rivals
    host.set_policy(approval=True)
    host.approve(acme.own)
    assert "pending" in host.post(f"{path}/publish", expect=409)["detail"]
    host.approve(zenith.own)
    host.post(f"{path}/publish", {"reveal_seeds": True})
    acme.patch(f"/v1/campaigns/{acme.own}", {"payments": 0.01})
    host.post(f"{path}/publish", {"reveal_seeds": False})
    assert "seeds" not in acme.get(path)["campaigns"][0]


def test_filters_tell_an_advertiser_nothing_of_labels_or_rivals(host):
    acme, network = host.advertiser(), host.network()
    own, other = acme.campaign(max_seeds=1), host.campaign(max_seeds=1)
    both, alone = host.allocate(network, own, other, label="week 1"), host.allocate(network, other, label="week 2")
    host.publish(both)

    def found(caller, **query):
        return [each["id"] for each in caller.get("/v1/allocations", params=query)["items"]]

    assert (both["label"], found(host, label="week 1")) == ("week 1", [both["id"]])
    assert found(host, campaign_id=other) == [alone["id"], both["id"]]
    assert found(host, campaign_id=own) == found(acme, campaign_id=own) == [both["id"]]
    assert found(acme, campaign_id=other) == found(acme, label="week 1") == []

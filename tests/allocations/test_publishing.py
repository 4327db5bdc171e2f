import json

import pytest
from sqlalchemy import select

from app.webhooks.tables import DeliveryRow

OWN_FIELDS = {"campaign_id", "name", "max_seeds", "budget", "seed_count", "cost", "expected_revenue", "expected_reach"}
OWN_FIELDS |= {"deadline", "profit", "quotas", "audiences"}


@pytest.fixture
def rivals(host):
    acme, zenith = host.advertiser(webhook_url="https://acme.test/hook"), host.advertiser()
    acme.own, zenith.own = acme.campaign("acme", max_seeds=1, payments=2), zenith.campaign("zenith", max_seeds=1)
    allocation = host.allocate(host.network(), acme.own, zenith.own, competition=True)
    return acme, zenith, f"/v1/allocations/{allocation['id']}"


def payloads(site):
    with site.database.read() as session:
        texts = session.scalars(select(DeliveryRow.payload).order_by(DeliveryRow.id))
        return [json.loads(text) for text in texts if text is not None]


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
    assert [(event["type"], event["data"]) for event in payloads(site)] == [("allocation.published", part)]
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
    assert len(payloads(site)) == 1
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
    assert ["seeds" in event["data"]["campaigns"][0] for event in payloads(site)] == ([False] if body else [])

from sqlalchemy import select

from migrations.models import Row
from tests.harness.api import STAR_USERS


def test_no_key_is_stored_yet_a_retry_gets_it_again(site, host):
    headers = {"Idempotency-Key": "once"}
    created = host.post("/v1/advertisers", {"name": "Acme"}, headers=headers)
    assert host.post("/v1/advertisers", {"name": "Acme"}, headers=headers) == created
    assert host.with_key(created["api_key"]).get("/v1/me")["name"] == "Acme"
    with site.database.read() as session:
        stored = repr([session.execute(select(table)).all() for table in Row.metadata.tables.values()])
    assert created["id"] in stored
    assert created["api_key"][4:] not in stored
    assert not {"api_key", "webhook_secret", "key_digest"} & set(host.get("/v1/advertisers")["items"][0])
    host.post(f"/v1/advertisers/{created['id']}/rotate")
    host.post("/v1/advertisers", {"name": "Acme"}, headers=headers, expect=409)


def test_rotating_and_revoking_end_the_old_key_at_once(host):
    advertiser = host.advertiser()
    path, campaign = f"/v1/advertisers/{advertiser.id}", advertiser.campaign()
    rotated = host.post(f"{path}/rotate")
    advertiser.get("/v1/me", expect=401)
    assert rotated["webhook_secret"] == advertiser.secret
    assert host.post(f"{path}/revoke")["revoked"]
    host.with_key(rotated["api_key"]).get("/v1/me", expect=401)
    back = host.post(f"{path}/rotate", {"webhook_secret": True})
    assert back["webhook_secret"] != advertiser.secret
    host.with_key(back["api_key"]).get(f"/v1/campaigns/{campaign}")


def test_an_advertiser_changes_only_its_webhook(host):
    advertiser, rival = host.advertiser(), host.advertiser()
    assert advertiser.patch("/v1/me", {"webhook_url": "https://acme.test/"})["webhook_url"] == "https://acme.test/"
    assert advertiser.patch("/v1/me", {})["webhook_url"] == "https://acme.test/"
    assert advertiser.refusal("/v1/me", {"may_quote": True}, method="PATCH")[0] == "/may_quote"
    advertiser.post("/v1/campaigns", {"name": "a", "advertiser_id": rival.id}, expect=403)
    advertiser.patch(f"/v1/campaigns/{advertiser.campaign()}", {"advertiser_id": None}, expect=403)
    rival.campaign()
    assert advertiser.get("/v1/campaigns", params={"advertiser_id": rival.id})["items"] == []


def test_an_advertiser_sees_only_a_networks_name_and_vocabulary(host):
    network = host.network(users=STAR_USERS)
    (seen,) = host.advertiser().get("/v1/networks")["items"]
    assert (set(seen), seen["id"]) == ({"id", "name", "attributes"}, network)
    country = {"type": "text", "many_valued": False, "values": ["AT", "DE"], "min": None, "max": None}
    assert seen["attributes"]["country"] == country

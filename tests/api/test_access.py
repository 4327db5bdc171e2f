"""Walks every route in the OpenAPI document with each kind of key. A new route fails here until it has a row."""

import json

import pytest

from tests.harness.api import STARS

pytestmark = pytest.mark.slow

OPEN = "open"  # no key needed
HOST = "host"  # advertisers get 403
OWNED = "owned"  # the owner and the host; a rival gets 404
ANY = "any"  # every key, but a rival's reply must hold nothing of the owner's

ROUTES = {
    "GET /healthz": OPEN,
    "GET /readyz": OPEN,
    "GET /metrics": HOST,
    "GET /v1/solvers": HOST,
    "POST /v1/networks": HOST,
    "POST /v1/networks/learn": HOST,
    "POST /v1/networks/{network_id}/changes": HOST,
    "GET /v1/networks": ANY,
    "GET /v1/networks/{network_id}": ANY,
    "POST /v1/networks/{network_id}/indexes": HOST,
    "GET /v1/networks/{network_id}/indexes": HOST,
    "DELETE /v1/networks/{network_id}/indexes": HOST,
    "DELETE /v1/networks/{network_id}": HOST,
    "PATCH /v1/networks/{network_id}": HOST,
    "GET /v1/policy": HOST,
    "PATCH /v1/policy": HOST,
    "GET /v1/policy/costs": HOST,
    "PUT /v1/policy/costs": HOST,
    "GET /v1/policy/acceptance": HOST,
    "PUT /v1/policy/acceptance": HOST,
    "GET /v1/policy/never_seed": HOST,
    "PUT /v1/policy/never_seed": HOST,
    "POST /v1/campaigns": ANY,
    "GET /v1/campaigns": ANY,
    "GET /v1/campaigns/{campaign_id}": OWNED,
    "PATCH /v1/campaigns/{campaign_id}": OWNED,
    "PUT /v1/campaigns/{campaign_id}/payments": OWNED,
    "PUT /v1/campaigns/{campaign_id}/costs": OWNED,
    "GET /v1/campaigns/{campaign_id}/payments": OWNED,
    "GET /v1/campaigns/{campaign_id}/costs": OWNED,
    "PUT /v1/campaigns/{campaign_id}/acceptance": HOST,
    "PUT /v1/campaigns/{campaign_id}/organic": HOST,
    "GET /v1/campaigns/{campaign_id}/acceptance": HOST,
    "GET /v1/campaigns/{campaign_id}/organic": HOST,
    "POST /v1/campaigns/{campaign_id}/reject": HOST,
    "POST /v1/campaigns/{campaign_id}/approve": HOST,
    "DELETE /v1/campaigns/{campaign_id}": OWNED,
    "POST /v1/allocations": HOST,
    "POST /v1/evaluations": HOST,
    "POST /v1/quotes": OWNED,
    "GET /v1/allocations": ANY,
    "GET /v1/allocations/{allocation_id}": OWNED,
    "GET /v1/allocations/{allocation_id}/seeds.csv": OWNED,
    "GET /v1/allocations/{allocation_id}/seeds.xlsx": OWNED,
    "GET /v1/allocations/{allocation_id}/report": OWNED,
    "GET /v1/allocations/{allocation_id}/terms": HOST,
    "GET /v1/allocations/{allocation_id}/terms/{campaign_id}/payments": HOST,
    "POST /v1/allocations/{allocation_id}/publish": HOST,
    "GET /v1/allocations/{allocation_id}/statement": OWNED,
    "GET /v1/allocations/{allocation_id}/statement.csv": OWNED,
    "GET /v1/cascades.csv": HOST,
    "GET /v1/cascades.parquet": HOST,
    "POST /v1/allocations/{allocation_id}/outcomes": HOST,
    "DELETE /v1/allocations/{allocation_id}/outcomes": HOST,
    "DELETE /v1/allocations/{allocation_id}": HOST,
    "GET /v1/jobs": ANY,
    "GET /v1/jobs/{job_id}": OWNED,
    "POST /v1/jobs/{job_id}/cancel": OWNED,
    "POST /v1/jobs/{job_id}/finish": OWNED,
    "DELETE /v1/jobs/{job_id}": OWNED,
    "POST /v1/erasures": HOST,
    "POST /v1/advertisers": HOST,
    "GET /v1/advertisers": HOST,
    "GET /v1/advertisers/{advertiser_id}": HOST,
    "PATCH /v1/advertisers/{advertiser_id}": HOST,
    "POST /v1/advertisers/{advertiser_id}/rotate": HOST,
    "POST /v1/advertisers/{advertiser_id}/revoke": HOST,
    "GET /v1/me": ANY,
    "PATCH /v1/me": ANY,
    "GET /v1/deliveries": ANY,
    "GET /v1/deliveries/{delivery_id}": OWNED,
    "POST /v1/deliveries/{delivery_id}/redeliver": OWNED,
}
EXCEPTIONS = {("PATCH /v1/me", "host"): 422, ("GET /readyz", None): 503}  # a site has no worker process
# What differs while the host sells nothing, and while it has its whole policy on.
WITHOUT_POLICY = {("GET /v1/policy/costs", "host"): 404, ("POST /v1/campaigns/{campaign_id}/reject", "host"): 409}
WITH_POLICY = {(f"{method} /v1/campaigns/{{campaign_id}}/costs", "owner"): 403 for method in ("GET", "PUT")}
OUTCOMES = "user,time\nbig4,1\noutsider,2\n"

# The opted-out user, an unknown one, an unused price and chance, the hidden network's attribute, the round's label.
POLICY_SECRETS = ["small0", "stranger", "77.125", "0.40625", "salary", "third week", '"organic"', '"acceptance"']


class World:
    def __init__(self, host, selling):
        self.host = host
        self.owner = host.advertiser(may_quote=True, webhook_url="https://owner.test/")
        self.rival = host.advertiser(may_quote=True)
        self.network, self.campaign = host.network(), self.owner.campaign(max_seeds=1)
        self.hosts_secrets = self._start_selling() if selling else []
        self.allocation = host.allocate(self.network, self.campaign, label="third week")["id"]
        host.post(f"/v1/allocations/{self.allocation}/publish", {"reveal_seeds": True})
        self.hosts_secrets += self._bill_and_follow()
        self.quote = {"network_id": self.network, "campaign_id": self.campaign}
        self.job = self.owner.post("/v1/quotes", self.quote)["id"]
        self.delivery = self.owner.get("/v1/deliveries")["items"][0]["id"]
        self.host.ended({"id": self.job})
        self.secrets = [self.owner.id, self.campaign, self.allocation, self.job, self.delivery, "big"]

    def _start_selling(self):
        """Gives what no advertiser may be told."""
        host = self.host
        hidden = host.network(users="user,salary\nbig,1\nmid,1\n", visible_to="none")
        host.put("/v1/policy/costs", content="user,value\nbig,2\nmid,77.125\nstranger,3\n")
        host.put("/v1/policy/never_seed", content="user\nsmall0\nstranger\n")
        host.set_policy(approval=True)
        host.put(f"/v1/campaigns/{self.campaign}/organic", content="user,value\nstranger,0.40625\n")
        host.approve(self.campaign)
        host.publish(host.allocate(hidden, self.campaign))
        host.put(f"/v1/campaigns/{self.owner.campaign()}/payments", content="user,value\nstranger,1\nstranger,1\n")
        host.campaign(
            advertiser_id=self.owner.id, network_id=hidden, costs={"users": {"mid": 77.125}}, acceptance=0.40625
        )
        return [hidden, *POLICY_SECRETS]

    def _bill_and_follow(self):
        """No advertiser may be told who adopted, what the host's own campaign owes, or any virality."""
        host = self.host
        host.report_outcomes({"id": self.allocation}, OUTCOMES)
        own = host.campaign(max_seeds=1, payments=31.0625)
        overrides = {self.campaign: {"virality": 0.8125}}
        draft = host.allocate(self.network, self.campaign, follows=self.allocation, overrides=overrides)
        following = host.allocate(self.network, self.campaign, own, follows=self.allocation)
        host.report_outcomes(following, f"campaign,user\n{self.campaign},mid2\n{own},mid1\n", time_limit=0)
        host.publish(following)
        return [draft["id"], own, "big4", "mid1", "mid2", "outsider", "31.0625", "virality"]

    def request(self, route):
        """A good request. Whatever it destroys is made for it."""
        method, path = route.split()
        ids = {f"{name}_id": getattr(self, name) for name in ("network", "campaign", "allocation", "job", "delivery")}
        spares = {
            "DELETE /v1/networks/{network_id}": lambda: {"network_id": self.host.network()},
            "DELETE /v1/campaigns/{campaign_id}": lambda: {"campaign_id": self.owner.campaign()},
            "POST /v1/jobs/{job_id}/cancel": lambda: {"job_id": self.owner.post("/v1/quotes", self.quote)["id"]},
            "DELETE /v1/jobs/{job_id}": lambda: {
                "job_id": self.host.ended(self.owner.post("/v1/quotes", self.quote))["id"]
            },
            "DELETE /v1/allocations/{allocation_id}": lambda: {
                "allocation_id": self.host.allocate(self.network, self.host.campaign(max_seeds=1))["id"]
            },
        }
        ids |= spares.get(route, dict)()
        if "{advertiser_id}" in path:
            ids["advertiser_id"] = self.host.advertiser().id
        version = self.host.get(f"/v1/campaigns/{self.campaign}")["version"] if "approve" in path else None
        bodies = {
            "POST /v1/campaigns/{campaign_id}/approve": {"json": {"version": version}},
            "POST /v1/campaigns/{campaign_id}/reject": {"json": {"reason": "no"}},
            "PUT /v1/policy/never_seed": {"content": "user\nsmall0\n"},
            "POST /v1/networks": {"files": {"edges": STARS}},
            "POST /v1/networks/{network_id}/changes": {"files": {"remove_users": "user\nsmall\n"}},
            "POST /v1/erasures": {"json": {"users": ["small0"]}},
            "POST /v1/networks/learn": {"files": {"cascades": "x ann 0\nx bob 1\n"}},
            "POST /v1/networks/{network_id}/indexes": {"json": {"samples": 100}},
            "POST /v1/campaigns": {"json": {"name": "new"}},
            "POST /v1/advertisers": {"json": {"name": "new"}},
            "POST /v1/allocations": {"json": {"network_id": self.network, "campaign_ids": [self.campaign]}},
            "POST /v1/evaluations": {"json": {"network_id": self.network, "seeds": {self.campaign: ["big"]}}},
            "POST /v1/allocations/{allocation_id}/outcomes": {"files": {"outcomes": OUTCOMES}},
            "POST /v1/quotes": {"json": self.quote},
            "POST /v1/allocations/{allocation_id}/publish": {"json": {"reveal_seeds": True}},
        }
        usual = {"PATCH": {"json": {}}, "PUT": {"content": "user,value\nbig,1\n"}}.get(method, {})
        return {"method": method, "path": path.format(**ids), **bodies.get(route, usual)}


def expected_refusal(access, who):
    if access == OPEN or who == "host":
        return None
    if who == "nobody":
        return 401
    return 403 if access == HOST else 404 if (access, who) == (OWNED, "rival") else None


def told(world, text):
    return [secret for secret in world.hosts_secrets if secret in text]


def test_every_route_has_a_row(host):
    paths = host.get("/openapi.json")["paths"]
    assert {f"{method.upper()} {path}" for path in paths for method in paths[path]} == set(ROUTES)


@pytest.mark.parametrize("selling", [False, True])
@pytest.mark.parametrize("who", ["nobody", "owner", "rival", "host"])
def test_every_route_admits_only_whom_it_should(site, host, who, selling):
    world, exceptions = World(host, selling), EXCEPTIONS | (WITH_POLICY if selling else WITHOUT_POLICY)
    caller = host.with_key(None) if who == "nobody" else getattr(world, who)
    for route, access in ROUTES.items():
        reply = caller.send(**world.request(route))
        status = exceptions.get((route, who)) or exceptions.get((route, None)) or expected_refusal(access, who)
        assert reply.status_code == status if status else reply.is_success, (route, reply.text)
        if who in ("nobody", "rival"):
            assert not [secret for secret in world.secrets if secret in reply.text], route
        if who != "host":
            assert not told(world, reply.text), route
    assert not told(world, json.dumps(site.events()))


def test_what_is_anothers_looks_just_like_what_does_not_exist(host):
    rival, theirs = host.advertiser(), host.advertiser().campaign()
    assert rival.get(f"/v1/campaigns/{theirs}", expect=404) == rival.get("/v1/campaigns/cmp_none", expect=404)
    rival.get(f"/v1/campaigns/{host.campaign()}", expect=404)
    rival.get(f"/v1/jobs/{host.upload()['id']}", expect=404)

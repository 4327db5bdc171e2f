"""Heavy requests run in a process of their own, and answer as light ones do."""

import asyncio
import json
import tempfile
import threading
from types import SimpleNamespace

import httpx
import pytest

from app.allocations import routes
from app.api import weights
from app.core import exact_json
from app.core.confinement import Ending
from app.networks import storage
from app.web import bodies, offloading
from tests.harness.api import seeds_of

JSON = {"Content-Type": "application/json"}
TABLE = {"users": {f"user-with-a-long-name-{n:020}": 1.25 for n in range(25_000)} | {"mid": 100}}  # 1.3 MB


@pytest.fixture
def work(monkeypatch):
    """What the API's own process does: the longest JSON that it parses, and the requests that it hands over."""
    seen = SimpleNamespace(longest=0, offloaded=[])

    def measured(parse):
        def parse_and_note(text):
            seen.longest = max(seen.longest, len(text))
            return parse(text)

        return parse_and_note

    def run(request, limits, run=offloading._servers.run):
        seen.offloaded.append(request.scope["method"])
        return run(request, limits)

    monkeypatch.setattr(bodies, "parse_json", measured(bodies.parse_json))
    monkeypatch.setattr(exact_json, "decode", measured(exact_json.decode))
    monkeypatch.setattr(offloading._servers, "run", run)
    return seen


def test_light_requests_stay_in_the_api(host, work):
    host.allocate(host.network(), host.campaign(max_seeds=1))
    host.get("/v1/campaigns")
    assert work.offloaded == []


def test_a_large_campaign_is_never_parsed_by_the_api(host, work):
    network = host.network()
    campaign = host.campaign(payments=TABLE, max_seeds=1)
    assert host.get(f"/v1/campaigns/{campaign}")["payments"]["users"] == TABLE["users"]
    assert host.patch(f"/v1/campaigns/{campaign}", {"name": "renamed"})["name"] == "renamed"
    assert [each["name"] for each in host.get("/v1/campaigns")["items"]] == ["renamed"]
    host.post("/v1/quotes", {"network_id": network, "campaign_id": campaign})
    job = host.start_allocation(network, campaign)
    assert work.longest < bodies.LIGHT_BODY
    assert work.offloaded == ["POST", "GET", "PATCH", "GET", "POST", "POST"]
    assert len(host.get("/v1/jobs")["items"]) == 3
    assert seeds_of(host.result(job)) == [["mid"]]


@pytest.mark.parametrize(
    "terms",
    [
        {"payments": {"default": 1, "users": dict.fromkeys(range(20_000), 1)}},
        {"quotas": [{"min_reach": 1, "where": {"user": ["big"] * 40_000}}]},
        {"quotas": [{"min_reach": 1, "where": [{"user": "big"}] * 256}] * 3},
    ],
    ids=["numbers", "listed values", "conditions"],
)
def test_small_json_that_is_slow_to_check_leaves_the_api_too(host, work, terms):
    network, campaign = host.network(), host.campaign(max_seeds=1, **terms)
    work.offloaded.clear()
    host.get(f"/v1/campaigns/{campaign}")
    host.start_allocation(network, campaign)
    assert work.offloaded == ["POST"]


def test_a_request_is_placed_before_it_starts_and_runs_once(host, work, monkeypatch):
    network, campaign = host.network(users="user,joined\nbig,3 May 2020\n"), host.campaign(max_seeds=1)
    monkeypatch.setattr(routes, "fill_and_check", lambda *_: pytest.fail("It began in the API."))
    work.offloaded.clear()
    host.start_allocation(network, campaign, candidates={"joined": {"min": "2020-01-01"}})
    assert work.offloaded == ["POST"]


@pytest.mark.parametrize(
    ("limit", "wanted"),
    [("LIGHT_JSON", "GET GET GET GET DELETE POST"), ("LIGHT_ROWS", "DELETE POST"), ("LIGHT_MATCHES", "POST")],
)
def test_a_request_weighs_what_the_records_that_it_names_do(host, work, monkeypatch, limit, wanted):
    network, campaign = host.network(), host.campaign(max_seeds=1)
    allocation = host.allocate(network, campaign, label="kept")
    path = f"/v1/allocations/{allocation['id']}"
    monkeypatch.setattr(weights, limit, 0)
    for each in (path, "/v1/allocations?label=kept", "/v1/allocations?label=other", "/v1/networks", "/v1/jobs"):
        host.get(each)
    host.get(f"/v1/networks/{network}")
    host.get("/v1/networks?limit=0", expect=422)
    host.delete(f"{path}/outcomes")
    host.start_allocation(network, campaign, follows=allocation["id"])
    assert work.offloaded == wanted.split()


def test_counting_followers_weighs_what_the_edges_do(host, work, monkeypatch):
    network, campaign = host.network(), host.campaign(max_seeds=1)
    monkeypatch.setattr(weights, "LIGHT_EDGES", 0)
    work.offloaded.clear()
    for candidates in ({"user": "big"}, {"followers": 6}):
        host.start_allocation(network, campaign, candidates=candidates)
    assert work.offloaded == ["POST"]


def test_the_api_checks_a_round_without_edges_and_keeps_its_users(make_site, work, monkeypatch):
    worker, api = make_site(), make_site()
    network, campaign = worker.host.network(), worker.host.campaign(max_seeds=1)
    worker.host.put("/v1/policy/costs?default=1", content="user,value\n" + "".join(f"u{n},2\n" for n in range(40_000)))
    work.offloaded.clear()
    reads = []
    with monkeypatch.context() as patch:
        patch.setattr(storage, "_read_array", lambda *_: pytest.fail("The API read edges."))
        patch.setattr(storage, "read_users", lambda *args, read=storage.read_users: reads.append(1) or read(*args))
        job = api.host.start_allocation(network, campaign)
        api.host.start_evaluation(network, {campaign: ["big"]})
        api.host.post("/v1/quotes", {"network_id": network, "campaign_id": campaign})
        api.host.post(
            "/v1/allocations", {"network_id": network, "campaign_ids": [campaign], "model": "continuous"}, 422
        )
    assert (reads, work.offloaded, seeds_of(worker.host.result(job))) == ([1], [], [["big"]])


@pytest.mark.parametrize("declared", [True, False])
def test_a_heavy_refusal_is_the_same_problem_document(host, work, declared):
    body = json.dumps({"name": "a", "costs": {"users": dict.fromkeys(range(20_000), -1)}}).encode()
    headers = JSON | {"X-Request-Id": "mine"}
    reply = host.send("POST", "/v1/campaigns", content=body if declared else iter([body]), headers=headers)
    assert (reply.status_code, reply.headers["content-type"]) == (422, "application/problem+json")
    assert reply.headers.get_list("X-Request-Id") == ["mine"]
    assert [error["pointer"] for error in reply.json()["errors"]] == [f"/costs/users/{n}" for n in range(50)]
    assert work.longest == 0


def test_a_short_body_of_many_items_is_heavy(host, work):
    quota = {"min_reach": 1, "where": {"age": [None] * (bodies.LIGHT_ITEMS + 1)}}
    assert host.refusal("/v1/campaigns", {"name": "a", "quotas": [quota]})[0] == "/quotas/0/where/age/0"
    assert work.offloaded == ["POST"]


def test_a_heavy_request_keeps_its_caller_and_its_idempotency_key(host):
    owner, other = host.advertiser(), host.advertiser("other")
    new, key = {"name": "a", "payments": TABLE}, {"Idempotency-Key": "once"}
    first, again = (owner.send("POST", "/v1/campaigns", new, key) for _ in range(2))
    assert first.json()["advertiser_id"] == owner.id
    assert first.content == again.content
    other.get(first.headers["Location"], expect=404)
    other.put(first.headers["Location"] + "/payments", content="a,1\n", expect=404)


@pytest.mark.parametrize("limit", [{"request_memory": 1}, {"request_seconds": 0.001}], ids=lambda limit: min(limit))
def test_a_request_past_its_limits_is_refused_and_leaves_nothing(make_site, tmp_path, monkeypatch, limit):
    strict, usual = make_site(**limit).host, make_site().host
    path = f"/v1/campaigns/{usual.campaign()}"
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    rows = "user,value\n" + "".join(f"u{n},1\n" for n in range(200_000))
    assert f"SEEDBED_{min(limit).upper()}" in strict.refusal(path + "/payments", method="PUT", content=rows)[1]
    assert usual.get(path)["payments"] == 1
    assert usual.put(path + "/payments", content=rows)["payments"]["file"]["users"] == 200_000
    assert list(scratch.iterdir()) == []


def test_a_fork_server_that_died_is_replaced(host):
    path = f"/v1/campaigns/{host.campaign()}/payments"
    host.put(path, content="user,value\na,1\n")
    process = offloading._servers._idle[-1].process
    process.kill()
    process.wait()
    assert host.put(path, content="user,value\na,1\nb,2\n")["payments"]["file"]["users"] == 2


def test_a_crash_is_a_500(host, monkeypatch):
    monkeypatch.setattr(offloading, "_SCOPE", ("method",))  # which no application can answer
    host.put(f"/v1/campaigns/{host.campaign()}/payments", content="a,1\n", expect=500)


def test_one_advertiser_cannot_take_every_place(site, monkeypatch):
    greedy, other = site.host.advertiser(), site.host.advertiser("other")
    started, release = [], threading.Event()

    def run(request, limits):
        started.append(request.scope["state"]["caller"].name)
        release.wait(60)
        return Ending.OUT_OF_TIME

    async def started_before_any_ends():
        async with httpx.AsyncClient(transport=httpx.ASGITransport(site.app), base_url="http://test") as http:
            puts = []
            for caller, wanted in ((greedy, 1), (greedy, 1), (greedy, 1), (other, 2), (site.host, 3)):
                key = {"Authorization": f"Bearer {caller.key}"}
                puts.append(asyncio.create_task(http.put("/v1/campaigns/any/payments", content="a,1", headers=key)))
                await asyncio.sleep(0.1)
                while len(started) < wanted:
                    await asyncio.sleep(0.01)
            at_once = list(started)
            release.set()
            await asyncio.gather(*puts)
            return at_once

    monkeypatch.setattr(offloading._servers, "run", run)
    assert asyncio.run(asyncio.wait_for(started_before_any_ends(), 50)) == [greedy.id, other.id, "host"]
    assert len(started) == 5


def test_a_form_cannot_fill_the_memory_with_fields(host):
    assert "Too many fields" in host.upload(expect=400, **{f"part{n}": "x" for n in range(200)})["detail"]

import asyncio
from contextlib import AsyncExitStack

import pytest

from app.core.errors import ApiError
from app.settings import Settings
from app.web.callers import OPEN_REQUESTS, Caller, Gate
from tests.harness.waiting import until


def test_a_key_that_asks_too_often_waits_and_others_do_not(make_site):
    host = make_site(advertiser_requests_per_second=0.01).host
    eager, other = host.advertiser(), host.advertiser()
    eager.get("/v1/me")
    reply = eager.send("GET", "/v1/me")
    assert reply.status_code == 429
    assert 1 <= int(reply.headers["Retry-After"]) <= 100
    other.get("/v1/me")
    host.get("/v1/me")


def test_the_allowance_comes_back(make_site):
    eager = make_site(advertiser_requests_per_second=1).host.advertiser()
    until(lambda: eager.send("GET", "/v1/me").status_code == 429)
    until(lambda: eager.send("GET", "/v1/me").status_code == 200)


def test_the_key_is_checked_before_the_body(host):
    for authorization in ("", "Bearer", "Bearer wrong", f"Basic {host.key}", "Bearer \xe9".encode("latin-1")):
        reply = host.send("POST", "/v1/campaigns", content="{", headers={"Authorization": authorization})
        assert (reply.status_code, reply.headers["WWW-Authenticate"]) == (401, "Bearer")


def test_large_requests_use_up_more_of_the_allowance(make_site):
    host = make_site(advertiser_requests_per_second=0.3).host
    modest, wordy = host.advertiser(), host.advertiser()
    modest.campaign()
    modest.get("/v1/me")
    wordy.campaign(costs={"users": {"x" * (1 << 20): 1}})
    wordy.get("/v1/me", expect=429)


def test_an_advertiser_cannot_hold_any_number_of_requests_open():
    async def crowd():
        gate, eager = Gate(Settings(host_key="key"), lambda _: None), Caller("adv_eager")
        async with AsyncExitStack() as polls:
            for _ in range(OPEN_REQUESTS):
                await polls.enter_async_context(gate.turn(eager, "GET"))
            await polls.enter_async_context(gate.turn(Caller("adv_other"), "GET"))
            with pytest.raises(ApiError, match="429"):
                await polls.enter_async_context(gate.turn(eager, "GET"))
        async with gate.turn(eager, "GET"):
            pass

    asyncio.run(crowd())

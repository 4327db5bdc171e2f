from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

from sqlalchemy import update

from app.core.ids import now
from app.jobs.housekeeping import expire
from app.jobs.tables import JobRow
from app.web.idempotency import IdempotencyRow
from tests.harness.api import COIN_FLIPS

KEY = {"Idempotency-Key": "one"}


def test_a_retry_gets_the_first_answer_whatever_its_key_order(host):
    first = host.post("/v1/campaigns", {"name": "a", "budget": 1.5}, headers=KEY)
    assert host.post("/v1/campaigns", {"budget": 1.5, "name": "a"}, headers=KEY, expect=201) == first
    assert len(host.get("/v1/campaigns")["items"]) == 1


def test_the_same_key_on_another_request_is_refused(host):
    host.post("/v1/campaigns", {"name": "a"}, headers=KEY)
    assert host.refusal("/v1/campaigns", {"name": "b"}, headers=KEY)[0] == "/Idempotency-Key"
    assert host.refusal("/v1/advertisers", {"name": "a"}, headers=KEY)[0] == "/Idempotency-Key"


def test_callers_do_not_share_keys(host):
    callers = [host, host.advertiser(), host.advertiser()]
    assert len({caller.post("/v1/campaigns", {"name": "a"}, headers=KEY)["id"] for caller in callers}) == 3


def test_uploads_are_compared_by_content(site, host):
    assert host.upload(headers=KEY)["id"] == host.upload(headers=KEY)["id"]
    host.upload(COIN_FLIPS, headers=KEY, expect=422)
    assert site.count(JobRow) == 1


def test_a_refused_request_does_not_use_up_its_key(host):
    host.refusal("/v1/campaigns", {"name": "a", "network_id": "net_none"}, headers=KEY)
    host.post("/v1/campaigns", {"name": "a"}, headers=KEY, expect=201)


def test_a_retry_is_answered_even_though_a_new_request_would_not_be(make_site):
    host = make_site(host_open_jobs=1).host
    first = host.upload(headers=KEY)
    host.upload(expect=429)
    assert host.upload(headers=KEY) == first


def test_keys_expire_after_a_day(site, host):
    first = host.post("/v1/campaigns", {"name": "a"}, headers=KEY)
    site.execute(update(IdempotencyRow).values(created_at=now() - timedelta(hours=25)))
    expire(site.services)
    assert host.post("/v1/campaigns", {"name": "a"}, headers=KEY)["id"] != first["id"]


def test_concurrent_retries_make_one_job(live):
    host = live.host
    request = {"network_id": host.network(), "campaign_ids": [host.campaign(max_seeds=1)]}
    headers = {"Idempotency-Key": request["network_id"]}
    with ThreadPoolExecutor(12) as pool:
        jobs = list(pool.map(lambda _: host.post("/v1/allocations", request, headers=headers, expect=202), range(12)))
    assert len({job["id"] for job in jobs}) == 1
    assert host.get("/v1/jobs", params={"limit": 2})["items"][1]["kind"] == "network"

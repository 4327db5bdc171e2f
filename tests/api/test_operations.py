from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from app.settings import Settings
from tests.harness.site import Site
from tests.harness.waiting import until


def metrics(host):
    families = text_string_to_metric_families(host.send("GET", "/metrics").text)
    return {(sample.name, *sample.labels.values()): sample.value for family in families for sample in family.samples}


def test_metrics_count_jobs_and_requests_by_route(host):
    host.job(host.upload())
    found = metrics(host)
    assert found["seedbed_jobs", "network", "queued"] == 1
    assert found["seedbed_http_requests_total", "GET", "/v1/jobs/{job_id}", "200"] == 1
    assert (found["seedbed_workers",], found["seedbed_up", "redis"]) == (0, 1)


def test_readiness_names_what_is_missing_and_the_api_works_without_redis(database_url, tmp_path):
    with Site(database_url, f"unix://{tmp_path}/absent") as site:
        host = site.host
        assert host.get("/readyz", expect=503)["detail"] == "No worker is ready. Redis is unavailable."
        assert metrics(host)["seedbed_up", "redis"] == 0
        network = host.network()
        assert host.allocate(network, host.campaign(max_seeds=1))["cost"] == 1
        host.get(f"/v1/networks/{network}/indexes", expect=503)


def test_a_crash_is_a_problem_that_tells_only_its_request_id(host, monkeypatch):
    monkeypatch.setattr("app.campaigns.routes.add_campaign", lambda *_: {}["secret"])
    detail = host.post("/v1/campaigns", {"name": "a"}, headers={"X-Request-Id": "mine-1"}, expect=500)["detail"]
    assert ("mine-1" in detail, "secret" in detail) == (True, False)


def test_logs_tie_a_job_to_its_request_and_hold_no_secret(live, receiver):
    advertiser = live.host.advertiser()
    advertiser.get("/v1/me")
    job = live.host.upload(headers={"X-Request-Id": "trace-me"}, callback_url=f"{receiver.url}?token=hush")
    until(lambda: live.logged("webhook attempted", subject_id=job["id"]))
    until(lambda: live.logged("job ended", job_id=job["id"], request_id="trace-me", status="succeeded"))
    assert live.logged("request", request_id="trace-me", status=202, caller="host")
    secrets = (live.key, advertiser.key, advertiser.secret, live.host.get("/v1/me")["webhook_secret"], "hush")
    assert [secret for secret in secrets if secret in live.log] == []


def test_only_listed_origins_may_call_from_a_browser(make_site):
    def preflight(site, origin):
        asked = {
            "Access-Control-Request-Method": "PATCH",
            "Access-Control-Request-Headers": "authorization,idempotency-key",
        }
        reply = site.http.options("/v1/me", headers={"Origin": origin, **asked})
        return reply.is_success and reply.headers["Access-Control-Allow-Origin"]

    site = make_site(cors_origins="https://ads.test, https://other.test")
    assert preflight(site, "https://ads.test") == "https://ads.test"
    assert not preflight(site, "https://stranger.test")
    assert not preflight(make_site(), "https://ads.test")
    refused = site.http.get("/v1/me", headers={"Origin": "https://ads.test"})
    assert "Retry-After" in refused.headers["Access-Control-Expose-Headers"]


def test_every_setting_is_in_the_manual():
    manual = (Path(__file__).parents[2] / "docs" / "operations.md").read_text()
    assert [name for name in Settings.model_fields if f"`{name.upper()}`" not in manual] == []

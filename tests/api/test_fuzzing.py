"""Schemathesis against the OpenAPI document.

The service is a site, whose resolver is a dictionary and which sends no webhooks, so no generated URL is ever called.
"""

import json
import socket
import subprocess
import sys
import threading

import pytest
import uvicorn

from app.core.periodic import repeat
from app.engine.warmup import warm_up
from tests.harness.api import STAR_USERS

pytestmark = [pytest.mark.slow, pytest.mark.long]

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
SETTINGS = {"max_job_seconds": 1, "engine_memory": "64MiB", "advertiser_open_jobs": 1000}


@pytest.fixture
def site(make_site):
    warm_up()  # as a worker does; loading the kernels can take longer than a job may here
    return make_site(**SETTINGS)


@pytest.fixture
def url(site):
    server, stopping = uvicorn.Server(uvicorn.Config(site.app, lifespan="off", log_config=None)), threading.Event()
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        threads = [threading.Thread(target=server.run, args=([listener],)), repeat(site.runner.beat, 0.2, stopping)]
        threads[0].start()
        yield f"http://127.0.0.1:{listener.getsockname()[1]}"
        server.should_exit = True
        stopping.set()
        for thread in threads:
            thread.join()


def with_real_ids(document, ids):
    """Random ids would be refused at the door. With real ones, requests get to the engine."""
    for schema in document["components"]["schemas"].values():
        fields = schema.get("properties", {})
        if "callback_url" in fields:
            fields |= {name: {"enum": [ids[name]]} for name in ids if name in fields}
            fields |= {"campaign_ids": {"enum": [[ids["campaign_id"]]]}} if "campaign_ids" in fields else {}
            fields |= {"seeds": {"enum": [{ids["campaign_id"]: ["big"]}]}} if "seeds" in fields else {}
    for operations in document["paths"].values():
        for method, operation in operations.items():
            for parameter in operation.get("parameters", []):
                if parameter["in"] == "path" and method != "delete":
                    parameter["schema"] = {"type": "string", "enum": [ids[parameter["name"]]]}
                for form in parameter["schema"].get("anyOf", [parameter["schema"]]):
                    if form.get("type") == "array":  # the HTTP server itself refuses a URL of over 64 KiB
                        form["maxItems"] = 5
                if parameter["name"] == "wait":
                    parameter["schema"]["maximum"] = 0.01
    return document


@pytest.mark.parametrize("who", ["host", "advertiser"])
def test_no_request_crashes_the_service_or_gets_a_reply_outside_the_schema(site, host, url, tmp_path, who):
    advertiser = host.advertiser(may_quote=True, quotes_per_hour=10**6, webhook_url="https://receiver.test/")
    network, campaign = host.network(users=STAR_USERS), advertiser.campaign(max_seeds=2)
    allocation = host.allocate(network, campaign)["id"]
    host.post(f"/v1/allocations/{allocation}/publish", {"reveal_seeds": True})
    ids = {
        "network_id": network,
        "campaign_id": campaign,
        "allocation_id": allocation,
        "job_id": advertiser.ended(advertiser.post("/v1/quotes", {"network_id": network, "campaign_id": campaign}))[
            "id"
        ],
        "delivery_id": host.get("/v1/deliveries")["items"][0]["id"],
        "advertiser_id": host.advertiser().id,
    }
    (tmp_path / "openapi.json").write_text(json.dumps(with_real_ids(host.get("/openapi.json"), ids)))
    options = {
        "--url": url,
        "--header": f"Authorization: Bearer {host.key if who == 'host' else advertiser.key}",
        "--checks": CHECKS,
        "--phases": "examples,coverage,fuzzing" if who == "host" else "examples,fuzzing",
        "--max-examples": "25" if who == "host" else "5",
        "--seed": "1",
        "--exclude-path": "/readyz",  # rightly 503: a site has no worker process
        "--suppress-health-check": "all",
        "--generation-database": "none",
        "--warnings": "off",
    }
    command = [sys.executable, "-m", "schemathesis.cli", "run", "openapi.json", *sum(options.items(), ())]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    print(done.stdout)

    site.work()
    failed = host.get("/v1/jobs", params={"status": "failed", "limit": 200})["items"]
    assert [job for job in failed if "The service failed" in job["error"]["detail"]] == []

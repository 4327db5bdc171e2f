"""The few calls that the scenarios make with the host's key."""

import os
from pathlib import Path

import httpx

DATA = Path(__file__).with_name("data")
URL = os.environ.get("SEEDBED_URL", "http://127.0.0.1:8000")
KEY = os.environ.get("SEEDBED_HOST_KEY") or Path("seedbed-data/host_key").read_text().strip()

http = httpx.Client(base_url=f"{URL}/v1", headers={"Authorization": f"Bearer {KEY}"}, timeout=60, trust_env=False)


def call(method, path, **options):
    reply = http.request(method, path, **options)
    if reply.is_error:
        raise SystemExit(reply.json()["detail"])
    return reply.json()


def run_job(path, **options):
    job = call("POST", path, **options)
    while job["status"] in ("queued", "running"):
        job = call("GET", f"/jobs/{job['id']}", params={"wait": 30})
    if job["status"] != "succeeded":
        raise SystemExit(job["error"]["detail"] if job["error"] else "The job was cancelled.")
    return job["result"]


def upload_network(edges=None):
    """The sample's users, with the sample's edges unless others are given."""
    files = {"edges": edges or (DATA / "edges.csv").read_bytes(), "users": (DATA / "users.csv").read_bytes()}
    return run_job("/networks", files=files, data={"name": "Sample"})["id"]


def add_campaign(name, **terms):
    return call("POST", "/campaigns", json={"name": name, **terms})["id"]


def allocate(network_id, campaign_ids, **rules):
    return run_job("/allocations", json={"network_id": network_id, "campaign_ids": campaign_ids, **rules})


def told(forecast):
    return f"{forecast['mean']:,.0f} ({forecast['low']:,.0f} to {forecast['high']:,.0f})"

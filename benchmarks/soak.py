"""Kills parts of a service on loopback while it works, and counts what was lost. Also times one recovery."""

from __future__ import annotations

import argparse
import json
import os
import random
import secrets
import signal
import subprocess
import tempfile
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

import httpx

from app.launch.client import Client, free_port, own_environment
from app.launch.sample_network import sample_network
from app.launch.serve import COMMAND
from benchmarks.common import print_table

PATIENCE_SECONDS = 600
VICTIMS = ("worker", "worker", "worker", "redis", "api", "group")


def wait_for(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.2)


class Service:
    """`seedbed serve` with two workers and its embedded Redis, in a process group of its own."""

    def __init__(self, folder: Path, **settings: str) -> None:
        key, port = secrets.token_hex(16), free_port()
        self.client = Client(f"http://127.0.0.1:{port}", key)
        self._command = (*COMMAND, "serve", "--port", str(port), "--workers", "2", "--data-dir", str(folder))
        self._environment = own_environment(host_key=key, threads="1", **settings)
        self._log = folder / "log"
        self._start()

    def _start(self) -> None:
        with self._log.open("a") as log:
            self.process = subprocess.Popen(
                self._command, env=self._environment, stdout=log, stderr=log, process_group=0
            )

    def logged(self, message: str) -> list[dict[str, Any]]:
        lines = (json.loads(line) for line in self._log.read_text().split("\n")[:-1] if line.startswith("{"))
        return [line for line in lines if line["message"] == message]

    def children(self, role: str) -> list[int]:
        living = []
        for line in self.logged("process started"):
            with suppress(ProcessLookupError):
                if line["role"] == role and os.getpgid(line["child_pid"]) == self.process.pid:
                    living.append(line["child_pid"])
        return living

    def kill(self, victim: str, rng: random.Random) -> None:
        if victim in ("worker", "redis"):
            wait_for(lambda: self.children(victim))
            os.kill(rng.choice(self.children(victim)), signal.SIGKILL)
            return
        (os.kill if victim == "api" else os.killpg)(self.process.pid, signal.SIGKILL)
        self.process.wait()
        self._start()

    def call(self, method: str, path: str, **options: Any) -> Any:
        """As a careful client would: it retries under one `Idempotency-Key`."""
        headers, deadline = {"Idempotency-Key": secrets.token_hex(8)}, time.monotonic() + PATIENCE_SECONDS
        while time.monotonic() < deadline:
            with suppress(httpx.TransportError):
                reply = self.client.http.request(method, path, headers=headers, **options)
                if reply.status_code != 503:
                    return reply.raise_for_status().json()
            time.sleep(0.2)
        raise TimeoutError(f"{method} {path}")

    def every(self, path: str, **query: str) -> Iterator[Any]:
        page = self.call("GET", path, params=query)
        yield from page["items"]
        if page["next_cursor"]:
            yield from self.every(path, **query | {"cursor": page["next_cursor"]})


@contextmanager
def running_service(**settings: str) -> Iterator[tuple[Service, dict[str, str]]]:
    """A ready service, and the ids of a network and a campaign on it."""
    with tempfile.TemporaryDirectory() as folder:
        service = Service(Path(folder), **settings)
        try:
            service.client.wait_until_ready(lambda: service.process.poll() is None, workers=2)
            network = service.client.run_job("/v1/networks", files={"edges": sample_network(2000)[0]})
            campaign = service.call("POST", "/v1/campaigns", json={"name": "soak", "max_seeds": 5})
            yield service, {"network": network["id"], "campaign": campaign["id"]}
        finally:
            service.process.terminate()
            service.process.wait()
            service.client.http.close()


def slow_evaluation(ids: dict[str, str], seconds: float) -> dict[str, Any]:
    return {"network_id": ids["network"], "seeds": {ids["campaign"]: ["u1"]}, "tolerance": 1e-9, "time_limit": seconds}


@contextmanager
def flaky_receiver(rng: random.Random) -> Iterator[tuple[str, dict[str, set[str]]]]:
    """Its URL, and the webhook ids that it accepted for each job. It refuses one call in five."""
    accepted: dict[str, set[str]] = defaultdict(set)

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            with suppress(OSError, ValueError):  # the sender may be killed at any moment
                job = json.loads(self.rfile.read(int(self.headers["Content-Length"])))["data"]
                if willing := rng.random() > 0.2:
                    accepted[job["id"]].add(self.headers["webhook-id"])
                self.send_response(204 if willing else 500)
                self.end_headers()

        def log_message(self, *_: Any, **__: Any) -> None:
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/", accepted
        finally:
            server.shutdown()


@dataclass(frozen=True)
class Tally:
    succeeded: int
    given_up: int  # killed three times, and said so
    run_again: int
    lost: int
    made_or_finished_twice: int
    webhooks_missing: int


def soak(jobs: int = 200, random_seed: int = 0, **settings: str) -> Tally:
    rng = random.Random(random_seed)
    brisk = {"lease_seconds": "4", "webhook_timeout": "3", "webhook_retry_delays": ",".join(["0.5"] * 30)}
    with (
        flaky_receiver(random.Random(random_seed)) as (url, accepted),
        running_service(webhook_allow="127.0.0.1", **brisk, **settings) as (service, ids),
        ThreadPoolExecutor(1) as pool,
    ):

        def submit(number: int) -> str:
            time.sleep(0.1)
            allocation = {"network_id": ids["network"], "campaign_ids": [ids["campaign"]], "target_ratio": 0.8}
            path, body = (
                ("/v1/allocations", allocation) if number % 2 else ("/v1/evaluations", slow_evaluation(ids, 0.5))
            )
            return str(service.call("POST", path, json=body | {"random_seed": number, "callback_url": url})["id"])

        def wait_for_another_start(so_far: int) -> None:
            wait_for(lambda: len(service.logged("job started")) > so_far or len(accepted) == jobs)

        submitted = pool.map(submit, range(jobs))
        for victim in rng.sample(VICTIMS * 2, 2 * len(VICTIMS)):
            wait_for_another_start(len(service.logged("job started")))
            time.sleep(rng.uniform(0, 2))
            service.kill(victim, rng)
        job_ids = set(submitted)
        wait_for(lambda: job_ids <= set(accepted))
        found = [job for job in service.every("/v1/jobs") if job["kind"] != "network"]
        deliveries = Counter(delivery["subject_id"] for delivery in service.every("/v1/deliveries"))
        stored = {allocation["id"] for allocation in service.every("/v1/allocations")}
    succeeded = [job for job in found if job["status"] == "succeeded"]
    given_up = [job for job in found if job["status"] == "failed" and job["attempts"] == 3]
    results = {job["result"]["id"] for job in succeeded if job["kind"] == "allocation"}
    told_twice = sum(deliveries[job_id] > 1 or len(accepted[job_id]) > 1 for job_id in job_ids)
    return Tally(
        succeeded=len(succeeded),
        given_up=len(given_up),
        run_again=sum(job["attempts"] > 1 for job in found),
        lost=jobs - len(job_ids & {job["id"] for job in (*succeeded, *given_up)}) + len(results - stored),
        made_or_finished_twice=len({job["id"] for job in found} - job_ids) + len(stored - results) + told_twice,
        webhooks_missing=sum(not accepted[job_id] for job_id in job_ids),
    )


def recovery_seconds(**settings: str) -> float:
    """From a worker's SIGKILL until its job runs again, with the default lease."""
    with running_service(**settings) as (service, ids):
        job = service.call("POST", "/v1/evaluations", json=slow_evaluation(ids, 600))

        def starts() -> list[dict[str, Any]]:
            return [line for line in service.logged("job started") if line["job_id"] == job["id"]]

        wait_for(starts)
        os.kill(starts()[0]["pid"], signal.SIGKILL)
        began = time.monotonic()
        wait_for(lambda: len(starts()) > 1)
        return time.monotonic() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", help="not needed: the network is generated")
    parser.add_argument("--database-url", help="an empty Postgres database (default: a temporary SQLite one)")
    parser.add_argument("--random-seed", type=int, default=0)
    arguments = parser.parse_args()
    settings = {"database_url": arguments.database_url} if arguments.database_url else {}
    tally = vars(soak(random_seed=arguments.random_seed, **settings))
    rows = [(name.replace("_", " "), count) for name, count in tally.items()]
    print_table("200 jobs, 2 workers, 12 kills", ("jobs", "count"), rows)
    print(f"\nA killed worker's job ran again after {recovery_seconds(**settings):.0f} s.")


if __name__ == "__main__":
    main()

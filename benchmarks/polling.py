"""How quickly jobs can be polled over loopback while a worker solves on every core."""

from __future__ import annotations

import gc
import http.client
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from app.launch.client import Client, temporary_service
from benchmarks.common import GRAPHS, command_line, print_table

RATE = 200
SECONDS = 20
CONNECTIONS = 20


def poll(client: Client, polls: Sequence[tuple[str, str]]) -> tuple[object, ...]:
    """`polls` has a key and a job for each connection.

    Requests keep to a timetable, and latency counts from the time in it, so a stall cannot hide by slowing the load.
    """
    gc.freeze()  # this process's pauses are not the service's
    start = time.perf_counter() + 0.2

    def run(number: int) -> list[tuple[float, bool]]:
        key, job_id = polls[number]
        connection, answers = http.client.HTTPConnection("127.0.0.1", client.http.base_url.port, timeout=10), []
        for slot in range(number, RATE * SECONDS, CONNECTIONS):
            due = start + slot / RATE
            time.sleep(max(0, due - time.perf_counter()))
            connection.request("GET", f"/v1/jobs/{job_id}", headers={"Authorization": f"Bearer {key}"})
            reply = connection.getresponse()
            reply.read()
            answers.append((time.perf_counter() - due, reply.status == 200))
        connection.close()
        return answers

    with ThreadPoolExecutor(CONNECTIONS) as pool:
        latency, answered = np.concatenate(list(pool.map(run, range(CONNECTIONS)))).T
    rate = f"{answered.sum() / (time.perf_counter() - start):.0f}"
    return (
        rate,
        *(f"{1000 * seconds:.1f}" for seconds in np.percentile(latency, [50, 99, 100])),
        int((answered == 0).sum()),
    )


def advertiser_with_a_job(client: Client, network_id: str) -> tuple[str, str]:
    key = client.call("POST", "/v1/advertisers", json={"name": "polling", "may_quote": True})["api_key"]
    own = {"Authorization": f"Bearer {key}"}
    campaign = client.call("POST", "/v1/campaigns", json={"name": "polling", "max_seeds": 5}, headers=own)
    quote = {"network_id": network_id, "campaign_id": campaign["id"]}
    return key, client.call("POST", "/v1/quotes", json=quote, headers=own)["id"]


def main() -> None:
    data = command_line(__doc__).parse_args().data
    with temporary_service() as client, (data / GRAPHS["Epinions"][0]).open("rb") as edges:
        network = client.run_job("/v1/networks", files={"edges": edges})
        campaign = client.call("POST", "/v1/campaigns", json={"name": "polling", "max_seeds": 50})
        evaluation = {"network_id": network["id"], "seeds": {campaign["id"]: list(range(50))}}
        # Simulation keeps every core busy from start to end, which an allocation does only in turns.
        busy = client.call("POST", "/v1/evaluations", json=evaluation | {"tolerance": 1e-9, "time_limit": 600})
        host_key = client.http.headers["Authorization"].split()[1]
        callers = {
            "the host": [(host_key, busy["id"])] * CONNECTIONS,
            f"{CONNECTIONS} advertisers": [advertiser_with_a_job(client, network["id"]) for _ in range(CONNECTIONS)],
        }
        header = ("polled by", "answers a second", "p50 ms", "p99 ms", "max ms", "errors")
        print_table("Polling", header, ((name, *poll(client, polls)) for name, polls in callers.items()))
        if client.call("GET", f"/v1/jobs/{busy['id']}")["status"] != "running":
            raise SystemExit("The worker was not busy to the end, so these figures do not count.")


if __name__ == "__main__":
    main()

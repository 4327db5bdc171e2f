"""One single-threaded worker against two, over HTTP: the same index and the same allocation, each from cold."""

from __future__ import annotations

import os
import statistics
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from app.launch.client import Client, temporary_service
from benchmarks.common import GRAPHS, command_line, print_table, timed

NETWORKS = ("Epinions", "Gowalla")


class Service:
    """A service that holds one network and one campaign."""

    def __init__(self, client: Client, data: Path, name: str) -> None:
        file, direction = GRAPHS[name]
        with (data / file).open("rb") as edges:
            network = client.run_job("/v1/networks", files={"edges": edges}, data={"direction": direction})
        self._client, self._network_id = client, network["id"]
        self._campaign_id = client.call("POST", "/v1/campaigns", json={"name": "workers", "max_seeds": 50})["id"]
        self._indexes = f"/v1/networks/{self._network_id}/indexes"

    def drop_indexes(self) -> None:
        self._client.http.delete(self._indexes).raise_for_status()

    def index(self, samples: int) -> Any:
        made = self._client.run_job(self._indexes, json={"samples": samples})
        if made["warnings"]:
            raise SystemExit(f"{made['warnings'][0]} Ask for fewer samples.")
        return made["samples"], made["bytes"]

    def allocation(self) -> Any:
        request = {"network_id": self._network_id, "campaign_ids": [self._campaign_id], "target_ratio": 0.98}
        made = self._client.run_job("/v1/allocations", json=request)
        return made["campaigns"][0]["seeds"], made["expected_revenue"], made["certificate"]


def compare(services: list[Service], job: Callable[[Service], Any], runs: int) -> list[object]:
    """The services take turns, so that both meet the same disturbances. The first run only loads the network."""
    results, seconds = [], []
    for service in services * (runs + 1):
        service.drop_indexes()
        result, taken = timed(partial(job, service))
        results.append(result)
        seconds.append(taken)
    one, two = statistics.median(seconds[2::2]), statistics.median(seconds[3::2])
    identical = all(result == results[0] for result in results)
    return [f"{one:.2f}", f"{two:.2f}", f"{one / two:.2f}", "yes" if identical else "NO"]


def rows(clients: list[Client], data: Path, samples: int, runs: int) -> Iterator[list[object]]:
    for name in NETWORKS:
        services = [Service(client, data, name) for client in clients]
        yield [name, f"index of {samples:,} sets", *compare(services, partial(Service.index, samples=samples), runs)]
        yield [name, "50 seeds, target 0.98", *compare(services, Service.allocation, runs)]
        for service in services:
            service.drop_indexes()


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--samples", type=int, default=12_000_000, help="the size of the index")
    parser.add_argument("--runs", type=int, default=3, help="how many runs each median is of")
    options = parser.parse_args()
    with ExitStack() as stack:
        clients = [stack.enter_context(temporary_service(workers, threads=1)) for workers in (1, 2)]
        title = f"Single-threaded workers, from POST to result; {os.cpu_count()} cores, shared with Redis and the API"
        header = ("network", "job", "one worker, s", "two workers, s", "speed-up", "same result")
        print_table(title, header, rows(clients, options.data, options.samples, options.runs))


if __name__ == "__main__":
    main()

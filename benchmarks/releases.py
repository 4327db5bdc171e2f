"""This checkout beside an earlier commit: seconds from POST to result on Epinions, warm, taking turns in one run."""

from __future__ import annotations

import os
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any
from unittest.mock import patch

from app.engine.model.network import Network
from app.engine.warmup import warm_up
from app.ingest.network import read_network
from app.ingest.options import NetworkOptions, ReadLimits
from app.launch.client import Client, temporary_service
from benchmarks.common import GRAPHS, campaign_on, command_line, print_table, public_network, round_of, timed
from benchmarks.scores import score

# By name: a title, what each campaign pays for an adopter, the seeds of each, the user cap, and the worlds to score in.
ROUNDS = {
    "five": ("5 campaigns of 10 seeds, paying 1 to 5", range(1, 6), 10, 1, 4000),
    "twenty": ("20 of 100, paying 1 to 20, `user_cap` 3", range(1, 21), 100, 3, 200),
    "one": ("50 seeds", range(1, 2), 50, 1, 2000),
}
SLOW_SECONDS = 10  # a round is not repeated once its timed runs have taken a service this long
ROOT = Path(__file__).parents[1]

Service = tuple[Client, str]  # with the id of its network


@contextmanager
def export_of(commit: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield Path(folder)


@contextmanager
def service_from(code: Path, edges: Path) -> Iterator[Service]:
    environment = os.environ | {"PYTHONPATH": str(code.resolve())}
    with patch("app.launch.client.child_environment", return_value=environment), temporary_service() as client:
        with edges.open("rb") as file:
            network = client.run_job("/v1/networks", files={"edges": file})
        yield client, network["id"]


def row(name: str, services: list[Service], network: Network, numbers: dict[str, int], repeats: int) -> list[object]:
    title, payments, seeds, cap, worlds = ROUNDS[name]
    jobs = []
    for client, network_id in services:
        terms = ({"name": title, "payments": payment, "max_seeds": seeds} for payment in payments)
        campaign_ids = [client.call("POST", "/v1/campaigns", json=own)["id"] for own in terms]
        request = {"network_id": network_id, "campaign_ids": campaign_ids, "user_cap": cap}
        jobs.append(partial(client.run_job, "/v1/allocations", json=request))
        jobs[-1]()  # fills the index
    runs: list[list[tuple[Any, float]]] = [[] for _ in jobs]
    while len(runs[0]) < repeats and max(sum(seconds for _, seconds in own) for own in runs) < SLOW_SECONDS:
        for own, job in zip(runs, jobs, strict=True):
            own.append(timed(job))

    problem = round_of([campaign_on(network, payment, max_seeds=seeds) for payment in payments], cap)
    results = [own[-1][0] for own in runs]
    chosen = [
        tuple(tuple(numbers[seed["user"]] for seed in campaign["seeds"]) for campaign in result["campaigns"])
        for result in results
    ]
    before, now = (score(problem, own, worlds) for own in chosen)
    times = [median(seconds for _, seconds in own) for own in runs]
    return [
        title,
        len(runs[0]),
        " / ".join(result["index"]["cache"] for result in results),
        "{:.2f} / {:.2f}".format(*times),
        f"{times[0] / times[1]:.2f}x",
        " / ".join(f"{result['certificate']['ratio']:.3f}" for result in results),
        f"{before.mean:,.0f} / {now.mean:,.0f}",
        "{:+.2%} ± {:.2%}".format(*now.lead_over(before)),
    ]


def main() -> None:
    parser = command_line(__doc__)
    earlier = parser.add_mutually_exclusive_group()
    earlier.add_argument("--commit", default="4b0d4ed", help="is exported, and its kernels compiled, for this run")
    earlier.add_argument("--checkout", type=Path, help="a folder that holds the earlier code already")
    parser.add_argument("--rounds", nargs="+", choices=ROUNDS, default=list(ROUNDS))
    parser.add_argument("--repeats", type=int, default=5, help="the most timed runs of a round")
    options = parser.parse_args()
    if options.checkout and not (options.checkout / "app" / "__main__.py").exists():
        parser.error(f"{options.checkout} is not a checkout of Seedbed")  # the installed code would run in its place
    warm_up()
    edges, network = options.data / GRAPHS["Epinions"][0], public_network(options.data, "Epinions")
    ids = read_network(edges, None, NetworkOptions.from_form({"direction": "directed"}), ReadLimits()).user_ids
    numbers = {str(user): number for number, user in enumerate(ids.to_pylist())}
    with ExitStack() as stack:
        before = options.checkout or stack.enter_context(export_of(options.commit))
        services = [stack.enter_context(service_from(code, edges)) for code in (before, ROOT)]
        title = f"{options.checkout or options.commit} / ours. Medians; revenue in the same worlds, margins at 99%"
        header = ["round", "runs", "index", "seconds", "speed-up", "certified", "simulated revenue", "change"]
        print_table(title, header, (row(name, services, network, numbers, options.repeats) for name in options.rounds))


if __name__ == "__main__":
    main()

"""Ordinary rounds over HTTP, beside the releases: a grid, and those with targets of their own. Linux only."""

from __future__ import annotations

import gzip
import json
import os
import re
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from statistics import median
from unittest.mock import patch

import numpy as np

from app.engine.model.network import Network
from app.launch.client import Client, temporary_service
from app.launch.data_dir import LaunchError
from benchmarks.common import command_line, print_table, public_network, timed
from benchmarks.grid_rounds import Document, Graph, GridRound, crossed_rounds, in_groups, pose, upload
from benchmarks.ingest import Process
from benchmarks.scale import power_law_network

RELEASES = ("4b0d4ed", "f0e80a8")
CROSSED = ("NetHEPT", "Epinions", "Gowalla")
REPEAT_UNDER = 1.5  # seconds. Quicker rounds are run three times, and the median is given.
ROOT = Path(__file__).parents[1]


def deezer(data: Path) -> Graph:
    ends = np.loadtxt(data / "attributes/deezer_RO_edges.csv.gz", np.int32, delimiter=",", skiprows=1)
    genres = json.loads(gzip.decompress((data / "attributes/deezer_RO_genres.json.gz").read_bytes()))
    liked = [set(genres[str(user)]) for user in range(len(genres))]
    tastes = {
        "rap": ["Rap/Hip Hop" in own for own in liked],
        "dance": [bool({"Electro", "Dance"} & own) for own in liked],
    }
    return Graph(Network.from_edges("Deezer", len(liked), ends.ravel(), ends[:, ::-1].ravel(), 1), tastes)


def _sale(budget: float, quota: float, **terms: float) -> list[Document]:
    rap = {"default": 1, "segments": [{"where": {"rap": True}, "value": 4}]}
    dance = {"segments": [{"where": {"dance": True}, "value": 3}]}
    campaigns: list[Document] = [
        {"payments": rap, "max_payment": 6000, "quotas": [{"where": {"rap": True}, "min_reach": quota}]},
        {"payments": dance, "max_payment": 6000},
        {"payments": 1.5},
    ]
    return [campaign | {"budget": budget} | terms for campaign in campaigns]


def named_rounds() -> Iterator[GridRound]:
    yield GridRound("50 seeds on a million users", "million", [{"max_seeds": 50}])
    yield GridRound("50 seeds on Epinions", "Epinions", [{"max_seeds": 50}])
    sale = GridRound("the sale", "Deezer", _sale(1500, 300), priced=True)
    wave = GridRound("its later wave", "Deezer", _sale(1250, 58, virality=0.6), priced=True, wave=True)
    for each in (sale, wave):
        yield each
        yield replace(each, name=f"{each.name}, `time_limit` 1", rules={"time_limit": 1})
    cheap = [{"budget": 1500, "virality": virality} for virality in (0.5, 0.7, 0.9)]
    yield GridRound("many cheap seeds, three viralities", "Deezer", cheap, priced=True)
    twenty = [{"payments": payment, "max_seeds": 100} for payment in range(1, 21)]
    yield GridRound("20 campaigns of 100, `user_cap` 3", "Epinions", twenty, rules={"user_cap": 3})


@dataclass(frozen=True)
class Run:
    result: Document
    cold: float  # seconds, with the network loaded and no index
    warm: float | None
    gigabytes: float  # the worker's peak, with all that it has loaded before


class Service:
    """`seedbed serve`, from the code in a folder."""

    def __init__(self, stack: ExitStack, code: Path, graph_of: Callable[[str], Graph]) -> None:
        environment, others = os.environ | {"PYTHONPATH": str(code.resolve())}, Process(os.getpid()).children()
        with patch("app.launch.client.child_environment", return_value=environment):
            self.client: Client = stack.enter_context(temporary_service())
        self._worker = Process(os.getpid()).child("serve", others).child("worker")
        self._graph_of, self._networks = graph_of, dict[tuple[str, str], str]()

    def pose(self, round_: GridRound) -> Document:
        graph, key = self._graph_of(round_.graph), (round_.graph, round_.probability)
        if key not in self._networks:
            for network_id in self._networks.values():  # so that the peak is this network's alone
                self.client.http.delete(f"/v1/networks/{network_id}")
            self._networks = {key: upload(self.client, graph, round_.probability)}
            self.client.run_job(f"/v1/networks/{self._networks[key]}/indexes", json={"samples": 1})  # loads it
        return pose(self.client, round_, graph, self._networks[key])

    def run(self, round_: GridRound, **rules: float) -> Run:
        request, times = rules | self.pose(round_), list[float]()
        job = partial(self.client.run_job, "/v1/allocations", json=request)
        Path(f"/proc/{self._worker.pid}/clear_refs").write_text("5")  # resets its peak
        while not times or (len(times) < 3 and min(times) < REPEAT_UNDER):
            self.client.http.delete(f"/v1/networks/{request['network_id']}/indexes")
            result, seconds = timed(job)
            times.append(seconds)
        warm = median(timed(job)[1] for _ in times) if len(round_.campaigns) == 1 and not rules else None
        return Run(result, median(times), warm, self._worker.peak_gigabytes())

    def revenues(self, round_: GridRound, runs: list[Run], seconds: float) -> list[Document]:
        """Of each run's seeds, by forward simulation from one random seed."""
        request = self.pose(round_)
        asked = {key: request[key] for key in request.keys() & {"network_id", "competition", "adopted"}}
        asked |= {"tolerance": 0.002, "time_limit": seconds, "runs": 0, "random_seed": 1}
        revenues = []
        for run in runs:
            lists = ([seed["user"] for seed in campaign["seeds"]] for campaign in run.result["campaigns"])
            seeds = dict(zip(request["campaign_ids"], lists, strict=True))
            revenues.append(self.client.run_job("/v1/evaluations", json=asked | {"seeds": seeds})["expected_revenue"])
        return revenues


def _cell(run: Run | None, revenue: Document | None) -> str:
    if run is None or revenue is None:
        return "lacks a term"
    seconds = f"{run.cold:.2f} s" + ("" if run.warm is None else f" ({run.warm:.2f} warm)")
    return f"{seconds}, {run.result['certificate']['ratio']:.3f}, {revenue['mean']:,.1f}, {run.gigabytes:.2f} GB"


def row(round_: GridRound, ours: Service, releases: list[Service], is_crossed: bool, seconds: float) -> list[object]:
    """In the grid a release is asked for the ratio that we certified. Elsewhere all have their defaults."""
    own, runs = ours.run(round_), dict[int, Run]()
    same_ratio = {"target_ratio": max(0.01, min(0.95, own.result["certificate"]["ratio"])), "time_limit": 60}
    for place, release in enumerate(releases):
        with suppress(LaunchError):
            runs[place] = release.run(round_, **same_ratio if is_crossed else {})
    revenue, *others = ours.revenues(round_, [own, *runs.values()], seconds)
    cells = [_cell(runs.get(place), dict(zip(runs, others, strict=True)).get(place)) for place in range(len(releases))]
    if not runs:
        return [round_.name, _cell(own, revenue), *cells, "", ""]
    fastest, best = min(run.cold for run in runs.values()), max(each["mean"] for each in others)
    speed, change = f"{fastest / own.cold:.2f}x", f"{revenue['mean'] / best - 1:+.2%}"
    if is_crossed and all(run.result["stopped"] == "time_limit" for run in runs.values()):
        speed = f"over {speed}"  # none had reached our ratio
    elif own.cold > 1.2 * fastest + 0.1:
        speed = f"**{speed}**"
    return [
        round_.name,
        _cell(own, revenue),
        *cells,
        speed,
        f"**{change}**" if revenue["mean"] < 0.995 * best else change,
    ]


def _exported(stack: ExitStack, commit: str) -> Path:
    folder = stack.enter_context(tempfile.TemporaryDirectory())
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return Path(folder)


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--releases", nargs="*", default=RELEASES, help="commits, or folders that hold their code")
    parser.add_argument("--parts", nargs="+", choices=("named", "crossed"), default=("named", "crossed"))
    parser.add_argument("--only", default="", help="a pattern for the names of the rounds to run")
    parser.add_argument("--scoring", type=float, default=3, help="the most seconds to simulate one plan for")
    options = parser.parse_args()

    @cache
    def graph_of(name: str) -> Graph:
        if name == "million":
            return Graph(power_law_network(1_000_000))
        return deezer(options.data) if name == "Deezer" else in_groups(public_network(options.data, name))

    with ExitStack() as stack:
        folders = [Path(each) if Path(each, "app").is_dir() else _exported(stack, each) for each in options.releases]
        header = [
            "round",
            "ours",
            *(Path(each).name for each in options.releases),
            "on the faster",
            "revenue on the best",
        ]
        ours, *releases = (Service(stack, code, graph_of) for code in (ROOT, *folders))
        for part in options.parts:
            is_crossed = part == "crossed"
            rounds = crossed_rounds({n: graph_of(n).network.users for n in CROSSED}) if is_crossed else named_rounds()
            chosen = [each for each in rounds if re.search(options.only, each.name)]
            chosen.sort(key=lambda each: (each.graph, each.probability))
            rows = (row(each, ours, releases, is_crossed, options.scoring) for each in chosen)
            print_table(f"The {part} rounds: seconds, certified, simulated revenue, peak memory", header, rows)


if __name__ == "__main__":
    main()

"""What the benchmarks share: the public networks, plain campaigns, independent scoring, timing and tables."""

from __future__ import annotations

import argparse
import multiprocessing
import resource
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from app.engine.evaluation import evaluate
from app.engine.model.network import Network
from app.engine.model.problem import MONEY_UNIT, Campaign, Problem, Seeds
from app.engine.model.result import Evaluation
from app.engine.warmup import warm_up
from app.ingest.network import read_network
from app.ingest.options import NetworkOptions, ReadLimits

Outcome = TypeVar("Outcome")

# By name: the file under the data folder, and its direction.
GRAPHS = {
    "NetHEPT": ("graphs/NetHEPT-chen-hep.txt.gz", "undirected"),
    "wiki-Vote": ("graphs/wiki-Vote.txt.gz", "directed"),
    "Epinions": ("graphs/soc-Epinions1.txt.gz", "directed"),
    "Gowalla": ("graphs/gowalla.txt.gz", "undirected"),
    "Facebook": ("graphs/facebook_combined.txt.gz", "undirected"),
    "Deezer": ("attributes/deezer_RO_edges.csv.gz", "undirected"),
    "LastFM": ("attributes/lastfm_asia_edges.csv", "undirected"),
}


def command_line(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--data", type=Path, required=True, help="the folder of public data sets")
    return parser


def public_network(data: Path, name: str, probability: str = "weighted_cascade") -> Network:
    file, direction = GRAPHS[name]
    options = NetworkOptions.from_form({"direction": direction, "probability": probability})
    tables = read_network(data / file, None, options, ReadLimits())
    key = f"{name}/{probability}"
    return Network.from_edges(key, len(tables.user_ids), tables.sources, tables.targets, tables.probability)


def campaign_on(network: Network, payments: Any = 1.0, costs: Any = 1.0, **fields: Any) -> Campaign:
    """`payments`, `costs` and `budget` are in whole currency; the first two are numbers or per-user arrays."""
    if fields.get("budget") is not None:
        fields["budget"] = round(fields["budget"] * MONEY_UNIT)
    prices = np.rint(np.asarray(costs) * MONEY_UNIT).astype(np.int64)
    paid = np.asarray(payments, np.float64)
    return Campaign("", network, np.broadcast_to(paid, network.users), np.broadcast_to(prices, network.users), **fields)


def round_of(campaigns: Sequence[Campaign], user_cap: int = 1, **rules: Any) -> Problem:
    users = campaigns[0].network.users
    return Problem(range(users), tuple(campaigns), user_cap=np.broadcast_to(user_cap, users), **rules)


def simulated(problem: Problem, seeds: Seeds, tolerance: float = 0.01, time_limit: float = 5) -> Evaluation:
    """Forward simulation, which shares nothing with the samples that chose the seeds."""
    return evaluate(problem, seeds, tolerance=tolerance, time_limit=time_limit, random_seed=1)


def timed(work: Callable[[], Outcome]) -> tuple[Outcome, float]:
    began = time.perf_counter()
    return work(), time.perf_counter() - began


def peak_gigabytes_in(status: Path) -> float:
    """From a process's status file under /proc."""
    return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9


def _measured(work: Callable[..., Outcome], arguments: tuple[Any, ...]) -> tuple[Outcome, float]:
    warm_up()
    outcome = work(*arguments)
    status = Path("/proc/self/status")
    if status.exists():  # getrusage would report the parent's peak, if that is higher
        return outcome, peak_gigabytes_in(status)
    return outcome, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def in_own_process(work: Callable[..., Outcome], *arguments: Any) -> tuple[Outcome, float]:
    """What a module-level function returns in a fresh, warmed-up process, and that process's peak memory in GB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measured, work, arguments).result()


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, a row at a time."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)

"""Learning networks from cascades: forecasts held against known truths and real logs, and time and memory."""

from __future__ import annotations

import time
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from app.engine.arrays import Bools, Floats, Ints
from app.engine.learning.cascades import Cascades
from app.engine.learning.learn import Learned, LearningParameters, learn
from app.engine.learning.settings import Links, Method
from app.engine.model.figures import REACH
from app.engine.model.network import Network
from app.engine.model.problem import Parameters, Problem, Seeds
from app.engine.runtime import Clock, Runtime
from app.engine.simulation.simulator import Simulator
from app.engine.solve import solve
from app.ingest.cascades import read_cascades
from app.ingest.options import CascadeOptions, ReadLimits
from benchmarks.common import campaign_on, command_line, in_own_process, print_table, round_of
from benchmarks.planted import OUTSIDERS, TRUTHS, WINDOW, draw_log, plant

METHODS: tuple[Method, ...] = ("continuous", "discrete", "frequency")
LOGS = {
    "Christianity": ("cascades/christianity_cascades.txt",),
    "Christianity, `edges`": ("cascades/christianity_cascades.txt", "cascades/christianity_edges.txt"),
    "Twitter": ("cascades/twitter_cascades.txt.gz",),
    "Ciao, `edges`": ("cascades/ciao_adoptions.csv.gz", "cascades/ciao_edges.csv.gz"),
}
PLANTED, PLANTED_SEEDS, TRUE_RUNS = ("nethept-attention", "wiki-attention", "nethept-flat"), 20, 2000
QUICK = Parameters(target_ratio=0.9, measure_limits=False, runs=1000)
# As in Du et al.: an even split, 8 seeds, and 128 random candidates. "all" lifts the last.
SEEDS, CANDIDATES, SPLITS = 8, 128, 5
Rows = Iterator[list[object]]


class Loaded(NamedTuple):
    cascades: Cascades
    links: Links | None
    ids: pa.Array


def one_thread() -> Runtime:
    return Runtime(threads=1)


@cache
def load(data: Path, log: str, edges: str | None = None) -> Loaded:
    tables = read_cascades(data / log, data / edges if edges else None, None, CascadeOptions(), ReadLimits())
    cascades = Cascades(len(tables.user_ids), tables.offsets, tables.adopters, tables.times)
    return Loaded(cascades, tables.links, tables.user_ids)


def posed(network: Network, seeds: int, deadline: float, **rules: Any) -> Problem:
    campaign = campaign_on(network, max_seeds=seeds, deadline=None if network.scale is None else deadline)
    return round_of([campaign], model="ic" if network.scale is None else "continuous", **rules)


def true_runs(truth: Network, seeds: Seeds) -> Floats:
    simulator, runtime = Simulator(posed(truth, PLANTED_SEEDS, WINDOW), seeds, ("truth",)), one_thread()
    return simulator.run_many(TRUE_RUNS, runtime, Clock(runtime, 600)).totals[:, REACH]


@cache
def best_reach(truth: Network) -> float:
    return float(true_runs(truth, solve(posed(truth, PLANTED_SEEDS, WINDOW), QUICK, one_thread()).seeds).mean())


def against(truth: Network, cascades: Cascades, links: Links | None, prior: bool) -> tuple[float, float, float]:
    """The forecast over the seeds' true reach, that over the best, and the share of true runs that `one_run` holds."""
    in_steps = LearningParameters("discrete", step=1, prior=prior)
    parameters = in_steps if truth.scale is None else LearningParameters(window=WINDOW, prior=prior)
    network = learn(cascades, links, parameters, one_thread()).network("learned", truth.users)
    allocation = solve(posed(network, PLANTED_SEEDS, WINDOW), QUICK, one_thread())
    (outcome,), runs = allocation.campaigns, true_runs(truth, allocation.seeds)
    assert outcome.one_run
    held = (outcome.one_run.reach.p5 <= runs) & (runs <= outcome.one_run.reach.p95)
    return outcome.reach.mean / runs.mean(), runs.mean() / best_reach(truth), float(held.mean())


def compared(cases: Iterator[tuple[str, Network, Cascades, Links | None]]) -> Rows:
    def cells(figures: Any) -> list[str]:
        return [f"{forecast:.2f}, {seeds:.2f}, {held:.0%}" for forecast, seeds, held in figures]

    found = []
    for name, truth, cascades, links in cases:
        found.append([against(truth, cascades, links, prior) for prior in (True, False)])
        yield [name, f"{len(cascades):,}", *cells(found[-1])]
    yield ["mean", "", *cells(np.mean(found, axis=0))]


def planted_log(data: Path, name: str, count: int) -> tuple[Network, Loaded]:
    log = load(data, f"planted/{name}.{count}.csv.gz", f"planted/{name.split('-')[0]}.edges.csv.gz")
    table = csv.read_csv(data / f"planted/{name}.truth.csv.gz")
    ends = (pc.index_in(table[end].cast(log.ids.type), log.ids).to_numpy() for end in ("source", "target"))
    return Network.from_edges(name, len(log.ids), next(ends), next(ends), table["probability"].to_numpy()), log


def planted(data: Path, listed: bool = True) -> Iterator[tuple[str, Network, Cascades, Links | None]]:
    for name in PLANTED:
        for count in (500, 2000):
            truth, log = planted_log(data, name, count)
            yield name, truth, log.cascades, log.links if listed else None


def unsuited(data: Path, in_time: bool) -> Iterator[tuple[str, Network, Cascades, Links | None]]:
    graph, log = planted_log(data, PLANTED[0], 500)
    for name in TRUTHS:
        truth = plant(graph, name, in_time)
        for count in (500, 3000):
            yield name, truth, draw_log(truth, count), log.links


def recovery(data: Path) -> Rows:
    log = load(data, "cascades/netinf_example-cascades.SYNTHETIC.txt")
    _, links = (data / "cascades/netinf_example-network.SYNTHETIC.txt").read_text().split("\n\n")
    truth, ids = {tuple(link.split(",")) for link in links.split()}, log.ids.to_pylist()
    for method in METHODS:
        for prior in (False,) if method == "frequency" else (True, False):
            learned = learn(log.cascades, None, LearningParameters(method, prior=prior), one_thread())
            found = {(ids[u], ids[v]) for u, v in zip(learned.sources, learned.targets, strict=True)}
            right = len(found & truth)
            yield [f"`{method}`", prior, len(found), f"{right / len(found):.2f}", f"{right / len(truth):.2f}"]


def prediction(data: Path, methods: tuple[Method, ...], **options: Any) -> Rows:
    for method in methods:
        for name, files in LOGS.items():
            log = load(data, *files)
            learned = learn(log.cascades, log.links, LearningParameters(method, holdout=0.2, **options), one_thread())
            assert learned.holdout
            holdout = learned.holdout
            scores = holdout.network, holdout.outside_only, holdout.baseline
            yield [
                *(name, f"`{method}`", f"{holdout.actual_mean_size:.1f}"),
                " / ".join(f"{each.mean_size:.1f}" for each in scores),
                f"{holdout.size_parts.word_of_mouth:.2f}, {holdout.outside_scale:.2f}",
                " / ".join(f"{each.size_error:.2f}" for each in scores),
                " / ".join(f"{each.mean_reciprocal_rank:.4f}" for each in scores),
                " / ".join(f"{each.top_10:.1%}" for each in scores),
            ]


def organic(data: Path) -> Rows:
    def row(name: str, cascades: Cascades, links: Links | None, window: float | None, truth: str) -> list[object]:
        found = learn(cascades, links, LearningParameters(window=window), one_thread())
        assert found.organic is not None
        later = (found.adoptions - found.cascades) / found.cascades
        return [name, f"{found.organic:.6f}", truth, f"{found.organic * cascades.users:.1f}", f"{later:.1f}"]

    for name, truth, cascades, links in unsuited(data, in_time=True):
        if len(cascades) == 500:
            yield row(name, cascades, links, WINDOW, f"{OUTSIDERS / truth.users:.6f}")
    ciao = load(data, *LOGS["Ciao, `edges`"])
    yield row("Ciao", ciao.cascades, ciao.links, None, "")


def best_seeds(learned: Learned, users: int, key: str, candidates: Bools, runtime: Runtime) -> Ints:
    problem = posed(learned.network(key, users), SEEDS, learned.settings.window, candidates=candidates)
    return np.array(solve(problem, QUICK, runtime).seeds[0], dtype=np.int64)


def seed_scores(cascades: Cascades, split: int) -> dict[tuple[str, str], float]:
    """A user scores the mean number who adopted after it, in the unseen cascades that hold it. Seeds' scores add up."""
    random, users, runtime = np.random.default_rng(split), cascades.users, one_thread()
    is_seen = random.permutation(len(cascades)) < len(cascades) // 2
    seen, unseen = cascades.select(is_seen), cascades.select(~is_seen)
    after = unseen.offsets[1:][unseen.owners()] - np.arange(len(unseen.adopters)) - 1
    worth = np.bincount(unseen.adopters, after, users) / np.maximum(np.bincount(unseen.adopters, minlength=users), 1)

    learned = {method: learn(seen, None, LearningParameters(method, prior=False), runtime) for method in METHODS[:2]}
    degree = np.bincount(learned["continuous"].sources, minlength=users)
    known = np.unique(seen.adopters)
    scores: dict[tuple[str, str], float] = {}
    for pool, members in ((str(CANDIDATES), random.choice(known, CANDIDATES, replace=False)), ("all", known)):
        candidates = np.isin(np.arange(users), members)
        for method, found in learned.items():
            scores[pool, method] = float(worth[best_seeds(found, users, method, candidates, runtime)].sum())
        scores[pool, "degree"] = float(worth[members[np.argsort(-degree[members], kind="stable")[:SEEDS]]].sum())
        scores[pool, "random"] = float(SEEDS * worth[members].mean())  # the expectation, exactly
    return scores


def seeding(data: Path) -> Iterator[list[object]]:
    for name in ("Christianity", "Twitter"):
        cascades = load(data, *LOGS[name]).cascades
        splits = [seed_scores(cascades, split) for split in range(SPLITS)]
        for pool in (str(CANDIDATES), "all"):
            ways = ("continuous", "discrete", "degree", "random")
            columns = [np.array([scores[pool, way] for scores in splits]) for way in ways]
            yield [name, pool, *(f"{c.mean():,.0f} ± {c.std(ddof=1) / SPLITS**0.5:,.0f}" for c in columns)]


def read_and_learn(folder: Path, *files: str) -> float:
    began, log = time.process_time(), load(folder, *files)
    learn(log.cascades, log.links, LearningParameters(), one_thread())
    return time.process_time() - began


def write_copies(source: Path, target: Path, renamed: tuple[str, ...]) -> None:
    """Ten copies of the table, each with ids of its own in the `renamed` columns."""
    table = csv.read_csv(source)
    ids = {name: table[name].to_numpy() for name in renamed}
    copies = [
        {name: 10 * ids[name] + n if name in ids else table[name] for name in table.column_names} for n in range(10)
    ]
    csv.write_csv(pa.concat_tables(map(pa.table, copies)), target)


def costs(data: Path) -> Rows:
    log, edges = LOGS["Ciao, `edges`"]
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_copies(data / log, folder / "log.csv", ("cascade", "user"))
        write_copies(data / edges, folder / "edges.csv", ("source", "target"))
        for name, arguments in {
            "Ciao, `edges`": (data, log, edges),
            "Ten times Ciao, `edges`": (folder, "log.csv", "edges.csv"),
            "Twitter": (data, *LOGS["Twitter"]),
        }.items():
            seconds, gigabytes = in_own_process(read_and_learn, *arguments)
            yield [name, f"{seconds:.1f}", f"{gigabytes:.2f}"]


def tables(data: Path) -> dict[str, tuple[str, list[str], Rows]]:
    """By name: the title, the header, and rows that are worked out as they are read."""
    figures = "forecast over true reach, true reach over the best, true runs within `one_run`"
    truths = ["truth", "cascades", "prior", "plain"]
    scores = [
        "log",
        "method",
        "true size",
        "mean size",
        "word of mouth, scale",
        "size error",
        "reciprocal rank",
        "top 10",
    ]
    three = "network / outside only / baseline"
    return {
        "planted": (f"Planted truths: {figures}", truths, compared(planted(data))),
        "unlisted": ("The same without `edges`", truths, compared(planted(data, listed=False))),
        "unsuited": ("Truths that the prior does not suit", truths, compared(unsuited(data, in_time=False))),
        "continuous": ("The same in continuous time", truths, compared(unsuited(data, in_time=True))),
        "netinf": ("The NetInf example", ["method", "prior", "edges", "precision", "recall"], recovery(data)),
        "holdout": (f"20% held out: {three}", scores, prediction(data, METHODS[:2])),
        "latest": (f"The latest 20% held out: {three}", scores, prediction(data, METHODS[:1], holdout_by="latest")),
        "organic": (
            "The organic rate, and the later adopters of a mean cascade",
            ["log", "`organic`", "truth", "unprompted", "all"],
            organic(data),
        ),
        "seeds": (
            f"{SEEDS} seeds on unseen cascades: mean ± standard error of {SPLITS} splits",
            ["cascades", "candidates", "continuous", "discrete", "degree", "random"],
            seeding(data),
        ),
        "timed": ("Reading and learning, on one thread", ["log", "CPU seconds", "peak GB"], costs(data)),
    }


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--only", nargs="+", choices=[*tables(Path()), "quality"], help="`quality` is all but `timed`")
    options = parser.parse_args()
    for name, table in tables(options.data).items():
        if not options.only or name in options.only or ("quality" in options.only and name != "timed"):
            print_table(*table)


if __name__ == "__main__":
    main()

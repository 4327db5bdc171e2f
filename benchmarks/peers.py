"""Seedbed beside SUBSIM, OPIM-C, pynetim's IMM and cynetdiff: one campaign, 50 seeds.

The C++ solvers are built elsewhere and named by path. The other two come with the `benchmarks` extra.
"""

from __future__ import annotations

import argparse
import math
import tempfile
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from pathlib import Path
from statistics import median

from app.engine.index import shards_for
from app.engine.model.network import Model, Network
from app.engine.model.problem import Parameters, Problem
from app.engine.objectives.revenue import MostRevenue
from app.engine.runtime import Clock, Runtime
from app.engine.sampling.collection import RRCollection
from app.engine.sampling.estimators import Estimators
from app.engine.sampling.shards import sample_shards
from app.engine.search.local_search import best_greedy
from app.engine.search.sample import Sample
from app.engine.simulation.simulator import Simulator
from app.engine.solve import solve
from app.engine.warmup import warm_up
from benchmarks.common import GRAPHS, campaign_on, command_line, print_table, public_network, round_of, timed
from benchmarks.peer_runs import SEEDS, Doubling, Imm, Opim, Run, Subsim, cynetdiff_cascades
from benchmarks.peers_plot import Curve, plot

NETWORKS = ("Epinions", "Gowalla")
MODELS: tuple[Model, ...] = ("ic", "lt")
WORLDS = 400  # all seeds are scored in the same simulated worlds, so their differences are far less noisy
OUR_TARGETS = (0.6, 0.7, 0.8, 0.85, 0.88, 0.9, 0.93, 0.95, 0.97, 0.98)  # about twice apart in work, as the peers' are
IMM_EPSILONS = (0.5, 0.3, 0.2, 0.1)
PEER_TARGETS = tuple(0.5 + 0.03 * step for step in range(13))
TRIVALENCY_PEERS = {"Gowalla": ("SUBSIM",)}  # OPIM-C takes minutes there
PEER_SECONDS = 1.5  # for `rates` and `seeds`, a peer is asked for higher ratios until a run takes this long
RATIOS = (0.7, 0.75, 0.8, 0.85, 0.9, 0.95, 0.98)

Attempt = Callable[[int], Run]  # by repeat
Ladder = list[list[Run]]  # repeats at each setting, the cheapest first


def fifty_seeds(network: Network, model: Model) -> Problem:
    return round_of([campaign_on(network, max_seeds=SEEDS)], model=model)


def sample_and_choose(problem: Problem, sets: int, threads: int) -> Run:
    """Samples, indexes every user's sets and runs plain greedy: the work that the peers do."""
    runtime = Runtime(threads=threads)

    def work() -> tuple[tuple[int, ...], int]:
        estimators = Estimators(problem, 0, "selection")
        shards = sample_shards(estimators.collections[0], range(shards_for(sets)), runtime)
        sample = Sample(estimators, [RRCollection(shards, runtime)], runtime, Clock(runtime, math.inf))
        return best_greedy(sample.everyone, None, MostRevenue()).packing.chosen()[0], sample.sets

    (seeds, sampled), seconds = timed(work)
    return Run(seconds, seeds, sampled)


def whole_solve(problem: Problem, target: float, repeat: int) -> Run:
    """From a cold index on one thread, with certificate, forecast and baseline."""
    result, seconds = timed(
        lambda: solve(problem, Parameters(target_ratio=target, random_seed=repeat), Runtime(threads=1))
    )
    return Run(seconds, result.seeds[0], result.samples, result.certificate.ratio)


def climb(attempts: Sequence[Attempt], repeats: int, longest: float) -> Ladder:
    ladder: Ladder = []
    for attempt in attempts:
        ladder.append([attempt(repeat) for repeat in range(repeats)])
        if seconds_of(ladder[-1]) > longest:
            break
    return ladder


def seconds_of(runs: Sequence[Run]) -> float:
    return median(run.seconds for run in runs)


def peer_attempts(peers: dict[str, Doubling], model: Model) -> dict[str, list[Attempt]]:
    def by_ratio(peer: Doubling) -> list[Attempt]:
        return [partial(lambda ratio, repeat: peer.run(model, ratio), ratio) for ratio in PEER_TARGETS]

    return {name: by_ratio(peer) for name, peer in peers.items()}


def rate_row(problem: Problem, attempts: dict[str, Attempt], repeats: int) -> list[object]:
    """Each repeat runs the peers, and then Seedbed on about as many sets as the faster of them used."""
    rates: dict[str, list[float]] = {}
    for repeat in range(repeats):
        runs = {name: attempt(repeat) for name, attempt in attempts.items()}
        sets = max(runs.values(), key=lambda run: run.sets / run.seconds).sets
        runs |= {str(threads): sample_and_choose(problem, sets, threads) for threads in (1, 2)}
        for name, run in runs.items():
            rates.setdefault(name, []).append(run.sets / run.seconds)
    rate = {name: median(values) for name, values in rates.items()}
    faster = max(attempts, key=rate.__getitem__)
    ours = [f"{rate[threads]:,.0f} ({rate[threads] / rate[faster]:.1f}x)" for threads in "12"]
    return [f"{sets:,}", f"{rate[faster]:,.0f} ({faster})", *ours]


def quality_row(problem: Problem, ladders: dict[str, Ladder]) -> list[object]:
    @cache
    def spread(seeds: frozenset[int]) -> float:
        simulator = Simulator(problem, (tuple(sorted(seeds)),), ("peers",))
        halves = Runtime().map(lambda first: simulator.run(first, WORLDS // 2), (0, WORLDS // 2))
        return sum(float(half.totals[:, -1].sum()) for half in halves) / WORLDS

    def spread_of(runs: Sequence[Run]) -> float:
        return median(spread(frozenset(run.seeds)) for run in runs)

    best = max(spread_of(ladder[-1]) for ladder in ladders.values())
    times = {
        name: next((seconds_of(runs) for runs in ladder if spread_of(runs) >= 0.995 * best), math.inf)
        for name, ladder in ladders.items()
    }
    ours, peer = times.pop("Seedbed"), min(times, key=times.__getitem__)
    others = ", ".join(
        f"{name} {f'{seconds:.2f}' if seconds < math.inf else 'not reached'}" for name, seconds in times.items()
    )
    return [f"{best:,.0f}", others, f"{ours:.3f}", f"{times[peer] / ours:.1f}x"]


def curve_of(ladder: Ladder) -> Curve:
    return [(seconds_of(runs), median(run.ratio for run in runs)) for runs in ladder]


def equal_ratio_rows(curves: dict[str, dict[str, Curve]], limit: float) -> Iterator[list[object]]:
    for title, solvers in curves.items():
        for name, curve in solvers.items():
            times = (
                [seconds for seconds, reached in curve if reached >= ratio and seconds <= limit] for ratio in RATIOS
            )
            yield [title, name, *(f"{min(own):.2f}" if own else "-" for own in times)]


def equal_time_rows(
    curves: dict[str, dict[str, Curve]], times: Sequence[float], on_sample: dict[tuple[str, str], str]
) -> Iterator[list[object]]:
    for title, solvers in curves.items():
        for name, curve in solvers.items():
            ratios = ([ratio for seconds, ratio in curve if seconds <= allowed] for allowed in times)
            cells = (f"{max(own):.3f}" if own else "-" for own in ratios)
            yield [title, name, *cells, f"{curve[-1][0]:.1f}", on_sample.get((title, name), "-")]


def simulation_row(problem: Problem, seeds: tuple[int, ...], repeats: int, count: int = 60) -> list[object]:
    simulator, ours, theirs = Simulator(problem, (seeds,), ("speed",)), [], []
    for _ in range(repeats):
        their_reach, seconds = cynetdiff_cascades(problem.campaigns[0].network, problem.model, seeds, count)
        theirs.append(count / seconds)
        runs, seconds = timed(lambda: simulator.run(0, count))
        ours.append(count / seconds)
    reaches = f"{runs.totals[:, -1].mean():,.0f} / {their_reach:,.0f}"
    return [f"{median(theirs):,.0f}", f"{median(ours):,.0f}", f"{median(ours) / median(theirs):.1f}x", reaches]


def settings(options: argparse.Namespace) -> Iterator[tuple[str, Problem, dict[str, Doubling]]]:
    """Each network and model under weighted cascade: a title, the round, and the C++ peers that have the model."""
    for name in options.networks:
        with tempfile.TemporaryDirectory() as folder:
            network = public_network(options.data, name)
            peers = peers_on(network, options, Path(folder), True)
            for model in MODELS:
                problem = fifty_seeds(network, model)
                whole_solve(problem, 0.5, 0)  # makes the network's tables, as the peers' formatting step does theirs
                yield f"{name}, `{model}`", problem, peers if model == "ic" else {"OPIM-C": peers["OPIM-C"]}


def peers_on(
    network: Network, options: argparse.Namespace, folder: Path, weighted_cascade: bool
) -> dict[str, Doubling]:
    return {
        "SUBSIM": Subsim(options.subsim, folder / "subsim", network, weighted_cascade),
        "OPIM-C": Opim(options.opim, folder / "opim", network, weighted_cascade),
    }


def our_ladder(problem: Problem, repeats: int, longest: float = math.inf) -> Ladder:
    return climb([partial(whole_solve, problem, target) for target in OUR_TARGETS], repeats, longest)


def compare_ratios(options: argparse.Namespace) -> None:
    limit, curves, on_sample = options.time_limit, {}, {}
    for title, problem, peers in settings(options):
        curves[title] = {"Seedbed": curve_of(our_ladder(problem, options.repeats, limit))}
        for name, peer in peers.items():
            curves[title][name], last = peer.curve(problem.model, limit)
            on_sample[title, name] = f"{last:.3f}"
    print(
        f"\nOne thread and 99% confidence for all; reading the graph is not timed. A peer is run once, asked for a "
        f"ratio of 1, and stopped after {limit:g} s unless it ends at its own largest sample. Seedbed solves afresh "
        f"for each target up to {OUR_TARGETS[-1]}; medians of {options.repeats}. 'On its sample' is a peer's last "
        "ratio with no margin for sampling error: about what unlimited time would give."
    )
    times = (limit / 200, limit / 20, limit / 4, limit)
    header = ["network", "solver", *(f"{seconds:g} s" for seconds in times), "last answer, s", "on its sample"]
    print_table("Equal time: the highest ratio certified", header, equal_time_rows(curves, times, on_sample))
    header = ["network", "solver", *map(str, RATIOS)]
    print_table(f"Equal ratio: seconds to certify it, if within {limit:g}", header, equal_ratio_rows(curves, limit))
    if options.plot:
        plot(curves, options.plot)


def compare_rates(options: argparse.Namespace) -> None:
    def rows() -> Iterator[list[object]]:
        for title, problem, peers in settings(options):
            attempts = peer_attempts(peers, problem.model)
            longest = {name: own[len(climb(own, 1, PEER_SECONDS)) - 1] for name, own in attempts.items()}
            yield [title, *rate_row(problem, longest, options.repeats)]
        for name in options.networks:
            with tempfile.TemporaryDirectory() as folder:
                network = public_network(options.data, name, "trivalency")
                attempts = peer_attempts(peers_on(network, options, Path(folder), False), "ic")
                usual = {peer: attempts[peer][0] for peer in TRIVALENCY_PEERS.get(name, attempts)}
                yield [f"{name}, `ic`, trivalency", *rate_row(fifty_seeds(network, "ic"), usual, options.repeats)]

    header = ["network", "sets", "faster C++ peer", "Seedbed, 1 thread", "Seedbed, 2 threads"]
    print_table("RR sets a second, with indexing and choosing 50 seeds", header, rows())


def compare_seeds(options: argparse.Namespace) -> None:
    def row(title: str, problem: Problem, peers: dict[str, Doubling]) -> list[object]:
        imm, attempts = Imm(problem.campaigns[0].network), peer_attempts(peers, problem.model)
        attempts["IMM"] = [partial(imm.run, problem.model, epsilon) for epsilon in IMM_EPSILONS]
        ladders = {name: climb(own, options.repeats, PEER_SECONDS) for name, own in attempts.items()}
        return [title, *quality_row(problem, ladders | {"Seedbed": our_ladder(problem, options.repeats)})]

    header = ["network", "best spread", "peers", "Seedbed", "lead"]
    print_table("Seconds to seeds within 0.5% of the best known spread", header, (row(*s) for s in settings(options)))


def compare_cascades(options: argparse.Namespace) -> None:
    rows = (
        [title, *simulation_row(problem, whole_solve(problem, OUR_TARGETS[-1], 0).seeds, options.repeats)]
        for title, problem, _ in settings(options)
    )
    header = ["network", "cynetdiff", "Seedbed", "lead", "mean reach: ours / theirs"]
    print_table("Forward cascades a second, on one thread", header, rows)


PARTS = {"ratios": compare_ratios, "rates": compare_rates, "seeds": compare_seeds, "cascades": compare_cascades}


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--subsim", type=Path, required=True, help="SUBSIM's binary, built with -O3")
    parser.add_argument("--opim", type=Path, required=True, help="OPIM 1.1's binary, built with -O3")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--networks", nargs="+", choices=GRAPHS, default=NETWORKS)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--time-limit", type=float, default=20, help="seconds for each solver, in `ratios`")
    parser.add_argument("--plot", type=Path, help="where `ratios` writes the SVG of certified ratio against time")
    options = parser.parse_args()
    warm_up()
    for part in options.parts:
        PARTS[part](options)


if __name__ == "__main__":
    main()

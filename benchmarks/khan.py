"""Competing campaigns: Khan et al.'s comparison on NetHEPT, and what `auto` certifies in how long."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from app.engine.errors import Refusal
from app.engine.model.network import Model, Network
from app.engine.model.problem import Parameters, Problem, Seeds
from app.engine.model.result import Allocation
from app.engine.objectives.revenue import MostRevenue
from app.engine.runtime import Clock, Runtime
from app.engine.sampling.estimators import Estimators
from app.engine.search.sample import Sample
from app.engine.simulation.simulator import Simulator
from app.engine.solve import solve
from app.engine.solvers.registry import checked_solver
from app.engine.solvers.search import Search
from benchmarks.common import campaign_on, command_line, in_own_process, print_table, public_network, round_of, timed
from benchmarks.khan_setup import TABLE_II, TABLES_IV_AND_V, Rates, payments, with_community_probabilities

BASELINES, CONTENDERS = ("degree", "one_level", "centrality"), ("revmax_separate", "revmax_combined", "auto")
BEYOND_TABLE_II: Rates = {("CHC", 3, 5): None, ("CLC", 5, 10): None, ("U", 5, 20): None}
TARGET, RANDOM_DRAWS, Z_99 = 0.9, 10, 2.576
SCREENING_CASCADES, CASCADES, HEADLINE_CASCADES = 200, 2_000, 50_000
SIZES = (("NetHEPT", 5, 10), ("Epinions", 5, 10), ("Gowalla", 10, 20), ("Gowalla", 10, 100))  # rivals, seeds for each


class Score(NamedTuple):
    mean: float
    noise: float  # half the width of a 99% interval


def rivals(network: Network, model: Model, kind: str, campaigns: int, seeds: int) -> Problem:
    entrants = [campaign_on(network, paid, max_seeds=seeds) for paid in payments(network, kind, campaigns)]
    return round_of(entrants, model=model, competition=True)


def score(problem: Problem, seeds: Seeds, cascades: int = CASCADES) -> Score:
    """The host's revenue in forward simulation."""
    revenues = Simulator(problem, seeds, ("benchmark", cascades)).run(0, cascades).totals[:, -1]
    return Score(float(revenues.mean()), Z_99 * float(revenues.std()) / math.sqrt(cascades))


def best_of_random(problem: Problem, seeds: int) -> Score:
    generator, shape = np.random.default_rng(0), (len(problem.campaigns), seeds)
    draws = [tuple(map(tuple, generator.choice(problem.users, shape, False).tolist())) for _ in range(RANDOM_DRAWS)]
    return score(problem, max(draws, key=lambda drawn: score(problem, drawn, SCREENING_CASCADES).mean))


def baseline_seeds(problem: Problem, name: str, runtime: Runtime) -> Seeds:
    """A baseline needs no sample, so this spares it the forecast and the certificate."""
    solver, options = checked_solver(problem, Parameters(name))
    no_sets = Sample(Estimators(problem, 0, "selection"), [], runtime, Clock(runtime, math.inf))
    return solver.run(Search(no_sets, MostRevenue()), options).seeds


def improvement_rates(network: Network, model: Model, rates: Rates) -> Iterator[list[object]]:
    runtime = Runtime()
    for (kind, campaigns, seeds), reported in rates.items():
        problem = rivals(network, model, kind, campaigns, seeds)
        random = best_of_random(problem, seeds)
        scores = {solver: score(problem, baseline_seeds(problem, solver, runtime)) for solver in BASELINES}
        for solver in CONTENDERS:
            with contextlib.suppress(Refusal):
                result = solve(problem, Parameters(solver, target_ratio=TARGET), runtime)
                scores[solver] = score(problem, result.seeds)
        auto, rival = scores["auto"], max(scores[solver] for solver in CONTENDERS[:2] if solver in scores)
        yield [
            kind,
            f"{campaigns} x {seeds}",
            *([f"{rate:.2f}" for rate in reported] if reported else ["", ""]),
            *(f"{scores[s].mean / random.mean:.2f}" if s in scores else "refused" for s in (*BASELINES, *CONTENDERS)),
            lead(auto, rival),
            f"{result.certificate.ratio:.2f}",
        ]


def lead(one: Score, other: Score) -> str:
    return f"{one.mean / other.mean - 1:+.1%} ± {math.hypot(one.noise, other.noise) / other.mean:.1%}"


def compare_with_the_paper(data: Path, full: bool) -> None:
    network = with_community_probabilities(public_network(data, "NetHEPT"))
    chances = network.probability
    quartiles = ", ".join(f"{quartile:.2g}" for quartile in np.quantile(chances, [0.25, 0.5, 0.75]))
    print_table(
        "Edge probabilities",
        ["", "users", "edges", "mean", "deviation", "quartiles"],
        [
            ["Table I", "15,229", "62,752", 0.28, 0.28, "0.0006, 0.27, 0.53"],
            [
                "here",
                f"{network.users:,}",
                f"{network.edges:,}",
                f"{chances.mean():.2f}",
                f"{chances.std():.2f}",
                quartiles,
            ],
        ],
    )
    solvers = [f"`{solver}`" for solver in (*BASELINES, *CONTENDERS)]
    header = ["payments", "campaigns x seeds", "paper S", "paper C", *solvers, "lead of `auto`", "certified"]
    under_ic = TABLE_II | BEYOND_TABLE_II if full else {size: rates for size, rates in TABLE_II.items() if size[2] == 5}
    print_table("Under `ic` (Table II)", header, improvement_rates(network, "ic", under_ic))
    print_table("Under `lt` (Tables IV and V)", header, improvement_rates(network, "lt", TABLES_IV_AND_V))


def compare_under_weighted_cascade(data: Path) -> None:
    problem, runtime = rivals(public_network(data, "NetHEPT"), "ic", "U", 5, 10), Runtime()
    results = [solve(problem, Parameters(solver), runtime) for solver in ("revmax_separate", "degree", "auto")]
    scores = [score(problem, result.seeds, HEADLINE_CASCADES) for result in results]
    print_table(
        "NetHEPT, weighted cascade, payments U, 5 campaigns of 10 seeds, `ic`",
        ["solver", "revenue", "lead over `revmax_separate`", "certified"],
        (
            [
                f"`{r.solver}`",
                f"{s.mean:.1f}",
                "" if s is scores[0] else lead(s, scores[0]),
                f"{r.certificate.ratio:.3f}",
            ]
            for r, s in zip(results, scores, strict=True)
        ),
    )


def _timed_round(data: Path, name: str, model: Model, campaigns: int, seeds: int) -> tuple[Allocation, float]:
    problem = rivals(public_network(data, name), model, "U", campaigns, seeds)
    return timed(lambda: solve(problem))


def scaling(data: Path) -> Iterator[list[object]]:
    for model in ("ic", "lt"):
        for name, campaigns, seeds in SIZES:
            (result, seconds), peak = in_own_process(_timed_round, data, name, model, campaigns, seeds)
            figures = f"{result.certificate.ratio:.3f}", f"{seconds:.1f}", f"{peak:.2f}", f"{result.revenue.mean:,.0f}"
            yield [f"{name}, `{model}`", f"{campaigns} x {seeds}", *figures]


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--only", choices=["paper", "weighted-cascade", "timed"], help="run one part alone")
    parser.add_argument("--full", action="store_true", help="under ic, all sizes and not only 2 x 5; minutes more")
    arguments = parser.parse_args()
    if arguments.only in (None, "paper"):
        compare_with_the_paper(arguments.data, arguments.full)
    if arguments.only in (None, "weighted-cascade"):
        compare_under_weighted_cascade(arguments.data)
    if arguments.only in (None, "timed"):
        header = ["network", "rivals x seeds", "certified", "seconds", "peak GB", "revenue"]
        print_table("`auto` from a cold index, payments U", header, scaling(arguments.data))


if __name__ == "__main__":
    main()

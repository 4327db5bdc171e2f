"""What declines and unprompted buying do to a round: its lift, what overbooking gains, and the time that it takes."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from statistics import median

import numpy as np

from app.engine.model.problem import Problem, Seeds
from app.engine.model.result import Allocation
from app.engine.solve import solve
from app.engine.warmup import warm_up
from benchmarks.common import campaign_on, command_line, print_table, public_network, round_of, simulated, timed

NETWORKS = {"Epinions": None, "Deezer": None, "LastFM": None, "wiki-Vote": "0.05", "Facebook": "0.02"}
SEEDS, ORGANIC = 50, 0.01


def _solved(problem: Problem, repeats: int) -> tuple[Allocation, float]:
    """From a cold index each time, with the median of the seconds."""
    runs = [timed(lambda: solve(problem)) for _ in range(repeats)]
    return runs[0][0], median(seconds for _, seconds in runs)


def rows(data: Path, name: str, repeats: int) -> tuple[list[object], list[object]]:
    network = public_network(data, name, NETWORKS[name] or "weighted_cascade")
    terms = {
        "acceptance": 0.5 / np.sqrt(1 + network.out_degrees() / 50),
        "organic": np.broadcast_to(ORGANIC, network.users),
    }
    real = round_of([campaign_on(network, max_seeds=SEEDS, **terms)])
    (naive, naive_seconds), (knowing, seconds), (overbooked, overbooked_seconds) = (
        _solved(own, repeats)
        for own in (round_of([campaign_on(network, max_seeds=SEEDS)]), real, replace(real, overbook=True))
    )
    asked = len(overbooked.seeds[0])
    _, as_many_seconds = _solved(round_of([campaign_on(network, max_seeds=asked)]), repeats)

    def lift(seeds: Seeds) -> float:
        return simulated(real, seeds, 0.002, 4).campaigns[0].adopters.added.mean

    def time_of(result: Allocation, own: float, plain: float) -> str:
        return f"{own:.2f} against {plain:.2f}: {own / plain:.2f}x, {result.certificate.ratio:.3f}"

    lifts, forecast = [lift(own.seeds) for own in (naive, knowing, overbooked)], overbooked.campaigns[0].adopters
    figures = (f"{own:,.0f}" for own in (naive.revenue.mean, forecast.anyway.mean, *lifts))
    return (
        [name, *figures, asked, f"{forecast.added.mean:,.0f}", f"{lifts[2] / lifts[1]:.2f}"],
        [name, time_of(knowing, seconds, naive_seconds), time_of(overbooked, overbooked_seconds, as_many_seconds)],
    )


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--networks", nargs="+", choices=NETWORKS, default=list(NETWORKS))
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    warm_up()
    lifts, times = zip(*(rows(options.data, name, options.repeats) for name in options.networks), strict=True)
    header = ["network", "forecast without the terms", "adopt anyway", "lift of those seeds", "knowing both"]
    print_table("Lift", [*header, "overbooked", "invited", "its forecast", "gain"], lifts)
    header = ["network", "with the terms", "overbooked"]
    print_table("Seconds, against as many seeds without the terms; certified", header, times)


if __name__ == "__main__":
    main()

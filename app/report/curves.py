"""The chart of revenue against the number of seeds. Positions are percentages, from the top left of the plot."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

from app.allocations.results import CampaignOutcome, PublishedCampaign

COLOURS = 6  # report.css has as many; further campaigns are grey
_MOST_POINTS = 120
_MOST_TICKS = 5


@dataclass(frozen=True)
class Curve:
    name: str
    points: list[tuple[float, float]]


@dataclass(frozen=True)
class Chart:
    curves: list[Curve]  # the highest first
    seed_ticks: list[float]
    revenue_ticks: list[float]
    seeds: int
    seeds_for_half: int  # the fewest that are credited with half of the revenue


def ticks(most: float, least_step: float = 0) -> list[float]:
    """Round numbers in equal steps, from 0 to `most` or just past it."""
    wanted = max(most / _MOST_TICKS, least_step)
    exponent = math.floor(math.log10(wanted))
    step = next(size * 10.0**exponent for size in (1, 2, 5, 10) if size * 10.0**exponent >= wanted)
    return [round(number * step, 1 - exponent) for number in range(math.ceil(most / step - 1e-9) + 1)]


def _counts_drawn(seeds: int) -> list[int]:
    """Closer together at the start, where the curve bends."""
    if seeds <= _MOST_POINTS:
        return list(range(seeds + 1))
    return sorted({round(seeds * (point / _MOST_POINTS) ** 2) for point in range(_MOST_POINTS + 1)})


def revenue_chart(campaigns: Sequence[CampaignOutcome | PublishedCampaign]) -> Chart | None:
    """None where no seed is shown, or none earns anything."""
    credits = [(each.name, [seed.marginal_revenue for seed in each.seeds]) for each in campaigns if each.seeds]
    credits.sort(key=lambda own: -sum(own[1]))
    best_first = list(accumulate(sorted((credit for _, own in credits for credit in own), reverse=True)))
    if not best_first or best_first[-1] <= 0:
        return None
    across, up = ticks(max(len(own) for _, own in credits), least_step=1), ticks(sum(credits[0][1]))

    def points(own: list[float]) -> list[tuple[float, float]]:
        totals = [0, *accumulate(own)]
        return [
            (round(100 * n / across[-1], 2), round(100 - 100 * totals[n] / up[-1], 2)) for n in _counts_drawn(len(own))
        ]

    for_half = 1 + sum(total < best_first[-1] / 2 for total in best_first)
    return Chart([Curve(name, points(own)) for name, own in credits], across, up, len(best_first), for_half)

"""The possible causes of each adoption, and a draw of the real ones.

An edge fires as a Poisson process whose hazard has a gamma prior. In time, an adoption has one cause. In steps, an
attempt succeeds if the edge fires at least once, so an adoption has one cause or more.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.engine.arrays import Floats, Ints, Ints32
from app.engine.kernels.jit import kernel
from app.engine.learning.cascades import Watched, offsets_of
from app.engine.learning.observations import Observed, Observer
from app.engine.learning.settings import FitSettings, Links
from app.engine.runtime import Runtime

# In one attempt. An edge that never fails has no finite hazard, and would otherwise outweigh all others.
MOST_FIRINGS = 12


class Suspects(NamedTuple):
    """Adoption a may have come along the edges `edges[offsets[a]:offsets[a + 1]]`."""

    offsets: Ints
    edges: Ints32
    firings: NDArray[np.uint8]  # for each of those, in the latest draw


@dataclass(frozen=True, eq=False)
class Trials:
    """The possible edges, sorted by target, then source."""

    sources: Ints32
    targets: Ints32
    support: Ints32
    trials: Floats
    exposure: Floats  # in windows, or else the trials
    suspects: Suspects


def gather(watched: Watched, links: Links | None, settings: FitSettings, runtime: Runtime, share: float) -> Trials:
    cascades = watched.cascades

    def columns(seen: Observed) -> tuple[NDArray[Any], ...]:
        targets, adoptions = np.full(len(seen.parents), seen.user, np.int32), seen.own[seen.preceded].astype(np.int32)
        return seen.parents, targets, seen.support.astype(np.int32), seen.trials, seen.waits, adoptions

    def shard(users: Iterator[Observed]) -> list[NDArray[Any]]:
        return [np.concatenate(column) for column in zip(*map(columns, users), strict=True)]

    users = np.unique(cascades.adopters if links is None else np.append(links[1], cascades.adopters[0]))
    shards = Observer(watched, links, settings).map(shard, users, runtime, share)
    sources, targets, support, trials, waits, adoptions = map(np.concatenate, zip(*shards, strict=True))
    del shards
    edges = np.repeat(np.arange(len(sources), dtype=np.int32), support)[np.argsort(adoptions, kind="stable")]
    suspects = Suspects(offsets_of(adoptions, len(cascades.times)), edges, np.zeros(len(edges), np.uint8))
    return Trials(sources, targets, support, trials, waits / settings.window if settings.in_time else trials, suspects)


@kernel
def draw_causes(
    suspects: Suspects, shape: Floats, rate: Floats, firings: Floats, unprompted: Floats, in_time: bool, seed: int
) -> tuple[Floats, Floats]:
    """Draws each adoption's causes anew, with the edges' hazards integrated out, and updates the edges' `firings`.

    An edge's prior has this `shape`, and `rate` is the prior's plus the exposure. `unprompted` is the outside world's
    hazard at each adoption, and 0 for those that need no cause. Gives each adoption's causes from outside, and its
    chance of having had no other.
    """
    np.random.seed(seed)  # numba keeps one generator for each thread
    offsets, edges, fired = suspects
    # In steps an edge's firings are negative binomial: a Poisson number of bursts, each of a logarithmic size.
    unit = 1 / rate if in_time else -np.log1p(-1 / np.maximum(rate, 1 + 1e-9))
    hazards = (shape + firings) * unit
    outside, alone = np.zeros(len(unprompted)), np.zeros(len(unprompted))
    weights = np.empty((offsets[1:] - offsets[:-1]).max())
    for adoption in range(len(unprompted)):
        if unprompted[adoption] == 0:
            continue
        first, count, total = offsets[adoption], offsets[adoption + 1] - offsets[adoption], 0.0
        for place in range(count):
            edge = edges[first + place]
            if fired[first + place]:
                firings[edge] -= fired[first + place]
                fired[first + place], hazards[edge] = 0, (shape[edge] + firings[edge]) * unit[edge]
            total += hazards[edge]
            weights[place] = total
        whole, bursts = total + unprompted[adoption], 1
        if in_time:
            alone[adoption] = unprompted[adoption] / whole
        else:
            some = -np.expm1(-whole)
            alone[adoption] = 1 + np.expm1(-total) / some
            left = whole + np.log1p(-np.random.random() * some)  # of the hazard, after the first burst
            bursts += np.random.poisson(min(max(left, 0.0), 4.0 * MOST_FIRINGS))
        for _ in range(bursts):
            point = np.random.random() * whole
            if point >= total:
                outside[adoption] = min(outside[adoption] + 1, MOST_FIRINGS)
                continue
            place = first + np.searchsorted(weights[:count], point, side="right")
            size = 1 if in_time else np.random.logseries(1 / max(rate[edges[place]], 1.001))
            size = min(size, MOST_FIRINGS - np.int64(fired[place]))
            fired[place] += size
            firings[edges[place]] += size
            hazards[edges[place]] += size * unit[edges[place]]
    return outside, alone

"""Samples an index ahead of the allocations that will use it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from app.engine.errors import MemoryFull
from app.engine.index import Purpose, sets_before, shards_for
from app.engine.model.network import Model, Network
from app.engine.model.problem import Campaign, Parameters, Problem
from app.engine.runtime import Clock, Runtime
from app.engine.sampling.estimators import Estimators
from app.engine.sampling.source import SHARDS_AT_ONCE, ShardSource
from app.engine.sentinels.for_revenue import sentinels_for_revenue
from app.engine.sentinels.seeded import can_have_sentinels

DEFAULT_SAMPLES = 4 << 20
_TYPICAL_SEEDS = 50  # where cascades are huge, the index is cut at the sentinels that such a campaign would get
_MOST_GROWTH = 64
_PURPOSES: tuple[Purpose, ...] = ("selection", "forecast")


@dataclass(frozen=True)
class Precomputed:
    samples: int
    nbytes: int
    keys: tuple[str, ...]
    stopped_early: bool  # by the memory limit


def _step_end(done: int, nbytes: int, byte_limit: float) -> int:
    """Long steps keep many threads and workers busy. One that passes the limit is lost, so they shorten near it."""
    growth = min(_MOST_GROWTH, (1 + byte_limit / nbytes) / 2) if nbytes else 0
    return min(max(shards_for(int(sets_before(done) * growth)) - 1, done + 1), done + SHARDS_AT_ONCE)


def precompute(
    network: Network, model: Model, deadline: float | None, samples: int | None, random_seed: int, runtime: Runtime
) -> Precomputed:
    """Samples at least so many sets, half to choose seeds on and half for forecasts, with every user a likely root."""
    if model == "continuous":
        network.delays()
    ones = np.broadcast_to(1.0, network.users), np.broadcast_to(1, network.users)
    problem = Problem(range(network.users), (Campaign("", network, *ones, _TYPICAL_SEEDS, deadline=deadline),), model)
    clock = Clock(runtime, math.inf)
    if can_have_sentinels(problem):
        plain = Estimators(problem, random_seed, "selection")
        problem = sentinels_for_revenue(plain, random_seed, Parameters.target_ratio, runtime, clock) or problem
    specs = [Estimators(problem, random_seed, purpose).collections[0] for purpose in _PURPOSES]
    source, last = ShardSource(runtime, clock), shards_for(math.ceil((samples or DEFAULT_SAMPLES) / 2))
    done = nbytes = 0
    try:
        while done < last:
            step = range(done, min(last, _step_end(done, nbytes, runtime.memory_limit / 2)))
            for spec in specs:
                for batch in source.batches(spec, step, runtime.memory_limit / 2 - nbytes):
                    nbytes += batch.nbytes
            done = step.stop
            runtime.progress("sampling", sets_before(done) / sets_before(last))
    except MemoryFull:
        pass
    return Precomputed(source.sets, nbytes, tuple(spec.key for spec in specs), done < last)

"""Networks with known values, and cascades simulated on them in plain Python."""

import heapq
import math
import random

import numpy as np

from app.engine.learning.cascades import Cascades
from app.engine.learning.learn import LearningParameters, learn
from app.engine.runtime import Runtime

USERS = 30


def planted(low, high, seed=0):
    rng = random.Random(seed)
    return {tuple(rng.sample(range(USERS), 2)): rng.uniform(low, high) for _ in range(2 * USERS)}


def spread(edges, count, delay, window=math.inf, seed=1, root=None, users=USERS, unprompted=None):
    """`delay(rng, value)` draws an edge's delay, which is infinite if the attempt fails.

    `unprompted(rng)` draws the times and the users of a cascade's adoptions from outside.
    """
    rng, outgoing, cascades = random.Random(seed), {}, []
    for (source, target), value in edges.items():
        outgoing.setdefault(source, []).append((target, value))
    for _ in range(count):
        queue, times = [(0.0, rng.randrange(users) if root is None else root)], {}
        queue += sorted(unprompted(rng)) if unprompted else []
        while queue:
            time, user = heapq.heappop(queue)
            if user not in times and time <= window and time < math.inf:
                times[user] = time
                for target, value in outgoing.get(user, []):
                    heapq.heappush(queue, (time + delay(rng, value), target))
        cascades.append(list(times.items()))
    return cascades


def exponential(rng, rate):
    return rng.expovariate(rate)


def one_step(rng, probability):
    return 1 if rng.random() < probability else math.inf


def learned(cascades, links=None, threads=1, users=USERS, traits=None, **parameters):
    events = [event for cascade in cascades for event in cascade]
    offsets = np.cumsum([0, *map(len, cascades)])
    arrays = np.array([user for user, _ in events], dtype=np.int32), np.array([time for _, time in events], dtype=float)
    if links is not None:
        links = tuple(
            np.array(ends, dtype=np.int32) for ends in zip(*sorted(links, key=lambda pair: pair[::-1]), strict=True)
        )
    log = Cascades(users, offsets, *arrays)
    return learn(log, links, LearningParameters(**parameters), Runtime(threads=threads), traits)


def values_of(result):
    values = result.probability if result.rate is None else result.probability * result.rate
    return dict(zip(zip(result.sources.tolist(), result.targets.tolist(), strict=True), values.tolist(), strict=True))


def error_of(result, truth):
    """Absolute error over true and false edges alike, as a share of the true total."""
    found = values_of(result)
    return sum(abs(found.get(pair, 0) - truth.get(pair, 0)) for pair in found | truth) / sum(truth.values())

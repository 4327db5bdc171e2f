"""The distance centrality baseline of Long and Wong: users who are few steps from everybody go first."""

from __future__ import annotations

import numpy as np

from app.engine.arrays import Floats, Ints, Ints32
from app.engine.kernels.jit import kernel
from app.engine.model.network import Network
from app.engine.runtime import Runtime
from app.engine.solvers.base import EVERY_OBJECTIVE, Choice, Options, Solver
from app.engine.solvers.baselines import ACCEPTS, HANDLES, by_score
from app.engine.solvers.search import Search

_LANES = 64  # searches made at once, one to each bit of a word
_WORK = 60_000_000  # users and edges, times batches of searches
_FEWEST_PIVOTS = 4 * _LANES


def pivot_count(network: Network) -> int:
    """How many users distances are measured to. All of them, where that is affordable."""
    return min(network.users, max(_FEWEST_PIVOTS, _WORK // (network.users + network.edges) * _LANES))


def mean_distances(network: Network, pivots: Ints, runtime: Runtime) -> Floats:
    """[users]: the mean distance to the pivots, in edges. One that is out of reach counts as the number of users."""
    totals = np.zeros(network.users, np.int64)
    for start in range(0, len(pivots), _LANES):
        runtime.check_cancelled()
        _add_closeness(network.offsets, network.sources, pivots[start : start + _LANES], totals)
    return network.users - totals / len(pivots)


@kernel
def _add_closeness(offsets: Ints, sources: Ints32, pivots: Ints, totals: Ints) -> None:
    """Adds, for each pivot that a user has a path to, the number of users less that path's length."""
    users = len(totals)
    reached, fresh, arriving = np.zeros(users, np.uint64), np.zeros(users, np.uint64), np.zeros(users, np.uint64)
    level, following = np.empty(users, np.int32), np.empty(users, np.int32)
    count = len(pivots)
    for lane in range(count):
        following[lane] = pivots[lane]
        reached[pivots[lane]] = arriving[pivots[lane]] = np.uint64(1) << np.uint64(lane)
    distance = 0
    while count:
        level, following, size, count = following, level, count, 0
        for user in level[:size]:
            fresh[user] = arriving[user]
            while arriving[user]:
                arriving[user] &= arriving[user] - np.uint64(1)
                totals[user] += users - distance
        for user in level[:size]:
            for source in sources[offsets[user] : offsets[user + 1]]:
                lanes = fresh[user] & ~reached[source]
                if lanes:
                    if not arriving[source]:
                        following[count], count = source, count + 1
                    reached[source] |= lanes
                    arriving[source] |= lanes
        distance += 1


def _run(search: Search, options: Options) -> Choice:
    def closeness(network: Network) -> Floats:
        # The pivots are the same whatever the random seed, so the network can keep one answer.
        pivots = np.random.default_rng(0).permutation(network.users)[: pivot_count(network)]
        return network.derived("closeness", lambda: -mean_distances(network, pivots, search.sample.runtime))

    networks = dict.fromkeys(campaign.network for campaign in search.problem.campaigns)
    estimated = [pivot_count(network) for network in networks if pivot_count(network) < network.users]
    seeds = by_score(search, closeness)
    if not estimated:
        return Choice(seeds, details={"exact": True})
    note = f"The network is too large for exact centrality. It was estimated from {min(estimated):,} random users."
    return Choice(seeds, details={"exact": False, "pivots": min(estimated)}, warnings=(note,))


CENTRALITY = Solver(
    name="centrality",
    summary="The users with the shortest mean distance to all others; estimated from random users in large networks.",
    accepts=ACCEPTS,
    run=_run,
    handles=HANDLES,
    objectives=EVERY_OBJECTIVE,
    paper="Long and Wong, Viral Marketing for Dedicated Customers (2014)",
)

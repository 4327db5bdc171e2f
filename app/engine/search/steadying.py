"""Takes the luck out of users' spreads, where a sample is too small to tell many similar users apart.

Counting the walks that leave a user gives its spread without noise, but with a bias, since walks meet again. So the
counts are fitted to the sample's spreads, and each spread is drawn towards its fit as far as noise explains the
difference (empirical Bayes). This only chooses seeds: no bound and no forecast reads it.
"""

from __future__ import annotations

import numpy as np

from app.engine.arrays import Floats, Floats32, Ints, Ints32, Matrix
from app.engine.kernels.jit import kernel
from app.engine.sampling.estimators import Estimator
from app.engine.search.sample import Sample

_STEPS = 8  # of the longest walk; the fit extrapolates to longer ones
_MISFIT, _LEAST_MISFIT = 0.1**2, 0.01**2  # the fit's squared relative error: a guess to weigh users by, and its floor
_EDGES_PER_SET = 16  # with more, the walks would take longer than the search


def can_steady(sample: Sample) -> bool:
    """Walks know nothing of rivals, fatigue or sentinels, and greedy alone does not keep quotas or caps well."""
    problem, kinds = sample.problem, {each.kind: each for each in sample.estimators.revenue}
    edges = sum(problem.campaigns[each.campaign].network.edges for each in kinds.values())
    cut = any(campaign.has_sentinels for campaign in problem.campaigns)
    plain = not (cut or problem.has_payment_caps or problem.features & {"competition", "fatigue", "quotas"})
    return plain and edges <= _EDGES_PER_SET * sample.sets * len(sample.collections)


def corrections(sample: Sample, users: Ints) -> list[Floats]:
    """For each campaign [users]: the factor that takes a user's spread on the sample to its steadied one."""
    kinds = {each.kind: each for each in sample.estimators.revenue if each.ceiling}
    factors = sample.runtime.map(lambda each: _factors(sample, each)[users], kinds.values())
    found = dict(zip(kinds, factors, strict=True))
    return [found.get(each.kind, np.ones(len(users))) for each in sample.estimators.revenue]


def _factors(sample: Sample, estimator: Estimator) -> Floats:
    """[users of the round]. Spreads are in sets here, so that a count's variance is about its mean."""
    sample.clock.stops_essential_work()
    campaign, weights = sample.problem.campaigns[estimator.campaign], estimator.root_weights
    unit = estimator.ceiling / sample.sets * float(np.square(weights).sum() / weights.sum())
    known = np.flatnonzero(campaign.on_network(sample.problem.eligible[estimator.campaign]))
    network, factors = campaign.network, np.ones(campaign.network.users)
    walks = count_walks(network.offsets, network.sources, network.probability, estimator.values / unit)
    walks *= 1 if campaign.agreeing is None else campaign.on_network(campaign.agreeing)
    counts = campaign.on_network(sample.singleton_spreads(estimator))[known] / unit
    if counts.any():
        factors[known] = steadied(counts, walks[:, known]) / np.where(counts > 0, counts, np.inf)
    return campaign.in_round(factors, sample.problem.users)


def steadied(counts: Floats, walks: Matrix) -> Floats:
    """[users]: the expected true value of each Poisson count, given the `walks` [steps, users] of all."""
    rough = walks[-1] * (counts.sum() / (walks[-1].sum() or 1)) + 1e-9
    weighted = walks / (rough + _MISFIT * rough**2)
    # Not `@`, whose rounding can depend on the number of threads.
    normal, moments = np.einsum("au,bu->ab", weighted, walks), np.einsum("au,u->a", weighted, counts)
    fit = np.maximum(np.einsum("a,au->u", np.linalg.lstsq(normal, moments)[0], walks), rough / 10)
    says = 1 / np.square(1 + _MISFIT * fit)  # how much each user says of the misfit
    misfit = max(np.sum(says * (np.square(counts - fit) - fit)) / np.sum(says * fit**2), _LEAST_MISFIT)
    result: Floats = fit + (counts - fit) * misfit * fit / (misfit * fit + 1)
    return result


@kernel
def _ways_back(offsets: Ints, sources: Ints32) -> Ints:
    """[edges]: the edge between the same users in the other direction, or the number of edges if there is none."""
    users, edges = len(offsets) - 1, len(sources)
    # Each user's outgoing edges are chained, from its `last` one on.
    last, before, targets = np.full(users, -1), np.empty(edges, np.int64), np.empty(edges, np.int32)
    for user in range(users):
        for edge in range(offsets[user], offsets[user + 1]):
            before[edge], targets[edge] = last[sources[edge]], user
            last[sources[edge]] = edge
    back, coming_from = np.empty(edges, np.int64), np.full(users, -1)
    for user in range(users):
        for edge in range(offsets[user], offsets[user + 1]):
            coming_from[sources[edge]] = edge
        out = last[user]
        while out >= 0:
            back[out] = coming_from[targets[out]] if coming_from[targets[out]] >= offsets[user] else edges
            out = before[out]
    return back


@kernel
def count_walks(offsets: Ints, sources: Ints32, probability: Floats32, values: Floats) -> Matrix:
    """[steps + 1, users]: the values at the ends of all walks of up to so many steps, each times the walk's chance.

    A walk never turns straight back, so on a tree this is the spread itself.
    """
    back, walks = _ways_back(offsets, sources), np.empty((_STEPS + 1, len(values)))
    passed, passing = np.zeros(len(sources) + 1), np.zeros(len(sources) + 1)
    walks[0] = values
    for step in range(_STEPS):
        earlier, now = walks[step], walks[step + 1]
        now[:] = values
        for user in range(len(values)):
            for edge in range(np.uint64(offsets[user]), np.uint64(offsets[user + 1])):
                passing[edge] = probability[edge] * max(earlier[user] - passed[np.uint64(back[edge])], 0.0)
                now[np.uint32(sources[edge])] += passing[edge]
        passed, passing = passing, passed
    return walks

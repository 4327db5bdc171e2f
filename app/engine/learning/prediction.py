"""Predicts one held-out cascade: who adopts next, and how many do."""

from __future__ import annotations

import heapq
from typing import NamedTuple

import numpy as np

from app.engine.arrays import Bools, Floats, Ints, Ints32
from app.engine.kernels.jit import kernel
from app.engine.kernels.primitives import draw, scramble, unit
from app.engine.learning.candidates import SLACK


class FittedEdges(NamedTuple):
    """Grouped by source. Rates and hazards are per window or step."""

    offsets: Ints
    targets: Ints32
    probability: Floats
    rates: Floats  # empty unless `continuous`
    hazards: Floats


class Item(NamedTuple):
    """What is known of a cascade at its start."""

    roots: Ints32
    end: float
    propensities: Floats  # [users], cumulative
    ages: Floats
    integral: Floats  # of the outside world's pace, up to each of the `ages`
    whole: float  # and up to the `end`


@kernel
def rank_adopters(
    adopters: Ints32,
    times: Floats,
    asked: Bools,
    paces: Floats,
    expected: Floats,
    edges: FittedEdges,
    propensity: Floats,
    appeal_shape: float,
    popularity: Floats,
    step: float,
) -> Floats:
    """[asked, 3]: each one's rank by hazard, by propensity and by popularity, given the earlier ones. Ties share.

    At each adoption the outside world has one of the `paces`, and is `expected` to have caused so many until then.
    """
    ranks = np.empty((asked.sum(), 3))
    if len(ranks) == 0:
        return ranks
    offsets, targets, _, _, hazards = edges
    prompted, waiting = np.zeros(len(propensity)), np.ones(len(propensity), np.bool_)
    unprompted = np.zeros(len(adopters))  # the chance that each adoption came from outside
    entered = expired = row = 0
    from_outside = 0.0
    for adoption in range(len(adopters)):
        now, user = times[adoption], adopters[adoption]
        if now == 0:
            continue
        while times[entered] < now:
            waiting[adopters[entered]] = False
            from_outside += unprompted[entered]
            for edge in range(offsets[adopters[entered]], offsets[adopters[entered] + 1]):
                prompted[targets[edge]] += hazards[edge]
            entered += 1
        while now - times[expired] > step * SLACK:
            for edge in range(offsets[adopters[expired]], offsets[adopters[expired] + 1]):
                prompted[targets[edge]] -= hazards[edge]
            expired += 1
        pull = paces[adoption] * (appeal_shape + from_outside) / (appeal_shape + expected[adoption])
        hazard = prompted[user] + pull * propensity[user]
        unprompted[adoption] = min(pull * propensity[user] / max(hazard, 1e-300), 1.0)
        if asked[adoption]:
            ranks[row, 0] = _rank(prompted + pull * propensity, user, waiting)
            ranks[row, 1] = _rank(propensity, user, waiting)
            ranks[row, 2] = _rank(popularity, user, waiting)
            row += 1
    return ranks


@kernel
def _rank(scores: Floats, user: int, waiting: Bools) -> float:
    low, high = scores[user] - 1e-15, scores[user] + 1e-15
    count = 0
    for other in range(len(scores)):
        count += (np.int64(scores[other] > high) + np.int64(scores[other] >= low)) * waiting[other]
    return (count + 1) / 2


@kernel
def _spread(arrival: dict[np.int64, float], edges: FittedEdges, delay: float, end: float, world: np.uint64) -> int:
    """Dijkstra's algorithm, from those in `arrival`. An edge's luck is fixed by the `world`. Gives the work."""
    offsets, targets, probability, rates, hazards = edges
    queue, work = [(then, user) for user, then in arrival.items()], 0
    heapq.heapify(queue)
    while queue:
        now, user = heapq.heappop(queue)
        if now > arrival[user]:
            continue
        work += offsets[user + 1] - offsets[user] + 20
        for edge in range(offsets[user], offsets[user + 1]):
            luck = unit(draw(world, edge))
            if luck >= probability[edge] or (len(rates) and luck > hazards[edge] * (end - now)):
                continue
            then = now - np.log1p(-luck / probability[edge]) / rates[edge] if len(rates) else now + delay
            target = np.int64(targets[edge])
            if then <= end and (target not in arrival or then < arrival[target]):
                arrival[target] = then
                heapq.heappush(queue, (then, target))
    return work


@kernel
def mean_sizes(item: Item, appeals: Floats, edges: FittedEdges, delay: float, work: int, seed: int) -> Floats:
    """One run for each appeal, while the `work` lasts. An attempt takes an exponential time, or else `delay`.

    The sizes are: with no edges; from the roots alone; that and the adopters from outside; with what those set off too.
    """
    np.random.seed(seed)  # numba keeps one generator for each thread
    roots, end, propensities, ages, integral, whole = item
    totals, runs = np.zeros(4), 0
    for appeal in np.random.permutation(appeals):
        world = draw(scramble(np.uint64(seed)), runs)
        everybody = {np.int64(root): 0.0 for root in roots}
        by_roots = everybody.copy()
        work -= _spread(by_roots, edges, delay, end, world)
        for _ in range(np.random.poisson(min(appeal * whole * propensities[-1], 20.0 * len(propensities)))):
            user = np.int64(np.searchsorted(propensities, np.random.random() * propensities[-1]))
            level = np.random.random() * whole
            band = min(int(np.searchsorted(integral, level, side="right")), len(ages) - 1)
            share = (level - integral[band - 1]) / (integral[band] - integral[band - 1])
            then = ages[band - 1] + share * (ages[band] - ages[band - 1])
            then = np.ceil(then) if delay else then
            if user not in everybody or then < everybody[user]:
                everybody[user] = then
        totals[0] += len(everybody)
        totals[1] += len(by_roots)
        totals[2] += len(by_roots)
        for user in everybody:
            totals[2] += user not in by_roots
        if len(everybody) > len(roots):
            work -= _spread(everybody, edges, delay, end, world)
        totals[3] += max(len(everybody), len(by_roots))
        runs += 1
        if work < 0:
            break
    return totals / runs

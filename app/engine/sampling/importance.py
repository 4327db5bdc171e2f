"""Importance sampling of the RR sets that hold a candidate: under `continuous`, with a deadline and few candidates.

Nearly all reverse searches would then find none. Chernoff's bound, summed over all paths from the candidates, gives
each user a `chance` that is at least that of finding one. Roots are drawn in proportion to it, and each set that holds
a candidate is made 1 / `chance` times as likely as it is. So every figure shrinks by one known factor, and the sets
stay independent.

Below a chance of 1 that is Karp and Luby's method. A path to a candidate is proposed with its delays, in proportion to
how likely it is. The search then draws all other edges, and counts only if that path turns out to be the quickest.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from app.engine.arrays import Bools, Floats, Floats32, Ints, Ints32
from app.engine.index import IndexSpec
from app.engine.kernels.jit import kernel
from app.engine.kernels.primitives import STRIDE, draw, scramble, unit
from app.engine.model.network import Network
from app.engine.sampling.reverse_search import Roots

_HOPS = 3  # the bound is tightest for paths of about this many edges
_STEEPEST = 40.0  # with a steeper tilt, weights too small for 32 bits would matter
_LEAST_CHANCE = 1e-6  # a floor on potentials, so that sweeps need not settle those that hardly matter
_SLACK = 1.02  # potentials are raised this far past what is needed: fewer sweeps, for 2% more wasted sets a hop
_MOST_SWEEPS, _RUNAWAY = 30, 1e6  # past either, the sum over paths is taken to have no bound


class Proposal(NamedTuple):
    """With rate = tilt / deadline, an edge's weight is at least its probability times the mean of e^(-rate * delay)."""

    weights: Floats32
    potentials: Floats  # 1 for a candidate; else at least the sum of weight * potential over the user's in-edges


class Paths(NamedTuple):
    """For each root: whether to search at all, and the path that must prove quickest. It is empty if any may."""

    searched: Bools
    offsets: Ints
    edges: Ints
    delays: Floats


def tilt_for(network: Network, deadline: float, kept: Bools) -> float:
    """The tilt to sample with; 0 where quick cycles leave the sum over paths without a bound."""
    first = _HOPS * float(network.delays()[0].mean(dtype=np.float64)) if network.edges else 0.0
    tilts = sorted({min(first * factor, _STEEPEST) for factor in (1, 2, 4)})
    return next((tilt for tilt in tilts if tilt and _proposal(network, deadline, kept, tilt)), 0.0)


def _proposal(network: Network, deadline: float, kept: Bools, tilt: float) -> Proposal | None:
    # Each round may have other candidates, so only the latest ones' tables stay with the network.
    latest: list[tuple[bytes, dict[tuple[float, float], Proposal | None]]] = network.derived(
        "proposals", lambda: [(b"", {})]
    )
    (known_for, tables), candidates = latest[0], np.flatnonzero(kept).tobytes()
    if known_for != candidates:
        tables = {}
        latest[0] = candidates, tables
    if (deadline, tilt) not in tables:
        weights = _weights(network.probability, *network.delays(), tilt / deadline)
        potentials = np.where(kept, 1.0, _LEAST_CHANCE * math.exp(-tilt))
        settled = _raise_potentials(network.offsets, network.sources, weights, kept, potentials)
        tables[deadline, tilt] = Proposal(weights, potentials) if settled else None
    return tables[deadline, tilt]


def _proposal_of(spec: IndexSpec) -> tuple[Proposal, float, Bools]:
    if (
        spec.deadline
        and spec.kept is not None
        and (proposal := _proposal(spec.network, spec.deadline, spec.kept, spec.tilt))
    ):
        return proposal, float(spec.deadline), spec.kept
    raise ValueError("This index has no proposal distribution at its tilt.")


def tilted_chances(spec: IndexSpec) -> Floats:
    """Roots are drawn in proportion to these. Their sum is the factor by which figures shrink."""
    chances = np.minimum(_proposal_of(spec)[0].potentials * math.exp(spec.tilt), 1.0)
    return chances * (1 / spec.network.users if spec.roots is None else spec.roots)


class _Delays(NamedTuple):
    """As in `Network`."""

    offsets: Ints
    sources: Ints32
    shape: Floats32
    scale: Floats32


def paths_for(spec: IndexSpec, roots: Roots) -> Paths:
    """A proposed path for each root. Without a tilt, every root is searched and none has a path."""
    if not spec.tilt:
        sets = len(roots.users)
        return Paths(np.ones(sets, np.bool_), np.zeros(sets + 1, np.int64), np.empty(0, np.int64), np.empty(0))
    network, (proposal, deadline, kept) = spec.network, _proposal_of(spec)
    edges = _Delays(network.offsets, network.sources, *network.delays())
    return Paths(*_propose(edges, proposal, kept, float(spec.tilt), deadline, roots))


@kernel
def _log_gamma_mass(shape: float, scale: float, rate: float) -> float:
    """The Weibull density without its falling factor, times e^(-rate * delay), is a gamma density of this mass."""
    return math.lgamma(shape + 1.0) - shape * math.log(rate * scale)


@kernel
def _weights(probability: Floats32, shape: Floats32, scale: Floats32, rate: float) -> Floats32:
    """[edges]: the weights of a `Proposal`."""
    weights = np.empty_like(probability)
    for edge in range(len(weights)):
        log_mass = _log_gamma_mass(float(shape[edge]), float(scale[edge]), rate)
        weights[edge] = probability[edge] * (math.exp(log_mass) if log_mass < 0 else 1.0)
    return weights


@kernel
def _raise_potentials(offsets: Ints, sources: Ints32, weights: Floats32, kept: Bools, potentials: Floats) -> bool:
    """True once a whole sweep finds every potential high enough."""
    for _ in range(_MOST_SWEEPS):
        settled = True
        for user in range(len(potentials)):
            total = 0.0
            for edge in range(np.uint64(offsets[user]), np.uint64(offsets[user + 1])):
                total += weights[edge] * potentials[np.uint32(sources[edge])]
            if total > potentials[user] and not kept[user]:
                if total > _RUNAWAY:
                    return False
                potentials[user], settled = _SLACK * total, False
        if settled:
            return True
    return False


@kernel
def _uniform(state: np.uint64) -> tuple[float, np.uint64]:
    """A uniform draw on (0, 1], and the next state."""
    return 1.0 - unit(scramble(state + STRIDE)), state + STRIDE


@kernel
def _gamma(shape: float, state: np.uint64) -> tuple[float, np.uint64]:
    """Marsaglia and Tsang's method, for the shape plus 1 and then scaled down."""
    centre = shape + 2 / 3
    while True:
        radius, state = _uniform(state)
        angle, state = _uniform(state)
        chance, state = _uniform(state)
        normal = math.sqrt(-2 * math.log(radius)) * math.cos(math.tau * angle)
        cube = (1 + normal / math.sqrt(9 * centre)) ** 3
        if cube > 0 and math.log(chance) < normal**2 / 2 + centre * (1 - cube + math.log(cube)):
            chance, state = _uniform(state)
            return centre * cube * chance ** (1 / shape), state


@kernel
def _tilted_delay(shape: float, scale: float, rate: float, state: np.uint64) -> tuple[float, float, np.uint64]:
    """A delay, and the logarithm of the chance to keep it. Together with the edge's weight, the delays that are kept
    have the Weibull density times e^(-rate * delay).
    """
    if _log_gamma_mass(shape, scale, rate) < 0:
        drawn, state = _gamma(shape, state)
        return drawn / rate, -((drawn / rate / scale) ** shape), state
    chance, state = _uniform(state)
    delay = scale * (-math.log(chance)) ** (1 / shape)
    return delay, -rate * delay, state


@kernel
def _propose(
    network: _Delays, proposal: Proposal, kept: Bools, tilt: float, deadline: float, wanted: Roots
) -> tuple[Bools, Ints, Ints, Floats]:
    """The fields of `Paths`: a random walk from each root to a candidate, guided by the potentials."""
    edge_offsets, sources, shape, scale = network
    weights, potentials = proposal
    roots, stream, first_set = wanted
    searched, offsets = np.ones(len(roots), np.bool_), np.zeros(len(roots) + 1, np.int64)
    edges, delays = [0][:0], [0.0][:0]  # empty lists whose types the compiler can tell
    rate, certain = tilt / deadline, math.exp(-tilt)
    for number in range(len(roots)):
        user, state = roots[number], draw(stream, first_set + number)
        if potentials[user] < certain:
            elapsed = log_keep = 0.0
            while not kept[user] and elapsed <= deadline:
                share, state = _uniform(state)
                edge, left = edge_offsets[user] - 1, share * potentials[user]
                while left > 0 and edge + 1 < edge_offsets[user + 1]:
                    edge += 1
                    left -= weights[edge] * potentials[sources[edge]]
                if left > 0:
                    break
                delay, log_chance, state = _tilted_delay(float(shape[edge]), float(scale[edge]), rate, state)
                edges.append(edge)
                delays.append(delay)
                user, elapsed, log_keep = sources[edge], elapsed + delay, log_keep + log_chance
            # The last factor undoes the tilt, which favoured quick paths.
            chance, state = _uniform(state)
            log_keep -= rate * (deadline - elapsed)
            searched[number] = kept[user] and elapsed <= deadline and math.log(chance) <= log_keep
            if not searched[number]:
                del edges[offsets[number] :], delays[offsets[number] :]
        offsets[number + 1] = len(edges)
    return searched, offsets, np.array(edges), np.array(delays)

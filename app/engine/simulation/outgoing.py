"""A network seen from the side of the influencer."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.engine.arrays import Bools, Floats32, Ints, Ints32, Words32
from app.engine.kernels.jit import kernel
from app.engine.kernels.primitives import COIN_LANES, prefetch
from app.engine.model.network import Model, Network

_CERTAIN = 1 << 31
_AHEAD = 24  # edges between asking for memory and needing it


class Outgoing(NamedTuple):
    """Edges grouped by source. An edge is live when a 31-bit draw falls in [start, start + width).

    The draw is the edge's own, but under `lt` it is the target's, whose in-edges share out the range. `targets`,
    `widths` and `starts` have `COIN_LANES` spare entries, since that many are read at once.
    """

    offsets: Ints
    targets: Ints32
    widths: Words32
    starts: Words32  # empty unless `lt`
    shape: Floats32  # these two are empty unless `continuous`
    scale: Floats32
    # [edges, 2]: the loadings on the error of learning, the network's and the source's. Empty if draws are independent.
    errors: NDArray[np.float32]


def outgoing(network: Network, model: Model, learning_error: bool = False) -> Outgoing:
    """A log teaches nothing of `lt`, so that model has no error of learning."""

    def make() -> Outgoing:
        shape, scale = network.delays() if model == "continuous" else (np.empty(0, np.float32),) * 2
        offsets = np.concatenate([[0], np.cumsum(network.out_degrees())])
        size = network.edges + COIN_LANES
        edges = Outgoing(
            offsets,
            np.zeros(size, np.int32),
            np.zeros(size, np.uint32),
            np.zeros(size if model == "lt" else 0, np.uint32),
            np.empty_like(shape),
            np.empty_like(scale),
            np.empty((0, 2), np.float32),
        )
        _turn(network.offsets, network.sources, network.probability, shape, scale, edges)
        return edges

    edges, evidence = network.derived(("outgoing", model), make), network.evidence
    if not learning_error or model == "lt" or evidence is None or not evidence["network_error"].any():
        return edges

    def errors() -> NDArray[np.float32]:
        loadings = np.column_stack([evidence["network_error"], evidence["source_error"]])
        return loadings[np.argsort(network.sources, kind="stable")]

    return edges._replace(errors=network.derived("outgoing errors", errors))


def reachable(
    network: Network,
    model: Model,
    seeds: Ints32,
    deadline: float | None,
    enough: int | None = None,
    blocked: Ints32 | None = None,
) -> Ints32:
    """The users whom the seeds have any chance to reach in time, past nobody `blocked`. It may stop at `enough`."""
    edges, closed = outgoing(network, model), np.zeros(network.users, np.bool_)
    closed[seeds] = closed[seeds if blocked is None else blocked] = True
    steps = network.users if deadline is None or model == "continuous" else int(min(deadline, network.users))
    return _flood(edges.offsets, edges.targets, edges.widths, seeds, closed, steps, enough or network.users)


@kernel
def _turn(
    in_offsets: Ints, sources: Ints32, probability: Floats32, in_shape: Floats32, in_scale: Floats32, edges: Outgoing
) -> None:
    """Regroups a network's edges by source, into the fields of `edges` from `targets` to `scale`."""
    offsets, targets, widths, starts, shape, scale, _ = edges
    next_slot, shared_draw = offsets.copy(), len(starts) > 0
    for user in range(len(offsets) - 1):
        in_weight = used = 0.0
        for edge in range(in_offsets[user], in_offsets[user + 1]):
            in_weight += probability[edge]
        for edge in range(in_offsets[user], in_offsets[user + 1]):
            prefetch(next_slot, sources[min(edge + 2 * _AHEAD, len(sources) - 1)])
            soon = next_slot[sources[min(edge + _AHEAD, len(sources) - 1)]]
            prefetch(targets, soon)
            prefetch(widths, soon)
            slot = next_slot[sources[edge]]
            next_slot[sources[edge]] += 1
            targets[slot] = user
            if shared_draw:
                starts[slot] = round(used * _CERTAIN)
                used += probability[edge] / max(in_weight, 1.0)
                widths[slot] = round(used * _CERTAIN) - starts[slot]
            else:
                widths[slot] = np.ceil(np.float64(probability[edge]) * _CERTAIN)
            if len(shape):
                shape[slot], scale[slot] = in_shape[edge], in_scale[edge]


@kernel
def _flood(
    offsets: Ints, targets: Ints32, widths: Words32, seeds: Ints32, closed: Bools, steps: int, enough: int
) -> Ints32:
    """The users within this many edges of a seed, along edges that can be live. It marks them as `closed`."""
    queue = np.empty(len(closed), np.int32)
    head, tail = 0, len(seeds)
    queue[:tail] = seeds
    while head < tail and steps > 0:
        level = queue[head:tail]
        head, steps = tail, steps - 1
        for user in level:
            for edge in range(offsets[user], offsets[user + 1] if tail < enough else 0):
                if widths[edge] and not closed[targets[edge]]:
                    queue[tail], closed[targets[edge]] = targets[edge], True
                    tail += 1
    return queue[:tail]

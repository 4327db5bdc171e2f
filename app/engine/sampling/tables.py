"""Tables from which a user's live in-edges are drawn in time that depends on how many are live, not on its degree.

Under `ic`, an edge of probability p is live when a Poisson count of mean -ln(1 - p) is not zero. So a user draws one
Poisson total and throws that many picks at its edges in proportion to those means. Under `lt` it throws one or none.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from app.engine.arrays import Floats, Floats32, Ints, Ints32, Words32
from app.engine.errors import Refusal
from app.engine.kernels.jit import kernel
from app.engine.model.network import WEIGHT_ROUNDING, Model, Network

# A user's row. A 31-bit draw gives one pick for each of the first four cuts that it reaches, and one that reaches
# the fifth is settled by the user's kind.
FIRST_EDGE, DEGREE, CUT, KIND, ROW_WORDS = 0, 1, 2, 7, 8
CUTS = 5
MOST_EDGES = 2**32 - 1  # a row names its first edge in 32 bits
CERTAIN = 1 << 31
POISSON, COINS, REPEATED = 0, 1, 2
POISSON_CHUNK = 16.0  # larger means are drawn as sums, so that e^-mean keeps its precision


class PickTables(NamedTuple):
    """For each user, how many in-edges it picks, and which."""

    rows: Words32  # [users, ROW_WORDS]
    means: Floats  # [users]: Poisson mean, or for REPEATED the chance that a pick is the last
    aliases: Words32  # [edges, 3] as `fill_aliases` leaves them; empty where every user's edges are equally likely


def pick_tables(network: Network, model: Model, least_fatigue: float) -> PickTables:
    if network.edges > MOST_EDGES:
        raise Refusal(f"Under `{model}` a network may have at most {MOST_EDGES:,} edges.", "/network_id")

    def make() -> PickTables:
        rows, means, uneven = _user_rows(network.offsets, network.probability, model == "lt", float(least_fatigue))
        if not uneven:
            return PickTables(rows, means, np.empty((0, 3), np.uint32))
        return PickTables(rows, means, _edge_aliases(rows, network.sources, network.probability, model == "lt"))

    return network.derived(("picks", model, least_fatigue), make)


def root_aliases(chances: Floats | None) -> Words32:
    """Walker's alias table for drawing roots by these chances [users]; empty for equal chances."""
    if chances is None:
        return np.empty((0, 3), np.uint32)
    users = np.flatnonzero(chances).astype(np.int32)
    aliases = np.empty((len(users), 3), np.uint32)
    fill_aliases(chances[users], users, aliases, np.empty(len(users), np.int32))
    return aliases


@kernel
def fill_aliases(weights: Floats, users: Ints32, aliases: Words32, stack: Ints32) -> None:
    """Walker's table: row n is (cut, user, other), and a 31-bit draw below the cut takes `user`. Spoils `weights`."""
    count = len(weights)
    scale = count / weights.sum()
    light, heavy = 0, count
    for n in range(count):
        weights[n] *= scale
        aliases[n, 0], aliases[n, 1], aliases[n, 2] = CERTAIN, users[n], users[n]
        if weights[n] < 1:
            stack[light] = n
            light += 1
        else:
            heavy -= 1
            stack[heavy] = n
    while light > 0 and heavy < count:
        light -= 1
        small, large = stack[light], stack[heavy]
        aliases[small, 0], aliases[small, 2] = round(weights[small] * CERTAIN), users[large]
        weights[large] = max(0.0, weights[large] + weights[small] - 1)
        if weights[large] < 1:
            heavy += 1
            stack[light] = large
            light += 1


@kernel
def _user_rows(
    offsets: Ints, probability: Floats32, threshold_model: bool, least_fatigue: float
) -> tuple[Words32, Floats, bool]:
    """The `rows` and `means` of `PickTables`, and whether any user's edges differ so that it needs aliases."""
    users = len(offsets) - 1
    rows = np.empty((users, ROW_WORDS), np.uint32)
    means = np.zeros(users)
    uneven = False
    for user in range(users):
        first, degree = offsets[user], offsets[user + 1] - offsets[user]
        total, differ = 0.0, False
        for edge in range(first, first + degree):
            total += probability[edge]
            differ |= probability[edge] != probability[first]
        rows[user, FIRST_EDGE], rows[user, DEGREE], rows[user, KIND] = first, degree, POISSON
        settled_by_kind = False
        if threshold_model and least_fatigue < 1 and total > 1 + WEIGHT_ROUNDING:
            rows[user, KIND], means[user], settled_by_kind = REPEATED, least_fatigue, True
        elif threshold_model or degree == 1 or total == 0:
            for cut in range(CUTS):
                rows[user, CUT + cut] = CERTAIN
            rows[user, CUT] = round(max(0.0, 1 - total) * CERTAIN)
        else:
            mean = 0.0
            for edge in range(first, first + (degree if differ else 1)):
                mean -= math.log1p(-np.float64(probability[edge])) * (1 if differ else degree)
            means[user], settled_by_kind = mean, mean > min(POISSON_CHUNK, degree)
            if mean > degree:
                rows[user, KIND], differ = COINS, False
            term = below = math.exp(-mean)
            for cut in range(0 if settled_by_kind else CUTS):
                rows[user, CUT + cut] = round(min(below, 1.0) * CERTAIN)
                term *= mean / (cut + 1)
                below += term
        for cut in range(CUTS if settled_by_kind else 0):
            rows[user, CUT + cut] = 0
        uneven |= differ
    return rows, means, uneven


@kernel
def _edge_aliases(rows: Words32, sources: Ints32, probability: Floats32, threshold_model: bool) -> Words32:
    """[edges, 3]: one alias table for each user, over its in-edges."""
    aliases = np.empty((len(sources), 3), np.uint32)
    widest = rows[:, DEGREE].max()
    weights, stack = np.empty(widest), np.empty(widest, np.int32)
    for user in range(len(rows)):
        first, degree = np.int64(rows[user, FIRST_EDGE]), np.int64(rows[user, DEGREE])
        total = 0.0
        for n in range(degree):
            chance = np.float64(probability[first + n])
            weights[n] = chance if threshold_model else -math.log1p(-chance)
            total += weights[n]
        if rows[user, KIND] == COINS or degree == 1 or total == 0:
            weights[:degree] = 1.0  # each row then names its own edge
        if degree:
            fill_aliases(weights[:degree], sources[first : first + degree], aliases[first : first + degree], stack)
    return aliases

"""The shape of the tree programme's tables, and what filling them would take.

A table has an entry for each tally: a number of seeds for each campaign. Tallies are ranked by their total, so the
table of a subtree with room for few seeds is a short prefix of the full one.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from app.engine.arrays import Bools, Floats, Ints, Ints32
from app.engine.kernels.jit import kernel
from app.engine.solvers.revmax.tree import Tree

# A seed's influence is followed until its chance falls below this, which is to say to within rounding.
LEAST_CHANCE = 1e-12
_ENTRY_STEPS, _NODE_STEPS = 4, 60  # overheads, where one step compares one split


class Tallies(NamedTuple):
    totals: Ints  # by rank
    fewer: Ints  # [rank, campaign]: the rank with one seed less for the campaign, or -1
    lengths: Ints  # by room: how many tallies have at most that total
    # The ways to split tally z in two, whose left part has the total t, are `splits[starts[z, t]:starts[z, t + 1]]`.
    starts: Ints32
    splits: Ints32  # [split, 2]: the ranks of the two parts


class TableLayout(NamedTuple):
    """A node's row is its own subtree with those of its later siblings. One more node stands for an empty row."""

    first_child: Ints
    next_sibling: Ints
    own_room: Ints  # how many seeds the subtree can hold
    row_room: Ints
    own_at: Ints  # where the node's tables start
    row_at: Ints


def count_splits(counts: Sequence[int]) -> int:
    return math.prod((count + 1) * (count + 2) // 2 for count in counts)


def list_tallies(counts: Sequence[int]) -> Tallies:
    """Takes time and memory in proportion to `count_splits`."""
    codes, totals = np.zeros(1, np.int64), np.zeros(1, np.int64)
    lefts, rights, strides = np.zeros(1, np.int32), np.zeros(1, np.int32), []
    for count in counts:
        strides.append(len(codes))
        whole, left = (part.astype(np.int32) for part in np.tril_indices(count + 1))
        lefts = np.add.outer(left * len(codes), lefts).ravel()
        rights = np.add.outer((whole - left) * len(codes), rights).ravel()
        totals = np.add.outer(np.arange(count + 1), totals).ravel()
        codes = np.arange(len(totals))
    codes = np.argsort(totals, kind="stable")
    ranks, totals, width = np.argsort(codes).astype(np.int32), totals[codes], sum(counts) + 2
    fewer = [
        np.where(codes // stride % (count + 1) > 0, ranks[np.maximum(codes - stride, 0)], -1)
        for count, stride in zip(counts, strides, strict=True)
    ]
    keys = ranks[lefts + rights] * np.int64(width) + totals[ranks[lefts]]
    order = np.argsort(keys, kind="stable")
    starts = np.searchsorted(keys[order], np.arange(len(codes) * width)).astype(np.int32).reshape(-1, width)
    splits = np.column_stack([ranks[lefts[order]], ranks[rights[order]]])
    return Tallies(totals, np.column_stack(fewer).astype(np.int64), np.cumsum(np.bincount(totals)), starts, splits)


def lay_out(tree: Tree, seedable: Bools, tallies: Tallies) -> TableLayout:
    nodes, before = np.arange(len(seedable)), np.concatenate([[0], np.cumsum(seedable)])
    row_ends = tree.ends[tree.parents]
    own_room, row_room = (
        np.append(np.minimum(before[ends] - before[nodes], tallies.totals[-1]), 0) for ends in (tree.ends, row_ends)
    )
    return TableLayout(
        np.where(tree.ends > nodes + 1, nodes + 1, len(nodes)),
        np.where(tree.ends < row_ends, tree.ends, len(nodes)),
        own_room,
        row_room,
        *(np.concatenate([[0], np.cumsum(tallies.lengths[room])]) for room in (own_room, row_room)),
    )


def table_bytes(layout: TableLayout) -> int:
    return int(28 * layout.own_at[-1] + 16 * layout.row_at[-1])


def count_steps(tree: Tree, seedable: Bools, tallies: Tallies, layout: TableLayout, horizons: Sequence[int]) -> float:
    """How many steps the programme would take. `horizons` are the steps that each campaign's seeds have to spread."""
    width = len(tallies.lengths)
    left, right = tallies.totals[tallies.splits].T
    by_rooms = np.bincount(left * width + right, minlength=width**2).reshape(width, width).cumsum(0).cumsum(1)
    own_room, row_room = layout.own_room[:-1], layout.row_room[:-1]
    entries = tallies.lengths[own_room] + tallies.lengths[row_room]
    each = by_rooms[own_room, layout.row_room[layout.next_sibling]] + _ENTRY_STEPS * entries + _NODE_STEPS
    sweeps = np.ones(len(seedable))
    for horizon, campaigns in zip(*np.unique(horizons, return_counts=True), strict=True):
        sweeps += campaigns * _ancestors_in_reach(tree.depths, tree.probability, seedable, horizon)[tree.parents]
    return float(each @ sweeps)


@kernel
def _ancestors_in_reach(depths: Ints, probability: Floats, seedable: Bools, horizon: int) -> Ints:
    """For each node, how many of itself and its ancestors could reach it as seeds."""
    counts = np.zeros(len(depths), np.int64)
    distance, above = np.zeros(len(depths)), np.zeros(len(depths) + 1, np.int64)  # by depth, on the way to a node
    for node in range(1, len(depths)):
        depth = depths[node]
        distance[depth] = distance[depth - 1] - np.log(max(probability[node], LEAST_CHANCE / 2))
        above[depth + 1] = above[depth] + seedable[node]
        highest = int(np.searchsorted(distance[: depth + 1], distance[depth] + np.log(LEAST_CHANCE)))
        counts[node] = above[depth + 1] - above[max(highest, depth - horizon)]
    return counts

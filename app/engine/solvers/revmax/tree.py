"""The most influential tree (Khan et al., Section IV-C): the spanning arborescence of the highest probability.

This is Chu, Liu and Edmonds's algorithm with Tarjan's mergeable heaps. SciPy has none for directed graphs.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from app.engine.arrays import Floats, Ints
from app.engine.kernels.jit import kernel
from app.engine.model.network import Network

ROOT_PROBABILITY = 1e-30  # of the edge from the dummy root to each user
_COST_STEPS, _TIE_STEPS = 1 << 30, 1 << 16  # costs are whole numbers, so that their differences are exact


class Tree(NamedTuple):
    """Nodes are numbered depth first. Node 0 is the dummy root, and node v's subtree is `v:ends[v]`."""

    users: Ints  # in the network's own numbers; -1 for the root
    parents: Ints
    ends: Ints
    depths: Ints
    probability: Floats  # of the edge from the parent; 0 from the root


def most_influential_tree(network: Network) -> Tree:
    return network.derived("most influential tree", lambda: _extract(network))


def _extract(network: Network) -> Tree:
    users = network.users
    sources = np.concatenate([network.sources, np.full(users, -1)])
    targets = np.concatenate([network.targets(), np.arange(users)])
    probability = np.concatenate([network.probability, np.full(users, ROOT_PROBABILITY)])
    costs = np.rint(-np.log(np.maximum(probability, ROOT_PROBABILITY / 2)) * _COST_STEPS).astype(np.int64) * _TIE_STEPS
    # Under weighted cascade all of a user's in-edges tie. The source with the most influence in all then wins.
    influence = np.bincount(network.sources, network.probability, users)
    costs[: network.edges] += (_TIE_STEPS / (2 + influence)).astype(np.int64)[network.sources]
    edges = _cheapest_arborescence(users, sources, targets, costs)
    parents = np.concatenate([[0], sources[edges] + 1])
    numbers, sizes, depths = _number_depth_first(parents)
    order = np.argsort(numbers)
    chances = np.concatenate([[0], np.where(edges < network.edges, probability[edges], 0)])
    return Tree(order - 1, numbers[parents[order]], (numbers + sizes)[order], depths[order], chances[order])


@kernel
def _hand_down(costs: Ints, owed: Ints, children: Ints, edge: int) -> None:
    """Takes what is owed at a heap's node off its two children."""
    for side in range(2):
        child = children[edge, side]
        if child >= 0:
            costs[child] -= owed[edge]
            owed[child] += owed[edge]
    owed[edge] = 0


@kernel
def _meld(costs: Ints, owed: Ints, children: Ints, first: int, second: int) -> int:
    """Skew heaps of edges, named by their tops. `owed` is yet to be taken off the costs of all below an edge."""
    if first < 0 or second < 0:
        return max(first, second)
    if costs[second] < costs[first]:
        first, second = second, first
    top = first
    while second >= 0:
        _hand_down(costs, owed, children, first)
        below = children[first, 1]
        if below < 0 or costs[second] < costs[below]:
            below, second = second, below
        children[first, 1], children[first, 0] = children[first, 0], below
        first = below
    return top


@kernel
def _group_of(leaders: Ints, node: int) -> int:
    """Union-find with path halving."""
    while leaders[node] != node:
        leaders[node] = leaders[leaders[node]]
        node = leaders[node]
    return node


@kernel
def _cheapest_arborescence(users: int, sources: Ints, targets: Ints, costs: Ints) -> Ints:
    """The edge into each user. Every user must have one from the source -1. `costs` is used up."""
    owed, children = np.zeros(len(costs), np.int64), np.full((len(costs), 2), -1)
    # Groups are the users, and after them the cycles of groups, in the order of contraction.
    heaps, entering, cycle_of = np.full(2 * users, -1), np.full(2 * users, -1), np.full(2 * users, -1)
    leaders, walk_of, path = np.arange(2 * users), np.full(2 * users, -1), np.empty(users, np.int64)
    for edge in range(len(costs)):
        heaps[targets[edge]] = _meld(costs, owed, children, heaps[targets[edge]], edge)

    groups = users
    for walk in range(users):
        group, length = _group_of(leaders, walk), 0
        while group >= 0 and walk_of[group] < 0:
            edge = heaps[group]
            source = _group_of(leaders, sources[edge]) if sources[edge] >= 0 else -1
            if source != group:
                owed[edge] += costs[edge]  # the others now cost what they would add in its place
            _hand_down(costs, owed, children, edge)
            heaps[group] = _meld(costs, owed, children, children[edge, 0], children[edge, 1])
            if source == group:
                continue
            entering[group], walk_of[group], path[length] = edge, walk, group
            group, length = source, length + 1
            if source >= 0 and walk_of[source] == walk:
                group, groups = groups, groups + 1
                while cycle_of[source] < 0:
                    length -= 1
                    leaders[path[length]] = cycle_of[path[length]] = group
                    heaps[group] = _meld(costs, owed, children, heaps[group], heaps[path[length]])

    # The edge into a cycle replaces those of the groups that it enters on the way to its target.
    for group in range(groups - 1, users - 1, -1):
        inner = targets[entering[group]] if leaders[group] >= 0 else group
        while inner != group:
            entering[inner], leaders[inner] = entering[group], -1
            inner = cycle_of[inner]
    return entering[:users]


@kernel
def _number_depth_first(parents: Ints) -> tuple[Ints, Ints, Ints]:
    """Each node's number, subtree size and depth. Taller subtrees come before their siblings."""
    nodes = len(parents)
    waiting, sizes = np.zeros(nodes, np.int64), np.ones(nodes, np.int64)
    for node in range(1, nodes):
        waiting[parents[node]] += 1
    upwards, count = np.empty(nodes, np.int64), 0
    for node in range(nodes):
        if not waiting[node]:
            upwards[count], count = node, count + 1
    for place in range(nodes - 1):
        parent = parents[upwards[place]]
        sizes[parent] += sizes[upwards[place]]
        waiting[parent] -= 1
        if not waiting[parent]:
            upwards[count], count = parent, count + 1
    numbers, depths, used = np.zeros(nodes, np.int64), np.zeros(nodes, np.int64), np.ones(nodes, np.int64)
    for place in range(nodes - 2, -1, -1):
        node = upwards[place]
        parent = parents[node]
        numbers[node], depths[node] = numbers[parent] + used[parent], depths[parent] + 1
        used[parent] += sizes[node]
    return numbers, sizes, depths

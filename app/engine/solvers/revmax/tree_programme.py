"""The best seeds on a tree (Khan et al., Sections IV-A and IV-B), where only the nearest seed above can win a user.

The paper keeps a table for every node, ancestor and campaign. Here one ancestor and campaign are swept at a time, and
all that is kept is each node's table as a seed. The way back repeats the sweeps of the seeds that were chosen.
Joining a node with its later siblings, one at a time, does the work of the paper's binary tree.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from app.engine.arrays import Bools, Floats, Ints, Ints32
from app.engine.kernels.jit import kernel
from app.engine.runtime import Clock
from app.engine.solvers.revmax.tree import Tree
from app.engine.solvers.revmax.tree_tables import LEAST_CHANCE, TableLayout, Tallies

UNREACHED, SWEPT = 0, 1  # the two layers of tables: with no seed above, and with the one that was last swept
_ENTRIES_AT_ONCE = 2_000_000  # between checks of the clock


class TreeTerms(NamedTuple):
    payments: Floats  # [campaign, node]
    allowed: Bools  # [campaign, node]
    committed: Bools  # nodes that must be seeds
    horizons: Ints  # for each campaign, the steps that its seeds have to spread

    @property
    def seedable(self) -> Bools:
        return np.asarray(self.allowed.any(axis=0))


class _Tables(NamedTuple):
    """The most that a subtree or a row earns with exactly each tally of seeds; minus infinity if it cannot have it."""

    own: Floats  # [layer, entry]
    rows: Floats  # [layer, entry]
    as_seed: Floats  # with the subtree's top as a seed
    holders: Ints32  # whose seed it then is
    chances: Floats  # for each node of the last sweep, that the seed wins it in time; 0 where the sweep turned back
    visits: Ints


class TreeAllocation(NamedTuple):
    nodes: list[list[int]]  # for each campaign
    revenue: float
    complete: bool  # false if the clock left some nodes untried as seeds


def best_on_tree(tree: Tree, terms: TreeTerms, tallies: Tallies, layout: TableLayout, clock: Clock) -> TreeAllocation:
    nodes, entries = len(tree.users), layout.own_at[-1]
    tables = _Tables(
        np.zeros((2, entries)),
        np.zeros((2, layout.row_at[-1])),
        np.full(entries, -np.inf),
        np.zeros(entries, np.int32),
        np.zeros(nodes),
        np.empty(nodes, np.int64),
    )
    node, hurried = nodes - 1, False
    while node := _fill(tree, terms, tallies, layout, tables, node, hurried):
        hurried = clock.stops_essential_work()
    whole = tables.rows[UNREACHED, layout.row_at[1] : layout.row_at[2]]
    rank = int(np.argmax(whole >= whole.max() * (1 - LEAST_CHANCE)))  # the fewest seeds that earn the most

    chosen: list[list[int]] = [[] for _ in terms.horizons]
    pending = _topmost_seeds(tallies, layout, tables, 1, UNREACHED, rank)
    while pending:
        node, tally = pending.pop()
        campaign = int(tables.holders[layout.own_at[node] + tally])
        chosen[campaign].append(node)
        if below := int(tallies.fewer[tally, campaign]):
            clock.stops_essential_work()
            _sweep(tree, terms, tallies, layout, tables, node, campaign)
            pending += _topmost_seeds(tallies, layout, tables, node + 1, SWEPT, below)
    return TreeAllocation(chosen, float(whole[rank]), not hurried)


def _topmost_seeds(
    tallies: Tallies, layout: TableLayout, tables: _Tables, first: int, layer: int, rank: int
) -> list[tuple[int, int]]:
    """The seeds with no other above them in the best use of a row, each with its subtree's tally."""
    found, rows = [], [(first, layer, rank)]
    while rows:
        node, layer, rank = rows.pop()
        if not rank:
            continue
        sibling, own_at = layout.next_sibling[node], layout.own_at[node]
        total, starts = tallies.totals[rank], tallies.starts[rank]
        least, most = max(total - layout.row_room[sibling], 0), min(total, layout.own_room[node])
        splits = tallies.splits[starts[least] : starts[most + 1]]
        earned = tables.own[layer, own_at + splits[:, 0]] + tables.rows[layer, layout.row_at[sibling] + splits[:, 1]]
        own, later = splits[np.argmax(earned)].tolist()
        rows.append((sibling, layer, later))
        if tables.own[layer, own_at + own] == tables.as_seed[own_at + own]:
            found.append((int(node), own))
        else:
            rows.append((layout.first_child[node], layer if tables.chances[node] else UNREACHED, own))
    return found


@kernel
def _settle(
    tallies: Tallies, layout: TableLayout, tables: _Tables, layer: np.int64, nodes: Ints, payments: Floats, fixed: Bools
) -> int:
    """Fills the tables of these nodes, the last first. Returns the number of entries."""
    totals, _, lengths, starts, splits = tallies
    first_child, next_sibling, own_room, row_room, own_at, row_at = layout
    own, rows, unreached = tables.own[layer], tables.rows[layer], tables.own[UNREACHED]
    as_seed, chances, entries = tables.as_seed, tables.chances, 0
    for node in nodes[::-1]:
        child, sibling, at = first_child[node], next_sibling[node], np.uint64(own_at[node])
        turned_back = layer == SWEPT and chances[node] == 0
        for entry in range(at, np.uint64(own_at[node + 1])):
            own[entry] = unreached[entry] if turned_back else as_seed[entry]
        if not (turned_back or fixed[node]):
            paid, below = payments[node] * chances[node] * (layer == SWEPT), np.uint64(row_at[child])
            for rank in range(np.uint64(lengths[row_room[child]])):
                own[at + rank] = max(own[at + rank], paid + rows[below + rank])
        room, later_room = own_room[node], row_room[sibling]
        row, later = np.uint64(row_at[node]), np.uint64(row_at[sibling])
        for rank in range(np.uint64(lengths[row_room[node]])):
            first = starts[rank, np.uint64(max(totals[rank] - later_room, 0))]
            best = -np.inf
            for split in range(np.uint64(first), np.uint64(starts[rank, np.uint64(room + 1)])):
                best = max(best, own[at + np.uint64(splits[split, 0])] + rows[later + np.uint64(splits[split, 1])])
            rows[row + rank] = best
        entries += lengths[row_room[node]]
    return entries


@kernel
def _sweep(
    tree: Tree, terms: TreeTerms, tallies: Tallies, layout: TableLayout, tables: _Tables, seed: int, campaign: int
) -> int:
    """Fills the swept layer below a seed of this campaign, as far as its influence goes."""
    _, parents, ends, depths, probability = tree
    chances, visits = tables.chances, tables.visits
    chances[seed], node, count = 1.0, seed + 1, 0
    while node < ends[seed]:
        chance = chances[parents[node]] * probability[node]
        reached = chance >= LEAST_CHANCE and depths[node] - depths[seed] <= terms.horizons[campaign]
        chances[node], visits[count] = chance * reached, node
        node, count = node + 1 if reached else ends[node], count + 1
    return _settle(tallies, layout, tables, np.int64(SWEPT), visits[:count], terms.payments[campaign], terms.committed)


@kernel
def _fill(
    tree: Tree, terms: TreeTerms, tallies: Tallies, layout: TableLayout, tables: _Tables, node: int, hurried: bool
) -> int:
    """Works from this node towards the root for a while, and returns the next one to do."""
    entries, fewer, rows, as_seed = 0, tallies.fewer, tables.rows[SWEPT], tables.as_seed
    while node > 0 and entries < _ENTRIES_AT_ONCE:
        at, below = layout.own_at[node], layout.row_at[layout.first_child[node]]
        for campaign in range(len(terms.horizons)):
            if terms.allowed[campaign, node] and (terms.committed[node] or not hurried):
                entries += _sweep(tree, terms, tallies, layout, tables, node, campaign)
                paid = terms.payments[campaign, node]
                for rank in range(layout.own_at[node + 1] - at):
                    if fewer[rank, campaign] >= 0 and paid + rows[below + fewer[rank, campaign]] > as_seed[at + rank]:
                        as_seed[at + rank] = paid + rows[below + fewer[rank, campaign]]
                        tables.holders[at + rank] = campaign
        tables.visits[0] = node
        entries += _settle(
            tallies, layout, tables, np.int64(UNREACHED), tables.visits[:1], terms.payments[0], terms.committed
        )
        node -= 1
    return node

"""The hard rules as linear constraints, as tight as whole seeds and whole prices make them."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from app.engine.arrays import Bools, Floats, Ints, Matrix
from app.engine.model.limits import COST, SHARED, UNLIMITED
from app.engine.search.limits import ShortlistLimits


class Constraints:
    """The rows of A x <= 1, where x [classes, users] says how many campaigns of a symmetry class seed a user.

    A symmetry class is campaigns that cannot be told apart. The rows are each class's seed count, each class's budget
    of each resource, the shared budgets, and the groups. User caps are kept apart, since there is one for each user.
    """

    def __init__(self, limits: ShortlistLimits, classes: list[list[int]] | None = None) -> None:
        """By default each campaign is a class of its own."""
        self.limits = limits
        self.classes = classes = classes or [[number] for number in range(len(limits.costs))]
        self.firsts = firsts = [alike[0] for alike in classes]
        members = sorted((campaign, class_id) for class_id, alike in enumerate(classes) for campaign in alike)
        self.class_of = [class_id for _, class_id in members]  # for each campaign
        self.sizes = np.array([len(alike) for alike in classes])
        self.costs = [limits.costs[first] for first in firsts]
        self.committed = np.zeros((len(classes), len(limits.users)), np.bool_)
        for class_id, first in enumerate(firsts):
            self.committed[class_id, limits.committed[first]] = True

        # These count on users outside the shortlist too: the multipliers found for the rows must hold for everybody.
        table, eligible = limits.problem.limits, limits.problem.eligible
        counts, per_own, per_shared = [table.seed_counts[first] for first in firsts], [], []
        for resource, weights in enumerate(table.resources):
            distinct = [_distinct(weights[first], eligible[first]) for first in firsts]
            steps = [int(np.gcd.reduce(own)) for own, _ in distinct]
            if resource == COST:
                self.cost_step = int(np.gcd.reduce(steps))
            shared = _round_down(table.budgets[SHARED][resource], int(np.gcd.reduce(steps)))
            budgets = [_round_down(table.budgets[n][resource], step) for n, step in zip(firsts, steps, strict=True)]
            for class_id, budget in enumerate(budgets):
                counts[class_id] = min(counts[class_id], _most_bought(*distinct[class_id], min(budget, shared)))
            per_own.append([_per_unit(budget) for budget in budgets])
            per_shared.append(_per_unit(shared))
        self.counts = np.maximum(counts, 1)  # the most seeds that one campaign of each class can have
        # What a seed or a unit of weight takes of a class's own rows [1 + resources, classes], and of the others.
        self.per_own = np.vstack([1 / (self.sizes * self.counts), per_own / self.sizes])
        self.per_shared, self.per_member = np.array(per_shared), 1 / np.maximum(limits.group_caps, 1)
        self._first_group = self.per_own.size + len(per_shared)
        self.rows = self._first_group + len(limits.group_caps)

    def matrix(self, classes: Ints, users: Ints) -> tuple[Any, Floats]:
        """The rows for these pairs as columns, followed by a row for each user whose cap they could pass."""
        rows, columns, entries, limits = self._with_caps(classes, users)
        return sparse.csr_array((entries, (rows, columns)), (len(limits), len(users))), limits

    def admit(self, shares: Matrix) -> bool:
        """Whether a fractional allocation keeps every row and every cap."""
        classes, users = np.nonzero(shares)
        rows, columns, entries, limits = self._with_caps(classes, users)
        return bool(np.all(np.bincount(rows, entries * shares[classes, users][columns], len(limits)) <= limits + 1e-9))

    def _with_caps(self, classes: Ints, users: Ints) -> tuple[Ints, Ints, Floats, Floats]:
        """The row, column and value of each entry of `matrix`, and each row's limit."""
        capped = np.bincount(users, self.sizes[classes], len(self.limits.users)) > self.limits.caps
        user_rows = np.where(capped, self.rows + np.cumsum(capped) - 1, -1)
        return *self.entries(classes, users, user_rows), np.concatenate([np.ones(self.rows), self.limits.caps[capped]])

    def entries(self, classes: Ints, users: Ints, user_rows: Ints) -> tuple[Ints, Ints, Floats]:
        """The row, column and value of each entry for these pairs. `user_rows` [users] has each cap's row, or -1."""
        count, columns, held = len(self.classes), np.arange(len(users)), np.flatnonzero(user_rows[users] >= 0)
        blocks = [(classes, columns, self.per_own[0, classes])]
        for resource, weights in enumerate(self.pair_weights(classes, users)):
            blocks.append(((1 + resource) * count + classes, columns, self.per_own[1 + resource, classes] * weights))
            shared_row = np.full(len(users), self.per_own.size + resource)
            blocks.append((shared_row, columns, self.per_shared[resource] * weights))
        blocks.append((user_rows[users[held]], held, np.ones(len(held))))
        if len(self.per_member):
            members = self.limits.groups_by_user[:, users].tocoo()
            blocks.append((self._first_group + members.row, members.col, self.per_member[members.row]))
        rows, columns, entries = map(np.concatenate, zip(*blocks, strict=True))
        kept = entries != 0
        return rows[kept], columns[kept], entries[kept]

    def pair_weights(self, classes: Ints, users: Ints) -> Matrix:
        """[resources, pairs]"""
        weights = np.zeros((len(self.per_shared), len(users)))
        for class_id, first in enumerate(self.firsts):
            weights[:, classes == class_id] = self.limits.weights[first][:, users[classes == class_id]]
        return weights

    def charges(self, multipliers: Floats) -> tuple[Matrix, Floats]:
        """What these multipliers [rows] charge for a seed and for each resource [classes, 1 + resources], and for
        being in each group [groups].
        """
        charges = multipliers[: self.per_own.size].reshape(self.per_own.shape) * self.per_own
        charges[1:] += (multipliers[self.per_own.size : self._first_group] * self.per_shared)[:, None]
        return charges.T, multipliers[self._first_group :] * self.per_member


def symmetry_classes(limits: ShortlistLimits, traits: list[object]) -> list[list[int]]:
    """Classes of campaigns that have equal `traits` and limits, and no seeds or quotas of their own."""
    table, classes = limits.problem.limits, list[list[int]]()
    # Equal weights on the shortlist are one array. Off it they must be compared.
    terms = [
        (n,) if c.committed or c.quotas else (traits[n], table.seed_counts[n], table.budgets[n], id(limits.weights[n]))
        for n, c in enumerate(limits.problem.campaigns)
    ]
    for number, own in enumerate(terms):
        for alike in classes:
            if own == terms[alike[0]] and all(np.array_equal(each[number], each[alike[0]]) for each in table.resources):
                alike.append(number)
                break
        else:
            classes.append([number])
    return classes


def _distinct(weights: Ints, eligible: Bools) -> tuple[Ints, Ints]:
    """Weights in rising order, and how many users have each."""
    if weights.strides == (0,):
        return np.maximum(weights[:1], 0), np.array([np.count_nonzero(eligible)])
    return np.unique(weights[eligible], return_counts=True)


def _round_down(budget: int, step: int) -> int:
    return budget - budget % step if step and budget < UNLIMITED else budget


def _per_unit(budget: int) -> float:
    return 1 / budget if 0 < budget < UNLIMITED else 0.0


def _most_bought(prices: Ints, counts: Ints, budget: int) -> int:
    bought = 0
    for price, count in zip(prices.tolist(), counts.tolist(), strict=True) if budget < UNLIMITED else ():
        taken = min(count, budget // price) if price else count
        bought, budget = bought + taken, budget - taken * price
        if taken < count:
            break
    return bought if budget < UNLIMITED else int(counts.sum())

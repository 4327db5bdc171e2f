"""Linear limits: packing constraints on the (campaign, user) pairs. `Problem.stated_limits` defines them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from app.engine.arrays import Bools, Ints

UNLIMITED = 1 << 126  # above any sum of weights
COST, SHARED = 0, -1  # the first resource, and the last row of `budgets`

Limit = Literal["max_seeds", "budget", "max_payment", "shared_budget", "user_cap", "group_cap"]
LimitKey = tuple[Limit, int | None, int | None]  # its name, campaign and group
Resource = tuple[Ints, ...]  # for each campaign, what each user [users] takes as a seed; negative where it is barred


@dataclass(frozen=True, eq=False)
class LinearLimit:
    """The weights of the seeds add up to at most `capacity`. Both are whole numbers, so that sums are exact.

    `weights` is a resource, or a mask [users] of those who count 1, or None if every seed counts 1. Limits on one
    resource should share its tuple.
    """

    name: Limit
    capacity: int
    weights: Resource | Bools | None = None
    campaign: int | None = None  # whose seeds count; None: everybody's
    group: int | None = None  # tells apart limits of one name and campaign
    unit: int = 1  # the weight that the API calls 1: a million for money, and for any fractions

    @property
    def key(self) -> LimitKey:
        return self.name, self.campaign, self.group

    def used_by(self, seeds: Sequence[Sequence[int]]) -> int:
        used = 0
        for number in range(len(seeds)) if self.campaign is None else [self.campaign]:
            weights = self.weights[number] if isinstance(self.weights, tuple) else self.weights
            used += len(seeds[number]) if weights is None else sum(weights[list(seeds[number])].tolist())
        return used


class LimitTable:
    """A problem's limits, sorted into the three forms that searches and bounds keep: seed counts, groups and budgets.

    A count and a group take no array of weights, so there may be thousands. Any other limit is a knapsack constraint.
    """

    def __init__(self, rows: Sequence[LinearLimit], costs: Resource) -> None:
        self.rows = rows
        self.seed_counts = [UNLIMITED] * len(costs)  # [campaigns]
        self.groups: list[tuple[Bools, int]] = []  # members and capacity, over all campaigns
        self.knapsacks: list[LinearLimit] = []
        self.resources = [costs]  # `COST` comes first, even if nothing limits it
        self.budgets = [[UNLIMITED] for _ in range(len(costs) + 1)]  # [campaigns and then `SHARED`, resources]
        self.not_of_cost: Limit | None = None  # the name of a knapsack on another resource, if there is one
        for row in rows:
            if row.weights is None and row.campaign is not None:
                self.seed_counts[row.campaign] = min(self.seed_counts[row.campaign], row.capacity)
            elif isinstance(row.weights, np.ndarray) and row.campaign is None:
                self.groups.append((row.weights, row.capacity))
            else:
                self._add_knapsack(row)

    def _add_knapsack(self, row: LinearLimit) -> None:
        weights, costs = row.weights, self.resources[COST]
        if not isinstance(weights, tuple):
            weights = (np.ones(len(costs[0]), np.int64) if weights is None else weights.astype(np.int64),) * len(costs)
        if not any(weights is known for known in self.resources):
            self.resources.append(weights)
            self.budgets, self.not_of_cost = [[*own, UNLIMITED] for own in self.budgets], row.name
        resource = next(n for n, known in enumerate(self.resources) if known is weights)
        budgets = self.budgets[SHARED if row.campaign is None else row.campaign]
        budgets[resource] = min(budgets[resource], row.capacity)
        self.knapsacks.append(row)

    def has_budget(self, campaign: int, resource: int = COST) -> bool:
        return min(self.budgets[campaign][resource], self.budgets[SHARED][resource]) < UNLIMITED

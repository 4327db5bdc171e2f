"""The hard rules as linear constraints, as tight as whole seeds and whole prices make them."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from app.engine.arrays import Floats, Ints
from app.engine.search.limits import UNLIMITED, Limits

Matrix = NDArray[np.float64]


class Constraints:
    """Campaigns that cannot be told apart may be one `team`, which can take a user once for each of its members.

    The rows are: each team's seed count, each team's budget, the shared budget, and the groups. Each is scaled to a
    limit of 1. User caps are kept apart, since there is one for each user.
    """

    def __init__(self, limits: Limits, teams: list[list[int]]) -> None:
        self.limits, self.teams = limits, teams
        self.sizes = np.array([len(team) for team in teams])
        self.costs = [limits.costs[team[0]] for team in teams]
        self.committed = np.zeros((len(teams), len(limits.users)), np.bool_)
        for row, team in enumerate(teams):
            self.committed[row, limits.committed[team[0]]] = True

        # These count on users outside the shortlist too: the prices found for the rows must hold for everybody.
        problem = limits.problem
        prices = [_distinct(problem.campaigns[team[0]].costs, problem.eligible[team[0]]) for team in teams]
        steps = [int(np.gcd.reduce(own)) for own, _ in prices]
        self.cost_step = int(np.gcd.reduce(steps))
        shared = _round_down(limits.shared_budget, self.cost_step)
        budgets = [_round_down(limits.budgets[team[0]], step) for team, step in zip(teams, steps, strict=True)]
        counts = [
            min(problem.campaigns[team[0]].max_seeds or problem.users, _most_bought(*own, min(budget, shared)))
            for team, own, budget in zip(teams, prices, budgets, strict=True)
        ]
        self.counts = np.maximum(counts, 1)  # the most seeds that one campaign of each team can have
        self.per_seed = 1 / (self.sizes * self.counts)
        self.per_own_cost = np.array([_per_unit(budget) for budget in budgets]) / self.sizes
        self.per_shared_cost = _per_unit(shared)
        self.per_member = 1 / np.maximum(limits.group_caps, 1)
        self.rows = 2 * len(teams) + 1 + len(limits.group_caps)

    def matrix(self, teams: Ints, users: Ints) -> tuple[Any, Floats]:
        """The rows for these pairs as columns, followed by a row for each user whose cap they could pass."""
        rows, columns, entries, limits = self._entries(teams, users)
        return sparse.csr_array((entries, (rows, columns)), (len(limits), len(users))), limits

    def admit(self, shares: Matrix) -> bool:
        """Whether a fractional allocation keeps every row and every cap."""
        teams, users = np.nonzero(shares)
        rows, columns, entries, limits = self._entries(teams, users)
        return bool(np.all(np.bincount(rows, entries * shares[teams, users][columns], len(limits)) <= limits + 1e-9))

    def _entries(self, teams: Ints, users: Ints) -> tuple[Ints, Ints, Floats, Floats]:
        """The row, column and value of each entry of `matrix`, and each row's limit."""
        count, columns, costs = len(self.teams), np.arange(len(users)), self.pair_costs(teams, users)
        capped = np.flatnonzero(np.bincount(users, self.sizes[teams], len(self.limits.users)) > self.limits.caps)
        held = np.flatnonzero(np.isin(users, capped))
        blocks = [
            (teams, columns, self.per_seed[teams]),
            (count + teams, columns, self.per_own_cost[teams] * costs),
            (np.full(len(users), 2 * count), columns, self.per_shared_cost * costs),
            (self.rows + np.searchsorted(capped, users[held]), held, np.ones(len(held))),
        ]
        if len(self.per_member):
            members = self.limits.groups_by_user[:, users].tocoo()
            blocks.append((2 * count + 1 + members.row, members.col, self.per_member[members.row]))
        rows, columns, entries = map(np.concatenate, zip(*blocks, strict=True))
        kept = entries != 0
        return rows[kept], columns[kept], entries[kept], np.concatenate([np.ones(self.rows), self.limits.caps[capped]])

    def pair_costs(self, teams: Ints, users: Ints) -> Floats:
        costs = np.zeros(len(users))
        for team, row in enumerate(self.costs):
            costs[teams == team] = row[users[teams == team]]
        return costs

    def tariff(self, prices: Floats, team: int) -> tuple[float, float]:
        """With these prices on the rows, what the team is charged for a seed and for each millionth that it costs."""
        count = len(self.teams)
        per_cost = prices[count + team] * self.per_own_cost[team] + prices[2 * count] * self.per_shared_cost
        return float(prices[team] * self.per_seed[team]), float(per_cost)

    def group_charges(self, prices: Floats) -> Floats:
        return prices[2 * len(self.teams) + 1 :] * self.per_member


def alike_campaigns(limits: Limits, traits: list[object]) -> list[list[int]]:
    """Teams of campaigns that have equal `traits` and limits, and no seeds or quotas of their own."""
    problem = limits.problem
    teams: list[list[int]] = []
    for number, campaign in enumerate(problem.campaigns):
        for team in teams if not (campaign.committed or campaign.quotas) else ():
            other = problem.campaigns[team[0]]
            if (
                not (other.committed or other.quotas)
                and (traits[number], campaign.max_seeds, campaign.budget)
                == (traits[team[0]], other.max_seeds, other.budget)
                and limits.costs[number] is limits.costs[team[0]]
                and np.array_equal(campaign.costs, other.costs)
            ):
                team.append(number)
                break
        else:
            teams.append([number])
    return teams


def _distinct(costs: Ints, eligible: NDArray[np.bool_]) -> tuple[Ints, Ints]:
    """Prices in rising order, and how many users have each."""
    if costs.strides == (0,):
        return np.maximum(costs[:1], 0), np.array([np.count_nonzero(eligible)])
    prices, counts = np.unique(costs[eligible], return_counts=True)
    return prices, counts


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

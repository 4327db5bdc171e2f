"""The best allocation on the sample, by mixed-integer programming. Only for small instances."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from app.engine.arrays import Floats, Ints
from app.engine.bounds.constraints import Constraints
from app.engine.model.limits import COST, SHARED
from app.engine.model.problem import Seeds
from app.engine.sampling.estimators import Estimator
from app.engine.search.instance import Instance
from app.engine.search.objective import Bounded
from app.engine.search.plan import Goals
from app.engine.search.table import entries_of, group_equal_sets

# The largest programmes that are tried. Set by hand: larger ones close more gaps, but can take seconds.
MOST_PAIRS = 400
_MOST_TERMS = 2_500
_MOST_ORDERED_SETS = 10_000
# The search is held to a number of nodes, not of seconds, so that it gives the same answer on every run.
_NODE_WORK = 400_000
_SCALE = 1e4  # the objective's size: far above the solver's absolute tolerances
_MOST_CUTS = 8  # each costs one more search; after them the bound still holds, but the seeds may not be the best


@dataclass(frozen=True)
class Exact:
    """The best allocation that branch and bound found, and what it proved of all others."""

    seeds: Seeds | None  # None if no allocation reaches the goals, or none was found
    bound: float  # on the value, from above


class TooLarge(Exception):
    """The programme would take too long."""


class Programme:
    """A variable for each open pair, then one for each term: a group of equal sets being won."""

    def __init__(self, instance: Instance, open_pairs: NDArray[np.bool_], of: Bounded = "revenue") -> None:
        """`open_pairs` [campaigns, users] are all that may be chosen. Raises `TooLarge`."""
        self._instance, problem = instance, instance.problem
        self._campaigns, self._users = np.nonzero(open_pairs)
        self._pairs = len(self._users)
        self._variable_of = np.full(open_pairs.shape, -1)
        self._variable_of[open_pairs] = np.arange(self._pairs)
        self._variables = self._pairs
        self._entries: list[tuple[Ints, Ints, Floats]] = []  # rows, variables, coefficients
        self._limits: list[float] = []
        self._constraints = Constraints(instance.limits, [[n] for n in range(len(problem.campaigns))])
        estimators, caps = instance.estimators, problem.payment_caps
        if of == "minus cost":
            self._objective = [
                (np.arange(self._pairs), -self._constraints.pair_weights(self._campaigns, self._users)[COST])
            ]
        elif of == "worst revenue":
            most = min(caps.min(), *(each.most for each in estimators.revenue))
            self._objective = [self._level(self._terms(estimators.revenue), most)]
        else:
            revenues = zip(self._terms(estimators.revenue), caps, strict=True)
            self._objective = [own if cap == np.inf else self._level([own], cap) for own, cap in revenues]
        self._reaches = [[self._terms([estimator])[0] for estimator in own] for own in estimators.quotas]

    def _terms(self, estimators: Sequence[Estimator]) -> list[tuple[Ints, Floats]]:
        """For each estimator: its variables, and what each is worth."""
        if self._instance.problem.competition:
            return self._rival_terms(estimators)
        return [self._covered_terms(estimator) for estimator in estimators]

    def _new_variables(self, count: int) -> Ints:
        self._variables += count
        if self._variables - self._pairs > _MOST_TERMS:
            raise TooLarge
        return np.arange(self._variables - count, self._variables)

    def _groups(self, collection: int, ordered: bool) -> tuple[Any, Ints]:
        table = self._instance.tables[collection]
        most = _MOST_ORDERED_SETS if ordered else _MOST_TERMS
        groups, firsts = group_equal_sets(table.offsets, table.members, table.tiers, table.roots[:0], ordered, most)
        if len(groups) < table.sets:
            raise TooLarge
        return groups, firsts

    def _values(self, estimator: Estimator, groups: Any) -> Floats:
        weights = np.broadcast_to(self._instance.weights(estimator), len(groups))
        return np.bincount(groups, weights).astype(np.float64) * self._instance.unit(estimator)

    def _covered_terms(self, estimator: Estimator) -> tuple[Ints, Floats]:
        """A group is won at most as far as its members are seeded."""
        table = self._instance.tables[estimator.collection]
        groups, firsts = self._groups(estimator.collection, ordered=False)
        terms, rows = self._new_variables(len(firsts)), len(self._limits) + np.arange(len(firsts))
        pairs = self._variable_of[estimator.campaign, table.members[entries_of(table.offsets, firsts)]]
        pair_rows = np.repeat(rows, np.diff(table.offsets)[firsts])[pairs >= 0]
        self._entries += [(rows, terms, np.ones(len(rows))), (pair_rows, pairs[pairs >= 0], -np.ones(len(pair_rows)))]
        self._limits += [0.0] * len(rows)
        return terms, self._values(estimator, groups)

    def _level(self, revenues: Sequence[tuple[Ints, Floats]], most: float) -> tuple[Ints, Floats]:
        """One more variable, for the least of `most` and these revenues. It is a share of `most`."""
        (share,) = self._new_variables(1)
        for terms, values in revenues:
            self._add_row([share, *terms], [1.0, *(-np.minimum(values / (most or 1), 1))], 0)
        return np.array([share]), np.array([most])

    def _rival_terms(self, estimators: Sequence[Estimator]) -> list[tuple[Ints, Floats]]:
        """A user wins for its campaign only as far as it is seeded and nobody before it is."""
        table = self._instance.tables[estimators[0].collection]
        groups, firsts = self._groups(estimators[0].collection, ordered=True)
        if np.diff(table.offsets)[firsts].sum() > 10 * _MOST_ORDERED_SETS:
            raise TooLarge
        values = np.column_stack([self._values(estimator, groups) for estimator in estimators])
        tiers = np.array([self._instance.estimators.tier(estimator.campaign) for estimator in estimators])
        variable_of = self._variable_of[[estimator.campaign for estimator in estimators]]
        offers: dict[tuple[int, frozenset[int]], Floats] = defaultdict(lambda: np.zeros(len(tiers)))
        for group, number in enumerate(firsts):
            start, members = (
                table.offsets[number],
                table.members[table.offsets[number] : table.offsets[number + 1]].tolist(),
            )
            for place, user in enumerate(members):
                in_time = table.tiers[start + place] <= tiers if len(table.tiers) else True
                offers[user, frozenset(members[:place])] += values[group] * in_time
            if len(offers) > _MOST_TERMS:
                raise TooLarge

        variables, values_won, owners = [np.empty(0, np.int64)], [np.empty(0)], [np.empty(0, np.int64)]
        for (user, before), offer in offers.items():
            takers = np.flatnonzero((offer > 0) & (variable_of[:, user] >= 0))
            pairs = variable_of[takers, user]
            terms = self._new_variables(len(takers)) if before else pairs
            variables.append(terms)
            owners.append(takers)
            values_won.append(offer[takers])
            for term, pair in zip(terms, pairs, strict=True) if before else ():
                self._add_row([term, pair], [1, -1], 0)
            for earlier in sorted(before):
                holders = self._variable_of[:, earlier]
                self._add_row(row := [*terms, *holders[holders >= 0]], [1] * len(row), 1)
        terms, won, owner = np.concatenate(variables), np.concatenate(values_won), np.concatenate(owners)
        return [(terms[owner == campaign], won[owner == campaign]) for campaign in range(len(tiers))]

    def _add_row(self, variables: list[Any], coefficients: list[Any], limit: float) -> None:
        rows = np.full(len(variables), len(self._limits))
        self._entries.append((rows, np.array(variables, np.int64), np.array(coefficients, np.float64)))
        self._limits.append(limit)

    def _over_budget(self, chosen: NDArray[np.bool_]) -> list[int]:
        """Chosen pairs that together pass a budget in whole numbers, if any do. HiGHS lets a slight excess through."""
        limits = self._instance.limits
        pairs = [(int(n), self._campaigns[n], self._users[n]) for n in np.flatnonzero(chosen)]
        for owner in (*range(len(limits.costs)), SHARED):
            for resource, budget in enumerate(limits.budgets[owner]):
                weights = {n: limits.weights[c].item(resource, user) for n, c, user in pairs if owner in (c, SHARED)}
                if sum(weights.values()) > budget:
                    return [n for n, weight in weights.items() if weight]
        return []

    def solve(self, goals: Goals | None, typical_value: float) -> Exact:
        """`typical_value` is about the size of the objective."""
        instance, scale = self._instance, _SCALE / (abs(typical_value) or 1.0)
        objective = np.zeros(self._variables)
        for variables, values in self._objective:
            np.add.at(objective, variables, values)
        rules, limits = self._constraints.matrix(self._campaigns, self._users)
        rules.resize((len(limits), self._variables))
        constraints = [LinearConstraint(rules * _SCALE, ub=limits * _SCALE * (1 + 1e-12))]
        if self._entries:
            rows, variables, coefficients = map(np.concatenate, zip(*self._entries, strict=True))
            links = sparse.csr_array((coefficients, (rows, variables)), (len(self._limits), self._variables))
            constraints.append(LinearConstraint(links, ub=self._limits))
        for reaches, own in zip(self._reaches, goals or (), strict=False):
            for (terms, values), goal in zip(reaches, own, strict=True):
                reach = np.bincount(terms, values, self._variables) * _SCALE / (goal or 1)
                constraints.append(LinearConstraint(reach, lb=_SCALE * (1 - 1e-9) * (goal > 0)))
        least = np.zeros(self._variables)
        least[: self._pairs] = self._constraints.committed[self._campaigns, self._users]
        for _ in range(_MOST_CUTS + 1):
            answer = milp(
                -objective * scale,
                constraints=constraints,
                integrality=np.arange(self._variables) < self._pairs,
                bounds=Bounds(least, 1),
                options={
                    # Where costs nearly tie with a budget, HiGHS's presolve drops allocations that keep it.
                    "presolve": False,
                    "mip_rel_gap": 1e-5,
                    "node_limit": _NODE_WORK // (self._variables + len(self._limits)) + 1,
                    "time_limit": max(instance.clock.remaining, 0.01),
                },
            )
            instance.clock.stops_optional_work()  # the answer must say so if the time limit ended the search
            known = answer.mip_dual_bound is not None and np.isfinite(answer.mip_dual_bound)
            bound = (1e-6 * _SCALE - answer.mip_dual_bound) / scale if known else np.inf
            if answer.x is None:
                return Exact(None, bound)
            chosen = answer.x[: self._pairs] > 0.5
            if not (cover := self._over_budget(chosen)):
                break
            constraints.append(LinearConstraint(np.bincount(cover, minlength=self._variables), ub=len(cover) - 1))
        seeds = (self._users[chosen & (self._campaigns == n)] for n in range(len(instance.problem.campaigns)))
        return Exact(tuple(tuple(instance.users[users].tolist()) for users in seeds), bound)

"""The best allocation on the sample, by mixed-integer programming. Only for small instances."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from app.engine.arrays import Bools, Floats, Ints
from app.engine.bounds.constraints import Constraints
from app.engine.checkpoints import awaited
from app.engine.model.limits import SHARED
from app.engine.model.problem import Seeds
from app.engine.sampling.estimators import Estimator
from app.engine.search.instance import Instance
from app.engine.search.plan import Goals
from app.engine.search.table import entries_of, group_equal_sets

_SCALE = 1e4  # the objective's size: far above the solver's absolute tolerances

Sum = tuple[Ints, Floats]  # variables, and what each is worth


@dataclass(frozen=True)
class Exact:
    """The best allocation that branch and bound found, and what it proved of all others."""

    seeds: Seeds | None  # None if no allocation reaches the goals, or none was found
    bound: float  # on the value, from above


class NoExactSearch(Exception):
    """The programme would take too long, or prove nothing."""


class Programme:
    """A variable for each open pair, one fixed at 1 for each phantom, and one for each term: equal sets being won."""

    objective: list[Sum]  # set by the `Value`

    def __init__(self, instance: Instance, constraints: Constraints, open_pairs: Bools) -> None:
        """`open_pairs` [campaigns, users] are all that may be chosen."""
        self._instance, self._constraints, self._tuning = instance, constraints, instance.tuning
        self._campaigns, self._users = np.nonzero(open_pairs)
        self._pairs = len(self._users)
        self._variable_of = np.full((len(open_pairs), instance.width), -1)
        self._variable_of[self._campaigns, self._users] = np.arange(self._pairs)
        self._variables = self._pairs
        holders, phantoms = np.nonzero(instance.phantom_shares([[n] for n in range(len(open_pairs))]))
        self._variable_of[holders, len(instance.users) + phantoms] = self._phantoms = self._new_variables(len(holders))
        self._entries: list[tuple[Ints, Ints, Floats]] = []  # rows, variables, coefficients
        self._limits: list[float] = []

    def terms(self, estimators: Sequence[Estimator]) -> list[Sum]:
        """Each estimator as a sum of variables, which are added."""
        return [self._covered_terms(estimator) for estimator in estimators]

    @cached_property
    def _reaches(self) -> list[list[Sum]]:
        return [[self.terms([estimator])[0] for estimator in own] for own in self._instance.estimators.quotas]

    def _new_variables(self, count: int) -> Ints:
        self._variables += count
        if self._variables - self._pairs > self._tuning.most_exact_terms:
            raise NoExactSearch
        return np.arange(self._variables - count, self._variables)

    def _groups(self, collection: int, ordered: bool) -> tuple[Any, Ints]:
        table = self._instance.tables[collection]
        most = self._tuning.most_ordered_sets if ordered else self._tuning.most_exact_terms
        groups, firsts = group_equal_sets(table.offsets, table.members, table.tiers, table.roots[:0], ordered, most)
        if len(groups) < table.sets:
            raise NoExactSearch
        return groups, firsts

    def _values(self, estimator: Estimator, groups: Any) -> Floats:
        weights = np.broadcast_to(self._instance.weights(estimator), len(groups))
        return np.bincount(groups, weights).astype(np.float64) * self._instance.unit(estimator)

    def _covered_terms(self, estimator: Estimator) -> Sum:
        """A group is won at most as far as its members are seeded."""
        table = self._instance.tables[estimator.collection]
        groups, firsts = self._groups(estimator.collection, ordered=False)
        terms, rows = self._new_variables(len(firsts)), len(self._limits) + np.arange(len(firsts))
        pairs = self._variable_of[estimator.campaign, table.members[entries_of(table.offsets, firsts)]]
        pair_rows = np.repeat(rows, np.diff(table.offsets)[firsts])[pairs >= 0]
        self._entries += [(rows, terms, np.ones(len(rows))), (pair_rows, pairs[pairs >= 0], -np.ones(len(pair_rows)))]
        self._limits += [0.0] * len(rows)
        return terms, self._values(estimator, groups)

    def least(self, revenues: Sequence[Sum], most: float) -> Sum:
        """One more variable, for the least of `most` and these revenues. It is a share of `most`."""
        (share,) = self._new_variables(1)
        for terms, values in revenues:
            self._add_row([share, *terms], [1.0, *(-np.minimum(values / (most or 1), 1))], 0)
        return np.array([share]), np.array([most])

    def _add_row(self, variables: list[Any], coefficients: list[Any], limit: float) -> None:
        rows = np.full(len(variables), len(self._limits))
        self._entries.append((rows, np.array(variables, np.int64), np.array(coefficients, np.float64)))
        self._limits.append(limit)

    def _over_budget(self, chosen: Bools) -> list[int]:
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
        """Runs branch and bound, with the quotas at these goals. `typical_value` scales the objective."""
        instance, scale = self._instance, _SCALE / (abs(typical_value) or 1.0)
        reaches, objective = self._reaches, np.zeros(self._variables)  # in this order, since they add variables
        for variables, values in self.objective:
            np.add.at(objective, variables, values)
        rules, limits = self._constraints.matrix(self._campaigns, self._users)
        rules.resize((len(limits), self._variables))
        constraints = [LinearConstraint(rules * _SCALE, ub=limits * _SCALE * (1 + 1e-12))]
        if self._entries:
            rows, variables, coefficients = map(np.concatenate, zip(*self._entries, strict=True))
            links = sparse.csr_array((coefficients, (rows, variables)), (len(self._limits), self._variables))
            constraints.append(LinearConstraint(links, ub=self._limits))
        for sums, own in zip(reaches, goals or (), strict=False):
            for (terms, values), goal in zip(sums, own, strict=True):
                reach = np.bincount(terms, values, self._variables) * _SCALE / (goal or 1)
                constraints.append(LinearConstraint(reach, lb=_SCALE * (1 - 1e-9) * (goal > 0)))
        least = np.zeros(self._variables)
        least[self._phantoms] = 1
        least[: self._pairs] = self._constraints.committed[self._campaigns, self._users]
        for _ in range(self._tuning.most_cuts + 1):
            search = partial(
                milp,
                -objective * scale,
                constraints=constraints,
                integrality=np.arange(self._variables) < self._pairs,
                bounds=Bounds(least, 1),
                options={
                    # Where costs nearly tie with a budget, HiGHS's presolve drops allocations that keep it.
                    "presolve": False,
                    "mip_rel_gap": 1e-5,
                    "node_limit": self._tuning.node_work // (self._variables + len(self._limits)) + 1,
                    "time_limit": max(instance.clock.remaining, 0.01),
                },
            )
            answer = awaited(search)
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


class RivalProgramme(Programme):
    """The programme under competition, where the order of a set's members counts."""

    def terms(self, estimators: Sequence[Estimator]) -> list[Sum]:
        """A user wins for its campaign only as far as it is seeded and nobody before it is."""
        if self._instance.problem.has_fatigue:  # it lets one rival overtake another, so the sets' order proves nothing
            raise NoExactSearch
        table = self._instance.tables[estimators[0].collection]
        groups, firsts = self._groups(estimators[0].collection, ordered=True)
        if np.diff(table.offsets)[firsts].sum() > 10 * self._tuning.most_ordered_sets:
            raise NoExactSearch
        values = np.column_stack([self._values(estimator, groups) for estimator in estimators])
        tiers = np.array([self._instance.estimators.tier(estimator.campaign) for estimator in estimators])
        variable_of = self._variable_of[[estimator.campaign for estimator in estimators]]
        offers: dict[tuple[int, frozenset[int]], Floats] = defaultdict(lambda: np.zeros(len(tiers)))
        for group, number in enumerate(firsts):
            start = table.offsets[number]
            members = table.members[start : table.offsets[number + 1]].tolist()
            for place, user in enumerate(members):
                in_time = table.tiers[start + place] <= tiers if len(table.tiers) else True
                offers[user, frozenset(members[:place])] += values[group] * in_time
            if len(offers) > self._tuning.most_exact_terms:
                raise NoExactSearch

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

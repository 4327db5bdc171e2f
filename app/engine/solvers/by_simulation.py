"""Choosing among allocations by forward simulation, where the sample does not show all that they earn.

It shows no fatigue, which depends on the allocation, and it shows a cap on payments only roughly. So candidates are
made on the sample, and then judged by simulating each in the same worlds.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from app.engine.errors import TimeUp
from app.engine.model.figures import FIRST_QUOTA
from app.engine.model.problem import QUOTA_TOLERANCE, Seeds, seeded_users
from app.engine.model.rules import broken_rule
from app.engine.search.instance import Instance
from app.engine.search.local_search import best_greedy, improve
from app.engine.search.objective import Merit, SearchObjective, is_better
from app.engine.simulation.simulator import Simulator
from app.engine.solvers.search import Search

_FEWEST_WORLDS, _MOST_WORLDS = 16, 24_000
_SET_UP_WORK = 300_000  # what the interpreter spends on one campaign's simulator
_QUOTA_GOAL = (1 + QUOTA_TOLERANCE) / 2


def can_judge_single_moves(search: Search, seeds: Seeds) -> bool:
    """Whether cascades are so small that it is quick to tell apart allocations that differ in one seed."""
    if search.clock.stops_optional_work():
        return False
    simulator = Simulator(search.problem, seeds, ("fatigue", search.random_seed))
    return simulator.runs_within(search.tuning.judging_work / 20, 0, _MOST_WORLDS) == _MOST_WORLDS


def best_by_simulation(search: Search, instance: Instance, objective: SearchObjective, start: Seeds) -> Seeds:
    """The best in simulation of `start`, of greedy by estimated gains, and of a plan for each lower user cap."""
    try:
        with search.clock.within():
            return _best_candidate(search, instance, objective, start)
    except TimeUp:
        search.clock.stops_optional_work()  # the answer must say so
        return start


def _best_candidate(search: Search, instance: Instance, objective: SearchObjective, start: Seeds) -> Seeds:
    problem = search.problem
    candidates = [best_greedy(instance, search.goals, objective).packing.chosen(), start]
    committed = np.bincount(seeded_users(problem.committed), minlength=problem.users)
    for cap in range(1, min(int(problem.caps.max()), len(problem.fatigue))):
        capped = replace(problem, fatigue=(), user_cap=np.maximum(np.minimum(problem.caps, cap), committed))
        plan = best_greedy(instance.under(capped), search.goals, objective)
        improve(plan, objective)
        candidates.append(plan.packing.chosen())

    judge = _Judge(search, objective, candidates[0])
    ranked = sorted(dict.fromkeys(candidates), key=judge.merit, reverse=True)
    if judge.worlds < _MOST_WORLDS:  # single moves would be chosen by the noise
        return ranked[0]
    favourites = []
    for estimator, costs in zip(search.sample.estimators.revenue, instance.limits.costs, strict=True):
        order = np.argsort(-instance.singleton_spreads(estimator)[: len(costs)] * (costs >= 0), kind="stable")
        favourites.append(instance.users[order[: search.tuning.neighbour_users]].tolist())
    return max((judge.climb(seeds, favourites) for seeds in ranked), key=judge.merit)


class _Judge:
    """Scores allocations by forward simulation, each in the same number of the same worlds."""

    def __init__(self, search: Search, objective: SearchObjective, typical: Seeds) -> None:
        self._search, self._goal = search, objective
        self._known: dict[tuple[tuple[frozenset[int], ...], int], Merit] = {}
        self._work, self._most_work = 0, search.tuning.climbing_work // (1 if search.problem.has_fatigue else 5)
        each = Simulator(search.problem, typical, ("fatigue", search.random_seed)).run(0, 4).work / 4
        self.worlds = int(np.clip(search.tuning.judging_work / each, _FEWEST_WORLDS, _MOST_WORLDS))

    def merit(self, seeds: Seeds, worlds: int | None = None) -> Merit:
        problem, key = self._search.problem, (tuple(map(frozenset, seeds)), worlds or self.worlds)
        if key not in self._known:
            self._search.clock.stops_essential_work()
            simulator = Simulator(problem, seeds, ("fatigue", self._search.random_seed))
            runs = simulator.run(0, key[1])
            self._work += runs.work + sum(_SET_UP_WORK + 10 * campaign.network.edges for campaign in problem.campaigns)
            means = runs.totals.mean(axis=0)
            shortfall = sum(
                max(0.0, _QUOTA_GOAL - means[start + FIRST_QUOTA + number] / quota.min_reach)
                for start, campaign in zip(simulator.starts, problem.campaigns, strict=False)
                for number, quota in enumerate(campaign.quotas)
                if quota.min_reach
            )
            self._known[key] = self._goal.judge(shortfall, means[simulator.starts[:-1]], problem.cost_of(seeds))
        return self._known[key]

    def climb(self, seeds: Seeds, favourites: list[list[int]]) -> Seeds:
        """Moves to the best neighbour for as long as that is better. A few worlds pick out those worth judging."""
        while True:
            glimpses = []
            for neighbour in _neighbours(seeds, favourites):
                if self._work > self._most_work or self._search.clock.stops_optional_work():
                    break
                if broken_rule(self._search.problem, neighbour) is None:
                    glimpses.append((self.merit(neighbour, self.worlds // 12), neighbour))
            best = max((neighbour for _, neighbour in sorted(glimpses)[-5:]), key=self.merit, default=seeds)
            if not is_better(self.merit(best), self.merit(seeds)):
                return seeds
            seeds = best


def _neighbours(seeds: Seeds, favourites: list[list[int]]) -> Iterator[Seeds]:
    """One seed less, one more, both at once, or two campaigns trading a seed each."""
    held = [(campaign, user) for campaign, users in enumerate(seeds) for user in users]
    unheld = [(c, user) for c, users in enumerate(favourites) for user in users if user not in seeds[c]]

    def changed(out: Sequence[tuple[int, int]], new: Sequence[tuple[int, int]]) -> Seeds:
        pairs = [*(pair for pair in held if pair not in out), *new]
        return tuple(tuple(user for owner, user in pairs if owner == campaign) for campaign in range(len(seeds)))

    yield from (changed([pair], []) for pair in reversed(held))
    yield from (changed([], [pair]) for pair in unheld)
    for one, other in itertools.combinations(held, 2):
        if one[0] != other[0]:
            yield changed([one, other], [(one[0], other[1]), (other[0], one[1])])
    yield from (changed([out], [new]) for new in unheld for out in reversed(held))

"""Choosing among allocations under fatigue.

The sample shows no fatigue, which depends on the allocation. So candidates are made on the sample and then judged by
forward simulation of their own tired networks, all in the same worlds.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from app.engine.outcomes import FIRST_QUOTA
from app.engine.problem import QUOTA_TOLERANCE, Seeds
from app.engine.rules import broken_rule
from app.engine.search.context import Search
from app.engine.search.exchange import improve
from app.engine.search.goals import Merit, MostRevenue, is_better
from app.engine.search.greedy import useful_rankings
from app.engine.search.instance import Instance
from app.engine.search.optimiser import best_greedy, exchange_work
from app.engine.simulation.simulator import Simulator

_JUDGING_WORK = 200_000_000  # for one candidate
_FEWEST_WORLDS, _MOST_WORLDS = 16, 24_000
_SEARCH_WORK = 1_500_000_000  # for all the neighbours of all candidates
_SET_UP_WORK = 300_000  # what the interpreter spends on one campaign's simulator
_NEIGHBOUR_USERS = 12
_QUOTA_AIM = (1 + QUOTA_TOLERANCE) / 2


def best_under_fatigue(search: Search, instance: Instance, goal: MostRevenue, starts: Sequence[Seeds]) -> Seeds:
    """`starts` are candidates to add to those made here: one by estimated gains, and one for each lower user cap."""
    problem = search.problem
    candidates = [best_greedy(instance, search.aims, goal).ledger.chosen(), *starts]
    committed = np.bincount([user for c in problem.campaigns for user in c.committed], minlength=problem.users)
    for cap in range(1, min(int(problem.caps.max()), len(problem.fatigue))):
        capped = replace(problem, fatigue=(), user_cap=np.maximum(np.minimum(problem.caps, cap), committed))
        plan = best_greedy(instance.under(capped), search.aims, goal)
        improve(plan, goal, useful_rankings(plan.instance.limits), exchange_work(plan))
        candidates.append(plan.ledger.chosen())

    judge = _Judge(search, goal, candidates[0])
    ranked = sorted(dict.fromkeys(candidates), key=judge.merit, reverse=True)
    if judge.worlds < _MOST_WORLDS:  # single moves would be chosen by the noise
        return ranked[0]
    favourites = [
        instance.users[np.argsort(-instance.singles(measure) * (costs >= 0), kind="stable")[:_NEIGHBOUR_USERS]].tolist()
        for measure, costs in zip(search.measures.revenue, instance.limits.costs, strict=True)
    ]
    return max((judge.climb(seeds, favourites) for seeds in ranked), key=judge.merit)


class _Judge:
    def __init__(self, search: Search, goal: MostRevenue, typical: Seeds) -> None:
        self._search, self._goal = search, goal
        self._known: dict[tuple[tuple[frozenset[int], ...], int], Merit] = {}
        self._work = 0
        each = Simulator(search.problem, typical, ("fatigue", search.random_seed)).run(0, 4).work / 4
        self.worlds = int(np.clip(_JUDGING_WORK / each, _FEWEST_WORLDS, _MOST_WORLDS))

    def merit(self, seeds: Seeds, worlds: int | None = None) -> Merit:
        problem, key = self._search.problem, (tuple(map(frozenset, seeds)), worlds or self.worlds)
        if key not in self._known:
            self._search.clock.overdue()
            simulator = Simulator(problem, seeds, ("fatigue", self._search.random_seed))
            runs = simulator.run(0, key[1])
            self._work += runs.work + sum(_SET_UP_WORK + 10 * campaign.network.edges for campaign in problem.campaigns)
            means = runs.totals.mean(axis=0)
            shortfall = sum(
                max(0.0, _QUOTA_AIM - means[start + FIRST_QUOTA + number] / quota.min_reach)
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
                if self._work > _SEARCH_WORK or self._search.clock.expired():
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

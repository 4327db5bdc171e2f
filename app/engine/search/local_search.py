"""Local search: starts from the best greedy plan, and improves it by exchanges within and between campaigns.

Estimates only choose which moves to try. Each is then made, judged on the sample, and undone unless it helps.
"""

from __future__ import annotations

import itertools
import operator
from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce

import numpy as np

from app.engine.search.greedy import Ranking
from app.engine.search.instance import Instance
from app.engine.search.limits import Pair
from app.engine.search.objective import SearchObjective, is_better
from app.engine.search.plan import Goals, Plan

Move = Callable[[], bool]  # changes the plan; False if it could not be made


def better_plan(plan: Plan, other: Plan, objective: SearchObjective) -> Plan:
    """The first, unless the other is better."""
    return other if is_better(objective.merit(other), objective.merit(plan)) else plan


def best_greedy(instance: Instance, goals: Goals | None, objective: SearchObjective) -> Plan:
    return reduce(partial(better_plan, objective=objective), objective.greedy_plans(instance, goals))


def local_search_work(plan: Plan) -> int:
    """How much work to spend on improving a plan that greedy has just made."""
    return max(plan.instance.tuning.least_work, 2 * plan.work)


def improve(plan: Plan, objective: SearchObjective, work: int | None = None, rankings: Sequence[Ranking] = ()) -> None:
    """Stops when no move helps, or after about this much work. By default it tries all of the objective's rankings."""
    work_limit = plan.work + (local_search_work(plan) if work is None else work)
    _LocalSearch(plan, objective, rankings or objective.rankings(plan.instance.limits), work_limit).run()


class _LocalSearch:
    """Cycles through three neighbourhoods (swaps, replacements, newcomers), and takes every move that helps."""

    def __init__(self, plan: Plan, objective: SearchObjective, rankings: Sequence[Ranking], work_limit: int) -> None:
        self.plan, self.packing, self.limits = plan, plan.packing, plan.instance.limits
        self.objective, self.rankings, self.work_limit = objective, rankings, work_limit
        self.merit, self.tuning = objective.merit(plan), plan.instance.tuning
        self.losses: dict[Pair, float] = {}  # as of the start of the pass
        self.last_helped = False

    def run(self) -> None:
        kinds = [self.swaps] if self.objective.swap_couples(self.plan) else []
        kinds += [self.replacements, self.newcomers]
        idle, milestone, parts = 0, self.merit, self.tuning.lean_parts
        lean_work = max(self.tuning.spare_work, (self.work_limit - self.plan.work) // parts)
        while idle < len(kinds):
            self.note_losses()
            # A kind of move gives way once it has gone a while without helping, and in any case shares the work.
            share_limit, give_up_at = self.plan.work + parts // 2 * lean_work, self.plan.work + lean_work
            idle, before = idle + 1, self.merit
            for move in kinds[0]():
                if self.plan.work >= self.work_limit or self.plan.instance.clock.stops_optional_work():
                    return
                if self.attempt(move) and is_better(self.merit, milestone, self.tuning.worthwhile):
                    idle, give_up_at, milestone = 0, self.plan.work + lean_work, self.merit
                if self.plan.work >= min(give_up_at, share_limit):
                    break
            else:
                if is_better(self.merit, before, self.tuning.rich_pass):
                    continue
            kinds.append(kinds.pop(0))

    def note_losses(self) -> None:
        self.losses = {}
        for campaign in range(len(self.packing.seeds)):
            seeds = self.packing.movable_of(campaign)
            losses = self.objective.losses(self.plan, campaign, seeds).tolist()
            self.losses.update(zip(((campaign, seed) for seed in seeds), losses, strict=True))

    def attempt(self, move: Move) -> bool:
        start = self.plan.checkpoint()
        self.last_helped = move() and is_better(merit := self.objective.merit(self.plan), self.merit)
        if self.last_helped:
            self.merit = merit
        else:
            self.plan.roll_back(start)
        return self.last_helped

    def weakness(self, pair: Pair, ranking: Ranking) -> float:
        base, *prices = ranking[pair[0]].tolist()
        outlay: float = sum(map(operator.mul, prices, self.limits.weights[pair[0]][:, pair[1]].tolist()), base)
        return self.losses.get(pair, np.inf) / outlay

    def replacements(self) -> Iterator[Move]:
        """Gives up a seed, the weakest first, and spends what that frees."""
        for pair in sorted(self.losses, key=partial(self.weakness, ranking=self.rankings[0])):
            for ranking in self.rankings:
                if self.packing.taken[pair]:
                    yield partial(self.replace, pair, ranking)

    def replace(self, pair: Pair, ranking: Ranking) -> bool:
        self.plan.remove(*pair)
        self.objective.complete_by(self.plan, ranking)
        return True

    def newcomers(self) -> Iterator[Move]:
        """Makes room for a strong user that some limit keeps out, even if another campaign holds it."""
        held = np.full(len(self.limits.users), np.inf)  # the least that a user at its cap costs its present holder
        for (_, user), loss in self.losses.items():
            held[user] = min(held[user], loss)
        held[self.packing.loads < self.limits.caps] = 0
        queues, count = [], self.tuning.newcomers
        for campaign, costs in enumerate(self.limits.costs):
            gains = self.objective.gains(self.plan, campaign)
            wanted = (costs >= 0) & ~self.packing.taken[campaign] & (gains > 0) & (held < np.inf)
            # A user that is free is ranked by what it brings, and one that is held by what it would bring more.
            for users in (np.flatnonzero(wanted & (held == 0)), np.flatnonzero(wanted & (held != 0))):
                for ranking in self.rankings:
                    keys = (held[users] - gains[users]) / self.limits.outlays(campaign, ranking[campaign], users)
                    top = np.argpartition(keys, count)[:count] if len(keys) > count else range(len(keys))
                    queues.append([(campaign, int(users[n])) for n in sorted(top, key=lambda n: (keys[n], n))])
        for pair in dict.fromkeys(itertools.chain.from_iterable(itertools.zip_longest(*queues))):
            for ranking in self.rankings if pair else ():
                if not self.packing.taken[pair]:
                    yield partial(self.admit, pair, ranking)

    def admit(self, pair: Pair, ranking: Ranking) -> bool:
        while not self.packing.allows(*pair):
            if not (rivals := self.packing.in_the_way(*pair)):
                return False
            self.plan.remove(*min(rivals, key=partial(self.weakness, ranking=ranking)))
        self.plan.add(*pair)
        self.objective.complete_by(self.plan, ranking)
        return True

    def swaps(self) -> Iterator[Move]:
        """Two campaigns trade a seed each, the most promising trades first."""
        for one, other in self.objective.swap_couples(self.plan):
            if self.plan.instance.clock.stops_optional_work():
                return
            refused: set[Pair] = set()
            while len(refused) < self.tuning.swap_failures and (trade := self.best_trade(one, other, refused)):
                yield partial(self.swap, (one, trade[0]), (other, trade[1]))
                if not self.last_helped:
                    refused.add(trade)

    def best_trade(self, one: int, other: int, refused: set[Pair]) -> Pair | None:
        revenue, sides = self.plan.revenue, []
        for giver, taker in ((one, other), (other, one)):
            seeds = self.packing.transferable(giver, taker)
            given, taken = revenue.holdings(giver, seeds.tolist()), revenue.holdings(taker, seeds.tolist())
            best = np.argsort(given - taken, kind="stable")[:64]
            sides.append((seeds[best], given[best], taken[best]))
        (mine, i_give, they_take), (theirs, they_give, i_take) = sides
        my_change, their_change = i_take[None, :] - i_give[:, None], they_take[:, None] - they_give[None, :]
        promise = self.objective.swap_promise(revenue.values, (one, other), my_change, their_change)
        for _ in range(min(self.tuning.swap_failures + 1, promise.size)):
            row, column = divmod(int(promise.argmax()), len(theirs))
            if promise[row, column] > self.plan.negligible and (mine[row], theirs[column]) not in refused:
                return int(mine[row]), int(theirs[column])
            promise[row, column] = -np.inf
        return None

    def swap(self, one: Pair, other: Pair) -> bool:
        if made := self.plan.exchange([one, other], [(one[0], other[1]), (other[0], one[1])]):
            self.objective.complete_by(self.plan, self.rankings[0])
        return made

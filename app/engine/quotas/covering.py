"""Greedy submodular cover (Long and Wong, Algorithm 4), and removing the seeds that no quota needs."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from app.engine.arrays import Floats, Ints
from app.engine.checkpoints import checked
from app.engine.search.greedy import Ranking
from app.engine.search.objective import SearchObjective, is_better
from app.engine.search.plan import Goals, Plan

_FRONT = 128  # how many of the best users are scored in each step; more make steps slower, and full scans rarer

Weights = Sequence[Sequence[float]]  # for each campaign, what one adopter counts towards each quota


def as_shares(goals: Goals) -> Weights:
    """Weights by which all quotas matter the same, whatever their size."""
    return [[1 / goal if goal else 0.0 for goal in own] for own in goals]


def as_adopters(goals: Goals) -> Weights:
    """Weights by which all adopters matter the same."""
    return [[1.0] * len(own) for own in goals]


def quota_progress(
    plan: Plan, campaign: int, weights: Sequence[float], users: Ints | slice, past_goal: float = 0.0
) -> Floats:
    """How much of the campaign's deficits each user would make up. `past_goal` is a bonus on all that it adds."""
    progress = np.zeros(len(plan.instance.users[users]))
    for reach, gap, weight in zip(plan.reaches[campaign], plan.deficits(campaign), weights, strict=True):
        if gap:
            marginal_gains = reach.marginal_gains[users]
            progress += weight * (np.minimum(marginal_gains, gap) + past_goal * marginal_gains)
    return progress


def reach_gains(plan: Plan, campaign: int) -> Floats:
    """[users]: marginal gains towards all of the campaign's quotas, each as a share of its goal."""
    gains = np.zeros(len(plan.instance.users))
    for reach, goal in zip(plan.reaches[campaign], plan.goals[campaign], strict=True):
        gains += reach.marginal_gains / (goal or np.inf)
    return gains


class _Front:
    """Lazy greedy over one campaign's best users.

    Scores only fall, so while one of these tops the others' old scores it is the best of all.
    """

    def __init__(self, plan: Plan, campaign: int, ranking: Ranking, weights: Sequence[float]) -> None:
        self._plan, self._campaign, self._ranking, self._weights = plan, campaign, ranking, weights
        self._drift = 1e-12 * float(np.dot(weights, plan.goals[campaign]))
        self._users, self._bar = np.empty(0, np.int64), 0.0
        self._open = np.empty(0, np.bool_)

    def _scores(self, users: Ints | slice) -> Floats:
        # Among users that would close a gap, the one that goes furthest past it is a little better.
        progress = quota_progress(self._plan, self._campaign, self._weights, users, past_goal=1e-6)
        progress[progress <= self._drift] = 0
        prices, limits = self._ranking[self._campaign], self._plan.instance.limits
        return progress / (limits.outlays(self._campaign, prices, users) if prices[1:].any() else prices[0])

    def _renew(self) -> None:
        scores = self._scores(slice(None)) * self._plan.packing.allowed(self._campaign)
        useful = np.flatnonzero(scores > 0)
        scores = scores[useful]
        self._bar = float(np.partition(scores, -_FRONT)[-_FRONT]) if len(useful) > _FRONT else 0.0
        self._users = np.concatenate([useful[scores > self._bar], useful[scores == self._bar][:_FRONT]])
        self._open = np.ones(len(self._users), np.bool_)

    def best(self) -> tuple[float, int] | None:
        """The highest score of an allowed user, and that user."""
        packing, campaign = self._plan.packing, self._campaign
        while any(self._plan.deficits(campaign)) and packing.is_open(campaign):
            scores = self._scores(self._users) * self._open
            while len(scores) and (top := scores[place := int(scores.argmax())]) > 0 and top >= self._bar:
                if packing.allows(campaign, user := int(self._users[place])):
                    return float(top), user
                self._open[place], scores[place] = False, 0
            self._renew()
            if not len(self._users):
                break
        return None


def cover(
    plan: Plan, ranking: Ranking, weights: Weights | None = None, watch: Callable[[int], None] | None = None
) -> None:
    """Adds seeds until every quota is at its goal, or nothing that is allowed brings one nearer.

    `watch` is told each user just before it is added.
    """
    weights = weights or as_shares(plan.goals)
    fronts = {n: _Front(plan, n, ranking, weights[n]) for n, goals in enumerate(plan.goals) if goals}
    offers = {campaign: offer for campaign, front in checked(fronts.items()) if (offer := front.best())}
    left = {campaign: plan.deficits(campaign) for campaign in fronts if campaign not in offers}
    while offers and not plan.instance.clock.stops_essential_work():
        # An offer that another campaign has since blocked is still an upper bound on that campaign's next.
        campaign = max(offers, key=lambda number: offers[number][0])
        if plan.packing.allows(campaign, user := offers[campaign][1]):
            if watch:
                watch(user)
            plan.add(campaign, user)
        if offer := fronts[campaign].best():
            offers[campaign] = offer
        else:
            del offers[campaign]
            left[campaign] = plan.deficits(campaign)
    if any(plan.deficits(campaign) != deficits for campaign, deficits in left.items()):
        cover(plan, ranking, weights, watch)  # a rival's later seeds have undone a quota


def drop_redundant(plan: Plan) -> None:
    """Removes seeds that no quota needs, first those that free the most money for the least of the spare reach."""
    limits = plan.instance.limits
    for campaign, (reaches, goals) in enumerate(zip(plan.reaches, plan.goals, strict=True)):
        seeds = np.array(plan.packing.movable_of(campaign), np.int64)
        while len(seeds) and not plan.instance.clock.stops_essential_work():
            spare, usefulness = np.ones(len(seeds), np.bool_), np.full(len(seeds), 1e-12)
            for reach, goal in zip(reaches, goals, strict=True):
                if goal:
                    shares = reach.marginal_gains[seeds] / (max(reach.value - goal, 0) + 1e-10 * goal)
                    spare &= shares <= 1
                    usefulness += np.maximum(shares, 0)
            # Losses only rise and spare reach only falls, so a seed that is needed now stays needed.
            seeds, usefulness = seeds[spare], usefulness[spare]
            if len(seeds):
                place = int(np.argmax((limits.costs[campaign][seeds] + 1e-6) / usefulness))
                plan.remove(campaign, int(seeds[place]))
                seeds = np.delete(seeds, place)


def tighten(plan: Plan, objective: SearchObjective) -> None:
    """Overshoots the quotas and prunes back, or the reverse, by less each time, and keeps what helps.

    Greedy's early seeds are partly made redundant by its later ones. A swing replaces many of those at once, where
    there are too many to exchange one at a time.
    """
    goals, quotas = plan.goals, plan.instance.estimators.quotas
    for swing in plan.instance.tuning.swings:
        if plan.shortfall or plan.instance.clock.stops_optional_work():
            return
        start, merit = plan.checkpoint(), objective.merit(plan)
        plan.goals = [
            [goal + swing * min(goal, estimator.ceiling - goal) for goal, estimator in zip(*own, strict=True)]
            for own in zip(goals, quotas, strict=True)
        ]
        if swing > 0:
            cover(plan, objective.rankings(plan.instance.limits)[0])
        else:
            drop_redundant(plan)
        plan.goals = goals
        objective.complete(plan)
        if not is_better(objective.merit(plan), merit):
            plan.roll_back(start)

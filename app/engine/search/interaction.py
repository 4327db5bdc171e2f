"""How campaigns bear on one another in a search. `interaction_of` chooses once, for a whole sample."""

from __future__ import annotations

from typing import TYPE_CHECKING, cast

import numpy as np

from app.engine.arrays import Floats, Matrix
from app.engine.index import shards_for
from app.engine.model.problem import Problem, Seeds, seeded_users
from app.engine.sampling.estimators import Estimator
from app.engine.search.capped import CappedRevenue, CappedRivalRevenue
from app.engine.search.coverage import Coverage
from app.engine.search.greedy import Ranking
from app.engine.search.instance import Instance
from app.engine.search.local_search import better_plan, improve
from app.engine.search.objective import SearchObjective
from app.engine.search.plan import Plan, Reach
from app.engine.search.revenue import IndependentRevenue, Revenue
from app.engine.search.rivalry import RivalReach, RivalRevenue
from app.engine.tuning import Tuning

if TYPE_CHECKING:
    from app.engine.search.sample import Sample


def interaction_of(problem: Problem) -> Interaction:
    return Competition() if problem.competition else Interaction()


class Interaction:
    """Independent campaigns: each one's figures are monotone submodular in its own seeds, and ignore all others."""

    def revenue(self, instance: Instance) -> Revenue:
        revenue = IndependentRevenue(instance)
        return CappedRevenue(instance, revenue) if instance.problem.has_payment_caps else revenue

    def reach(self, instance: Instance, estimator: Estimator) -> Reach:
        return Coverage(instance, estimator)

    def users_per_seed(self, tuning: Tuning) -> int:
        return tuning.users_per_seed

    def bearable_noise(self, tuning: Tuning, ratio_on_sample: float, small: float) -> float:
        """The points of ratio that may be left to noise. A higher target, with less that is `small`, leaves fewer."""
        return min(tuning.most_noise, 2.5 * small)

    def sparing_quotas(self, plan: Plan, campaign: int, gains: Floats) -> Floats:
        """The gains [users], with minus infinity for those that would take another campaign below a quota's goal."""
        return gains

    def repair(self, plan: Plan, objective: SearchObjective, ranking: Ranking) -> None:
        """Tries to meet the quotas of a plan that was made without them, where greedy could not do as well."""

    def polished(self, plan: Plan, objective: SearchObjective, shares: Matrix, work: int, patient: bool) -> Plan:
        """This plan or a better one, where the dual's fractional allocation `shares` leaves a gap."""
        return plan

    def best_first(self, sample: Sample, plan: Plan) -> Seeds:
        """Lists each campaign's seeds so that each adds the most to those before it. A small sample will do."""
        chosen, ordered = plan.packing.chosen(), []
        instance = Instance(sample[: shards_for(sample.tuning.listing_sets)], np.unique(seeded_users(chosen)))
        for campaign, (own, committed) in enumerate(zip(chosen, plan.instance.limits.committed, strict=True)):
            coverage = Coverage(instance, sample.estimators.revenue[campaign])
            order = np.array(instance.limits.positions(own), np.int64)
            for place in range(len(order)):
                if place >= len(committed):
                    best = place + int(np.argmax(coverage.marginal_gains[order[place:]]))
                    order[[place, best]] = order[[best, place]]
                coverage.change(campaign, int(order[place]), True)
            ordered.append(tuple(instance.users[order].tolist()))
        return tuple(ordered)


class Competition(Interaction):
    """Rivals: the first seed in a set wins it, so one more seed can lower the revenue or undo another's quota."""

    def revenue(self, instance: Instance) -> Revenue:
        return CappedRivalRevenue(instance) if instance.problem.has_payment_caps else RivalRevenue(instance)

    def reach(self, instance: Instance, estimator: Estimator) -> Reach:
        return RivalReach(instance, estimator)

    def users_per_seed(self, tuning: Tuning) -> int:
        return tuning.users_per_rival_seed

    def bearable_noise(self, tuning: Tuning, ratio_on_sample: float, small: float) -> float:
        """The proof is weakest here, so a narrower gap buys a larger sample too."""
        return min(max(tuning.most_rival_noise, (1 - ratio_on_sample) / 4), 0.04, 4 * small)

    def sparing_quotas(self, plan: Plan, campaign: int, gains: Floats) -> Floats:
        for owner, reaches in enumerate(plan.reaches):
            for reach, goal in zip(reaches, plan.goals[owner], strict=True):
                if owner != campaign and goal and (spare := reach.value - goal * (1 - 1e-9)) >= 0:
                    gains = np.where(cast(RivalReach, reach).stakes > spare, -np.inf, gains)
        return gains

    def repair(self, plan: Plan, objective: SearchObjective, ranking: Ranking) -> None:
        improve(plan, objective, rankings=[ranking])  # greedy adds the other seeds after a quota's, and must spare it

    def polished(self, plan: Plan, objective: SearchObjective, shares: Matrix, work: int, patient: bool) -> Plan:
        """Rounds the shares into a second plan. Unlike greedy, they see who blocks whom."""
        rounded, tuning = Plan(plan.instance, plan.goals if any(plan.goals) else None), plan.instance.tuning
        campaigns, users = np.nonzero(shares >= tuning.round_from * shares.max(initial=0))
        for place in np.argsort(-shares[campaigns, users], kind="stable"):
            if rounded.packing.allows(*(pair := (int(campaigns[place]), int(users[place])))) and shares[pair]:
                rounded.add(*pair)
        objective.complete(rounded)
        improve(rounded, objective, work // 2)
        plan = better_plan(plan, rounded, objective)
        if patient:
            improve(plan, objective, tuning.rival_patience * work)
        return plan

    def best_first(self, sample: Sample, plan: Plan) -> Seeds:
        """A seed is credited with what it wins, whatever the order."""
        for campaign, users in enumerate(plan.packing.seeds):
            won = dict(zip(users, plan.revenue.uncapped.holdings(campaign, users), strict=True))
            movable = plan.packing.movable_of(campaign)
            users[len(users) - len(movable) :] = sorted(movable, key=won.__getitem__, reverse=True)
        return plan.packing.chosen()

"""What each objective means to a search: how to complete a plan, and which of two plans is better."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from app.engine.arrays import Floats
from app.engine.search.covering import cover, drop_redundant
from app.engine.search.greedy import Ranking, fill, fill_fairly
from app.engine.search.plan import Plan

Merit = tuple[float, ...]  # compared from the left; higher is better


def is_better(merit: Merit, other: Merit, margin: float = 1e-9) -> bool:
    for mine, theirs in zip(merit, other, strict=True):
        if abs(mine - theirs) > margin * max(abs(mine), abs(theirs)):
            return mine > theirs
    return False


class MostRevenue:
    """Quotas first, then revenue."""

    earns = True

    def complete(self, plan: Plan, ranking: Ranking) -> None:
        cover(plan, ranking)
        fill(plan, ranking)

    def judge(self, shortfall: float, revenues: Floats, cost: int) -> Merit:
        return -shortfall, float(revenues.sum())

    def merit(self, plan: Plan) -> Merit:
        return self.judge(plan.shortfall, plan.revenue.values, plan.ledger.cost)

    def gains(self, plan: Plan, campaign: int) -> Floats:
        """A guide to which users are worth making room for."""
        return _reach_margins(plan, campaign) if any(plan.deficits(campaign)) else plan.revenue.gains(campaign)

    def losses(self, plan: Plan, campaign: int, seeds: Sequence[int]) -> Floats:
        """A guide to which seeds to give up first."""
        return plan.revenue.losses(campaign, seeds)


class Fairest(MostRevenue):
    """Quotas first, then the worst-served campaign, then the next, without earning less in all than `least_total`."""

    def __init__(self) -> None:
        self.least_total = 0.0

    def complete(self, plan: Plan, ranking: Ranking) -> None:
        cover(plan, ranking)
        fill_fairly(plan, ranking)

    def judge(self, shortfall: float, revenues: Floats, cost: int) -> Merit:
        return -shortfall, min(float(revenues.sum()), self.least_total), *np.sort(revenues).tolist()


class LeastCost(MostRevenue):
    """Quotas first, then cost. Reach to spare breaks ties, since it may let a seed go later."""

    earns = False

    def complete(self, plan: Plan, ranking: Ranking) -> None:
        cover(plan, ranking)
        drop_redundant(plan)

    def judge(self, shortfall: float, revenues: Floats, cost: int) -> Merit:
        return -shortfall, -cost

    def merit(self, plan: Plan) -> Merit:
        campaigns = zip(plan.reaches, plan.aims, strict=True)
        shares = [r.value / aim for reaches, aims in campaigns for r, aim in zip(reaches, aims, strict=True) if aim]
        return -plan.shortfall, -plan.ledger.cost, min(shares, default=0.0), sum(shares)

    def gains(self, plan: Plan, campaign: int) -> Floats:
        return _reach_margins(plan, campaign)

    def losses(self, plan: Plan, campaign: int, seeds: Sequence[int]) -> Floats:
        return _reach_margins(plan, campaign)[list(seeds)]


def _reach_margins(plan: Plan, campaign: int) -> Floats:
    margins = np.zeros(len(plan.instance.users))
    for reach, aim in zip(plan.reaches[campaign], plan.aims[campaign], strict=True):
        margins += reach.margins / (aim or np.inf)
    return margins


def goal_for(objective: str) -> MostRevenue:
    return {"revenue": MostRevenue, "fair": Fairest, "min_cost": LeastCost}[objective]()

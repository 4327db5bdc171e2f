"""Quotas that cannot be met, of campaigns that get no best effort. They must not buy a campaign the best seeds.

A waived quota becomes an audience: its reach is still forecast, but plays no part in the choice.
"""

from __future__ import annotations

import math
from dataclasses import replace

from app.engine.model.figures import Forecast, judged
from app.engine.model.problem import QUOTA_TOLERANCE, Problem
from app.engine.quotas.covering import cover
from app.engine.sampling.concentration import least_likely_estimate
from app.engine.search.greedy import useful_rankings
from app.engine.search.plan import CoverPlan
from app.engine.search.sample import Sample

QuotaNumber = tuple[int, int]  # the campaign, and the place among its quotas
_BAD_LUCK = 0.01  # the chance that a starved sample hides a reach that is there


def _out_of_reach_alone(sample: Sample, campaign: int, quota: int, starved: bool) -> bool:
    """Whether greedy misses it even with no other quota in the way, on a sample that flatters the seeds."""
    goals = [[0.0] * len(own.quotas) for own in sample.problem.campaigns]
    need = QUOTA_TOLERANCE * sample.problem.campaigns[campaign].quotas[quota].min_reach
    ceiling = sample.estimators.quotas[campaign][quota].ceiling
    goals[campaign][quota] = least_likely_estimate(need, ceiling, sample.sets, _BAD_LUCK) if starved else need
    for ranking in useful_rankings(sample.everyone.limits):
        plan = CoverPlan(sample.everyone, goals)
        cover(plan, ranking)
        if not plan.shortfall or sample.clock.stops_essential_work():  # a greedy that was cut short shows nothing
            return False
    return True


def missed_quotas(problem: Problem, forecast: Forecast) -> dict[QuotaNumber, float]:
    """The missed quotas that could be waived, each with the most that it reaches as a share of its need."""
    return {
        (number, place): got.reach.high / (QUOTA_TOLERANCE * quota.min_reach)
        for number, (campaign, outcome) in enumerate(zip(problem.campaigns, forecast.campaigns, strict=True))
        for place, (quota, got) in enumerate(zip(campaign.quotas, outcome.quotas, strict=True))
        if not (got.met or campaign.best_effort)
    }


def to_waive(sample: Sample, missed: dict[QuotaNumber, float], final: bool, starved: bool) -> list[QuotaNumber]:
    """The plainly impossible quotas. Failing that, once the search has converged, the one that is missed by most.

    The others may have been missed only because these took their seeds. A sample that is `starved` of time or
    memory may be very small, so a quota must then be missed by more than its noise.
    """
    plain = [number for number, share in missed.items() if share < 1 and _out_of_reach_alone(sample, *number, starved)]
    return plain or ([min(missed, key=missed.__getitem__)] if missed and final else [])


class Waivers:
    """The quotas that have been waived of the problem as it was asked."""

    def __init__(self, asked: Problem) -> None:
        self.asked = asked
        self._kept = [list(range(len(campaign.quotas))) for campaign in asked.campaigns]

    def _waived(self, campaign: int) -> list[int]:
        return [n for n in range(len(self.asked.campaigns[campaign].quotas)) if n not in self._kept[campaign]]

    def waive(self, numbers: list[QuotaNumber]) -> Problem:
        """The problem without these quotas too. They are numbered as in the last problem that this gave."""
        for campaign, place in sorted(numbers, reverse=True):
            del self._kept[campaign][place]
        campaigns = (
            replace(
                own,
                quotas=tuple(own.quotas[n] for n in self._kept[number]),
                audiences=(*(own.quotas[n].segment for n in self._waived(number)), *own.audiences),
            )
            for number, own in enumerate(self.asked.campaigns)
        )
        return replace(self.asked, campaigns=tuple(campaigns))

    @property
    def risk_share(self) -> float:
        """The samples decide which problem is bounded, so each that it could be has its own share of the risk."""
        optional = sum(len(campaign.quotas) for campaign in self.asked.campaigns if not campaign.best_effort)
        waived = sum(len(self._waived(campaign)) for campaign in range(len(self._kept)))
        share = math.exp(-math.log((waived + 1) * (waived + 2) * math.comb(optional, waived)))
        return max(share, 1e-250) if optional else 1.0

    def as_asked(self, forecast: Forecast) -> Forecast:
        """Puts the waived quotas back among the quotas."""
        outcomes = []
        for number, (campaign, outcome) in enumerate(zip(self.asked.campaigns, forecast.campaigns, strict=True)):
            waived = self._waived(number)
            quotas = dict(zip(self._kept[number], outcome.quotas, strict=True))
            for place, reach in zip(waived, outcome.audiences, strict=False):
                quotas[place] = judged(campaign.quotas[place], reach, waived=True)
            listed = tuple(quotas[place] for place in sorted(quotas))
            outcomes.append(replace(outcome, quotas=listed, audiences=outcome.audiences[len(waived) :]))
        return replace(forecast, campaigns=tuple(outcomes))

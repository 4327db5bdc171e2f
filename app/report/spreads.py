"""Where single runs land, as the report tells and draws it. The interval of a mean is never used in its place."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

from app.allocations.results import CampaignForecast, Interval, OneRun, RoundOutcome
from app.outcomes.schemas import CampaignBill
from app.report import words

FEWEST_RUNS = 19  # even the least and the most of fewer runs hold less than nine new ones in ten
_FARTHEST_CAP = 2  # times the longest spread; a scale that reached further would squeeze the spreads
_ROOM = 1.1  # a band that filled its bar would look like the most that can happen


@dataclass(frozen=True)
class Spread:
    """About nine runs in ten land from `low` to `high`, and none above `cap`."""

    low: float
    median: float
    high: float
    average: Interval
    runs: int
    cap: Decimal | None = None
    delivered: Decimal | int | None = None  # once there is a statement

    @property
    def told(self) -> str:
        if self.low == self.high:
            return words.exact(round(self.high, 6))  # money has six decimals
        return f"{words.at_least(self.low)} to {words.at_most(self.high, self.cap)}"


def _enough(one_run: OneRun | None) -> OneRun | None:
    return one_run if one_run and one_run.runs >= FEWEST_RUNS else None


def revenue(earner: CampaignForecast | RoundOutcome, *billed: CampaignBill) -> Spread | None:
    if not (one_run := _enough(earner.one_run)):
        return None
    paid, cap = one_run.revenue, earner.max_payment if isinstance(earner, CampaignForecast) else None
    delivered = sum(own.payments for own in billed) if billed else None
    return Spread(paid.p5, paid.p50, paid.p95, earner.expected_revenue, one_run.runs, cap, delivered)


def bill(campaign: CampaignForecast, *billed: CampaignBill) -> Spread | None:
    """None too where seeds may decline: their cost then varies with the payments, and no run tells the sum."""
    if campaign.has_acceptance or not (paid := revenue(campaign)):
        return None
    low, median, high = (float(campaign.cost) + amount for amount in (paid.low, paid.median, paid.high))
    delivered = sum(own.total for own in billed) if billed else None
    return Spread(low, median, high, campaign.expected_bill, paid.runs, campaign.max_bill, delivered)


def adopters(campaign: CampaignForecast, *billed: CampaignBill) -> Spread | None:
    if not (one_run := _enough(campaign.one_run)):
        return None
    low, high = math.floor(one_run.reach.p5), math.ceil(one_run.reach.p95)
    delivered = sum(own.adopters for own in billed) if billed else None
    return Spread(low, one_run.reach.p50, high, campaign.expected_reach, one_run.runs, delivered=delivered)


def scale(spreads: Sequence[Spread]) -> float:
    """Where a chart of these ends."""
    longest = max(max(spread.high, spread.average.high, float(spread.delivered or 0)) for spread in spreads)
    caps = (float(spread.cap) for spread in spreads if spread.cap is not None)
    return _ROOM * max([longest, *(cap for cap in caps if cap <= _FARTHEST_CAP * longest)])


def share_held(runs: int) -> str:
    """Of real runs, by a spread from this many simulated ones: 90%, give or take two standard deviations."""
    margin = 60 / math.sqrt(runs)
    return f"{math.floor(90 - margin)} to {min(math.ceil(90 + margin), 99)}%"

"""The figures that are forecast for each campaign, whether from the index or by simulation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from app.engine.arrays import Floats
from app.engine.checkpoints import checkpoint
from app.engine.model.problem import QUOTA_TOLERANCE, Campaign, Quota
from app.engine.model.result import NOTHING, CampaignOutcome, Interval, QuotaOutcome, Seed, Split

REVENUE, REACH, FIRST_QUOTA = 0, 1, 2
# `anyway` and `added` of a campaign's `adopters`, of its `payments`, and last of what is `earned`.
SPLIT_PARTS = 6


@dataclass(frozen=True)
class Forecast:
    """The host's expected revenue from an allocation, and each campaign's figures."""

    revenue: Interval
    campaigns: tuple[CampaignOutcome, ...]
    revenue_split: Split | None = None  # None where nothing is earned without seeds

    @property
    def earned(self) -> Split:
        return self.revenue_split or Split(NOTHING, self.revenue)

    @property
    def quotas_met(self) -> bool:
        return all(quota.met for campaign in self.campaigns for quota in campaign.quotas)


def figure_values(campaign: Campaign) -> list[Floats]:
    """What each adopter of the campaign's network adds to each figure: revenue, reach, quotas, then audiences."""
    checkpoint()
    segments = [*(quota.segment for quota in campaign.quotas), *campaign.audiences]
    return [
        campaign.on_network(campaign.payments),
        np.broadcast_to(1.0, campaign.network.users),
        *(campaign.on_network(segment).astype(np.float64) for segment in segments),
    ]


def has_splits(campaign: Campaign) -> bool:
    """Whether its lift can differ from its reach and its revenue."""
    return campaign.has_organic or campaign.payment_cap < np.inf


def split_parts(outcome: CampaignOutcome) -> list[Interval]:
    return [
        part for split in (outcome.adopters, outcome.payments, outcome.earned) for part in (split.anyway, split.added)
    ]


def with_splits(campaign: Campaign, outcome: CampaignOutcome, parts: Sequence[Interval]) -> CampaignOutcome:
    """The reverse of `split_parts`. It leaves out those that are the outcome's own reach or revenue."""
    adopters, payments, earned = map(Split, parts[::2], parts[1::2])
    return replace(
        outcome,
        reach_split=adopters if campaign.has_organic else None,
        payments_split=payments if has_splits(campaign) else None,
        revenue_split=earned if campaign.pays_for_unprompted else None,
    )


def sum_of(campaigns: tuple[CampaignOutcome, ...]) -> Forecast:
    """The forecast whose totals are the campaigns' added up. It holds whenever all of theirs do."""
    anyway, added = (sum((getattr(own.earned, part) for own in campaigns), NOTHING) for part in ("anyway", "added"))
    split = Split(anyway, added) if any(own.revenue_split for own in campaigns) else None
    return Forecast(sum((own.revenue for own in campaigns), NOTHING), campaigns, split)


def flat_value(values: Floats) -> float | None:
    """The one value that every user has, if there is one."""
    return float(values[0]) if values.strides == (0,) or values.min() == values.max() else None


def within(mean: float, low: float, high: float, least: float, most: float) -> Interval:
    """An interval held to what is possible at all."""
    return Interval(*(float(max(least, min(value, most))) for value in (mean, low, high)))


def relative_half_width(interval: Interval) -> float:
    width = interval.high - interval.low
    return 0.0 if width <= 0 else width / (2 * interval.mean) if interval.mean > 0 else np.inf


def judged(quota: Quota, reach: Interval, waived: bool = False) -> QuotaOutcome:
    return QuotaOutcome(reach, reach.low >= QUOTA_TOLERANCE * quota.min_reach, waived)


def campaign_outcome(
    campaign: Campaign,
    seeds: Sequence[int],
    figures: Sequence[Interval],
    marginals: Floats,
    lost_to_rivals: Interval | None,
    unprompted: float = 0.0,
) -> CampaignOutcome:
    """A campaign's part of a forecast, from its `figures` in the order of `figure_values`.

    `unprompted` is the part of its revenue that is owed to no seed.
    """
    # Noise can push an estimate below zero, where no seed's true share is. The shares still add up to the revenue.
    shares = np.maximum(marginals, 0)
    shares *= figures[REVENUE].mean / (shares.sum() + unprompted) if shares.any() else 0
    reaches, costs = figures[FIRST_QUOTA:], np.maximum(campaign.costs[list(seeds)], 0).tolist()
    return CampaignOutcome(
        seeds=tuple(map(Seed, seeds, costs, shares.tolist())),
        cost=sum(costs),
        revenue=figures[REVENUE],
        reach=figures[REACH],
        quotas=tuple(judged(quota, reach) for quota, reach in zip(campaign.quotas, reaches, strict=False)),
        audiences=tuple(reaches[len(campaign.quotas) :]),
        lost_to_rivals=lost_to_rivals,
    )


def quota_warnings(campaigns: Sequence[Campaign], outcomes: Sequence[CampaignOutcome]) -> list[str]:
    return [
        f"Quota {number} of campaign {campaign.name!r} is not met: it asks for {quota.min_reach:g} adopters, and the "
        f"forecast is {got.reach.mean:.1f} ({got.reach.low:.1f} to {got.reach.high:.1f})."
        + " It could not be met, so it gave the campaign no priority."
        * got.waived
        for campaign, outcome in zip(campaigns, outcomes, strict=True)
        for number, (quota, got) in enumerate(zip(campaign.quotas, outcome.quotas, strict=True), 1)
        if not got.met
    ]

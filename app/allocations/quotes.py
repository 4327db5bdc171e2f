"""Quotes: an allocation for one campaign alone, with all that tells of the graph left out."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta

from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from app.advertisers.tables import AdvertiserRow
from app.allocations.answers import show_curve_point
from app.allocations.orders import QuoteOrder
from app.allocations.results import Allocation, CampaignForecast, Quote
from app.allocations.rounds import RequestedRound
from app.allocations.tables import QuoteChargeRow
from app.core.errors import ApiError, invalid, too_many
from app.core.ids import new_id, now
from app.engine.errors import Refusal
from app.engine.model import result as engine

_WINDOW = timedelta(hours=1)
_CUT_SHORT = {"time_limit", "memory_limit", "requested"}
_PLAIN_REFUSALS = {
    "/model": "The network cannot be used with this model.",
    "/objective": "The `min_cost` objective needs a campaign with `quotas`.",
}
_CAMPAIGN_REFUSAL = (
    "The campaign cannot be quoted on this network. It needs `max_seeds` or a `budget`, `payments` for at least one "
    "of the network's users, and no quota that is larger than its audience."
)


@contextmanager
def quote_refusals(order: QuoteOrder, round_: RequestedRound) -> Iterator[None]:
    """An advertiser gets fixed words, since the engine's own name users and sizes."""
    with round_.refusals():
        try:
            yield
        except Refusal as refusal:
            if order.for_host:
                raise
            if refusal.pointer in _PLAIN_REFUSALS:
                raise invalid(refusal.pointer, _PLAIN_REFUSALS[refusal.pointer]) from None
            raise invalid("/campaign_id", _CAMPAIGN_REFUSAL) from None


def show_quote(
    order: QuoteOrder,
    round_: RequestedRound,
    allocation: Allocation,
    points: Sequence[engine.Allocation],
) -> Quote:
    """`points` are the answers for the curve."""
    (campaign,) = allocation.campaigns
    warnings = [*campaign.warnings, *(round_.network_cautions if order.for_host else [])]
    for number, quota in enumerate(campaign.quotas, 1):
        if not quota.met:
            is_settled = quota.waived or allocation.stopped not in _CUT_SHORT
            verdict = "out of reach" if is_settled else "not met, but may be within reach"
            warnings.append(f"Quota {number} is {verdict}.")
    reasons = {allocation.stopped, *(point.stopped for point in points)}
    if reasons & _CUT_SHORT:
        warnings.append("The search was cut short, so the campaign may do better than this.")
    for warning in dict.fromkeys(warning for point in points for warning in point.campaigns[0].warnings):
        places = [str(n) for n, point in enumerate(points, 1) if warning in point.campaigns[0].warnings]
        warnings.append(f"Point{'s' * (len(places) > 1)} {', '.join(places)} of the curve: {warning}")
    return Quote(
        **campaign.model_dump(include=set(CampaignForecast.model_fields) - {"warnings"}),
        label=allocation.label,
        curve=[show_curve_point(*each) for each in zip(order.curve, points, strict=True)],
        stopped="requested" if "requested" in reasons else None,
        network_id=allocation.network_id,
        model=allocation.model,
        confidence=allocation.confidence,
        warnings=warnings,
    )


def check_allowance(session: Session, advertiser: AdvertiserRow) -> None:
    allowed = advertiser.quotes_per_hour
    if not advertiser.may_quote or not allowed:
        raise ApiError(403, "The host has not granted quotes to this advertiser.")
    recent = select(QuoteChargeRow.created_at).filter_by(advertiser_id=advertiser.id)
    recent = recent.where(QuoteChargeRow.created_at > now() - _WINDOW).order_by(QuoteChargeRow.created_at.desc())
    if blocking := session.scalar(recent.offset(allowed - 1).limit(1)):
        wait = (blocking + _WINDOW - now()).total_seconds()
        raise too_many(f"This advertiser may ask for {allowed} quotes an hour.", wait)


def charge_quote(session: Session, advertiser_id: str) -> None:
    check_allowance(session, session.get_one(AdvertiserRow, advertiser_id, with_for_update={"key_share": True}))
    own = delete(QuoteChargeRow).filter_by(advertiser_id=advertiser_id)
    session.execute(own.where(QuoteChargeRow.created_at <= now() - _WINDOW))
    session.add(QuoteChargeRow(id=new_id("chg"), advertiser_id=advertiser_id, created_at=now()))

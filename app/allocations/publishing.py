"""Who sees what of an allocation. Routes, files and webhooks all go through `view_allocation`."""

from __future__ import annotations

from sqlalchemy import Select, select
from sqlalchemy.orm import Session

from app.advertisers.tables import AdvertiserRow
from app.allocations.results import Allocation, CampaignForecast, PublishedAllocation, PublishedCampaign
from app.allocations.tables import AllocationRow, PublicationRow
from app.core.errors import not_found
from app.core.ids import now
from app.web.callers import Caller
from app.webhooks.outbox import add_delivery, withdraw_deliveries


def visible_allocations(caller: Caller) -> Select[AllocationRow]:
    if caller.is_host:
        return select(AllocationRow)
    return select(AllocationRow).join(PublicationRow).where(PublicationRow.advertiser_id == caller.advertiser_id)


def visible_allocation(session: Session, caller: Caller, allocation_id: str, *, lock: bool = False) -> AllocationRow:
    wanted = visible_allocations(caller).where(AllocationRow.id == allocation_id)
    if allocation := session.scalar(wanted.with_for_update() if lock else wanted):
        return allocation
    raise not_found("allocation")


def view_allocation(row: AllocationRow, caller: Caller) -> Allocation | PublishedAllocation:
    whole = Allocation.model_validate(
        row.document | {"published_at": row.published_at, "reveal_seeds": row.reveal_seeds}
    )
    return whole if caller.is_host else _part(whole, caller)


def _part(whole: Allocation, caller: Caller) -> PublishedAllocation:
    shown = {*CampaignForecast.model_fields, *(["seeds"] if whole.reveal_seeds else [])}
    own = [campaign for campaign in whole.campaigns if caller.may_see(campaign.advertiser_id)]
    return PublishedAllocation(
        **whole.model_dump(include=set(PublishedAllocation.model_fields) - {"campaigns"}),
        campaigns=[PublishedCampaign(**campaign.model_dump(include=shown)) for campaign in own],
    )


def publish(session: Session, row: AllocationRow, reveal_seeds: bool) -> None:
    """Publishing again tells advertisers only if it changes what they see."""
    if row.published_at is not None and row.reveal_seeds == reveal_seeds:
        return
    if row.reveal_seeds:
        withdraw_deliveries(session, row.id)  # they name the seeds that are now hidden
    row.published_at, row.reveal_seeds = now(), reveal_seeds
    owners = {campaign["advertiser_id"] for campaign in row.document["campaigns"]} - {None}
    for advertiser in session.scalars(select(AdvertiserRow).where(AdvertiserRow.id.in_(owners))).all():
        session.merge(PublicationRow(advertiser_id=advertiser.id, allocation_id=row.id))
        if advertiser.webhook_url and not advertiser.revoked:
            part = view_allocation(row, Caller(advertiser.id))
            add_delivery(session, advertiser.id, advertiser.webhook_url, "allocation.published", row.id, part)

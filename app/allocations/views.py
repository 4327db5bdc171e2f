"""Who sees what of an allocation. Routes, files and webhooks all go through `view_allocation`."""

from __future__ import annotations

from collections.abc import Container

from sqlalchemy import Select, select
from sqlalchemy.orm import Session

from app.allocations.results import (
    Allocation,
    CampaignForecast,
    CampaignOutcome,
    PublishedAllocation,
    PublishedCampaign,
)
from app.allocations.tables import AllocationRow, PublicationRow
from app.core.errors import not_found
from app.engine.model.problem import QUOTA_TOLERANCE
from app.networks.service import HIDDEN, hidden_networks
from app.web.callers import Caller

AllocationView = Allocation | PublishedAllocation


def visible_allocations(caller: Caller) -> Select[AllocationRow]:
    if caller.is_host:
        return select(AllocationRow)
    return select(AllocationRow).join(PublicationRow).where(PublicationRow.advertiser_id == caller.advertiser_id)


def visible_allocation(session: Session, caller: Caller, allocation_id: str) -> AllocationRow:
    wanted = visible_allocations(caller).where(AllocationRow.id == allocation_id)
    if allocation := session.scalar(wanted):
        return allocation
    raise not_found("allocation")


def whole_allocation(row: AllocationRow) -> Allocation:
    return Allocation.model_validate(
        row.document
        | {"published_at": row.published_at, "reveal_seeds": row.reveal_seeds, "followed_by": row.followed_by}
    )


def _own_part(campaign: CampaignOutcome, reveal_seeds: bool) -> PublishedCampaign:
    part = campaign.model_dump(include=set(CampaignForecast.model_fields))
    if own := campaign.shown_to_owner:  # what is left of a limit would tell what another owner used
        for quota, left in zip(part["quotas"], own.min_reach, strict=True):
            quota.update(min_reach=left, met=quota["reach"]["low"] >= QUOTA_TOLERANCE * left)
        part |= own.model_dump(exclude={"min_reach"})
        seed_cost = part["cost"] if own.budget is None else min(part["cost"], own.budget)
        part["max_bill"] = None if own.max_payment is None else seed_cost + own.max_payment
    if reveal_seeds:
        seeds = (seed for seed in campaign.seeds if not seed.withdrawn)
        part["seeds"] = [seed.model_dump() | {"user": None if seed.opted_out else seed.user} for seed in seeds]
    return PublishedCampaign(**part)


def view_allocation(whole: Allocation, caller: Caller, hidden: Container[str]) -> AllocationView:
    """`hidden` holds the ids of the networks that are hidden from the caller."""
    if caller.is_host:
        return whole
    own = [campaign for campaign in whole.campaigns if caller.may_see(campaign.advertiser_id)]
    return PublishedAllocation(
        **whole.model_dump(include=set(PublishedAllocation.model_fields) - {"campaigns", "network_id"}),
        network_id=HIDDEN if whole.network_id in hidden else whole.network_id,
        campaigns=[_own_part(campaign, whole.reveal_seeds) for campaign in own],
    )


def find_view(session: Session, caller: Caller, allocation_id: str) -> AllocationView:
    whole = whole_allocation(visible_allocation(session, caller, allocation_id))
    return view_allocation(whole, caller, hidden_networks(session, caller))

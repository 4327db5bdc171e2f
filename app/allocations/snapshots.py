"""Freezes a round's campaigns into a job's order."""

from __future__ import annotations

from collections.abc import Mapping

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.allocations.requests import AllocationOrder, EvaluationOrder
from app.campaigns.schemas import CampaignSnapshot
from app.campaigns.service import hold_campaigns
from app.campaigns.tables import CampaignRow
from app.core.errors import invalid
from app.jobs.submission import Order
from app.networks.service import hold_networks


def snapshot_campaigns(session: Session, wanted: Mapping[str, str]) -> list[CampaignSnapshot]:
    """`wanted` maps where each id stands in the request to the id."""
    rows = {row.id: row for row in session.scalars(select(CampaignRow).where(CampaignRow.id.in_(wanted.values())))}
    snapshots: dict[str, CampaignSnapshot] = {}
    for at, campaign_id in wanted.items():
        if campaign_id not in rows:
            raise invalid(at, "There is no such campaign.")
        if campaign_id in snapshots:
            raise invalid(at, "The campaign is listed twice.")
        snapshots[campaign_id] = CampaignSnapshot.model_validate(rows[campaign_id], from_attributes=True)
    return list(snapshots.values())


def network_ids(order: AllocationOrder | EvaluationOrder) -> list[str]:
    """The round's own network first."""
    return list(dict.fromkeys([order.request.network_id, *(c.network_id for c in order.campaigns if c.network_id)]))


def round_order(kind: str, order: AllocationOrder | EvaluationOrder) -> Order:
    networks, campaigns = network_ids(order), [campaign.id for campaign in order.campaigns]
    files = [stored.blob_id for campaign in order.campaigns for stored in campaign.files.values()]

    def confirm(session: Session) -> None:
        hold_campaigns(session, campaigns)
        hold_networks(session, networks)

    return Order(kind, order, [*networks, *campaigns, *files], confirm=confirm)

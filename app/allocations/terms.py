"""The terms that an allocation was solved on. They are what is billed, so they stay for as long as it does."""

from __future__ import annotations

from typing import Any

from pydantic import BaseModel, Field
from sqlalchemy.orm import Session

from app.allocations.orders import AllocationOrder
from app.allocations.requests import AllocationRequest
from app.allocations.results import Allocation, Used
from app.allocations.tables import AllocationRow, ParticipantRow
from app.campaigns.schemas import ShownTerms
from app.campaigns.views import show_terms
from app.core import blobs
from app.core.errors import ApiError
from app.core.json_columns import pre_encoded
from app.outcomes.ledger import Ledger
from app.outcomes.storage import store_ledgers
from app.policy.schemas import Policy
from app.policy.service import show_policy


class FrozenCampaign(ShownTerms):
    """A campaign as a round used it, with the round's `overrides` applied."""

    campaign_id: str = Field(description="The campaign.")
    campaign_version: int | None = Field(description="Its version then. Null for a job from before versions.")
    used: Used | None = Field(description="What earlier waves had taken from these limits. Null in its first wave.")


class Terms(BaseModel):
    """What an allocation was solved on. Later changes to its campaigns or to the policy do not reach it."""

    allocation_id: str = Field(description="The allocation.")
    campaigns: list[FrozenCampaign] = Field(description="Those that took part, in the allocation's order.")
    policy: Policy = Field(description="The policy then. It has the `costs` that are `held_by` it.")
    request: AllocationRequest = Field(description="The round's own rules, with the defaults filled in.")


def allocation_row(order: AllocationOrder, made: Allocation, planned_on: dict[str, str]) -> AllocationRow:
    return AllocationRow(
        id=made.id,
        network_id=made.network_id,
        label=made.label,
        policy_version=order.policy.version,
        reveal_seeds=False,
        follows=made.follows,
        planned_on=planned_on,
        document=pre_encoded(made.model_dump()),
        terms=pre_encoded(order.model_dump(exclude={"request": {"callback_url"}})),
    )


def store_allocation(session: Session, order: AllocationOrder, row: AllocationRow, ledgers: dict[str, Ledger]) -> None:
    session.merge(row)
    session.flush()
    session.add_all(
        ParticipantRow(campaign_id=campaign.id, allocation_id=row.id, advertiser_id=campaign.advertiser_id)
        for campaign in order.campaigns
    )
    store_ledgers(session, row.id, ledgers)
    blobs.hold(session, row.id, order.blob_ids)


def stored_terms(row: AllocationRow) -> dict[str, Any]:
    """In the form of `AllocationOrder`."""
    if row.terms is None:
        raise ApiError(404, "This allocation was made by an earlier release, which did not keep its terms.")
    return row.terms


def show_frozen_terms(row: AllocationRow) -> dict[str, Any]:
    """In the form of `Terms`."""
    order = stored_terms(row)
    has_price_list = order["policy"]["costs"] is not None
    campaigns = [
        {
            "campaign_id": campaign["id"],
            "campaign_version": campaign["version"],
            "advertiser_id": campaign["advertiser_id"],
            "network_id": campaign["network_id"],
            "used": solved.get("used"),
            **show_terms(campaign["terms"], campaign["files"], has_price_list and not campaign["costs_by_host"]),
        }
        for campaign, solved in zip(order["campaigns"], row.document["campaigns"], strict=True)
    ]
    policy, request = show_policy(order["policy"]), {"overbook": False} | order["request"]  # older ones lack it
    return {"allocation_id": row.id, "campaigns": campaigns, "policy": policy, "request": request}

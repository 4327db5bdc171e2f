"""/v1/campaigns"""

from __future__ import annotations

from typing import Annotated

from fastapi import Path, Query
from pydantic import Field
from sqlalchemy import select

from app.campaigns.schemas import TABLE_NAMES, Campaign, CampaignChanges, NewCampaign
from app.campaigns.service import add_campaign, change_campaign, drop_files, show_campaign, visible_campaign
from app.campaigns.tables import CampaignRow
from app.core.schemas import Id
from app.jobs.service import refuse_if_needed
from app.web.calls import ThisCall
from app.web.idempotency import ThisPost
from app.web.paging import Page, Paging, page_reply
from app.web.replies import JsonReply, problems
from app.web.routing import shared_router

router = shared_router("Campaigns")

CampaignId = Annotated[str, Path(description="The campaign's id.")]


class CampaignFilter(Paging):
    advertiser_id: Id | None = Field(default=None, description="Only this advertiser's campaigns.")


@router.post("/campaigns", status_code=201, response_model=Campaign, responses=problems(403, 409, 413, 415, 422))
def create_campaign(post: ThisPost, new: NewCampaign) -> JsonReply:
    """Submits a campaign. Its selectors are checked against a network when it first joins a round."""
    campaign = post.once(lambda session: show_campaign(add_campaign(session, post, new)))
    return JsonReply(campaign, 201, {"Location": f"/v1/campaigns/{campaign['id']}"})


@router.get("/campaigns", response_model=Page[Campaign], responses=problems(422))
def list_campaigns(call: ThisCall, query: Annotated[CampaignFilter, Query()]) -> JsonReply:
    """The caller's campaigns, newest first. The host sees everybody's."""
    owners = filter(None, (call.caller.advertiser_id, query.advertiser_id))
    campaigns = select(CampaignRow).where(*(CampaignRow.advertiser_id == owner for owner in owners))
    return page_reply(call, campaigns, CampaignRow.id, query, show_campaign)


@router.get("/campaigns/{campaign_id}", response_model=Campaign, responses=problems(404))
def get_campaign(call: ThisCall, campaign_id: CampaignId) -> JsonReply:
    """One campaign."""
    with call.read() as session:
        return JsonReply(show_campaign(visible_campaign(session, call.caller, campaign_id)))


@router.patch("/campaigns/{campaign_id}", response_model=Campaign, responses=problems(403, 404, 413, 415, 422))
def update_campaign(call: ThisCall, campaign_id: CampaignId, changes: CampaignChanges) -> JsonReply:
    """Changes a campaign. Jobs that were already accepted keep the version that they were given."""
    with call.write() as session:
        campaign = visible_campaign(session, call.caller, campaign_id, lock=True)
        change_campaign(session, call.caller, campaign, changes, changes.model_fields_set)
    return JsonReply(show_campaign(campaign))


@router.delete("/campaigns/{campaign_id}", status_code=204, responses=problems(404, 409))
def delete_campaign(call: ThisCall, campaign_id: CampaignId) -> None:
    """Deletes a campaign, unless an open job needs it. Allocations that it was part of stay."""
    with call.write() as session:
        campaign = visible_campaign(session, call.caller, campaign_id, lock=True)
        refuse_if_needed(session, campaign_id, "campaign")
        drop_files(session, campaign, TABLE_NAMES)
        session.delete(campaign)

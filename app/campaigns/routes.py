"""/v1/campaigns"""

from __future__ import annotations

from typing import Annotated

from fastapi import Path, Query
from pydantic import Field
from sqlalchemy import Select, select

from app.campaigns.changes import add_campaign, change_campaign, revise
from app.campaigns.schemas import TABLE_NAMES, Campaign, CampaignChanges, NewCampaign, Status
from app.campaigns.service import visible_campaign
from app.campaigns.tables import CampaignRow
from app.campaigns.views import CampaignViewer, campaign_reply, status_column
from app.core.schemas import Id
from app.jobs.service import refuse_if_needed
from app.policy.service import current_policy
from app.selectors.stored import release_files
from app.web.calls import Call, ThisCall
from app.web.idempotency import ThisPost
from app.web.paging import Page, Paging, page_reply
from app.web.replies import JsonReply, problems
from app.web.routing import shared_router
from app.web.versions import IfMatch, etag, require_match

router = shared_router("Campaigns")

CampaignId = Annotated[str, Path(description="The campaign's id.")]


class CampaignFilter(Paging):
    advertiser_id: Id | None = Field(default=None, description="Only this advertiser's campaigns.")
    status: Status | None = Field(default=None, description="Only campaigns in this state.")


@router.post("/campaigns", status_code=201, response_model=Campaign, responses=problems(403, 404, 409, 413, 415, 422))
def create_campaign(post: ThisPost, new: NewCampaign) -> JsonReply:
    """Submits a campaign. Read its `warnings`: what depends on a network is checked only when it joins a round."""
    given = new.model_dump(include=new.model_fields_set)
    campaign = post.earlier() or add_campaign(post, given)
    return JsonReply(campaign, 201, {"Location": f"/v1/campaigns/{campaign['id']}", **etag(1)})


def listed_campaigns(call: Call, query: CampaignFilter) -> Select[CampaignRow]:
    owners = filter(None, (call.caller.advertiser_id, query.advertiser_id))
    campaigns = select(CampaignRow).where(*(CampaignRow.advertiser_id == owner for owner in owners))
    if not query.status:
        return campaigns
    with call.read() as session:
        return campaigns.where(status_column(current_policy(session).approval) == query.status)


@router.get("/campaigns", response_model=Page[Campaign], responses=problems(422))
def list_campaigns(call: ThisCall, query: Annotated[CampaignFilter, Query()]) -> JsonReply:
    """The caller's campaigns, newest first. The host sees everybody's."""
    with call.read() as session:
        viewer = CampaignViewer(session, call.caller)
    return page_reply(call, listed_campaigns(call, query), CampaignRow.id, query, viewer.show)


@router.get("/campaigns/{campaign_id}", response_model=Campaign, responses=problems(404))
def get_campaign(call: ThisCall, campaign_id: CampaignId) -> JsonReply:
    """One campaign."""
    with call.read() as session:
        return campaign_reply(session, call.caller, visible_campaign(session, call.caller, campaign_id))


@router.patch("/campaigns/{campaign_id}", response_model=Campaign, responses=problems(403, 404, 412, 413, 415, 422))
def update_campaign(
    call: ThisCall, campaign_id: CampaignId, changes: CampaignChanges, if_match: IfMatch = None
) -> JsonReply:
    """Changes a campaign. Jobs that were already accepted keep the version that they were given."""
    given = changes.model_dump(include=changes.model_fields_set)
    return revise(
        call, campaign_id, if_match, lambda session, draft: change_campaign(session, call.caller, draft, given)
    )


@router.delete("/campaigns/{campaign_id}", status_code=204, responses=problems(404, 409, 412))
def delete_campaign(call: ThisCall, campaign_id: CampaignId, if_match: IfMatch = None) -> None:
    """Deletes a campaign, unless an open job needs it. Allocations that it was part of stay."""
    with call.write() as session:
        campaign = visible_campaign(session, call.caller, campaign_id, lock=True)
        require_match(if_match, campaign.version)
        refuse_if_needed(session, campaign_id, "campaign")
        release_files(session, campaign.files, TABLE_NAMES)
        session.delete(campaign)

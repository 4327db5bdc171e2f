"""Finding, changing and showing campaigns."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from datetime import timedelta
from typing import Any

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from app.advertisers.tables import AdvertiserRow
from app.campaigns.schemas import CampaignTerms, FileSummary, NewCampaign
from app.campaigns.tables import CampaignRow
from app.core import blobs
from app.core.errors import ApiError, invalid, not_found
from app.core.ids import new_id, now
from app.networks.tables import NetworkRow
from app.web.callers import Caller
from app.web.calls import Call

# A replaced file lingers, for a request that has taken its snapshot and not yet made its job.
_REPLACED_FILE_LIFE = timedelta(hours=1)


def visible_campaign(session: Session, caller: Caller, campaign_id: str, *, lock: bool = False) -> CampaignRow:
    campaign = session.get(CampaignRow, campaign_id, with_for_update=lock or None)
    if campaign is None or not caller.may_see(campaign.advertiser_id):
        raise not_found("campaign")
    return campaign


def show_campaign(campaign: CampaignRow) -> dict[str, Any]:
    """In the form of `Campaign`."""
    terms = dict(campaign.terms)
    for table, stored in campaign.files.items():
        default = {"default": terms[table]["default"]} if "default" in terms[table] else {}
        terms[table] = default | {"file": {name: stored[name] for name in FileSummary.model_fields}}
    return {
        "id": campaign.id,
        "advertiser_id": campaign.advertiser_id,
        "network_id": campaign.network_id,
        **terms,
        "created_at": campaign.created_at,
        "updated_at": campaign.updated_at,
    }


def add_campaign(session: Session, call: Call, new: NewCampaign) -> CampaignRow:
    owner_id, limit = call.caller.advertiser_id, call.services.settings.advertiser_campaigns
    owned = select(func.count()).where(CampaignRow.advertiser_id == owner_id)
    if owner_id and session.execute(owned).scalar_one() >= limit:
        raise ApiError(409, f"An advertiser may have {limit} campaigns. Delete some that have ended.")
    campaign = CampaignRow(id=new_id("cmp"), advertiser_id=owner_id, created_at=now(), files={}, terms={})
    change_campaign(session, call.caller, campaign, new, {*CampaignTerms.model_fields, *new.model_fields_set})
    session.add(campaign)
    return campaign


def change_campaign(
    session: Session, caller: Caller, campaign: CampaignRow, given: NewCampaign, names: set[str]
) -> None:
    if "advertiser_id" in names and given.advertiser_id != campaign.advertiser_id:
        if not caller.is_host:
            raise ApiError(403, "Only the host may say whose a campaign is.")
        if given.advertiser_id and not session.get(AdvertiserRow, given.advertiser_id):
            raise invalid("/advertiser_id", "There is no such advertiser.")
        campaign.advertiser_id = given.advertiser_id
    if "network_id" in names:
        lock = {"read": True, "key_share": True}
        if given.network_id and not session.get(NetworkRow, given.network_id, with_for_update=lock):
            raise invalid("/network_id", "There is no such network.")
        campaign.network_id = given.network_id
    replace_terms(session, campaign, given.model_dump(include=names & set(CampaignTerms.model_fields)))


def replace_terms(session: Session, campaign: CampaignRow, terms: dict[str, Any]) -> None:
    drop_files(session, campaign, terms)
    campaign.terms, campaign.updated_at = campaign.terms | terms, now()


def drop_files(session: Session, campaign: CampaignRow, tables: Iterable[str]) -> None:
    dropped = set(tables) & set(campaign.files)
    blobs.release(session, [campaign.files[table]["blob_id"] for table in dropped], after=_REPLACED_FILE_LIFE)
    campaign.files = {table: stored for table, stored in campaign.files.items() if table not in dropped}


def hold_campaigns(session: Session, campaign_ids: Collection[str]) -> None:
    """Keeps them from being deleted until the transaction ends."""
    held = select(CampaignRow.id).where(CampaignRow.id.in_(campaign_ids)).with_for_update(read=True, key_share=True)
    if len(session.scalars(held).all()) < len(campaign_ids):
        raise ApiError(409, "A campaign of this request has just been deleted.")

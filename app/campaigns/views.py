"""Who sees what of a campaign. Routes and webhooks all go through `CampaignViewer`."""

from __future__ import annotations

from typing import Any

from sqlalchemy import ColumnElement, case, literal
from sqlalchemy.orm import Session

from app.campaigns.schemas import DEFAULT_TERMS, HOSTS_TERMS, TABLE_NAMES, HeldTable, TableName
from app.campaigns.tables import CampaignRow
from app.networks.service import HIDDEN, hidden_networks
from app.policy.service import current_policy
from app.selectors.stored import show_stored
from app.web.callers import Caller
from app.web.replies import JsonReply
from app.web.versions import etag


def status_of(campaign: CampaignRow, approval: bool) -> str:
    return campaign.review if approval and campaign.advertiser_id else "approved"


def status_column(approval: bool) -> ColumnElement[str]:
    """`status_of`, for a query."""
    return case((literal(approval) & CampaignRow.advertiser_id.is_not(None), CampaignRow.review), else_="approved")


def show_terms(terms: dict[str, Any], files: dict[str, Any], by_price_list: bool) -> dict[str, Any]:
    """From the form of `CampaignTerms` to that of `ShownTerms`, for the host."""
    shown = DEFAULT_TERMS | terms
    shown |= {table: show_stored(shown[table], files.get(table)) for table in TABLE_NAMES}
    return shown | ({"costs": HeldTable(held_by="policy")} if by_price_list else {})


class CampaignViewer:
    """Shows campaigns to one caller, under the policy and the hidden networks of the moment."""

    def __init__(self, session: Session, caller: Caller) -> None:
        self.policy = current_policy(session)
        self._caller = caller
        self._hidden = hidden_networks(session, caller)

    def _withholds(self, campaign: CampaignRow, table: TableName) -> bool:
        if self._caller.is_host:
            return False
        if table == "costs" and self.policy.has_price_list:
            # The host's table for one campaign is a price list too.
            return campaign.costs_by_host and isinstance(campaign.terms["costs"], dict)
        # Even the summary of the host's file counts users. Where no uploader is recorded, it has long been shown.
        return campaign.files.get(table, {}).get("uploaded_by") not in (None, self._caller.name)

    def show(self, campaign: CampaignRow) -> dict[str, Any]:
        """In the form of `Campaign`."""
        status = status_of(campaign, self.policy.approval)
        by_price_list = self.policy.has_price_list and not campaign.costs_by_host
        terms = show_terms(campaign.terms, campaign.files, by_price_list)
        terms |= {table: HeldTable(held_by="host") for table in TABLE_NAMES if self._withholds(campaign, table)}
        if not self._caller.is_host:
            terms = {name: term for name, term in terms.items() if name not in HOSTS_TERMS}
        return {
            "id": campaign.id,
            "advertiser_id": campaign.advertiser_id,
            "network_id": HIDDEN if campaign.network_id in self._hidden else campaign.network_id,
            **terms,
            "version": campaign.version,
            "status": status,
            "rejection_reason": campaign.rejection_reason if status == "rejected" else None,
            "warnings": campaign.warnings,
            "created_at": campaign.created_at,
            "updated_at": campaign.updated_at,
        }


def campaign_reply(session: Session, caller: Caller, campaign: CampaignRow) -> JsonReply:
    return JsonReply(CampaignViewer(session, caller).show(campaign), 200, etag(campaign.version))

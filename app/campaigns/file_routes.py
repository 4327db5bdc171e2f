"""/v1/campaigns/{id}/payments, /costs, /acceptance and /organic"""

from __future__ import annotations

from pathlib import Path
from typing import Any

from fastapi import Request, Response
from sqlalchemy.orm import Session
from starlette.concurrency import run_in_threadpool

from app.campaigns.changes import refuse_own_prices, replace_by_file, revise
from app.campaigns.routes import CampaignId
from app.campaigns.schemas import DEFAULT_TERMS, Campaign, TableName
from app.campaigns.service import visible_campaign
from app.campaigns.tables import CampaignRow
from app.core.errors import ApiError
from app.selectors.downloads import gives_csv, table_csv
from app.selectors.uploads import (
    CHANCE_FILE,
    TABLE_FILE,
    ChanceOptions,
    TableOptions,
    TableQuery,
    store_table,
    with_body_file,
)
from app.web.calls import Call, ThisCall
from app.web.replies import JsonReply, problems
from app.web.routing import host_router, shared_router
from app.web.versions import IfMatch, etag, require_match

router = shared_router("Campaigns")
hosts_router = host_router("Campaigns")

_TAKES_A_FILE: dict[str, Any] = {
    "response_model": Campaign,
    "responses": problems(403, 404, 412, 413, 415, 422),
    "openapi_extra": TABLE_FILE,
}
_TAKES_CHANCES: dict[str, Any] = _TAKES_A_FILE | {"openapi_extra": CHANCE_FILE}


def _settable(session: Session, call: Call, campaign_id: str, table: TableName) -> CampaignRow:
    """The campaign, if the caller may set this table of it."""
    campaign = visible_campaign(session, call.caller, campaign_id)
    if table == "costs":
        refuse_own_prices(session, call.caller)
    return campaign


async def _upload(
    request: Request, call: Call, campaign_id: str, table: TableName, options: TableQuery, if_match: str | None
) -> JsonReply:
    def look() -> None:
        with call.read() as session:
            require_match(if_match, _settable(session, call, campaign_id, table).version)

    def store(path: Path) -> JsonReply:
        stored = store_table(call, path, options, table)

        def change(session: Session, campaign: CampaignRow) -> None:
            if table == "costs":
                refuse_own_prices(session, call.caller)
            replace_by_file(session, call.caller, campaign, table, options.default, stored)

        return revise(call, campaign_id, if_match, change)

    await run_in_threadpool(look)  # spares the upload; the checks that count come with the change
    return await with_body_file(request, store)


def _download(call: Call, campaign_id: str, table: TableName) -> Response:
    with call.read() as session:
        campaign = _settable(session, call, campaign_id, table)
    stored = campaign.files.get(table)
    if stored is not None and not call.caller.is_host and stored.get("uploaded_by") != call.caller.name:
        raise ApiError(403, "An advertiser can download only the files that it uploaded itself.")
    if (term := (DEFAULT_TERMS | campaign.terms)[table]) is None:
        raise ApiError(404, f"The campaign has no `{table}` of its own. The policy's applies.")
    reply = table_csv(call, table, term, stored)
    reply.headers.update(etag(campaign.version))
    return reply


@router.put("/campaigns/{campaign_id}/payments", **_TAKES_A_FILE)
async def upload_payments(
    request: Request, call: ThisCall, campaign_id: CampaignId, options: TableOptions, if_match: IfMatch = None
) -> JsonReply:
    """Replaces the whole payments table. Without `default`, users that the file does not list pay nothing."""
    return await _upload(request, call, campaign_id, "payments", options, if_match)


@router.put("/campaigns/{campaign_id}/costs", **_TAKES_A_FILE)
async def upload_costs(
    request: Request, call: ThisCall, campaign_id: CampaignId, options: TableOptions, if_match: IfMatch = None
) -> JsonReply:
    """Replaces the whole costs table. Without `default`, users that the file does not list cannot be seeded."""
    return await _upload(request, call, campaign_id, "costs", options, if_match)


@router.get("/campaigns/{campaign_id}/payments", **gives_csv(403, 404))
def get_payments_csv(call: ThisCall, campaign_id: CampaignId) -> Response:
    """The payments as a `user,value` file. Their `default` is in the `X-Table-Default` header."""
    return _download(call, campaign_id, "payments")


@router.get("/campaigns/{campaign_id}/costs", **gives_csv(403, 404))
def get_costs_csv(call: ThisCall, campaign_id: CampaignId) -> Response:
    """The campaign's own costs as a `user,value` file. Their `default` is in the `X-Table-Default` header."""
    return _download(call, campaign_id, "costs")


@hosts_router.put("/campaigns/{campaign_id}/acceptance", **_TAKES_CHANCES)
async def upload_acceptance(
    request: Request, call: ThisCall, campaign_id: CampaignId, options: ChanceOptions, if_match: IfMatch = None
) -> JsonReply:
    """Replaces the campaign's own `acceptance`. Without `default`, users that the file does not list always agree."""
    return await _upload(request, call, campaign_id, "acceptance", options, if_match)


@hosts_router.put("/campaigns/{campaign_id}/organic", **_TAKES_CHANCES)
async def upload_organic(
    request: Request, call: ThisCall, campaign_id: CampaignId, options: ChanceOptions, if_match: IfMatch = None
) -> JsonReply:
    """Replaces the whole `organic`. Without `default`, users that the file does not list never adopt unprompted."""
    return await _upload(request, call, campaign_id, "organic", options, if_match)


@hosts_router.get("/campaigns/{campaign_id}/acceptance", **gives_csv(404))
def get_acceptance_csv(call: ThisCall, campaign_id: CampaignId) -> Response:
    """The campaign's own `acceptance` as a `user,value` file. Its `default` is in the `X-Table-Default` header."""
    return _download(call, campaign_id, "acceptance")


@hosts_router.get("/campaigns/{campaign_id}/organic", **gives_csv(404))
def get_organic_csv(call: ThisCall, campaign_id: CampaignId) -> Response:
    """The `organic` as a `user,value` file. Its `default` is in the `X-Table-Default` header."""
    return _download(call, campaign_id, "organic")

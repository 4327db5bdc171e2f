"""/v1/campaigns/{id}/payments and /costs"""

from __future__ import annotations

import tempfile
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import anyio
import pyarrow as pa
from fastapi import Query, Request
from pydantic import BeforeValidator, Field, create_model
from starlette.concurrency import run_in_threadpool

from app.campaigns.routes import CampaignId
from app.campaigns.schemas import Campaign, StoredFile, TableName
from app.campaigns.service import replace_terms, show_campaign, visible_campaign
from app.core import blobs
from app.core.schemas import Money, RequestSchema
from app.ingest.options import VALUE_OPTIONS, DialectOptions, ReadLimits
from app.ingest.values import read_user_values
from app.selectors.schemas import MoneyByUser
from app.web.calls import Call, ThisCall
from app.web.files import dialect_fields, file_errors
from app.web.replies import JsonReply, problems
from app.web.routing import shared_router

router = shared_router("Campaigns")

_FILE = {"schema": {"type": "string", "format": "binary"}, "example": "user,value\nann,2.50\nbob,0.75\n"}
_TAKES_A_FILE: dict[str, Any] = {
    "response_model": Campaign,
    "responses": problems(404, 413, 415, 422),
    "openapi_extra": {
        "requestBody": {
            "description": "A `user,value` file, as the whole body.",
            "required": True,
            "content": {"text/csv": _FILE, "application/octet-stream": _FILE},
        }
    },
}


def _decimal(text: Any) -> Any:
    try:
        return Decimal(text)
    except InvalidOperation:
        return text


class _TableOptions(RequestSchema):
    default: Annotated[Money, BeforeValidator(_decimal)] | None = Field(
        default=None, description="The value for users that the file does not list."
    )


if TYPE_CHECKING:
    TableFileOptions = _TableOptions
else:
    TableFileOptions = create_model("TableFileOptions", __base__=_TableOptions, **dialect_fields(VALUE_OPTIONS))

FileOptions = Annotated[TableFileOptions, Query()]


def _store(call: Call, campaign_id: str, table: TableName, path: Path, options: TableFileOptions) -> dict[str, Any]:
    most = call.services.settings.max_table_upload
    # The API itself reads this file, so formats that cost many times their size get less room.
    limits = ReadLimits(decompressed_bytes=most, document_bytes=most // 4)
    with file_errors():
        values = read_user_values(path, DialectOptions.from_form(dict(options)), limits, table)
    blob_id = blobs.write_table(
        call.services.database, pa.table({"user": values.user_ids, "millionths": values.millionths})
    )
    stored = StoredFile(blob_id=blob_id, users=len(values.user_ids), read_as=values.read_as, warnings=values.warnings)
    with call.write() as session:
        campaign = visible_campaign(session, call.caller, campaign_id, lock=True)
        replace_terms(session, campaign, {table: MoneyByUser(default=options.default).model_dump()})
        campaign.files = campaign.files | {table: stored.model_dump()}
        blobs.keep(session, [blob_id])
    return show_campaign(campaign)


async def _upload(
    request: Request, call: Call, campaign_id: str, table: TableName, options: TableFileOptions
) -> JsonReply:
    def look() -> None:
        with call.read() as session:
            visible_campaign(session, call.caller, campaign_id)

    await run_in_threadpool(look)
    with tempfile.TemporaryDirectory(prefix="seedbed-") as folder:
        path = Path(folder, table)
        async with await anyio.open_file(path, "wb") as file:
            async for piece in request.stream():
                await file.write(piece)
        return JsonReply(await run_in_threadpool(_store, call, campaign_id, table, path, options))


@router.put("/campaigns/{campaign_id}/payments", **_TAKES_A_FILE)
async def upload_payments(request: Request, call: ThisCall, campaign_id: CampaignId, options: FileOptions) -> JsonReply:
    """Replaces the whole payments table. Without `default`, users that the file does not list pay nothing."""
    return await _upload(request, call, campaign_id, "payments", options)


@router.put("/campaigns/{campaign_id}/costs", **_TAKES_A_FILE)
async def upload_costs(request: Request, call: ThisCall, campaign_id: CampaignId, options: FileOptions) -> JsonReply:
    """Replaces the whole costs table. Without `default`, users that the file does not list cannot be seeded."""
    return await _upload(request, call, campaign_id, "costs", options)

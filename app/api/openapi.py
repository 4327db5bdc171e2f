"""What the OpenAPI document says beyond what the routes declare."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from functools import cache
from typing import Annotated, Any

from fastapi import APIRouter, FastAPI, Header, Response
from fastapi.routing import APIRoute
from pydantic.alias_generators import to_camel

from app.allocations.results import PublishedEvent
from app.api.job_kinds import JobEvent
from app.campaigns.schemas import TABLE_NAMES, ReviewEvent
from app.outcomes.schemas import StatementEvent
from app.selectors.downloads import DEFAULT_HEADER

DESCRIPTION = """\
Chooses which users of a social network to seed for which word-of-mouth campaign.

Upload a **network**, submit **campaigns**, and ask for an **allocation**. Whatever takes time answers `202` with a
**job**: follow it with `GET /v1/jobs/{job_id}?wait=30`, or give a `callback_url`.
Errors are problem documents (RFC 9457). Prices are exact to 6 decimal places; forecasts are floats.
Every reply has an `X-Request-Id`, which is also in the log.

To try it here, press **Authorize** and paste a key. Unless you set one, `seedbed serve` keeps the host's in
`seedbed-data/host_key`. The examples work once you put in the ids that earlier requests gave you.
"""
SWAGGER_UI = {"tryItOutEnabled": True, "showCommonExtensions": False, "defaultModelsExpandDepth": 0}

Json = dict[str, Any]

_TAGS = {
    "Networks": "Who influences whom: uploaded, or learned from a log of adoptions.",
    "Policy": "The host's price list, its opt-outs, and whether campaigns need its approval.",
    "Campaigns": "Products to be spread, with what they pay and what they may spend.",
    "Allocations": "Seeds for a round of campaigns, with forecasts, a certificate and a report.",
    "Outcomes": "What really happened in a round, and the statement of what is owed for it.",
    "Jobs": "Work that takes time. A job's `result` is the finished resource.",
    "Erasures": "Taking users out of everything that is stored.",
    "Indexes": "Samples of a network, made ahead of time so that allocations start sooner.",
    "Advertisers": "The host's customers, whose keys reach only what is their own.",
    "Webhooks": "The log of the webhooks that were sent.",
    "Operations": "For load balancers and monitoring.",
}
_NULL = {"type": "null"}
_OPEN_PATHS = ("/healthz", "/readyz")
_BEARER = {"type": "http", "scheme": "bearer", "description": "The host's key, or an advertiser's."}
_HEADERS = {
    "Location": "The path of what was made. For a job, that is where to poll it.",
    "ETag": "Send it as `If-Match` with a change, and you overwrite nobody else's.",
    "Content-Disposition": "A name for the file.",
    DEFAULT_HEADER: "The table's `default`, if it has one.",
    "Retry-After": "How many seconds to wait.",
    "WWW-Authenticate": "Always `Bearer`.",
}
_HEADER_OF_STATUS = {
    "201": "Location",
    "202": "Location",
    "401": "WWW-Authenticate",
    "429": "Retry-After",
    "503": "Retry-After",
}


def operation_id(route: APIRoute) -> str:
    return to_camel(route.name)


webhooks = APIRouter(generate_unique_id_function=operation_id)

WebhookId = Annotated[str, Header(description="The same over retries: use it to drop repeats.")]
WebhookTimestamp = Annotated[int, Header(description="When this attempt was made, in seconds since 1970.")]
WebhookSignature = Annotated[str, Header(description="A Standard Webhooks `v1` signature.")]
_RECEIVED: Json = {
    "response_class": Response,
    "response_description": "Any 2xx ends the retries. So does 410, as a failure.",
}


@webhooks.post("job-ended", **_RECEIVED)
def job_ended(
    event: JobEvent, webhook_id: WebhookId, webhook_timestamp: WebhookTimestamp, webhook_signature: WebhookSignature
) -> None:
    """Sent to a job's `callback_url`, signed with the secret of whoever started the job."""


@webhooks.post("allocation-published", **_RECEIVED)
def allocation_published(
    event: PublishedEvent,
    webhook_id: WebhookId,
    webhook_timestamp: WebhookTimestamp,
    webhook_signature: WebhookSignature,
) -> None:
    """Sent to an advertiser's `webhook_url`, signed with its `webhook_secret`."""


@webhooks.post("campaign-reviewed", **_RECEIVED)
def campaign_reviewed(
    event: ReviewEvent, webhook_id: WebhookId, webhook_timestamp: WebhookTimestamp, webhook_signature: WebhookSignature
) -> None:
    """Sent to an advertiser's `webhook_url` when the host approves or rejects its campaign."""


@webhooks.post("statement-changed", **_RECEIVED)
def statement_changed(
    event: StatementEvent,
    webhook_id: WebhookId,
    webhook_timestamp: WebhookTimestamp,
    webhook_signature: WebhookSignature,
) -> None:
    """Sent to an advertiser's `webhook_url` when its part of a published round's statement is new, or withdrawn."""


def _name_pages(document: Json) -> Json:
    """`Page_Union_Network__NetworkVocabulary__` becomes `NetworkPage`, as generated clients use these names."""
    renamed: Json = json.loads(re.sub(r"\bPage(?:_|\[)(?:Union.)?([A-Za-z]+)[^\"]*", r"\1Page", json.dumps(document)))
    return renamed


def _allow_blank_parts(form: Json) -> None:
    """A form has no null: a blank part is one left out. Without that example, /docs would send `string` in each."""
    for part in form["properties"].values():
        if _NULL in part.get("anyOf", []):
            part |= part.pop("anyOf")[0]
            if part.get("format") != "binary":
                part.pop("minLength", None)
                part["examples"] = [""]
            if part["type"] != "string":
                part["anyOf"] = [{"type": part.pop("type")}, {"type": "string", "maxLength": 0}]
    parts = form["properties"]
    form["properties"] = dict(sorted(parts.items(), key=lambda part: part[0] == "callback_url"))


def _header_names(path: str, status: str, reply: Json) -> Iterator[str]:
    if status in _HEADER_OF_STATUS:
        yield _HEADER_OF_STATUS[status]
    if not (status.startswith("2") and path.startswith("/v1/") and "content" in reply):
        return
    if path.startswith(("/v1/policy", "/v1/campaigns/")) or (path, status) == ("/v1/campaigns", "201"):
        yield "ETag"
    if "application/json" not in reply["content"]:
        yield "Content-Disposition"
        if path.endswith(TABLE_NAMES):
            yield DEFAULT_HEADER


def _with_headers(path: str, status: str, reply: Json) -> Json:
    names = _header_names(path, status, reply)
    headers = {name: {"description": _HEADERS[name], "schema": {"type": "string"}} for name in names}
    return reply | {"headers": headers} if headers else reply


def _complete_operation(path: str, operation: Json, schemas: Json) -> None:
    operation["summary"] = operation["summary"].capitalize().replace(" csv", " as CSV")
    replies = operation["responses"]
    if "application/json" in replies.get("422", {}).get("content", {}):  # FastAPI's own, which is never sent
        del replies["422"]
    operation["responses"] = {status: _with_headers(path, status, replies[status]) for status in sorted(replies)}
    if form := operation.get("requestBody", {}).get("content", {}).get("multipart/form-data"):
        _allow_blank_parts(schemas[form["schema"]["$ref"].rpartition("/")[2]])


def complete_document(app: FastAPI) -> None:
    """Adds what FastAPI cannot know, such as the key, which is checked before its own machinery runs."""
    generate = app.openapi

    @cache
    def openapi() -> Json:
        document = _name_pages(generate())
        schemas = document["components"]["schemas"]
        document["components"]["securitySchemes"] = {"key": _BEARER}
        document["tags"] = [{"name": name, "description": description} for name, description in _TAGS.items()]
        for name in ("HTTPValidationError", "ValidationError"):
            schemas.pop(name, None)
        for path, operations in (document["paths"] | document["webhooks"]).items():
            for operation in operations.values():
                _complete_operation(path, operation, schemas)
                if path.startswith("/"):
                    operation["security"] = [] if path in _OPEN_PATHS else [{"key": []}]
        return document

    app.openapi = openapi  # type: ignore[method-assign]

"""What the OpenAPI document says beyond what the routes declare."""

from __future__ import annotations

from typing import Annotated, Any

from fastapi import APIRouter, FastAPI, Header
from fastapi.routing import APIRoute
from pydantic.alias_generators import to_camel

from app.allocations.results import PublishedEvent
from app.jobs.kinds import JobEvent

DESCRIPTION = """\
Chooses which users of a social network to seed for which word-of-mouth campaign.

Upload a **network**, submit **campaigns**, and ask for an **allocation**. Whatever takes time answers `202` with a
**job**: follow it with `GET /v1/jobs/{job_id}?wait=30`, or give a `callback_url`.
Errors are problem documents (RFC 9457). Prices are exact to 6 decimal places; forecasts are floats.
"""

_OPEN_PATHS = ("/healthz", "/readyz")
_BEARER = {"type": "http", "scheme": "bearer", "description": "The host's key, or an advertiser's."}


def operation_id(route: APIRoute) -> str:
    return to_camel(route.name)


webhooks = APIRouter(generate_unique_id_function=operation_id)

WebhookId = Annotated[str, Header(description="The same over retries: use it to drop repeats.")]
WebhookTimestamp = Annotated[int, Header(description="When this attempt was made, in seconds since 1970.")]
WebhookSignature = Annotated[str, Header(description="A Standard Webhooks `v1` signature.")]
_RECEIVED: dict[str, Any] = {"response_description": "Any 2xx ends the retries. So does 410, as a failure."}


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


def complete_document(app: FastAPI) -> None:
    """Adds the key, which is checked before FastAPI's own machinery runs, and drops FastAPI's own error schema."""
    generate = app.openapi

    def openapi() -> dict[str, Any]:
        document = generate()
        document["components"]["securitySchemes"] = {"key": _BEARER}
        for name in ("HTTPValidationError", "ValidationError"):
            document["components"]["schemas"].pop(name, None)
        for path, operations in (document["paths"] | document["webhooks"]).items():
            for operation in operations.values():
                if path.startswith("/"):
                    operation["security"] = [] if path in _OPEN_PATHS else [{"key": []}]
                if "application/json" in operation["responses"].get("422", {}).get("content", {}):
                    del operation["responses"]["422"]
        return document

    app.openapi = openapi  # type: ignore[method-assign]

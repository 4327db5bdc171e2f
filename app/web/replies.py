"""JSON replies, and every kind of failure as a problem document."""

from __future__ import annotations

import logging
from http import HTTPMethod
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.routing import Match

from app.core import exact_json
from app.core.database import UNAVAILABLE
from app.core.errors import ApiError, FieldError, invalid_fields, pointer
from app.core.logs import first_line

log = logging.getLogger(__name__)

PROBLEM_TYPE = "application/problem+json"
UNION_TAG = "\0"  # begins the name of a union's branch, which is no part of a pointer

_MOST_ERRORS = 50
_MEANINGS = {
    400: "The body cannot be parsed.",
    401: "The key is missing or unknown.",
    403: "This key may not do that.",
    404: "There is no such thing, or it is somebody else's.",
    409: "The present state does not allow it.",
    412: "It has changed since the version that `If-Match` names.",
    413: "The body is too large.",
    415: "The body has the wrong content type.",
    422: "The request is at fault; `errors` names each field.",
    429: "A limit is reached; `Retry-After` says how many seconds to wait.",
    503: "A part of the service is unavailable; try again.",
}


class JsonReply(Response):
    """Routes return this, not a model, because FastAPI's own encoding would round prices or turn them into text."""

    media_type = "application/json"

    def render(self, content: Any) -> bytes:
        return exact_json.encode(content)


def problem_reply(error: ApiError) -> Response:
    return JsonReply(error.document, error.status_code, error.headers, PROBLEM_TYPE)


def problems(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """A route's error replies, for the OpenAPI document."""
    schema = {"$ref": "#/components/schemas/ProblemDocument"}
    return {
        str(status): {"description": _MEANINGS[status], "content": {PROBLEM_TYPE: {"schema": schema}}}
        for status in statuses
    }


def _field_error(error: dict[str, Any]) -> FieldError:
    steps = [step for step in error["loc"][1:] if not str(step).startswith(UNION_TAG) and step != "[key]"]
    detail = error["msg"].removeprefix("Value error, ")
    if error["type"] == "missing":
        detail = "Required." if steps else "The request needs a body."
    return FieldError(pointer=pointer(*steps), detail=detail if detail.endswith((".", "?")) else f"{detail}.")


def _allowed_methods(request: Request) -> list[str]:
    """The router names only those of the first route that has the path."""
    scope = {name: request.scope[name] for name in ("type", "path", "root_path", "headers") if name in request.scope}
    return [
        method
        for method in HTTPMethod
        if any(route.matches(scope | {"method": method})[0] is Match.FULL for route in request.app.routes)
    ]


async def _as_problem(request: Request, error: Exception) -> Response:
    if isinstance(error, ApiError):
        return problem_reply(error)
    if isinstance(error, RequestValidationError):
        return problem_reply(invalid_fields([_field_error(each) for each in error.errors()[:_MOST_ERRORS]]))
    if isinstance(error, HTTPException):
        allowed = _allowed_methods(request) if error.status_code == 405 else None
        headers = {"Allow": ", ".join(allowed)} if allowed else error.headers
        return problem_reply(ApiError(error.status_code, error.detail, headers=headers))
    if isinstance(error, ClientDisconnect):
        return problem_reply(ApiError(400, "The connection closed before the body ended."))
    log.warning("the database is unavailable", extra={"cause": first_line(error)})
    return problem_reply(ApiError(503, "The database is unavailable. Try again.", headers={"Retry-After": "5"}))


def answer_errors_with_problems(app: FastAPI) -> None:
    for kind in (HTTPException, RequestValidationError, ClientDisconnect, *UNAVAILABLE):
        app.add_exception_handler(kind, _as_problem)

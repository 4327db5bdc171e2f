"""`ETag` and `If-Match`, for a resource whose version is a number."""

from __future__ import annotations

import re
from typing import Annotated

from fastapi import Header

from app.core.errors import ApiError

IfMatch = Annotated[
    str | None,
    Header(alias="If-Match", description="An `ETag` that you were given. If it has changed since, the reply is 412."),
]

# A proxy that compresses a reply weakens its tag, or adds the coding: W/"1", "1-gzip", "1--gzip", "1;br", "1"-gzip.
_TAG = re.compile(r'(?:W/)?"?(\*|\d+)"?(?:[-;:+_]+[A-Za-z].*)?')


def etag(version: int) -> dict[str, str]:
    return {"ETag": f'"{version}"'}


def require_match(if_match: str | None, version: int) -> None:
    if if_match is None:
        return
    versions = {tag[1] for each in if_match.split(",") if (tag := _TAG.fullmatch(each.strip()))}
    if not versions & {"*", str(version)}:
        raise ApiError(412, f"It has changed since you read it, and is now at version {version}. Read it again.")

"""Lists, newest first, a page at a time."""

from __future__ import annotations

from collections.abc import Callable
from typing import Annotated, Any, Generic, TypeVar

from fastapi import Query
from pydantic import BaseModel, Field
from sqlalchemy import Select
from sqlalchemy.orm import InstrumentedAttribute

from app.core.schemas import RequestSchema
from app.web.calls import Call
from app.web.replies import JsonReply

Item = TypeVar("Item")


class Page(BaseModel, Generic[Item]):
    items: list[Item] = Field(description="This page's items.")
    next_cursor: str | None = Field(description="Pass it as `cursor` for the next page. Null on the last one.")


class Paging(RequestSchema):
    limit: int = Field(default=50, ge=1, le=200, description="The most items on a page.")
    cursor: str | None = Field(
        default=None, pattern=r"^[a-z]+_[0-9a-f]{26}$", description="The `next_cursor` of the page before."
    )


PagingQuery = Annotated[Paging, Query()]


def page_reply(
    call: Call, rows: Select[Item], id_column: InstrumentedAttribute[str], paging: Paging, show: Callable[[Item], Any]
) -> JsonReply:
    if paging.cursor is not None:
        rows = rows.where(id_column < paging.cursor)
    with call.read() as session:
        found = session.scalars(rows.order_by(id_column.desc()).limit(paging.limit + 1)).all()
    page = found[: paging.limit]
    cursor = getattr(page[-1], id_column.key) if len(found) > len(page) else None
    return JsonReply({"items": [show(row) for row in page], "next_cursor": cursor})

"""Lists, newest first, a page at a time."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing
from typing import Annotated, Any, Generic, TypeVar

from fastapi import Query
from pydantic import BaseModel, Field
from sqlalchemy import Select
from sqlalchemy.orm import InstrumentedAttribute

from app.core import exact_json
from app.core.schemas import RequestSchema
from app.web.calls import Call
from app.web.replies import JsonReply

PAGE_BYTES = 16 << 20

Item = TypeVar("Item")


class Page(BaseModel, Generic[Item]):
    items: list[Item] = Field(description="This page's items.")
    next_cursor: str | None = Field(description="Pass it as `cursor` for the next page. Null on the last one.")


class Paging(RequestSchema):
    limit: int = Field(
        default=50, ge=1, le=200, description="The most items on a page. A page of very large items has fewer."
    )
    cursor: str | None = Field(
        default=None, pattern=r"^[a-z]+_[0-9a-f]{26}$", description="The `next_cursor` of the page before."
    )


PagingQuery = Annotated[Paging, Query()]


def one_page(rows: Select[Item], id_column: InstrumentedAttribute[str], paging: Paging) -> Select[Item]:
    """With one row more, to tell whether it is the last."""
    if paging.cursor is not None:
        rows = rows.where(id_column < paging.cursor)
    return rows.order_by(id_column.desc()).limit(paging.limit + 1)


def page_reply(
    call: Call, rows: Select[Item], id_column: InstrumentedAttribute[str], paging: Paging, show: Callable[[Item], Any]
) -> JsonReply:
    rows = one_page(rows, id_column, paging).execution_options(yield_per=10)
    items: list[object] = []
    size, last_id, cursor = 0, None, None
    with call.read() as session, closing(session.scalars(rows)) as found:
        for row in found:
            if len(items) == paging.limit or size > PAGE_BYTES:
                cursor = last_id
                break
            item, last_id = exact_json.encode(show(row)), getattr(row, id_column.key)
            items.append(exact_json.verbatim(item))
            size += len(item)
    return JsonReply({"items": items, "next_cursor": cursor})

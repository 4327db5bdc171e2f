"""Gives a table or a list of users back as CSV, in the form that uploads take."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import pyarrow as pa
from fastapi import Response

from app.core.errors import ApiError
from app.core.schemas import from_millionths
from app.selectors.attributes import as_text
from app.selectors.population import ID_KEY
from app.selectors.stored import StoredFile, read_stored
from app.web.calls import Call
from app.web.replies import problems
from app.web.spreadsheets import csv_file, no_formula

DEFAULT_HEADER = "X-Table-Default"


def gives_csv(*statuses: int) -> dict[str, Any]:
    """The arguments that document such a route."""
    file = {"description": "One row a user.", "content": {"text/csv": {"schema": {"type": "string"}}}}
    return {"response_class": Response, "responses": {200: file, **problems(409, *statuses)}}


def _not_a_list(name: str) -> ApiError:
    return ApiError(409, f"`{name}` picks users by a rule, which a file of ids cannot hold. Read it as JSON instead.")


def _read(call: Call, stored: dict[str, Any]) -> pa.Table:
    return read_stored(call.services.database, StoredFile.model_validate(stored))


def _reply(name: str, header: list[str], rows: Iterable[Iterable[object]]) -> Response:
    return Response(
        csv_file(header, rows), 200, {"Content-Disposition": f'attachment; filename="{name}.csv"'}, "text/csv"
    )


def table_csv(call: Call, name: str, table: Any, stored: dict[str, Any] | None) -> Response:
    """`table` is the stored form of a `MoneyTable` or a `ChanceTable`."""
    table = table if isinstance(table, dict) else {"default": table}
    if table.get("segments"):
        raise _not_a_list(name)
    values = table.get("users", {}).items()
    if stored is not None:
        listed = _read(call, stored)
        values = zip(listed["user"].to_pylist(), map(from_millionths, listed["millionths"].to_pylist()), strict=True)
    reply = _reply(name, ["user", "value"], ((no_formula(user), value) for user, value in values))
    if "default" in table:
        reply.headers[DEFAULT_HEADER] = str(table["default"])
    return reply


def _named_users(name: str, selector: Any) -> list[str]:
    users: list[str] = []
    for conditions in selector if isinstance(selector, list) else [selector]:
        ids = conditions.get(ID_KEY)
        if set(conditions) != {ID_KEY} or isinstance(ids, dict):
            raise _not_a_list(name)
        users += (
            str(each) if type(each) is int else as_text(each) for each in (ids if isinstance(ids, list) else [ids])
        )
    return users


def users_csv(call: Call, name: str, selector: Any, stored: dict[str, Any] | None) -> Response:
    """`selector` is the stored form of a `Selector`, or None for nobody."""
    if stored is not None:
        users = _read(call, stored)["user"].to_pylist()
    else:
        users = [] if selector is None else _named_users(name, selector)
    return _reply(name, ["user"], ([no_formula(user)] for user in users))

"""Takes a table or a list of users as a request's body."""

from __future__ import annotations

import tempfile
from collections.abc import Callable
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import anyio
import pyarrow as pa
from fastapi import Query, Request
from pydantic import BeforeValidator, Field, create_model
from starlette.concurrency import run_in_threadpool

from app.core import blobs
from app.core.schemas import Chance, Money, RequestSchema
from app.ingest.options import VALUE_OPTIONS, DialectOptions, ReadLimits
from app.ingest.tables import UserValues
from app.ingest.user_list import USER_LIST_OPTIONS, UserList, read_user_list
from app.ingest.values import read_user_values
from app.selectors.stored import StoredFile
from app.web.calls import Call
from app.web.files import dialect_fields, file_errors
from app.web.replies import JsonReply
from app.web.spreadsheets import undo_no_formula


def _file_body(description: str, example: str) -> dict[str, Any]:
    file = {"schema": {"type": "string", "format": "binary"}, "example": example}
    content = {"text/csv": file, "application/octet-stream": file}
    return {"requestBody": {"description": description, "required": True, "content": content}}


TABLE_FILE = _file_body("A `user,value` file, as the whole body.", "user,value\nann,2.50\nbob,0.75\n")
CHANCE_FILE = _file_body("A `user,value` file of chances, as the whole body.", "user,value\nann,0.25\nbob,5%\n")
USER_LIST_FILE = _file_body("A file with one user a row, as the whole body.", "user\ncy\n")


def _decimal(text: Any) -> Any:
    try:
        return Decimal(text)
    except InvalidOperation:
        return text


_DEFAULT = "The value for users that the file does not list."


class _Default(RequestSchema):
    default: Annotated[Money, BeforeValidator(_decimal)] | None = Field(default=None, description=_DEFAULT)


class _DefaultChance(_Default):
    default: Annotated[Chance, BeforeValidator(_decimal)] | None = Field(default=None, description=_DEFAULT)


if TYPE_CHECKING:
    TableQuery = _Default
    ChanceQuery = _DefaultChance
    UserListQuery = RequestSchema
else:
    TableQuery = create_model("TableQuery", __base__=_Default, **dialect_fields(VALUE_OPTIONS))
    ChanceQuery = create_model("ChanceQuery", __base__=_DefaultChance, **dialect_fields(VALUE_OPTIONS))
    UserListQuery = create_model("UserListQuery", __base__=RequestSchema, **dialect_fields(USER_LIST_OPTIONS))

TableOptions = Annotated[TableQuery, Query()]
ChanceOptions = Annotated[ChanceQuery, Query()]
UserListOptions = Annotated[UserListQuery, Query()]


async def with_body_file(request: Request, use: Callable[[Path], JsonReply]) -> JsonReply:
    """Spools the body to disk, and runs `use` on a thread."""
    with tempfile.TemporaryDirectory(prefix="seedbed-") as folder:
        path = Path(folder, "body")
        async with await anyio.open_file(path, "wb") as file:
            async for piece in request.stream():
                await file.write(piece)
        return await run_in_threadpool(use, path)


def _limits(call: Call) -> ReadLimits:
    """The API itself reads these files, so formats that cost many times their size get less room."""
    most = call.services.settings.max_table_upload
    return ReadLimits(decompressed_bytes=most, document_bytes=most // 4)


def _store(call: Call, read: UserValues | UserList, **columns: Any) -> StoredFile:
    """The blob expires unless its owner calls `blobs.keep`."""
    table = pa.table({"user": undo_no_formula(read.user_ids), **columns})
    return StoredFile(
        blob_id=blobs.write_table(call.services.database, table),
        uploaded_by=call.caller.name,
        users=len(table),
        read_as=read.read_as,
        warnings=read.warnings,
    )


def store_table(call: Call, path: Path, options: TableQuery, name: str) -> StoredFile:
    with file_errors():
        dialect = DialectOptions.from_form(dict(options))
        values = read_user_values(path, dialect, _limits(call), name, of_chances=isinstance(options, ChanceQuery))
    return _store(call, values, millionths=values.millionths)


def store_user_list(call: Call, path: Path, options: UserListQuery, name: str) -> StoredFile:
    with file_errors():
        users = read_user_list(path, DialectOptions.from_form(dict(options)), _limits(call), name)
    return _store(call, users)

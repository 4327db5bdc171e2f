"""What routes that take files share."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from fastapi import UploadFile
from pydantic import Field, model_validator

from app.core import blobs
from app.core.database import Database
from app.core.errors import invalid, pointer
from app.core.schemas import RequestSchema
from app.ingest.options import DIALECT_HELP
from app.ingest.tables import FileError


class FormSchema(RequestSchema):
    @model_validator(mode="before")
    @classmethod
    def _without_blank_parts(cls, given: Any) -> Any:
        """Browsers send a part for every input of a form, filled in or not."""
        return {name: part for name, part in given.items() if not _is_blank(part)} if isinstance(given, dict) else given


def _is_blank(part: Any) -> bool:
    return part == "" or (getattr(part, "filename", None) == "" and not part.size)


def dialect_fields(names: Iterable[str], prefix: str = "", file: str = "the file") -> dict[str, Any]:
    """Optional text fields, for `create_model`. Their values are the reader's to judge."""
    return {
        prefix + name: (
            str | None,
            Field(default=None, max_length=2000, description=f"For {file}. {DIALECT_HELP[name]}"),
        )
        for name in names
    }


@contextmanager
def file_errors() -> Iterator[None]:
    try:
        yield
    except FileError as error:
        raise invalid(pointer(error.part) if error.part else "", error.detail, error.line) from None


def store_uploads(database: Database, **parts: UploadFile | None) -> dict[str, str]:
    """Blob ids by part. The form parser has spooled each file to local disk, so memory stays flat throughout."""
    files = {name: part for name, part in parts.items() if part is not None}
    for name, part in files.items():
        if not part.size:
            raise invalid(pointer(name), "The file is empty.")
    return {name: blobs.write_file(database, part.file) for name, part in files.items()}

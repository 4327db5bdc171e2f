"""Tables and lists of users that came from a file, as they are stored and shown."""

from __future__ import annotations

from collections.abc import Iterable
from datetime import timedelta
from typing import Any, Literal

import pyarrow as pa
from pydantic import BaseModel, Field
from sqlalchemy.orm import Session

from app.core import blobs
from app.core.database import Database
from app.core.schemas import Money, is_absent

# A replaced file lingers, for a request that has taken its snapshot and not yet made its job.
_REPLACED_FILE_LIFE = timedelta(hours=1)


class FileSummary(BaseModel):
    """What was read from a file."""

    users: int = Field(description="How many users it lists.")
    read_as: dict[str, Any] = Field(description="What was assumed in reading it.")
    warnings: list[str] = Field(description="What looked doubtful.")


class StoredFile(FileSummary):
    """Format 1: an Arrow table of `user` and, unless it is only a list of users, `millionths`."""

    format: Literal[1] = 1
    blob_id: str
    uploaded_by: str | None = None  # a `Caller.name`; unknown for files from before it was recorded


class UploadedTable(BaseModel):
    """A table whose users came from a file."""

    default: Money | None = Field(default=None, exclude_if=is_absent, description="For users that the file lacks.")
    file: FileSummary = Field(description="The file.")


def read_stored(database: Database, file: StoredFile) -> pa.Table:
    return blobs.read_table(database, file.blob_id)


def show_stored(rule: Any, stored: dict[str, Any] | None) -> Any:
    """A table or selector as it was written, or else the summary of its file."""
    if stored is None:
        return rule
    default = {"default": rule["default"]} if rule and "default" in rule else {}
    return default | {"file": {name: stored[name] for name in FileSummary.model_fields}}


def release_files(session: Session, files: dict[str, Any], names: Iterable[str]) -> dict[str, Any]:
    """Lets the named files expire, and gives the others."""
    dropped = set(names) & set(files)
    blobs.release(session, [files[name]["blob_id"] for name in dropped], after=_REPLACED_FILE_LIFE)
    return {name: stored for name, stored in files.items() if name not in dropped}

"""Networks. Their arrays are blobs, which `layout` names."""

from __future__ import annotations

from datetime import datetime
from typing import Any

from sqlalchemy import BigInteger
from sqlalchemy.orm import Mapped, mapped_column

from app.core.database import ExactJson, Row


class NetworkRow(Row):
    __tablename__ = "networks"

    id: Mapped[str] = mapped_column(primary_key=True)
    name: Mapped[str]
    users: Mapped[int]
    edges: Mapped[int] = mapped_column(BigInteger)
    has_delays: Mapped[bool]
    # Raised when the indexes are dropped, which tells workers to forget their copies too.
    index_epoch: Mapped[int]
    created_at: Mapped[datetime]
    visible_to: Mapped[list[str] | None] = mapped_column(ExactJson)  # advertisers' ids; null for all
    # The parent first. They may have been deleted since.
    ancestor_ids: Mapped[list[str]] = mapped_column(ExactJson, server_default="[]")
    layout: Mapped[dict[str, Any]] = mapped_column(ExactJson)
    attributes: Mapped[dict[str, Any]] = mapped_column(ExactJson)
    vocabulary: Mapped[dict[str, Any]] = mapped_column(ExactJson)  # what advertisers see of the attributes
    read_as: Mapped[dict[str, Any]] = mapped_column(ExactJson)
    warnings: Mapped[list[str]] = mapped_column(ExactJson)
    learning: Mapped[dict[str, Any] | None] = mapped_column(ExactJson)

    @property
    def parent_id(self) -> str | None:
        return next(iter(self.ancestor_ids), None)

    @property
    def links_read_as(self) -> dict[str, Any]:
        """How its edge file was read. Empty if it was learned without one."""
        return dict(self.read_as.get("edges", {}) if self.learning else self.read_as)

"""A round's ledgers, and its statement, which it has once there are outcomes."""

from __future__ import annotations

from typing import Any

from sqlalchemy import ForeignKey, LargeBinary
from sqlalchemy.orm import Mapped, mapped_column

from app.core.database import ExactJson, Row


class StatementRow(Row):
    __tablename__ = "statements"

    allocation_id: Mapped[str] = mapped_column(ForeignKey("allocations.id", ondelete="CASCADE"), primary_key=True)
    stamp: Mapped[str]  # new whenever an upload adds something, so that a later wave can tell that it is out of date
    document: Mapped[dict[str, Any]] = mapped_column(ExactJson)  # `Statement`, but for the two below. It names no user.
    read_as: Mapped[dict[str, Any]] = mapped_column(ExactJson)  # of the latest upload
    file_warnings: Mapped[list[str]] = mapped_column(ExactJson)  # likewise; they may quote ids
    hindsight: Mapped[dict[str, Any]] = mapped_column(ExactJson, deferred=True)  # a `Hindsight` by campaign id


class LedgerRow(Row):
    """A campaign's seeds and outcomes. They are no blob, so that a chain can be billed again in one transaction."""

    __tablename__ = "ledgers"

    allocation_id: Mapped[str] = mapped_column(ForeignKey("allocations.id", ondelete="CASCADE"), primary_key=True)
    campaign_id: Mapped[str] = mapped_column(primary_key=True)
    entries: Mapped[int]
    content: Mapped[bytes] = mapped_column(LargeBinary, deferred=True)  # see `app.outcomes.storage`

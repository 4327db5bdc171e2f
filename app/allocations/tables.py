"""Allocations, who has been shown them, and who has asked for quotes."""

from __future__ import annotations

from datetime import datetime
from typing import Any

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from app.core.database import ExactJson, Row


class AllocationRow(Row):
    __tablename__ = "allocations"

    id: Mapped[str] = mapped_column(primary_key=True)
    network_id: Mapped[str] = mapped_column(index=True)  # no foreign key: an allocation outlives its network
    published_at: Mapped[datetime | None]
    reveal_seeds: Mapped[bool]
    document: Mapped[dict[str, Any]] = mapped_column(ExactJson)  # `Allocation`, as it was before any publishing


class PublicationRow(Row):
    __tablename__ = "publications"

    advertiser_id: Mapped[str] = mapped_column(ForeignKey("advertisers.id"), primary_key=True)
    allocation_id: Mapped[str] = mapped_column(
        ForeignKey("allocations.id", ondelete="CASCADE"), primary_key=True, index=True
    )


class QuoteChargeRow(Row):
    """One use of an advertiser's hourly allowance of quotes."""

    __tablename__ = "quote_charges"

    id: Mapped[str] = mapped_column(primary_key=True)
    advertiser_id: Mapped[str] = mapped_column(ForeignKey("advertisers.id"), index=True)
    created_at: Mapped[datetime]

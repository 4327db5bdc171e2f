"""Campaigns."""

from __future__ import annotations

from datetime import datetime
from typing import Any

from sqlalchemy import ForeignKey, Index, false
from sqlalchemy.orm import Mapped, mapped_column

from app.core.database import ExactJson, Row


class CampaignRow(Row):
    __tablename__ = "campaigns"
    __table_args__ = (Index(None, "advertiser_id", "id"),)

    id: Mapped[str] = mapped_column(primary_key=True)
    advertiser_id: Mapped[str | None] = mapped_column(ForeignKey("advertisers.id"))
    network_id: Mapped[str | None] = mapped_column(ForeignKey("networks.id"), index=True)
    created_at: Mapped[datetime]
    updated_at: Mapped[datetime]
    version: Mapped[int] = mapped_column(server_default="1")
    # The host's verdict on this version. It is the campaign's status only while the policy asks for approval.
    review: Mapped[str] = mapped_column(server_default="pending")
    rejection_reason: Mapped[str | None]
    costs_by_host: Mapped[bool] = mapped_column(server_default=false())  # if so, they outrank the price list
    warnings: Mapped[list[str]] = mapped_column(ExactJson, server_default="[]")
    files: Mapped[dict[str, Any]] = mapped_column(ExactJson)  # a `StoredFile` for each table that was uploaded
    terms: Mapped[dict[str, Any]] = mapped_column(ExactJson)  # `CampaignTerms`

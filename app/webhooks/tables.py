"""The outbox, which is also the delivery log, and the host's signing secret."""

from __future__ import annotations

from datetime import datetime
from typing import Any

from sqlalchemy import ForeignKey, Index
from sqlalchemy.orm import Mapped, mapped_column

from app.core.database import ExactJson, Row


class DeliveryRow(Row):
    __tablename__ = "deliveries"
    __table_args__ = (Index(None, "advertiser_id", "id"),)

    id: Mapped[str] = mapped_column(primary_key=True)
    advertiser_id: Mapped[str | None] = mapped_column(ForeignKey("advertisers.id"))
    type: Mapped[str]
    subject_id: Mapped[str]
    url: Mapped[str]
    status: Mapped[str]
    failures: Mapped[int]  # since it was last asked for; it picks the next delay
    # Null unless pending. A sender moves it ahead first, so that the delivery comes due again if the sender dies.
    next_attempt_at: Mapped[datetime | None] = mapped_column(index=True)
    created_at: Mapped[datetime] = mapped_column(index=True)
    attempts: Mapped[list[dict[str, Any]]] = mapped_column(ExactJson)
    payload: Mapped[str | None] = mapped_column(deferred=True)  # null once withdrawn


class SecretRow(Row):
    __tablename__ = "secrets"

    name: Mapped[str] = mapped_column(primary_key=True)
    value: Mapped[str]

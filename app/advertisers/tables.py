"""Advertisers."""

from __future__ import annotations

from datetime import datetime

from sqlalchemy.orm import Mapped, mapped_column

from app.core.database import Row


class AdvertiserRow(Row):
    __tablename__ = "advertisers"

    id: Mapped[str] = mapped_column(primary_key=True)
    name: Mapped[str]
    key_digest: Mapped[str | None] = mapped_column(unique=True)  # null once revoked
    webhook_secret: Mapped[str]
    webhook_url: Mapped[str | None]
    may_quote: Mapped[bool]
    quotes_per_hour: Mapped[int]
    created_at: Mapped[datetime]

    @property
    def revoked(self) -> bool:
        return self.key_digest is None

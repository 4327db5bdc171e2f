"""A webhook is written down in the transaction of the event that it tells of, and sent later."""

from __future__ import annotations

from typing import Any

from sqlalchemy import case, update
from sqlalchemy.orm import Session

from app.core import exact_json
from app.core.ids import new_id, now
from app.webhooks.tables import DeliveryRow


def add_delivery(session: Session, advertiser_id: str | None, url: str, event: str, subject_id: str, data: Any) -> None:
    moment = now()
    session.add(
        DeliveryRow(
            id=new_id("msg"),
            advertiser_id=advertiser_id,
            type=event,
            subject_id=subject_id,
            url=url,
            status="pending",
            failures=0,
            next_attempt_at=moment,
            created_at=moment,
            attempts=[],
            payload=exact_json.encode({"type": event, "timestamp": moment, "data": data}).decode(),
        )
    )


def withdraw_deliveries(session: Session, subject_id: str) -> None:
    """They stay in the log, but can never be sent again."""
    status = case((DeliveryRow.status == "pending", "failed"), else_=DeliveryRow.status)
    withdrawal = update(DeliveryRow).values(status=status, next_attempt_at=None, payload=None)
    session.execute(withdrawal.filter_by(subject_id=subject_id))

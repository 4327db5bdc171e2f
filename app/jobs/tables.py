"""Jobs, what they need, and the workers that are alive."""

from __future__ import annotations

from datetime import datetime
from typing import Any

from sqlalchemy import ForeignKey, Index, false
from sqlalchemy.orm import Mapped, mapped_column

from app.core.database import ExactJson, Row
from app.core.json_columns import JsonText

OPEN = ("queued", "running")


class JobRow(Row):
    __tablename__ = "jobs"
    __table_args__ = (Index(None, "advertiser_id", "id"),)

    id: Mapped[str] = mapped_column(primary_key=True)
    kind: Mapped[str]
    advertiser_id: Mapped[str | None] = mapped_column(ForeignKey("advertisers.id"))
    status: Mapped[str] = mapped_column(index=True)
    stage: Mapped[str]
    fraction: Mapped[float]
    best: Mapped[dict[str, Any] | None] = mapped_column(ExactJson)  # the running attempt's `BestSoFar`
    finish_requested: Mapped[bool] = mapped_column(server_default=false())  # it holds for later attempts too
    attempts: Mapped[int]
    # Names the one attempt that may end the job. An attempt that lost it can change nothing.
    lease: Mapped[str | None]
    heartbeat: Mapped[float]  # by the database's clock: when it was queued, or last heard of while running
    request_id: Mapped[str | None]
    callback_url: Mapped[str | None]
    created_at: Mapped[datetime]
    started_at: Mapped[datetime | None]
    finished_at: Mapped[datetime | None] = mapped_column(index=True)
    error: Mapped[dict[str, Any] | None] = mapped_column(ExactJson)
    result: Mapped[str | None] = mapped_column(JsonText)
    snapshot: Mapped[dict[str, Any] | None] = mapped_column(ExactJson, deferred=True)  # the task's input


class NeedRow(Row):
    """While a job is open, the networks, campaigns and blobs that it needs cannot go."""

    __tablename__ = "job_needs"

    job_id: Mapped[str] = mapped_column(ForeignKey("jobs.id"), primary_key=True)
    needed_id: Mapped[str] = mapped_column(primary_key=True, index=True)


class ErasureCountRow(Row):
    """The table has this one row, which its migration adds."""

    __tablename__ = "erasure_count"

    id: Mapped[int] = mapped_column(primary_key=True, autoincrement=False)
    count: Mapped[int]
    latest: Mapped[float] = mapped_column(server_default="0")  # when it last rose, in seconds since 1970


class WorkerRow(Row):
    __tablename__ = "workers"

    id: Mapped[str] = mapped_column(primary_key=True)
    heartbeat: Mapped[float]

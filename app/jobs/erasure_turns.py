"""How other jobs make way for an erasure, so that none of them brings an erased id back."""

from __future__ import annotations

from sqlalchemy import ColumnElement, select, true, update
from sqlalchemy.orm import Session

from app.core.ids import now
from app.jobs.tables import OPEN, ErasureCountRow, JobRow

ERASURE = "erasure"

# An erasure can clean all that these are given. Other kinds bring files as they were uploaded, which it cannot.
_WITHOUT_FILES = ("allocation", "evaluation", "quote", "index", ERASURE)


def may_start(session: Session) -> ColumnElement[bool]:
    """Picks the jobs whose turn it is. An erasure follows the uploads accepted before it, and all else follows it."""
    is_open = JobRow.status.in_(OPEN)
    erasures = select(JobRow.id, JobRow.started_at).where(is_open, JobRow.kind == ERASURE)
    # One that has begun comes first, even if the clocks of two machines gave another an earlier id.
    erasure = session.execute(erasures.order_by(JobRow.started_at.is_(None), JobRow.id).limit(1)).first()
    if erasure is None:
        return true()
    earlier_upload: ColumnElement[bool] = JobRow.kind.not_in(_WITHOUT_FILES) & (JobRow.id < erasure.id)
    if erasure.started_at is None and session.scalar(select(JobRow.id).where(is_open, earlier_upload).limit(1)):
        return earlier_upload
    its_own: ColumnElement[bool] = JobRow.id == erasure.id
    return its_own


def erasure_count(session: Session, *, hold: bool = False) -> int:
    """`hold` keeps it from rising until the transaction ends."""
    count = select(ErasureCountRow.count)
    return session.execute(count.with_for_update(read=True) if hold else count).scalar_one()


def count_erasure(session: Session) -> None:
    """Once networks, campaigns and the policy are clean. What was read from them before is then out of date."""
    session.execute(update(ErasureCountRow).values(count=ErasureCountRow.count + 1, latest=now().timestamp()))

"""A worker's hold on a job. Whoever holds the lease may end the job; a lease that falls silent is taken away."""

from __future__ import annotations

import logging
import secrets
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from sqlalchemy import Select, delete, func, select, update
from sqlalchemy.orm import Session

from app.core import exact_json
from app.core.database import Database, DatabaseClock
from app.core.errors import ApiError
from app.core.ids import now
from app.core.json_columns import unparsed
from app.jobs.erasure_turns import may_start
from app.jobs.schemas import BestSoFar
from app.jobs.service import end_job
from app.jobs.tables import OPEN, JobRow, WorkerRow

log = logging.getLogger(__name__)

MAX_ATTEMPTS = 3
_WORKER_DIED = "In the last, its worker died or lost the database. The usual cause is a worker that runs out of memory."


@dataclass(frozen=True)
class Lease:
    job_id: str
    token: str
    kind: str
    request_id: str | None
    snapshot_json: str
    finish_requested: bool

    @cached_property
    def snapshot(self) -> Any:
        """Parsed only now, since other writers wait for a claim."""
        return exact_json.decode(self.snapshot_json)


def next_waiting(session: Session, longer_than: float) -> str | None:
    """The host's jobs first, then by age."""
    waiting = select(JobRow.id).where(JobRow.status == "queued", JobRow.heartbeat <= DatabaseClock() - longer_than)
    return session.scalar(
        waiting.where(may_start(session)).order_by(JobRow.advertiser_id.is_not(None), JobRow.id).limit(1)
    )


def claim(session: Session, job_id: str) -> Lease | None:
    job = session.scalar(select(JobRow).filter_by(id=job_id, status="queued").with_for_update())
    # Asked with the row locked, so that an erasure either is seen here or finds this job running.
    if job is None or session.scalar(select(JobRow.id).where(JobRow.id == job_id, may_start(session))) is None:
        return None
    snapshot = session.scalar(select(unparsed(JobRow.snapshot)).where(JobRow.id == job_id))
    lease = Lease(job.id, secrets.token_hex(16), job.kind, job.request_id, snapshot or "{}", job.finish_requested)
    job.status, job.stage, job.lease, job.heartbeat = "running", "starting", lease.token, DatabaseClock()
    job.attempts += 1
    job.started_at = job.started_at or now()
    return lease


def renew(session: Session, lease: Lease, stage: str, fraction: float, best: BestSoFar | None = None) -> bool:
    """False once the job has been cancelled or given to another worker."""
    renewal = update(JobRow).filter_by(id=lease.job_id, lease=lease.token)
    renewal = renewal.values(heartbeat=DatabaseClock(), stage=stage, fraction=fraction, best=best)
    return session.connection().execute(renewal).rowcount > 0


def is_asked_to_finish(session: Session, lease: Lease) -> bool:
    return bool(session.scalar(select(JobRow.finish_requested).filter_by(id=lease.job_id)))


def held_job(session: Session, lease: Lease) -> JobRow | None:
    """The job, locked, if the lease still holds."""
    return session.scalar(select(JobRow).filter_by(id=lease.job_id, lease=lease.token).with_for_update())


def _requeue(job: JobRow) -> None:
    job.status, job.stage, job.fraction, job.lease, job.heartbeat = "queued", "queued", 0.0, None, 0.0
    job.best = None


def hand_back(session: Session, lease: Lease) -> None:
    """For an orderly shutdown, which is not held against the job."""
    if job := held_job(session, lease):
        job.attempts -= 1
        _requeue(job)


def restart_others(session: Session, lease: Lease) -> None:
    """Every other running job loses its lease, and so its work. That is not held against it."""
    others = select(JobRow).where(JobRow.status.in_(OPEN), JobRow.id != lease.job_id).order_by(JobRow.id)
    for job in session.scalars(others.with_for_update()).all():
        if job.status == "running":
            job.attempts -= 1
            _requeue(job)


def retry_or_fail(session: Session, job: JobRow, cause: str = _WORKER_DIED) -> None:
    if job.attempts < MAX_ATTEMPTS:
        _requeue(job)
        return
    end_job(session, job, "failed", error=ApiError(500, f"The job was given up after {MAX_ATTEMPTS} attempts. {cause}"))


class Reclaimer:
    """Takes jobs away from dead workers.

    A job must be silent at two looks in a row. After an outage of the database every job is silent at the first
    look, and live workers then have until the second to speak.
    """

    def __init__(self, database: Database, lease_seconds: float) -> None:
        self._database = database
        self._lease_seconds = lease_seconds
        self._suspects: set[tuple[str, float]] = set()

    def _silent(self) -> Select[JobRow]:
        return select(JobRow).where(
            JobRow.status == "running", JobRow.heartbeat < DatabaseClock() - self._lease_seconds
        )

    def look(self) -> None:
        suspects, self._suspects = self._suspects, set()
        with self._database.read() as session:
            if session.scalar(self._silent().limit(1)) is None:
                return
        with self._database.write() as session:
            for job in session.scalars(self._silent().with_for_update(skip_locked=True)).all():
                if (job.id, job.heartbeat) in suspects:
                    log.warning("a job's worker fell silent", extra={"job_id": job.id, "attempts": job.attempts})
                    retry_or_fail(session, job)
                else:
                    self._suspects.add((job.id, job.heartbeat))


def report_alive(session: Session, worker_id: str) -> None:
    session.merge(WorkerRow(id=worker_id, heartbeat=DatabaseClock()))


def report_gone(session: Session, worker_id: str) -> None:
    session.execute(delete(WorkerRow).filter_by(id=worker_id))


def count_workers(session: Session, lease_seconds: float) -> int:
    alive = select(func.count()).where(WorkerRow.heartbeat >= DatabaseClock() - lease_seconds)
    return session.execute(alive).scalar_one()

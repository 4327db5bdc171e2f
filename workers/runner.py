"""Runs one job at a time under a lease, and ends it exactly once."""

from __future__ import annotations

import errno
import logging
import threading
from collections.abc import Callable, Mapping
from functools import partial

from pydantic import BaseModel
from sqlalchemy.orm import Session

from app.core.database import UNAVAILABLE
from app.core.database_engines import is_disk_full
from app.core.errors import ApiError
from app.core.logs import first_line, log_context
from app.core.services import Services
from app.engine.errors import Cancelled
from app.jobs import leases
from app.jobs.queue import announce_end
from app.jobs.service import end_job
from app.jobs.tables import JobRow
from workers.batch_sampling import BatchSampling
from workers.index_store import WarmIndexes
from workers.work import Commit, Task, Work

log = logging.getLogger(__name__)

Ending = Callable[[Session, JobRow], None]


def _success(made: BaseModel | Commit) -> Ending:
    return lambda session, job: end_job(
        session, job, "succeeded", result=made if isinstance(made, BaseModel) else made(session)
    )


def _failure(error: Exception) -> Ending:
    if isinstance(error, ApiError):
        problem = error
    elif isinstance(error, MemoryError):
        problem = ApiError(500, "The worker ran out of memory.")
    elif isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        problem = ApiError(507, "The worker ran out of room in its temporary folder.")
    else:
        log.error("a job crashed", exc_info=error)
        problem = ApiError(500, "The service failed. Its log has the cause, under this job's id.")
    return lambda session, job: end_job(session, job, "failed", error=problem)


class Runner:
    """`run` belongs to one thread. `beat` and `hand_back` are called from others."""

    def __init__(self, services: Services, tasks: Mapping[str, Task], stopping: threading.Event) -> None:
        self.services = services
        self.stopping = stopping
        self.current: Work | None = None
        self.sampling_batch = False
        self._tasks = tasks
        self._warm = WarmIndexes(services)
        self._claiming = threading.Lock()

    def run_waiting(self, longer_than: float) -> bool:
        """Takes a job straight from the database. False if there was none."""
        try:
            with self.services.database.read() as session:
                job_id = leases.next_waiting(session, longer_than)
        except UNAVAILABLE:
            return False
        return job_id is not None and self.run(job_id)

    def run(self, job_id: str) -> bool:
        """False if the job was not there to be taken."""
        if (work := self._claim(job_id)) is None:
            return False
        with log_context(job_id=job_id, request_id=work.lease.request_id):
            log.info("job started", extra={"kind": work.lease.kind})
            try:
                self._end(work, self._attempt(work))
            finally:
                self.current = None
        return True

    def sample_batch(self, batch_id: str) -> None:
        """Samples for another worker's job, but leaves that for any job that is queued."""
        sampling = BatchSampling(self.services, self._warm, self.stopping, batch_id)
        self.sampling_batch = True
        try:
            sampling.run()
        finally:
            self.sampling_batch = False
        if sampling.job_waits:
            self.run_waiting(0)

    def _claim(self, job_id: str) -> Work | None:
        with self._claiming:
            if self.stopping.is_set():
                return None
            try:
                with self.services.database.write() as session:
                    lease = leases.claim(session, job_id)
            except UNAVAILABLE as error:
                log.warning("the database is unavailable", extra={"job_id": job_id, "cause": first_line(error)})
                return None
            self.current = Work(self.services, lease, self._warm) if lease else None
            return self.current

    def _attempt(self, work: Work) -> Ending:
        try:
            return _success(self._tasks[work.lease.kind](work))
        except Cancelled:
            return leases.retry_or_fail  # never applied: only abandoned work is cancelled
        except UNAVAILABLE as error:
            log.warning("the database failed during a job", extra={"cause": first_line(error)})
            cause = "the database's disk was full" if is_disk_full(error) else "the database was unavailable"
            return partial(leases.retry_or_fail, cause=f"In the last, {cause}.")
        except Exception as error:
            return _failure(error)

    def _end(self, work: Work, ending: Ending) -> None:
        """Holds on to a finished result for as long as the database is away. A faulty ending is tried only once."""
        has_failed = False
        while not work.abandoned.is_set():
            try:
                status = self._commit(work, ending)
            except UNAVAILABLE as error:
                log.warning("waiting for the database", extra={"cause": first_line(error)})
                work.abandoned.wait(1)
            except Exception as error:
                if has_failed:
                    log.exception("a job's failure cannot be stored; its lease will run out")
                    break
                ending, has_failed = _failure(error), True
            else:
                log.info("job ended", extra={"status": status, "seconds": round(work.seconds, 3)})
                return
        log.info("job abandoned")

    def _commit(self, work: Work, ending: Ending) -> str:
        with self.services.database.write() as session:
            if (job := leases.held_job(session, work.lease)) is None:
                return "lease lost"
            ending(session, job)
        announce_end(self.services.redis, job.id)
        return job.status

    def beat(self) -> None:
        """Renews the lease and publishes progress. This is also how a cancellation or a `finish` reaches the task."""
        if (work := self.current) is None or work.abandoned.is_set():
            return
        if work.seconds > (most := self.services.settings.max_job_seconds):
            self._commit(work, _failure(ApiError(500, f"The job ran for over {most:g} s (SEEDBED_MAX_JOB_SECONDS).")))
        with self.services.database.write() as session:
            held = leases.renew(session, work.lease, *work.progress, work.best)
            work.finish_requested = leases.is_asked_to_finish(session, work.lease)
        if not held:
            work.abandoned.set()

    def hand_back(self) -> None:
        """Once `stopping` is set: requeues the running job without waiting for its task to notice."""
        with self._claiming:
            work = self.current
        if work is not None:
            work.abandoned.set()
            with self.services.database.write() as session:
                leases.hand_back(session, work.lease)
            log.info("job handed back", extra={"job_id": work.lease.job_id})

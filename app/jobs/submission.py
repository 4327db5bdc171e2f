"""The one way in which a POST starts a job."""

from __future__ import annotations

import logging
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from app.advertisers.tables import AdvertiserRow
from app.core import blobs
from app.core.database import DatabaseClock
from app.core.errors import ApiError, too_many
from app.core.ids import new_id, now
from app.core.json_columns import pre_encoded
from app.core.logs import current_request_id
from app.jobs.erasure_turns import ERASURE, erasure_count
from app.jobs.queue import enqueue
from app.jobs.schemas import JobRequest
from app.jobs.service import show_job
from app.jobs.tables import OPEN, JobRow, NeedRow
from app.web.calls import Call
from app.web.idempotency import Post
from app.web.replies import JsonReply, problems
from app.webhooks.guard import check_webhook_url

log = logging.getLogger(__name__)

_HOST_SUBMISSION_LOCK = 0x5EEDBED + 1


@dataclass(frozen=True)
class Order:
    """A request that passed every check."""

    kind: str
    snapshot: BaseModel  # all that the task is given
    needs: Collection[str] = ()  # ids that must outlive the job
    uploads: Collection[str] = ()  # blobs that go when it ends
    # Runs in the transaction that makes the job. It locks what is needed, and raises if any of it has gone.
    confirm: Callable[[Session], None] = lambda session: None


def starts_job(job: type[BaseModel], *statuses: int) -> dict[str, Any]:
    """The arguments that document such a route."""
    accepted = {"202": {"description": "The job was accepted."}}
    return {"status_code": 202, "response_model": job, "responses": problems(409, 413, 415, 422, *statuses) | accepted}


def start_job(post: Post, request: JobRequest, prepare: Callable[[], Order]) -> JsonReply:
    """`prepare` does the slow checks and stores uploads. A repeated request skips it."""
    try:
        job = post.earlier() or _submit(post, request, prepare)
    except ApiError:
        # The job that filled a limit may be this very request's, made by a concurrent try.
        if (earlier := post.earlier()) is None:
            raise
        job = earlier
    return JsonReply(job, 202, {"Location": f"/v1/jobs/{job['id']}"})


def _submit(post: Post, request: JobRequest, prepare: Callable[[], Order]) -> dict[str, Any]:
    if request.callback_url:
        check_webhook_url(post.services, request.callback_url, "/callback_url")
    with post.read() as session:
        _check_open_jobs(session, post)  # spares the slow work; the check that counts comes with the job
        erasures = erasure_count(session)
    order = prepare()
    snapshot = pre_encoded(order.snapshot.model_dump())

    def create(session: Session) -> dict[str, Any]:
        if order.kind != ERASURE and not order.uploads and erasure_count(session, hold=True) != erasures:
            raise ApiError(409, "Users were erased while this request was being checked. Send it again.")
        return show_job(_create(session, post, order, snapshot, request.callback_url))

    job = post.once(create)
    enqueue(post.services.redis, job["id"], for_host=post.caller.is_host)
    log.info("job accepted", extra={"job_id": job["id"], "kind": order.kind})
    return job


def _check_open_jobs(session: Session, call: Call) -> None:
    settings = call.services.settings
    limit = settings.host_open_jobs if call.caller.is_host else settings.advertiser_open_jobs
    own = JobRow.advertiser_id == call.caller.advertiser_id
    if session.execute(select(func.count()).where(JobRow.status.in_(OPEN), own)).scalar_one() >= limit:
        raise too_many(f"This key may have {limit} jobs queued or running. Wait for one to end, or cancel one.", 5)


def _create(session: Session, call: Call, order: Order, snapshot: Any, callback_url: str | None) -> JobRow:
    # One caller's submissions take turns, so that its limits hold under concurrency.
    if not call.caller.is_host:
        session.get(AdvertiserRow, call.caller.advertiser_id, with_for_update={"key_share": True})
    elif call.services.database.engine.name == "postgresql":
        session.execute(select(func.pg_advisory_xact_lock(_HOST_SUBMISSION_LOCK)))
    _check_open_jobs(session, call)
    order.confirm(session)
    job = JobRow(
        id=new_id("job"),
        kind=order.kind,
        advertiser_id=call.caller.advertiser_id,
        status="queued",
        stage="queued",
        fraction=0.0,
        attempts=0,
        heartbeat=DatabaseClock(),
        request_id=current_request_id(),
        callback_url=callback_url,
        created_at=now(),
        snapshot=snapshot,
    )
    session.add(job)
    session.flush()
    session.add_all(NeedRow(job_id=job.id, needed_id=needed) for needed in {*order.needs, *order.uploads})
    blobs.release(session, order.uploads)
    return job

"""/healthz, /readyz and /metrics"""

from __future__ import annotations

from typing import Literal

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from pydantic import BaseModel, Field
from redis import RedisError

from app.core.database import UNAVAILABLE
from app.core.errors import ApiError
from app.core.services import Services
from app.jobs.leases import count_workers
from app.web.replies import problems
from app.web.routing import host_router

open_router = APIRouter(tags=["Operations"])
router = host_router("Operations", prefix="")

_TEXT = {"description": "Prometheus's text format.", "content": {"text/plain": {"schema": {"type": "string"}}}}


class Health(BaseModel):
    """The API process is alive."""

    status: Literal["ok"] = Field(description="Always `ok`.")


class Readiness(BaseModel):
    """The database and Redis answer, and a worker is ready."""

    status: Literal["ok"] = Field(description="Always `ok`.")
    workers: int = Field(description="How many workers are ready.")


@open_router.get("/healthz")
async def get_health() -> Health:
    """Answers while the process lives, whatever else is down."""
    return Health(status="ok")


@open_router.get("/readyz", responses=problems(503))
def get_readiness(request: Request) -> Readiness:
    """Answers 503, naming what is missing, unless the database, Redis and at least one worker are there."""
    services: Services = request.app.state.services
    faults, workers = [], 0
    try:
        with services.database.read() as session:
            workers = count_workers(session, services.settings.lease_seconds)
        if not workers:
            faults.append("No worker is ready.")
    except UNAVAILABLE:
        faults.append("The database is unavailable.")
    try:
        services.redis.ping()
    except RedisError:
        faults.append("Redis is unavailable.")
    if faults:
        raise ApiError(503, " ".join(faults), headers={"Retry-After": "5"})
    return Readiness(status="ok", workers=workers)


@router.get("/metrics", response_class=Response, responses={200: _TEXT})
def get_metrics(request: Request) -> Response:
    """Requests, jobs, workers, webhooks and the index cache."""
    return Response(generate_latest(request.app.state.metrics.registry), media_type=CONTENT_TYPE_LATEST)

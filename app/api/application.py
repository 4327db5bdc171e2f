"""Puts the routes together, and runs the API's background threads for as long as it serves."""

from __future__ import annotations

import asyncio
import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial

from fastapi import FastAPI
from fastapi.responses import RedirectResponse
from fastapi_offline import FastAPIOffline
from starlette.middleware.cors import CORSMiddleware

from app import __version__
from app.advertisers import routes as advertisers
from app.advertisers.keys import find_advertiser, find_webhook_secret
from app.allocations import quote_routes, solver_routes, terms_routes
from app.allocations import routes as allocations
from app.api import health, job_routes, network_deletion, openapi
from app.api.metrics import Metrics
from app.api.observing import REQUEST_ID, Observing
from app.api.weights import is_heavy
from app.billing import log_routes, publishing
from app.billing import routes as billing
from app.campaigns import file_routes, review_routes
from app.campaigns import routes as campaigns
from app.core.periodic import repeat
from app.core.services import Services
from app.erasures import routes as erasures
from app.jobs.housekeeping import start_housekeeping
from app.jobs.waiting import Waiters
from app.networks import change_routes, index_routes, learning_routes
from app.networks import routes as networks
from app.policy import routes as policy
from app.report import routes as report
from app.selectors.downloads import DEFAULT_HEADER
from app.web.callers import Gate
from app.web.replies import answer_errors_with_problems
from app.webhooks import routes as deliveries
from app.webhooks.dispatcher import LOOK_SECONDS, Dispatcher

ROUTERS = (
    networks.router,
    network_deletion.router,
    learning_routes.router,
    change_routes.router,
    networks.reading_router,
    policy.router,
    campaigns.router,
    file_routes.router,
    file_routes.hosts_router,
    review_routes.router,
    allocations.router,
    allocations.reading_router,
    publishing.router,
    terms_routes.router,
    report.router,
    billing.router,
    billing.reading_router,
    log_routes.router,
    quote_routes.router,
    solver_routes.router,
    job_routes.router,
    erasures.router,
    index_routes.router,
    advertisers.router,
    advertisers.own_router,
    deliveries.router,
    health.open_router,
    health.router,
)


@asynccontextmanager
async def _background(app: FastAPI) -> AsyncIterator[None]:
    services, stopping, loop = app.state.services, app.state.stopping, asyncio.get_running_loop()
    start_housekeeping(services, stopping)
    repeat(Dispatcher(services, find_webhook_secret).dispatch, LOOK_SECONDS, stopping)
    repeat(lambda: app.state.waiters.listen(loop), 0.5, stopping)
    yield
    stopping.set()


def create_app(services: Services) -> FastAPI:
    app = FastAPIOffline(
        title="Seedbed",
        version=__version__,
        description=openapi.DESCRIPTION,
        redoc_url=None,
        swagger_ui_parameters=openapi.SWAGGER_UI,
        lifespan=_background,
        webhooks=openapi.webhooks,
        generate_unique_id_function=openapi.operation_id,
        separate_input_output_schemas=False,
    )
    app.state.services = services
    app.state.stopping = threading.Event()
    app.state.gate = Gate(services.settings, partial(find_advertiser, services.database))
    app.state.is_heavy = is_heavy
    app.state.waiters = Waiters(services.redis, app.state.stopping)
    app.state.metrics = Metrics(services)
    for router in ROUTERS:
        app.include_router(router)
    app.add_api_route("/", lambda: RedirectResponse("docs"), include_in_schema=False)
    answer_errors_with_problems(app)
    openapi.complete_document(app)
    app.add_middleware(Observing, metrics=app.state.metrics)
    if services.settings.cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=services.settings.cors_origins,
            allow_methods=["*"],
            allow_headers=["Authorization", "Content-Type", "Idempotency-Key", "If-Match", REQUEST_ID],
            expose_headers=["Location", "Retry-After", "Content-Disposition", "ETag", DEFAULT_HEADER, REQUEST_ID],
        )
    return app

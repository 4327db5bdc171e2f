"""Gives every request an id, a log line and a place in the metrics, and every crash a problem document."""

from __future__ import annotations

import logging
import re
import time

from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api.metrics import Metrics
from app.core.errors import ApiError
from app.core.ids import new_id
from app.core.logs import log_context
from app.web.replies import problem_reply

log = logging.getLogger(__name__)

REQUEST_ID = "X-Request-Id"

_ACCEPTABLE_ID = re.compile(r"[\w.-]{1,64}", re.ASCII)
_QUIET_ROUTES = ("/healthz", "/readyz", "/metrics")
_METHODS = ("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS")


class Observing:
    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app = app
        self._metrics = metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        given = Headers(scope=scope).get(REQUEST_ID, "")
        request_id = given if _ACCEPTABLE_ID.fullmatch(given) else new_id("req")
        status, began = 0, time.perf_counter()

        async def send_marked(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                headers = MutableHeaders(scope=message)
                headers[REQUEST_ID] = request_id
                headers["X-Content-Type-Options"] = "nosniff"
                headers.setdefault("Cache-Control", "no-store")
            await send(message)

        with log_context(request_id=request_id):
            try:
                await self._app(scope, receive, send_marked)
            except Exception:
                log.exception("a request crashed")
                if not status:
                    crash = ApiError(500, f"The service failed. Its log has the cause, under {request_id}.")
                    await problem_reply(crash)(scope, receive, send_marked)
            finally:
                self._record(scope, status, time.perf_counter() - began)

    def _record(self, scope: Scope, status: int, seconds: float) -> None:
        route = getattr(scope.get("route"), "path", "other")
        method = scope["method"] if scope["method"] in _METHODS else "other"
        self._metrics.count_request(method, route, status, seconds)
        caller = scope.get("state", {}).get("caller")
        fields = {"method": method, "path": scope["path"][:200], "status": status, "ms": round(seconds * 1000, 1)}
        level = logging.DEBUG if route in _QUIET_ROUTES else logging.INFO
        log.log(level, "request", extra=fields | {"caller": caller and caller.name})

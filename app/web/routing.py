"""Routers whose routes check the key before they read a body. A route is the host's alone unless it says otherwise."""

from __future__ import annotations

from collections.abc import Callable, Coroutine
from typing import Any, ClassVar

from fastapi import APIRouter, Request, Response, params
from fastapi.routing import APIRoute
from starlette.concurrency import run_in_threadpool

from app.core import exact_json
from app.core.errors import ApiError, not_found
from app.core.rounding import noting_warnings
from app.web.bodies import CheckedRequest, refuse_unstorable
from app.web.callers import Gate
from app.web.calls import Call
from app.web.offloading import OFFLOADED, offload
from app.web.replies import JsonReply, problems


def _checked(request: Request, setting: str) -> CheckedRequest:
    return CheckedRequest(request, getattr(request.app.state.services.settings, setting), setting)


def _with_warnings(reply: Response, warnings: list[str]) -> Response:
    if isinstance(reply, JsonReply) and isinstance(document := exact_json.decode(bytes(reply.body)), dict):
        reply.body = exact_json.encode(document | {"warnings": [*document.get("warnings", []), *warnings]})
        reply.headers["content-length"] = str(len(reply.body))
    return reply


class HostRoute(APIRoute):
    admits_advertisers: ClassVar[bool] = False

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        run = super().get_route_handler()

        async def handle(request: Request) -> Response:
            with noting_warnings() as warnings:
                reply = await run(request)
            return _with_warnings(reply, warnings) if warnings else reply

        async def answer(request: CheckedRequest, setting: str) -> Response:
            """In this process while the request is light, and in one of its own otherwise."""
            if setting == "max_upload":  # a form's files are only stored here, for a worker to read
                return await handle(request)
            # No size tells what a table file unpacks to, so none is light.
            if setting == "max_json" and await request.has_light_body() and not await self._names_much(request):
                return await handle(request)
            return await offload(request, request.pieces())

        async def guarded(request: Request) -> Response:
            if OFFLOADED in request.scope:
                return await handle(_checked(request, self._size_setting(request)))
            gate: Gate = request.app.state.gate
            caller = request.state.caller = await gate.identify(request.headers.get("authorization", ""))
            gate.count_request(caller)
            if not (caller.is_host or self.admits_advertisers):
                raise ApiError(403, "Only the host may do this.")
            if "\0" in request.scope["path"]:
                raise not_found("resource")
            refuse_unstorable(dict(request.query_params))
            setting = self._size_setting(request)
            checked = _checked(request, setting)
            async with gate.turn(caller, request.method):
                try:
                    reply = await answer(checked, setting)
                finally:
                    gate.count_bytes(caller, checked.received)
            gate.count_bytes(caller, int(reply.headers.get("content-length", 0)))
            return reply

        return guarded

    async def _names_much(self, request: Request) -> bool:
        if request.method == "GET" and self.path.startswith("/v1/jobs"):
            return False  # results are passed on unread, and a poll must stay cheap
        call = Call(request.app.state.services, request.state.caller)
        return bool(await run_in_threadpool(request.app.state.is_heavy, call, request, self.path, await request.body()))

    def _size_setting(self, request: Request) -> str:
        given = request.headers.get("content-type", "").partition(";")[0].strip().lower()
        if request.method == "PUT":
            if given == "multipart/form-data":
                raise ApiError(415, "Send the file itself as the body, not a form: with curl, `--data-binary @FILE`.")
            return "max_table_upload"
        if self.body_field is None:
            return "max_json"
        is_form = isinstance(self.body_field.field_info, params.Form)
        expected = "multipart/form-data" if is_form else "application/json"
        has_body = request.headers.get("content-length", "0") != "0" or "transfer-encoding" in request.headers
        if has_body and given != expected and (is_form or not given.endswith("+json")):
            raise ApiError(415, f"Send the body with `Content-Type: {expected}`.")
        return "max_upload" if is_form else "max_json"


class SharedRoute(HostRoute):
    admits_advertisers = True


def _router(route_class: type[HostRoute], tag: str, prefix: str, *statuses: int) -> APIRouter:
    return APIRouter(prefix=prefix, tags=[tag], route_class=route_class, responses=problems(401, 429, 503, *statuses))


def host_router(tag: str, prefix: str = "/v1") -> APIRouter:
    return _router(HostRoute, tag, prefix, 403)


def shared_router(tag: str) -> APIRouter:
    """Advertisers reach these routes too. Each must keep the caller to what is its own."""
    return _router(SharedRoute, tag, "/v1")

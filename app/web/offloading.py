"""Hands a heavy request, whole, to a process of its own. The API only copies its body and its reply, piece by piece."""

from __future__ import annotations

import asyncio
import atexit
import pickle
from collections import defaultdict
from collections.abc import AsyncIterable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Any

import anyio
from fastapi import FastAPI, Request, Response
from fastapi.responses import StreamingResponse
from starlette.concurrency import run_in_threadpool

from app.core.confinement import Ending, ForkServers, ProcessLimits
from app.core.errors import ApiError, invalid
from app.core.logs import current_request_id
from app.settings import Settings
from app.web.callers import Caller

OFFLOADED = "seedbed.offloaded"  # in the scope of a request that the API has admitted and handed over

_ADVERTISERS_AT_ONCE = 2
_PIECE_BYTES = 256 << 10
_SCOPE = (
    "type",
    "http_version",
    "method",
    "scheme",
    "path",
    "raw_path",
    "root_path",
    "query_string",
    "headers",
    "client",
    "server",
)

_servers = ForkServers("app.api.offloaded")
atexit.register(_servers.close)


@dataclass(frozen=True)
class HeavyRequest:
    """All that the other process needs. Large things go through the files of `folder`."""

    settings: Settings
    scope: dict[str, Any]
    request_id: str | None
    folder: Path

    @property
    def body(self) -> Path:
        return self.folder / "body"

    @property
    def reply_head(self) -> Path:
        """The pickled `http.response.start` message."""
        return self.folder / "reply-head"

    @property
    def reply_body(self) -> Path:
        return self.folder / "reply-body"


class _Turns:
    """Each key has one heavy request at a time, so it cannot take every place. The host waits for no advertiser."""

    def __init__(self) -> None:
        self.of_caller: dict[Caller, asyncio.Lock] = defaultdict(asyncio.Lock)
        self.of_advertisers = asyncio.Semaphore(_ADVERTISERS_AT_ONCE)


def _turns(app: FastAPI) -> _Turns:
    if not hasattr(app.state, "heavy_turns"):
        app.state.heavy_turns = _Turns()
    turns: _Turns = app.state.heavy_turns
    return turns


async def offload(request: Request, body: AsyncIterable[bytes]) -> Response:
    """The body is read before the turn is taken, and the reply is sent after it, so a slow client holds no place."""
    settings, caller, turns = request.app.state.services.settings, request.state.caller, _turns(request.app)
    scope = {name: request.scope[name] for name in _SCOPE if name in request.scope}
    scope |= {OFFLOADED: True, "state": {"caller": caller}}
    scratch = TemporaryDirectory(prefix="seedbed-")
    try:
        heavy = HeavyRequest(settings, scope, current_request_id(), Path(scratch.name))
        async with await anyio.open_file(heavy.body, "wb") as file:
            async for piece in body:
                await file.write(piece)
        async with turns.of_caller[caller], nullcontext() if caller.is_host else turns.of_advertisers:
            ending = await run_in_threadpool(
                _servers.run, heavy, ProcessLimits(settings.request_memory, settings.request_seconds)
            )
        if ending is not Ending.DONE:
            raise _failure(ending, settings)
        return _reply(heavy)
    finally:
        await run_in_threadpool(scratch.cleanup)


def _failure(ending: Ending, settings: Settings) -> ApiError | RuntimeError:
    if ending is Ending.CRASHED:
        return RuntimeError("The process of a heavy request crashed.")
    limit = (
        f"{settings.request_memory:,} bytes of memory (SEEDBED_REQUEST_MEMORY)"
        if ending is Ending.OUT_OF_MEMORY
        else f"{settings.request_seconds:g} seconds (SEEDBED_REQUEST_SECONDS)"
    )
    return invalid("", f"The request needs more than the limit of {limit}. Use smaller tables, or fewer.")


def _reply(heavy: HeavyRequest) -> Response:
    head = pickle.loads(heavy.reply_head.read_bytes())
    reply = StreamingResponse(_pieces(heavy.reply_body.open("rb")), head["status"])  # open, it outlives its folder
    reply.raw_headers = head["headers"]
    return reply


def _pieces(file: IO[bytes]) -> Iterator[bytes]:
    with file:
        while piece := file.read(_PIECE_BYTES):
            yield piece

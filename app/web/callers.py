"""Who is calling, and how often they may."""

from __future__ import annotations

import asyncio
import hashlib
import hmac
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager, nullcontext
from dataclasses import dataclass

from starlette.concurrency import run_in_threadpool

from app.core.errors import ApiError, too_many
from app.settings import Settings

_BURST_SECONDS = 10
_CHANGES_AT_ONCE = 3


@dataclass(frozen=True)
class Caller:
    advertiser_id: str | None  # None: the host

    @property
    def is_host(self) -> bool:
        return self.advertiser_id is None

    @property
    def name(self) -> str:
        return self.advertiser_id or "host"

    def may_see(self, owner_id: str | None) -> bool:
        return self.is_host or owner_id == self.advertiser_id


HOST = Caller(None)


def key_digest(key: str) -> str:
    """A fast hash is enough: keys are random, so there is no dictionary to try."""
    return hashlib.sha256(key.encode()).hexdigest()


class Gate:
    """Used from the event loop only. Its counts are the process's own, so they hold while Redis is down."""

    def __init__(self, settings: Settings, find_advertiser: Callable[[str], str | None]) -> None:
        if settings.host_key is None:
            raise ValueError("The API needs a host key.")
        self._settings = settings
        self._host_digest = key_digest(settings.host_key.get_secret_value())
        self._find_advertiser = find_advertiser
        self._buckets: dict[Caller, tuple[float, float]] = {}
        self._turns: dict[Caller, asyncio.Semaphore] = defaultdict(lambda: asyncio.Semaphore(_CHANGES_AT_ONCE))

    async def identify(self, authorization: str) -> Caller:
        scheme, _, key = authorization.partition(" ")
        detail = "Send your key as `Authorization: Bearer KEY`."
        if scheme.lower() == "bearer" and key.strip():
            digest = key_digest(key.strip())
            if hmac.compare_digest(digest, self._host_digest):
                return HOST
            if advertiser_id := await run_in_threadpool(self._find_advertiser, digest):
                return Caller(advertiser_id)
            detail = "The key is unknown, or has been replaced or revoked."
        raise ApiError(401, detail, headers={"WWW-Authenticate": "Bearer"})

    def count_request(self, caller: Caller) -> None:
        settings = self._settings
        rate = settings.host_requests_per_second if caller.is_host else settings.advertiser_requests_per_second
        burst, moment = max(1, rate * _BURST_SECONDS), time.monotonic()
        tokens, counted_at = self._buckets.get(caller, (burst, moment))
        tokens = min(burst, tokens + (moment - counted_at) * rate)
        if tokens < 1:
            raise too_many(f"This key may make {rate:g} requests a second.", (1 - tokens) / rate)
        self._buckets[caller] = tokens - 1, moment

    def turn(self, caller: Caller, method: str) -> AbstractAsyncContextManager[None]:
        """An advertiser's changes wait for one another, so that they cannot take all of the API's threads."""
        return nullcontext() if caller.is_host or method == "GET" else self._turns[caller]

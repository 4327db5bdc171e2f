"""Who is calling, and how often they may."""

from __future__ import annotations

import asyncio
import hashlib
import hmac
import time
from collections import Counter, defaultdict
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, nullcontext
from dataclasses import dataclass

from starlette.concurrency import run_in_threadpool

from app.core.errors import ApiError, too_many
from app.settings import Settings

OPEN_REQUESTS = 64

_BURST_SECONDS = 10
_BYTES_PER_REQUEST = 64 << 10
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
        self._open_requests: Counter[Caller] = Counter()
        self._changes: dict[Caller, asyncio.Semaphore] = defaultdict(lambda: asyncio.Semaphore(_CHANGES_AT_ONCE))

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

    def _rate(self, caller: Caller) -> float:
        settings = self._settings
        return settings.host_requests_per_second if caller.is_host else settings.advertiser_requests_per_second

    def _spend(self, caller: Caller, requests: float) -> float:
        """What is left of the caller's allowance, which may be a debt."""
        rate, moment = self._rate(caller), time.monotonic()
        burst = max(1, rate * _BURST_SECONDS)
        left, counted_at = self._buckets.get(caller, (burst, moment))
        left = min(burst, left + (moment - counted_at) * rate) - requests
        self._buckets[caller] = left, moment
        return left

    def count_request(self, caller: Caller) -> None:
        if (left := self._spend(caller, 0)) < 1:
            rate = self._rate(caller)
            raise too_many(
                f"This key may make {rate:g} requests a second. Large ones count as several.", (1 - left) / rate
            )
        self._spend(caller, 1)

    def count_bytes(self, caller: Caller, size: int) -> None:
        """Large bodies are what costs time, so an advertiser pays for them with later requests."""
        if not caller.is_host:
            self._spend(caller, size // _BYTES_PER_REQUEST)

    @asynccontextmanager
    async def turn(self, caller: Caller, method: str) -> AsyncIterator[None]:
        """Keeps one advertiser from taking all of the API's connections or threads."""
        if caller.is_host:
            yield
            return
        if self._open_requests[caller] >= OPEN_REQUESTS:
            raise too_many(f"This key may have {OPEN_REQUESTS} requests open at once, long polls included.", 1)
        self._open_requests[caller] += 1
        try:
            async with nullcontext() if method == "GET" else self._changes[caller]:
                yield
        finally:
            self._open_requests[caller] -= 1

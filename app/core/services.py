"""What one process holds on to: its settings, its connections and the networks that it has loaded."""

from __future__ import annotations

import socket
from collections.abc import Callable
from typing import Any

from redis import Redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from app.core.cache import SizedCache
from app.core.database import Database
from app.settings import Settings

Resolver = Callable[[str], list[str]]


def resolve(host: str) -> list[str]:
    """The host's IP addresses. Raises OSError if it has none."""
    return list(dict.fromkeys(str(found[4][0]) for found in socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)))


def connect_redis(address: str, timeout: float) -> Redis:
    # One retry covers a stale connection. Past that, every caller has a way to go on without Redis.
    return Redis.from_url(
        address, protocol=2, socket_timeout=timeout, socket_connect_timeout=1, retry=Retry(NoBackoff(), 1)
    )


class Services:
    def __init__(self, settings: Settings, resolver: Resolver = resolve) -> None:
        self.settings = settings
        self.database = Database(settings.database_address)
        self.redis = connect_redis(settings.redis_address, timeout=2)
        self.networks: SizedCache[str, Any] = SizedCache(settings.network_cache)
        self.resolver = resolver

    def close(self) -> None:
        self.database.engine.dispose()
        self.redis.close()

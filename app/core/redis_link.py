"""Clients for a Redis that may hang or refuse commands. Every caller has a way to go on without it."""

from __future__ import annotations

import logging
import re
import ssl
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from redis import Connection, Redis, RedisError, SSLConnection, exceptions
from redis.backoff import NoBackoff
from redis.connection import AbstractConnection, parse_url
from redis.retry import Retry

from app.core.errors import UnusableStore
from app.core.logs import first_line

log = logging.getLogger(__name__)

PATIENCE_SECONDS = 1.0  # of silence

_PIECE_BYTES = 1 << 20
_STRICT = ssl.VERIFY_X509_STRICT
_PROBE_KEYS = ("seedbed:probe:a", "seedbed:probe:b")  # never set; a cluster keeps them in different slots
_DENIALS = (exceptions.NoPermissionError, exceptions.AuthenticationError)
_DENIED_IN_WORDS = re.compile(r"unknown command|ACL failure|user executing the script")


class RedisLink:
    """A circuit breaker that all of a process's clients share.

    Once a call has waited in vain, the others fail at once. A thread asks in their place until Redis answers.
    """

    def __init__(self, address: str) -> None:
        self._address = address
        self._hung = threading.Lock()  # held for as long as Redis hangs
        self._denials: set[str] = set()
        try:
            options = parse_url(address)  # type: ignore[no-untyped-call]
        except ValueError:
            raise UnusableStore("SEEDBED_REDIS_URL must name one server, as in redis://host:6379/0.") from None
        self._transport = options.get("connection_class", Connection)
        self._tls: dict[str, Any] = {}
        # Python sets this from 3.13. It refuses an authority without `keyUsage`, as `openssl req -x509` makes them.
        if self._transport is SSLConnection and _STRICT not in options.get("ssl_include_verify_flags", ()):
            self._tls["ssl_exclude_verify_flags"] = [_STRICT]

    def client(self, blocks_for: float = 0) -> Redis:
        """`blocks_for` is the longest that its commands ask Redis to wait."""
        watched = type("WatchedConnection", (_Watched, self._transport), {"link": self})
        return self._client(watched, PATIENCE_SECONDS + blocks_for)

    def _client(self, connection_class: type, timeout: float) -> Redis:
        return Redis.from_url(
            self._address,
            connection_class=connection_class,
            protocol=2,
            driver_info=None,
            socket_timeout=timeout,
            socket_connect_timeout=PATIENCE_SECONDS,
            retry=Retry(NoBackoff(), 1),  # for a stale connection
            **self._tls,
        )

    def check_server(self) -> None:
        """Refuses one that can never work, such as a cluster: RQ's transactions span slots. One that is away passes."""
        try:
            with self.client() as redis:
                redis.exists(*_PROBE_KEYS)  # INFO would say, but may be denied
        except RedisError as error:
            in_cluster = (exceptions.ClusterCrossSlotError, exceptions.ClusterDownError, exceptions.AskError)
            if isinstance(error, in_cluster) or "cluster mode" in str(error):
                raise UnusableStore(
                    "SEEDBED_REDIS_URL names a Redis Cluster, which is not supported. Use a single server."
                ) from None
            if "DB index" in str(error):
                raise UnusableStore("SEEDBED_REDIS_URL names a database number that the server lacks.") from None

    def admit(self) -> None:
        if self._hung.locked():
            raise exceptions.ConnectionError("Redis has stopped answering.")

    @contextmanager
    def watching(self) -> Iterator[None]:
        began = time.monotonic()
        try:
            yield
        except RedisError as error:
            if isinstance(error, _DENIALS) or _DENIED_IN_WORDS.search(str(error)):
                self._report_denial(error)
            elif _waited_in_vain(error, began) and self._hung.acquire(blocking=False):
                log.warning("Redis has stopped answering; going on without it", extra={"cause": first_line(error)})
                threading.Thread(target=self._wait_for_redis, name="redis-probe", daemon=True).start()
            raise

    def _report_denial(self, error: RedisError) -> None:
        """Once for each, and here because most callers pass over Redis's errors."""
        cause = first_line(error).partition(", with args")[0]
        if (kind := re.sub(r"'[^']*:[^']*'", "a key", cause)) not in self._denials:
            self._denials.add(kind)
            log.warning("Redis denies a command", extra={"cause": cause})

    def _wait_for_redis(self) -> None:
        try:
            with self._client(self._transport, PATIENCE_SECONDS) as probe:
                while _hangs(probe):
                    time.sleep(PATIENCE_SECONDS / 10)
        finally:
            self._hung.release()
        log.info("Redis no longer hangs")


def _waited_in_vain(error: RedisError, began: float) -> bool:
    """A name server that hangs shows as a connection error that is slow in coming."""
    is_slow = time.monotonic() - began >= PATIENCE_SECONDS
    return isinstance(error, exceptions.TimeoutError) or (isinstance(error, exceptions.ConnectionError) and is_slow)


def _hangs(redis: Redis) -> bool:
    began = time.monotonic()
    try:
        redis.unlink(_PROBE_KEYS[0])  # a write, since a server that is failing over holds only those
    except RedisError as error:
        return _waited_in_vain(error, began)
    return False


class _Watched(AbstractConnection):
    """Goes before a TCP, TLS or socket connection class. Commands, pipelines and subscriptions all pass here."""

    link: RedisLink

    def connect_check_health(self, *arguments: Any, **options: Any) -> None:
        self.link.admit()
        with self.link.watching():
            super().connect_check_health(*arguments, **options)

    def send_packed_command(self, command: Sequence[bytes], check_health: bool = True) -> None:
        self.link.admit()
        # The timeout is for each piece, so that a large shard on a slow line does not pass for a hang.
        views = [memoryview(part) for part in command]
        pieces = [view[start : start + _PIECE_BYTES] for view in views for start in range(0, len(view), _PIECE_BYTES)]
        with self.link.watching():
            super().send_packed_command(pieces, check_health)  # type: ignore[no-untyped-call]

    def read_response(self, *arguments: Any, **options: Any) -> Any:
        with self.link.watching():
            return super().read_response(*arguments, **options)

"""The engine's `IndexStore`: this worker's memory first, then the shared cache, and only then sampling."""

from __future__ import annotations

import logging
import math
import threading
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress

from redis import Redis, RedisError
from redis.lock import Lock
from sqlalchemy import select

from app.core.cache import SizedCache
from app.core.logs import first_line
from app.core.services import Services
from app.engine.errors import Cancelled
from app.engine.index import IndexSpec, Sampler, Shard
from app.networks.index_cache import IndexCache, network_of
from app.networks.tables import NetworkRow

log = logging.getLogger(__name__)

_LOCK_SECONDS = 5  # how long a dead builder holds others up
_LOCK_POLL_SECONDS = 0.01


class WarmIndexes:
    """The shards that a worker keeps between jobs, by network, index and number."""

    def __init__(self, services: Services) -> None:
        self._services = services
        # During a job there is room for all that it may sample, so that it never evicts its own shards.
        limit = services.settings.worker_index_cache + services.settings.engine_memory
        self.shards: SizedCache[tuple[str, str, int], Shard] = SizedCache(limit)
        self._epochs: dict[str, int] = {}

    def refresh(self, network_ids: Collection[str]) -> None:
        """Before a job on these networks: forgets whatever has been dropped or deleted since the last one."""
        known = {*self._epochs, *network_ids}
        with self._services.database.read() as session:
            rows = session.execute(select(NetworkRow.id, NetworkRow.index_epoch).where(NetworkRow.id.in_(known)))
            epochs = {row.id: row.index_epoch for row in rows}
        if stale := {network_id for network_id, epoch in self._epochs.items() if epochs.get(network_id) != epoch}:
            self.shards.discard(lambda key: key[0] in stale)
            self._services.networks.discard(lambda network_id: network_id in stale and network_id not in epochs)
        self._epochs = epochs

    def trim(self) -> None:
        self.shards.trim(self._services.settings.worker_index_cache)


@contextmanager
def _renewed(lock: Lock) -> Iterator[None]:
    released = threading.Event()

    def renew() -> None:
        with suppress(RedisError):
            while not released.wait(_LOCK_SECONDS / 4):
                lock.reacquire()

    threading.Thread(target=renew, daemon=True).start()
    try:
        yield
    finally:
        released.set()
        with suppress(RedisError):
            lock.release()


class SharedStore:
    """For one job. Redis only ever saves work: once it fails, the job goes on without it."""

    def __init__(
        self, warm: WarmIndexes, redis: Redis, limit: int, cancelled: Callable[[], bool], patience: float = math.inf
    ) -> None:
        self._shards = warm.shards
        self._redis = redis
        self._cache = IndexCache(redis, limit)
        self._cancelled = cancelled
        self._wait_until = time.monotonic() + patience
        self._redis_works = True
        self.shared_everything = True

    def fetch(self, spec: IndexSpec, numbers: Sequence[int], sample: Sampler) -> tuple[list[Shard], int]:
        index = network_of(spec), spec.key
        shards = {number: shard for number in numbers if (shard := self._shards.get((*index, number)))}
        shared = self._read(spec, numbers, shards)
        missing: list[int] = []
        if len(shards) < len(numbers):
            with self._sole_builder(spec):
                shared = self._read(spec, numbers, shards)  # another worker may have built them while this one waited
                if missing := [number for number in numbers if number not in shards]:
                    shards.update(zip(missing, sample(missing), strict=True))
                    log.debug("shards sampled", extra={"index": spec.key, "shards": missing})
                self._share(spec, shards, shared)
        else:
            self._share(spec, shards, shared)
        for number, shard in shards.items():
            self._shards.put((*index, number), shard)
        return [shards[number] for number in numbers], len(numbers) - len(missing)

    @contextmanager
    def _trying_redis(self) -> Iterator[None]:
        try:
            yield
        except RedisError as error:
            self._redis_works = self.shared_everything = False
            log.warning("going on without the shared index cache", extra={"cause": first_line(error)})

    def _read(self, spec: IndexSpec, numbers: Sequence[int], shards: dict[int, Shard]) -> set[int]:
        """Adds to `shards` what the shared cache has, and returns the numbers that need not be written to it."""
        if self._redis_works:
            with self._trying_redis():
                present = self._cache.present(spec)
                shards.update(self._cache.read(spec, [n for n in numbers if n in present and n not in shards]))
                return present & set(shards)
        return set()

    def _share(self, spec: IndexSpec, shards: dict[int, Shard], shared: set[int]) -> None:
        unshared = {number: shard for number, shard in shards.items() if number not in shared}
        if unshared and self._redis_works:
            with self._trying_redis():
                self.shared_everything &= self._cache.write(spec, unshared)

    @contextmanager
    def _sole_builder(self, spec: IndexSpec) -> Iterator[None]:
        """Waits for any other worker that is sampling this index, but not past the job's time limit."""
        lock = self._redis.lock(f"seedbed:building:{spec.key}", timeout=_LOCK_SECONDS, thread_local=False)
        acquired = False
        while self._redis_works and not acquired and time.monotonic() < self._wait_until:
            if self._cancelled():
                raise Cancelled
            with self._trying_redis():
                acquired = lock.acquire(sleep=_LOCK_POLL_SECONDS, blocking_timeout=0.25)
        if acquired:
            with _renewed(lock):
                yield
        else:
            yield

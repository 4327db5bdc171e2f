"""Wakes long polls when their job ends."""

from __future__ import annotations

import asyncio
import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

from redis import Redis, RedisError

from app.jobs.queue import ENDED_CHANNEL


class Waiters:
    def __init__(self, redis: Redis, stopping: threading.Event) -> None:
        self._redis = redis
        self.stopping = stopping
        self._events: dict[str, set[asyncio.Event]] = defaultdict(set)

    @contextmanager
    def watch(self, job_id: str) -> Iterator[asyncio.Event]:
        ended = asyncio.Event()
        self._events[job_id].add(ended)
        try:
            yield ended
        finally:
            self._events[job_id].remove(ended)
            if not self._events[job_id]:
                del self._events[job_id]

    def _wake(self, job_id: str) -> None:
        for ended in self._events.get(job_id, ()):
            ended.set()

    def listen(self, loop: asyncio.AbstractEventLoop) -> None:
        """Runs on a thread of its own, until Redis fails or the process stops."""
        try:
            with self._redis.pubsub(ignore_subscribe_messages=True) as channel:
                channel.subscribe(ENDED_CHANNEL)
                while not self.stopping.is_set():
                    if (message := channel.get_message(timeout=0.5)) and not loop.is_closed():
                        loop.call_soon_threadsafe(self._wake, message["data"].decode())
        except RedisError:
            return

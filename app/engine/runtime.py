"""What the engine may use while it works, and how it is watched and stopped."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import TypeVar

from app.engine.errors import Cancelled
from app.engine.index import IndexStore, MemoryStore

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Runtime:
    """Only `memory_limit` can change an answer, and the answer then says so."""

    store: IndexStore = field(default_factory=MemoryStore)
    threads: int = field(default_factory=available_cores)
    memory_limit: int = 3 << 30  # bytes, for samples and the tables made from them
    # Both are called often and from any thread, so they must be cheap.
    progress: Callable[[str, float], None] = lambda stage, fraction: None
    cancelled: Callable[[], bool] = lambda: False

    def check_cancelled(self) -> None:
        if self.cancelled():
            raise Cancelled

    def map(self, work: Callable[[Item], Outcome], items: Iterable[Item]) -> list[Outcome]:
        """In order, on the threads. Kernels release the GIL, and unlike `parallel=True` this leaves forking safe."""
        pending = list(items)
        if self.threads == 1 or len(pending) < 2:
            return [work(item) for item in pending]
        with ThreadPoolExecutor(self.threads) as pool:
            return list(pool.map(work, pending))

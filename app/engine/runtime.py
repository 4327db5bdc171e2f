"""What the engine may use while it works, and how it is watched and stopped."""

from __future__ import annotations

import math
import os
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path, PurePosixPath
from typing import TypeVar

from app.engine.errors import Cancelled, TimeUp
from app.engine.index import IndexStore, MemoryStore
from app.engine.model.result import BestSoFar
from app.engine.tuning import Tuning

Item = TypeVar("Item")
Result = TypeVar("Result")

GRACE_SECONDS = 2.0  # longer gives a better first answer, later


@cache
def available_cores(root: Path = Path("/")) -> int:
    """The cores that it may run on, or the tightest quota of its control groups rounded up, whichever is less.

    Python's own counts ignore a container's CPU quota.
    """
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([allowed, *(math.ceil(quota) for quota in _quotas(root))])


def _quotas(root: Path) -> Iterator[float]:
    """The CPU quotas, in cores, of the process's control group and of its ancestors, which hold for it too."""
    try:
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for _, controllers, path in (line.split(":", 2) for line in memberships):
        group = PurePosixPath(path.lstrip("/"))
        if not controllers:  # cgroup v2
            mount, files = root / "sys/fs/cgroup", ["cpu.max"]
        elif "cpu" in controllers.split(","):
            mount, files = root / "sys/fs/cgroup/cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        else:
            continue
        for folder in (group, *group.parents):
            with suppress(OSError, ValueError):  # no such file, or a quota of "max"
                quota, period = map(int, " ".join((mount / folder / name).read_text() for name in files).split())
                if quota > 0:
                    yield quota / period


@dataclass(frozen=True)
class Runtime:
    """The store, threads, memory and callbacks of one job. Only `memory_limit` and `tuning` can change an answer."""

    store: IndexStore = field(default_factory=MemoryStore)
    threads: int = field(default_factory=available_cores)
    memory_limit: int = 3 << 30  # bytes, for samples and the tables made from them
    tuning: Tuning = field(default_factory=Tuning)
    # These three are called often and from any thread, so they must be cheap.
    progress: Callable[[str, float], None] = lambda stage, fraction: None
    cancelled: Callable[[], bool] = lambda: False
    finish_requested: Callable[[], bool] = lambda: False  # the caller wants the best answer so far
    answered: Callable[[BestSoFar | None], None] = lambda best: None  # after each iteration; None withdraws it

    def check_cancelled(self) -> None:
        if self.cancelled():
            raise Cancelled

    def map(self, work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """The results in order, worked out on the threads, the caller's included. A failure stops further items.

        Kernels release the GIL, and unlike `parallel=True` this leaves forking safe.
        """
        pending, outcomes = deque(enumerate(items)), dict[int, Result]()

        def take_turns() -> None:
            try:
                while pending:
                    try:
                        place, item = pending.popleft()
                    except IndexError:
                        return
                    outcomes[place] = work(item)
            finally:
                pending.clear()

        helpers = [_pool(self.threads).submit(take_turns) for _ in range(min(self.threads, len(pending)) - 1)]
        try:
            take_turns()
        finally:
            begun = [helper for helper in helpers if not helper.cancel()]
            wait(begun)
        for helper in begun:
            helper.result()
        return [outcomes[place] for place in range(len(outcomes))]


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    """A thread pool that is kept, since starting threads takes longer than many a task."""
    return ThreadPoolExecutor(threads - 1)


os.register_at_fork(after_in_child=_pool.cache_clear)  # a child has none of its parent's threads


class Clock:
    """The time limit of one job. Both of its checks also raise `Cancelled` once the job is cancelled."""

    def __init__(self, runtime: Runtime, seconds: float) -> None:
        self._runtime = runtime
        self._end = time.monotonic() + seconds
        self.interrupted = False  # whether it ever cut work short, since the answer must then say so
        self.has_answer = False  # set by the loop once there is an answer to fall back on
        self._finishing = False

    @property
    def remaining(self) -> float:
        return self._end - time.monotonic()

    def withdraw_answer(self) -> None:
        """The answer so far will not do, so the next one gets a whole grace period."""
        self._end, self.has_answer = max(self._end, time.monotonic()), False

    def allow_finishing(self) -> None:
        """Once the seeds are chosen, what describes them gets a grace period even if the search used up the time."""
        grace = time.monotonic() + GRACE_SECONDS
        self._end = grace if self._runtime.finish_requested() else max(self._end, grace)
        self.interrupted, self._finishing = False, True

    def stops_optional_work(self) -> bool:
        """For work that only improves an answer: true from the time limit on, or once the answer so far is wanted."""
        self._runtime.check_cancelled()
        wanted_now = self.has_answer and not self._finishing and self._runtime.finish_requested()
        self.interrupted |= self.remaining <= 0 or wanted_now
        return self.interrupted

    def stops_essential_work(self) -> bool:
        """For work that an answer needs. Past the time limit it raises `TimeUp` if there is an earlier answer.

        Otherwise it turns true only after a grace period, and the work must then make do with what it has.
        """
        if self.has_answer and self.stops_optional_work():
            raise TimeUp
        self._runtime.check_cancelled()
        return self.remaining < -GRACE_SECONDS and self.stops_optional_work()

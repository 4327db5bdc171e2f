"""What the engine may use while it works, and how it is watched and stopped."""

from __future__ import annotations

import math
import os
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from contextvars import copy_context
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path, PurePosixPath
from typing import TypeVar

from app.engine.checkpoints import checkpoint
from app.engine.errors import Cancelled, TimeUp
from app.engine.index import IndexStore, MemoryStore
from app.engine.model.problem import Seeds
from app.engine.model.result import BestSoFar
from app.engine.tuning import Tuning

Item = TypeVar("Item")
Result = TypeVar("Result")

# A job ends within its limit and one grace period. These are the shares of that period by which a first answer's
# search makes do with what it has, by which it is given up, and by which all is said of the seeds. The rest is for
# the steps that cannot be stopped, and for storing the result.
_MAKE_DO, _GIVE_UP, _FINISH = 0.35, 0.55, 0.8
_LEAST_GRACE = 2.0  # seconds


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
    now: Callable[[], float] = time.monotonic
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
                    checkpoint()
                    outcomes[place] = work(item)
            finally:
                pending.clear()

        others = range(min(self.threads, len(pending)) - 1)
        helpers = [_pool(self.threads).submit(copy_context().run, take_turns) for _ in others]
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
    """The one budget of time of a job. All of its checks also raise `Cancelled` once the job is cancelled."""

    def __init__(self, runtime: Runtime, seconds: float, spent: float = 0.0, grace: float | None = None) -> None:
        """`spent` seconds of the limit have passed already."""
        grace = _LEAST_GRACE + seconds / 10 if grace is None else grace
        self._runtime, self._limit = runtime, runtime.now() + seconds - spent
        self._make_do, self._give_up, self._end = (self._limit + grace * at for at in (_MAKE_DO, _GIVE_UP, _FINISH))
        self.interrupted = False  # whether the limit cut work short, since the answer must then say so
        self.rushed = False  # whether some step was kept small to fit, though time may be left
        self.has_answer = False  # set by the loop once there is an answer to fall back on
        self.draft: Seeds | None = None  # until then, the solver's latest seeds
        self._finishing, self._latest = False, self._end  # a part may borrow from later ones up to `_latest`

    @property
    def remaining(self) -> float:
        return self._limit - self._runtime.now()

    def part(self, share: float) -> Clock:
        """For one of several solves in a job: this share of the time that is left, and of the grace."""
        now = self._runtime.now()
        seconds, spare = max(self._limit - now, 0) * share, max(self._end - max(self._limit, now), 0)
        part = Clock(self._runtime, seconds, grace=max(spare * share, min(seconds, spare) / 2))
        part._latest = now + (self._end - now) * min(2 * share, (1 + share) / 2)
        return part

    @contextmanager
    def within(self, share: float | None = None) -> Iterator[None]:
        """Gives a step this share of the time that the search has left, or else the time up to the limit.

        After that all checks stop it, and may raise `TimeUp`.
        """
        now, before = self._runtime.now(), (self._limit, self._make_do, self._give_up, self.interrupted)
        end = self._limit if share is None else now + share * (self._make_do - now)
        self._limit = self._make_do = self._give_up = end
        self.interrupted = False
        try:
            yield
        finally:
            self.rushed |= self.interrupted
            self._limit, self._make_do, self._give_up, self.interrupted = before

    def affordable(self, seconds: float) -> float:
        """The share of a step this long that a first answer has time for."""
        now = self._runtime.now()
        if self.has_answer or now + seconds <= self._make_do or not seconds:
            return 1.0
        self.rushed = True
        return min(max(self._give_up - now, 0) / 3 / seconds, 1.0)

    def note_draft(self, seeds: Seeds) -> None:
        """Keeps them to fall back on, unless they were cut short and are fewer than the draft before."""
        if self._runtime.now() < self._make_do or sum(map(len, seeds)) >= sum(map(len, self.draft or ())):
            self.draft = seeds

    def withdraw_answer(self) -> None:
        """The answer so far will not do. The next one gets no more time for that."""
        self.has_answer, self.draft = False, None

    def allow_finishing(self) -> None:
        """Once the seeds are chosen, what describes them gets the rest of the grace period."""
        soon = self._runtime.now() + _LEAST_GRACE if self._runtime.finish_requested() else math.inf
        self._limit = self._make_do = self._give_up = min(self._end, soon)
        self.interrupted, self._finishing = False, True

    def allow_last_resort(self) -> None:
        """As `allow_finishing`, where there is no answer. What any answer needs may also borrow from later parts."""
        self.allow_finishing()
        self._make_do = self._give_up = max(self._limit, min(self._latest, self._runtime.now() + _LEAST_GRACE / 2))

    def check(self) -> None:
        """For `checkpoints`: raises `TimeUp` once no work of any kind may go on."""
        self._runtime.check_cancelled()
        if self._runtime.now() >= self._give_up:
            self.interrupted = True
            raise TimeUp

    def stops_optional_work(self) -> bool:
        """For work that only improves an answer: true from the time limit on, or once the answer so far is wanted."""
        self._runtime.check_cancelled()
        wanted_now = self.has_answer and not self._finishing and self._runtime.finish_requested()
        self.interrupted |= self.remaining <= 0 or wanted_now
        return self.interrupted

    def stops_refining(self) -> bool:
        """For work that can end at any point with a weaker result. A first answer's may go on into the grace period."""
        return self.stops_optional_work() if self.has_answer else self.stops_essential_work()

    def stops_essential_work(self) -> bool:
        """For work that an answer needs. Past the time limit it raises `TimeUp` if there is an earlier answer.

        Otherwise it turns true only in the grace period, and the work must then make do with what it has.
        """
        if self.has_answer and self.stops_optional_work():
            raise TimeUp
        self._runtime.check_cancelled()
        return self._runtime.now() >= self._make_do and self.stops_optional_work()

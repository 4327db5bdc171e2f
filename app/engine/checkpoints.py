"""Lets work at any depth be stopped, without being handed a clock."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")

_check: ContextVar[Callable[[], None]] = ContextVar("check", default=lambda: None)


def checkpoint() -> None:
    """Raises `Cancelled` or `TimeUp` if the job must stop. A loop that grows with the request calls it in each turn."""
    _check.get()()


def checked(items: Iterable[Item]) -> Iterator[Item]:
    """The items, with a checkpoint before each."""
    for item in items:
        checkpoint()
        yield item


def awaited(call: Callable[[], Item]) -> Item:
    """For a call that cannot be stopped, but soon ends and changes nothing. A job that stops leaves it behind."""
    pool = ThreadPoolExecutor(1)
    result = pool.submit(call)
    pool.shutdown(wait=False)
    while not wait([result], 0.05).done:
        checkpoint()
    return result.result()


@contextmanager
def watched_by(check: Callable[[], None]) -> Iterator[None]:
    """Within this, checkpoints call `check`: on this thread, and on those that `Runtime.map` shares work with."""
    token = _check.set(check)
    try:
        yield
    finally:
        _check.reset(token)

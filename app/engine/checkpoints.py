"""Lets work at any depth be stopped, without being handed a clock."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_check: ContextVar[Callable[[], None]] = ContextVar("check", default=lambda: None)


def checkpoint() -> None:
    """Raises `Cancelled` or `TimeUp` if the job must stop. A loop that grows with the request calls it in each turn."""
    _check.get()()


@contextmanager
def watched_by(check: Callable[[], None]) -> Iterator[None]:
    """Within this, checkpoints call `check`: on this thread, and on those that `Runtime.map` shares work with."""
    token = _check.set(check)
    try:
        yield
    finally:
        _check.reset(token)

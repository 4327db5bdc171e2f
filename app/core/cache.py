"""A least-recently-used cache that is limited by its values' bytes."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Generic, Protocol, TypeVar


class Sized(Protocol):
    @property
    def nbytes(self) -> int: ...


Key = TypeVar("Key", bound=Hashable)
Value = TypeVar("Value", bound=Sized)


class SizedCache(Generic[Key, Value]):
    """The newest value stays even if it is over the limit alone: whoever put it there is about to use it."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._entries: OrderedDict[Key, tuple[Value, int]] = OrderedDict()
        self._lock = threading.RLock()
        self.nbytes = 0

    def get(self, key: Key) -> Value | None:
        with self._lock:
            if key not in self._entries:
                return None
            self._entries.move_to_end(key)
            return self._entries[key][0]

    def put(self, key: Key, value: Value) -> None:
        with self._lock:
            self._remove(key)
            self._entries[key] = value, value.nbytes
            self.nbytes += value.nbytes
            self.trim(self._limit)

    def trim(self, limit: int) -> None:
        with self._lock:
            while self.nbytes > limit and len(self._entries) > 1:
                self._remove(next(iter(self._entries)))

    def keys(self) -> list[Key]:
        with self._lock:
            return list(self._entries)

    def discard(self, unwanted: Callable[[Key], bool]) -> None:
        with self._lock:
            for key in filter(unwanted, self.keys()):
                self._remove(key)

    def _remove(self, key: Key) -> None:
        if key in self._entries:
            self.nbytes -= self._entries.pop(key)[1]

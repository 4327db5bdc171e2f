"""Counts the engine's work in this process. Counts repeat where seconds do not, so a test can hold them."""

import threading
from collections import Counter
from typing import Literal

Unit = Literal["sets", "members", "dual steps", "simulated edges"]

_counts: Counter[Unit] = Counter()
_lock = threading.Lock()


def count_work(unit: Unit, amount: int) -> None:
    with _lock:
        _counts[unit] += int(amount)


def work_so_far() -> Counter[Unit]:
    with _lock:
        return _counts.copy()

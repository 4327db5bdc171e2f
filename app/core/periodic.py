"""Work that repeats on a thread of its own, whatever goes wrong in one round."""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable

from app.core.database import UNAVAILABLE
from app.core.logs import first_line

log = logging.getLogger(__name__)


def repeat(work: Callable[[], object], seconds: float, stopping: threading.Event) -> threading.Thread:
    name = work.__qualname__

    def run() -> None:
        while not stopping.is_set():
            try:
                work()
            except UNAVAILABLE as error:
                log.warning("the database is unavailable", extra={"work": name, "cause": first_line(error)})
                stopping.wait(min(1, 4 * seconds))
            except Exception:
                log.exception("background work failed", extra={"work": name})
                stopping.wait(1)
            stopping.wait(seconds)

    thread = threading.Thread(target=run, name=name, daemon=True)
    thread.start()
    return thread

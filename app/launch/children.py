"""Child processes that are kept alive, and that never outlive their parent."""

from __future__ import annotations

import logging
import os
import subprocess
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

log = logging.getLogger(__name__)

_STOP_SECONDS = 8
_STEADY_SECONDS = 10
_LONGEST_PAUSE_SECONDS = 8
# Its input is a pipe from the parent, which closes however the parent dies, even by SIGKILL.
_WATCHDOG = 'trap "" INT TERM HUP; read -r line; kill "$0" 2>/dev/null'


class Child:
    def __init__(
        self,
        command: Sequence[str],
        environment: dict[str, str] | None = None,
        *,
        quiet: bool = False,
        niceness: int = 0,
    ) -> None:
        output = subprocess.DEVNULL if quiet else None
        self.process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, env=environment)
        with suppress(OSError):  # it may have ended already
            os.setpriority(os.PRIO_PROCESS, self.process.pid, os.nice(0) + niceness)
        self._watchdog = subprocess.Popen(["/bin/sh", "-c", _WATCHDOG, str(self.process.pid)], stdin=subprocess.PIPE)

    def stop(self) -> None:
        self.process.terminate()
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(_STOP_SECONDS)
        for process in (self._watchdog, self.process):
            process.kill()
            process.communicate()


def _keep_alive(name: str, start: Callable[[], Child], ending: threading.Event) -> None:
    pause = 0.5
    while not ending.is_set():
        child, began = start(), time.monotonic()
        log.info("process started", extra={"role": name, "child_pid": child.process.pid})
        while child.process.poll() is None and not ending.wait(0.1):
            pass
        child.stop()
        pause = 0.5 if time.monotonic() - began > _STEADY_SECONDS else min(2 * pause, _LONGEST_PAUSE_SECONDS)
        if not ending.wait(pause):
            log.warning("process ended; restarting it", extra={"role": name, "exit_code": child.process.returncode})


@contextmanager
def kept_alive(name: str, start: Callable[[], Child], copies: int = 1) -> Iterator[threading.Event]:
    """Setting the event that it yields begins to stop them early."""
    ending = threading.Event()
    keepers = [threading.Thread(target=_keep_alive, args=(name, start, ending)) for _ in range(copies)]
    for keeper in keepers:
        keeper.start()
    try:
        yield ending
    finally:
        ending.set()
        for keeper in keepers:
            keeper.join()

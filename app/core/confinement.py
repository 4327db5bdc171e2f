"""Runs tasks in processes of their own, under limits on memory and time.

Importing the service takes seconds, and a process with busy threads cannot safely fork. So a fork server imports it
once, and forks for each task. All that a task allocated goes back to the system when it ends.

macOS's own libraries can crash in a forked child, as when it resolves a name. There the server starts a new program
for each task instead, ahead of time.
"""

from __future__ import annotations

import gc
import logging
import os
import signal
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum, auto
from multiprocessing.connection import Connection, Pipe, wait
from pathlib import Path
from typing import Any, NoReturn

log = logging.getLogger(__name__)

_WATCH_SECONDS = 0.02  # a task can pass its memory limit by what it fills in this time
_START = "spawn" if sys.platform == "darwin" else "fork"


@dataclass(frozen=True)
class ProcessLimits:
    memory: int  # resident bytes
    seconds: float


class Ending(Enum):
    DONE = auto()
    OUT_OF_MEMORY = auto()
    OUT_OF_TIME = auto()
    CRASHED = auto()


class _ForkServer:
    """It ends when its connection closes, which happens however this process dies."""

    def __init__(self, module: str) -> None:
        self.connection, theirs = Pipe()
        # -P and the path make it import this very code, whatever is in the working directory.
        environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
        with theirs:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", module, _START], stdin=theirs.fileno(), env=environment
            )

    def close(self) -> None:
        self.connection.close()
        self.process.wait()


class ForkServers:
    """One for each task that runs at once, started at first need. `module`, run as a program, calls `serve_tasks`."""

    def __init__(self, module: str) -> None:
        self._module = module
        self._idle: list[_ForkServer] = []

    def run(self, task: object, limits: ProcessLimits) -> Ending:
        """Blocks until the task has ended. Any thread may call it."""
        server = self._take()
        try:
            server.connection.send((task, limits))
            ending: Ending = server.connection.recv()
        except (EOFError, OSError):
            server.close()
            return Ending.CRASHED
        self._idle.append(server)
        return ending

    def close(self) -> None:
        while self._idle:
            self._idle.pop().close()

    def _take(self) -> _ForkServer:
        with suppress(IndexError):
            while (server := self._idle.pop()).process.poll() is not None:
                server.close()
            return server
        return _ForkServer(self._module)


def serve_tasks(perform: Callable[[Any], None]) -> NoReturn:
    """The fork server's life. It gets its tasks on standard input."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)  # a parent that is told to stop still finishes its requests
    gc.freeze()  # or a task's first collection would copy every page that it shares
    parent = Connection(sys.stdin.fileno())
    with suppress(EOFError, ConnectionError):
        if sys.argv[-1] == "once":
            _perform_and_exit(perform, *parent.recv())
        while True:
            child, theirs = Pipe()  # their end closes when the task has ended
            pid = _spawn(theirs) if sys.argv[-1] == "spawn" else None
            task, limits = parent.recv()
            if pid is not None:
                theirs.close()
                child.send((task, limits.seconds))
            elif not (pid := os.fork()):
                os.dup2(os.open(os.devnull, os.O_RDONLY), parent.fileno())
                _perform_and_exit(perform, task, limits.seconds)
            theirs.close()
            with child:
                parent.send(_watch(pid, child, parent, limits.memory))
    os._exit(0)


def _spawn(connection: Connection) -> int:
    """This program again, which waits for one task on that connection."""
    as_input = (os.POSIX_SPAWN_DUP2, connection.fileno(), 0)
    return os.posix_spawn(
        sys.executable, [sys.executable, *sys.orig_argv[1:-1], "once"], os.environ, file_actions=[as_input]
    )


def _perform_and_exit(perform: Callable[[Any], None], task: object, seconds: float) -> NoReturn:
    try:
        signal.setitimer(signal.ITIMER_REAL, seconds)  # unhandled, so it ends native code too
        with suppress(OSError):
            Path("/proc/self/oom_score_adj").write_text("1000")  # if the machine runs short first, this is what goes
        perform(task)
        os._exit(0)
    except Exception:
        log.exception("a confined task crashed")
    finally:
        os._exit(1)


def _watch(pid: int, ended: Connection, parent: Connection, memory: int) -> Ending:
    """Watches resident memory, since allocators reserve far more address space than they use, and break an rlimit."""
    while not (ready := wait([ended, parent], _WATCH_SECONDS)) and _resident_bytes(pid) <= memory:
        pass
    if ended not in ready:  # it is too large, or the parent has gone and will hear nothing
        os.kill(pid, signal.SIGKILL)
        os.waitpid(pid, 0)
        return Ending.OUT_OF_MEMORY
    code = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
    return {0: Ending.DONE, -signal.SIGALRM: Ending.OUT_OF_TIME}.get(code, Ending.CRASHED)


def _resident_bytes(pid: int) -> int:
    try:
        return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")
    except FileNotFoundError:  # macOS has no /proc
        listing = subprocess.run(["ps", "-o", "rss=", "-p", str(pid)], capture_output=True, text=True, check=False)
        return int(listing.stdout.strip() or 0) * 1024

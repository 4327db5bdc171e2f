"""Tasks in forked processes, and in new programs as on macOS."""

import os
import signal
import time

import pytest

from app.core.confinement import Ending, ForkServers, ProcessLimits, serve_tasks

IMPORTED_BY = os.getpid()


def perform(task):
    if task == "grow":
        ballast = b"x" * (300 << 20)
        time.sleep(len(ballast))
    elif task == "wait":
        time.sleep(600)
    elif task == "crash":
        os.kill(os.getpid(), signal.SIGKILL)
    else:
        task.write_text("spawn" if os.getpid() == IMPORTED_BY else "fork")


@pytest.mark.parametrize("start", ["fork", "spawn"])
def test_each_ending_is_told_and_the_next_task_runs(monkeypatch, cleanup, tmp_path, start):
    monkeypatch.setattr("app.core.confinement._START", start)
    servers, ample = ForkServers(__name__), ProcessLimits(200 << 20, 120)
    cleanup.callback(servers.close)
    assert servers.run("grow", ample) is Ending.OUT_OF_MEMORY
    assert servers.run("wait", ProcessLimits(ample.memory, 0.01)) is Ending.OUT_OF_TIME
    assert servers.run("crash", ample) is Ending.CRASHED
    assert servers.run(tmp_path / "started", ample) is Ending.DONE
    assert (tmp_path / "started").read_text() == start


if __name__ == "__main__":
    serve_tasks(perform)

"""The threads, and CPU quotas on copies of what the kernel shows inside a container and under systemd."""

import os
import subprocess
import sys

import pytest

from app.engine.runtime import Runtime, available_cores

V1 = "5:memory:/docker/1\n4:cpu,cpuacct:/docker/1\n"


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/\n", {"cpu.max": "200000 100000\n"}, 2),
        ("0::/\n", {"cpu.max": "50000 100000\n"}, 1),
        ("0::/\n", {"cpu.max": "max 100000\n"}, 64),
        ("0::/\n", {"cpu.max": "12800000 100000\n"}, 64),
        ("0::/a/b\n", {"a/b/cpu.max": "800000 100000\n", "a/cpu.max": "250000 100000\n"}, 3),
        (V1, {"cpu/cpu.cfs_quota_us": "400000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 4),
        (V1, {"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, 64),
        (None, {}, 64),
    ],
)
def test_a_quota_lowers_the_number_of_cores(tmp_path, monkeypatch, membership, files, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64), raising=False)
    shown = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (shown | ({"proc/self/cgroup": membership} if membership else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert available_cores(tmp_path) == cores


def test_work_comes_back_in_order_even_if_it_shares_out_work_itself():
    runtime = Runtime(threads=3)
    assert runtime.map(lambda n: sum(runtime.map(abs, range(-n, 0))), range(40)) == [
        n * (n + 1) // 2 for n in range(40)
    ]


@pytest.mark.parametrize("failing", [0, 1, 39])
def test_a_failure_on_any_thread_is_raised(failing):
    with pytest.raises(ZeroDivisionError):
        Runtime(threads=3).map(lambda n: sum(range(20_000)) / (n - failing), range(40))


def test_a_forked_child_gets_threads_of_its_own():
    script = """
import os, threading
from app.engine.runtime import Runtime
meet = lambda: Runtime(threads=2).map(lambda barrier: barrier.wait(20), [threading.Barrier(2)] * 2)
meet()
if not os.fork():
    meet()
    os._exit(7)
os._exit(os.waitstatus_to_exitcode(os.wait()[1]))
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 7

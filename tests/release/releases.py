"""The releases that today's code must honour, each installed from git history with its own pins."""

import fcntl
import io
import os
import shutil
import subprocess
import sys
import tarfile
from dataclasses import dataclass
from pathlib import Path

import pytest

RELEASES = [
    "4b0d4ed",  # 0.1.0
    "f0e80a8",  # also 0.1.0
]

ROOT = Path(__file__).parents[2]


def each_of(commits):
    """As parameters. A release's tests share a process, so that it is filled once."""
    return [pytest.param(commit, marks=pytest.mark.xdist_group(commit)) for commit in commits]


def _clean_environment():
    """Without today's code on the path, and without the caller's settings."""
    return {name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "SEEDBED_"))}


def _run(*command, **variables):
    run = subprocess.run(command, env=_clean_environment() | variables, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return run.stdout


@dataclass(frozen=True)
class Installation:
    """Seedbed as one Python finds it: in `source`, or else among its packages."""

    python: Path
    source: Path | str = ""

    @property
    def environment(self):
        return _clean_environment() | {"PYTHONPATH": str(self.source)}

    def run(self, *arguments, **variables):
        return _run(self.python, "-P", *arguments, **self.environment | variables)


TODAY = Installation(Path(sys.executable), ROOT)


def source_archive(commit, repository=ROOT):
    archive = subprocess.run(["git", "-C", repository, "archive", commit], capture_output=True)
    if archive.returncode:
        pytest.fail(
            f"Release {commit} is not in this checkout's history, and the release tests install it from there. "
            "In a shallow clone, run `git fetch --unshallow`.",
            pytrace=False,
        )
    return archive.stdout


def _pins(constraints):
    return {line for line in constraints.splitlines() if not line.startswith("#")}


def install(commit, cache):
    """Installs and compiles once. Later runs and other test processes find it in `cache`.

    While today's pins include all of the release's, its source runs on today's packages. Otherwise it gets its own.
    """
    with tarfile.open(fileobj=io.BytesIO(source_archive(commit))) as archive:
        pins = _pins(archive.extractfile("constraints.txt").read().decode())
        shares = pins <= _pins((ROOT / "constraints.txt").read_text())
        folder = cache / f"{commit}-{sys.implementation.cache_tag}-{'shared' if shares else 'own'}"
        source = folder / "source"
        release = Installation(TODAY.python, source) if shares else Installation(folder / "venv/bin/python")
        with (cache / f"{commit}.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not (folder / "complete").exists():
                shutil.rmtree(folder, ignore_errors=True)
                archive.extractall(source, filter="data")
                if shares:
                    release.run("-m", "compileall", source / "app", source / "workers")
                else:
                    _run(sys.executable, "-m", "venv", folder / "venv")
                    _run(release.python, "-m", "pip", "install", "-c", source / "constraints.txt", source)
                # Its networks are tiny, so optimising its kernels would take longer than it saves.
                release.run("-c", "from app.engine.warmup import warm_up; warm_up()", NUMBA_OPT="0")
                (folder / "complete").touch()
    return release

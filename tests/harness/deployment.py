"""The service as real processes, each the leader of a process group that the test owns."""

import json
import os
import signal
import subprocess
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path

import httpx

from app.launch.client import free_port, own_environment
from app.launch.serve import COMMAND
from tests.harness.api import Api
from tests.harness.stores import RedisServer, fresh_database
from tests.harness.waiting import until


def group_is_gone(process):
    listing = subprocess.run(["ps", "-A", "-o", "pgid=,stat="], capture_output=True, text=True, check=True).stdout
    states = [state for group, state in map(str.split, listing.splitlines()) if int(group) == process.pid]
    return all(state.startswith("Z") for state in states)


def kill_group(process):
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()


class Deployment(ExitStack):
    """`embedded`: nothing is configured, as on a first try. Otherwise the stores are the test's to break."""

    def __init__(self, embedded=False, **settings):
        super().__init__()
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory()))
        self.port, self.key = free_port(), None
        self.url = f"http://127.0.0.1:{self.port}"
        self.http = self.enter_context(httpx.Client(base_url=self.url, timeout=120, trust_env=False))
        self._log = self.folder / "log"
        if not embedded:
            self.key = "the-host-key-of-the-tests"
            self.redis = self.enter_context(RedisServer())
            self.database_url = self.enter_context(fresh_database())
            stores = {"host_key": self.key, "database_url": self.database_url, "redis_url": self.redis.url}
            hooks = {"webhook_allow": "127.0.0.1", "webhook_timeout": 3, "webhook_retry_delays": "0.2,0.5" + ",1" * 60}
            settings = stores | hooks | settings
        self.environment = own_environment(**settings)

    @property
    def host(self):
        return Api(self.http, self.key)

    def start(self, *arguments):
        with self._log.open("a") as log:
            process = subprocess.Popen(
                [*COMMAND, *map(str, arguments)],
                cwd=self.folder,
                env=self.environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        self.callback(lambda: group_is_gone(process) or kill_group(process))
        self.callback(process.poll)
        return process

    def serve(self, workers=0):
        process = self.start("serve", "--port", self.port, "--workers", workers)
        self._wait(process, lambda: self.status("/readyz" if workers else "/healthz") == 200)
        return process

    def worker(self, wait=True):
        process = self.start("worker")
        if wait:
            self._wait(process, lambda: self.logged("worker ready", pid=process.pid))
        return process

    def _wait(self, process, condition):
        until(lambda: process.poll() is not None or condition(), seconds=900)  # it may have to compile
        assert process.poll() is None, self.log

    def status(self, path):
        with suppress(httpx.TransportError):
            return self.http.get(path).status_code

    @property
    def log(self):
        return self._log.read_text()

    @property
    def tracebacks(self):
        return [line for line in self.log.splitlines() if "Traceback" in line]

    def logged(self, message, **fields):
        lines = [json.loads(line) for line in self.log.split("\n")[:-1] if line.startswith("{")]
        return [line for line in lines if (fields | {"message": message}).items() <= line.items()]

    def running(self, job, attempt=1):
        """Waits for that start of the job, and gives the worker's process id."""
        return until(lambda: self.logged("job started", job_id=job["id"])[attempt - 1 :])[0]["pid"]

"""What a task is given, and what it gives back."""

from __future__ import annotations

import math
import tempfile
import threading
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path

from pydantic import BaseModel
from sqlalchemy.orm import Session

from app.core import blobs
from app.core.database import UNAVAILABLE
from app.core.services import Services
from app.engine.errors import Cancelled
from app.engine.model import result as engine
from app.engine.runtime import Runtime, available_cores
from app.jobs.leases import Lease, count_workers
from app.jobs.schemas import BestSoFar
from workers.index_store import SharedStore, WarmIndexes

# Stores what a task made, and gives the job's result. It runs in the transaction that ends the job, so only for the
# one attempt that counts.
Commit = Callable[[Session], BaseModel]


class Work:
    """One attempt at one job. A task may raise ApiError to fail the job with that problem."""

    def __init__(self, services: Services, lease: Lease, warm: WarmIndexes) -> None:
        self.services = services
        self.lease = lease
        self.progress = "starting", 0.0
        self.best: BestSoFar | None = None
        self.finish_requested = lease.finish_requested
        self.abandoned = threading.Event()  # the lease is lost or given up
        self._warm = warm
        self._threads = services.settings.threads or available_cores()
        self._began = time.monotonic()

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._began

    def _note(self, stage: str, fraction: float) -> None:
        self.progress = stage, round(min(1.0, max(0.0, float(fraction))), 3)

    def report(self, stage: str, fraction: float) -> None:
        """Notes progress, and raises `Cancelled` if the work is no longer wanted."""
        self._note(stage, fraction)
        if self.abandoned.is_set():
            raise Cancelled

    def show_best(self, best: engine.BestSoFar | None) -> None:
        """Whoever may see the job will see it."""
        self.best = None if best is None else BestSoFar(**asdict(best))

    def index_store(self, network_ids: Collection[str], time_limit: float = math.inf) -> SharedStore:
        self._warm.refresh(network_ids)
        redis, limit = self.services.redis, self.services.settings.index_cache
        return SharedStore(
            self._warm, redis, limit, self.abandoned.is_set, time_limit, self._threads, self._count_workers
        )

    def _count_workers(self) -> int:
        with suppress(*UNAVAILABLE), self.services.database.read() as session:
            return count_workers(session, self.services.settings.lease_seconds)
        return 1

    def runtime(self, store: SharedStore) -> Runtime:
        return Runtime(
            store=store,
            threads=self._threads,
            memory_limit=int(self.services.settings.engine_memory),
            progress=self._note,
            cancelled=self.abandoned.is_set,
            finish_requested=lambda: self.finish_requested,
        )

    @contextmanager
    def downloaded(self, files: Mapping[str, str]) -> Iterator[dict[str, Path]]:
        """Uploads, by part, as files on this machine."""
        with tempfile.TemporaryDirectory(prefix="seedbed-") as folder:
            paths = {part: Path(folder, part) for part in files}
            for part, path in paths.items():
                with path.open("wb") as file:
                    for chunk in blobs.read_chunks(self.services.database, files[part]):
                        self.report("fetching", 0)
                        file.write(chunk)
            yield paths


Task = Callable[[Work], BaseModel | Commit]

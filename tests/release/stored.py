"""A release's stores once it has been filled, and copies of them for today's code."""

import shutil
import tempfile
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import psycopg
from sqlalchemy import make_url

from tests.harness.receiver import Receiver
from tests.harness.stores import POSTGRES, fresh_database
from tests.release.deliberate import unexplained
from tests.release.filling import Record, fill, read
from tests.release.service import Service


@contextmanager
def empty_stores():
    with tempfile.TemporaryDirectory() as folder, fresh_database() as url:
        yield Path(folder), url if POSTGRES else None


@dataclass
class Stored:
    data_dir: Path
    database_url: str | None
    record: Record
    receiver: Receiver

    @contextmanager
    def opened_by(self, installation):
        """Serves a copy, which leaves the release's own for the next test."""
        with empty_stores() as (data_dir, url):
            shutil.copytree(self.data_dir, data_dir, dirs_exist_ok=True, ignore=shutil.ignore_patterns("*.sock"))
            if url:
                original, copy = make_url(self.database_url).database, make_url(url).database
                with psycopg.connect(POSTGRES, autocommit=True) as connection:
                    connection.execute(f"DROP DATABASE {copy}")
                    connection.execute(f"CREATE DATABASE {copy} TEMPLATE {original}")
            with Service(installation, data_dir, url) as service:
                yield service

    def caller(self, service, name):
        return service.host.with_key(self.record.keys[name])

    def unread(self, service, only=""):
        """What the release answered and this service does not, on the paths that end in `only`."""
        return unexplained(
            line
            for (name, path), reply in self.record.replies.items()
            if path.endswith(only)
            for line in differences(reply, read(self.caller(service, name), path), f"{name}: {path} ")
        )


def differences(old, new, where="", resampled=False):
    """Fields may be added, and nothing else may change. If it was `resampled`, intervals need only overlap."""
    if isinstance(old, dict) and isinstance(new, dict):
        if resampled and {"low", "high"} <= old.keys():
            if max(old["low"], new["low"]) > min(old["high"], new["high"]) + 1e-9:
                yield f"{where} was {old} and is {new}"
            return
        for key in old:
            if key in new:
                yield from differences(old[key], new[key], f"{where}.{key}", resampled)
            else:
                yield f"{where}.{key} is gone"
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for place, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, f"{where}[{place}]", resampled)
    elif old != new or isinstance(old, bool) != isinstance(new, bool):
        yield f"{where} was {old!r:.200} and is {new!r:.200}"


@contextmanager
def filled(release):
    with empty_stores() as (data_dir, url), Receiver() as receiver:
        with Service(release, data_dir, url) as service:
            record = fill(service, receiver)
        yield Stored(data_dir, url, record, receiver)

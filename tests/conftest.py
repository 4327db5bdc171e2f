"""Fixtures for the service's tests.

They use SQLite and the embedded Redis. With SEEDBED_TEST_POSTGRES set to a URL, they make databases of their own on
that server, and start `redis-server` instead. The harness is imported late, so the engine's tests do not pay for it.
"""

import gc
import itertools
import shutil
from contextlib import ExitStack
from functools import partial, partialmethod
from pathlib import Path

import pytest

pytest.register_assert_rewrite("tests.harness", "tests.release.filling", "tests.release.market")


def pytest_configure(config):
    config.addinivalue_line("markers", "long: the slow tests that only `make test-long` runs")


def pytest_collection_finish():
    gc.freeze()  # or every full collection would walk all that the imports made


@pytest.fixture
def cleanup():
    with ExitStack() as stack:
        yield stack


@pytest.fixture(scope="session")
def redis_server():
    from tests.harness.stores import RedisServer

    with RedisServer() as server:
        yield server


@pytest.fixture
def database_url(cleanup):
    """Of an empty database."""
    from tests.harness.stores import fresh_database

    return cleanup.enter_context(fresh_database())


@pytest.fixture(scope="session")
def migrated_file(tmp_path_factory):
    """An empty SQLite database with today's schema. Copying it is much quicker than migrating."""
    from app.core.database import Database
    from app.core.migrate import migrate

    path = tmp_path_factory.mktemp("schema") / "migrated.db"
    database = Database(f"sqlite:///{path}")
    migrate(database)
    database.engine.dispose()
    return path


@pytest.fixture
def make_site(cleanup, database_url, redis_server, migrated_file):
    """Takes settings. All the sites of one test share their stores, as processes of one service do."""
    from tests.harness.site import Site

    def make(**settings):
        path = Path(database_url.removeprefix("sqlite:///"))
        if database_url.startswith("sqlite") and not path.exists():
            shutil.copy(migrated_file, path)
        return cleanup.enter_context(Site(database_url, redis_server.url, **settings))

    redis_server.client.flushall()
    return make


@pytest.fixture
def site(make_site):
    """The service in this process. Jobs run only when the test asks."""
    return make_site()


@pytest.fixture
def host(site):
    return site.host


@pytest.fixture
def without_fits(monkeypatch):
    """Outcomes are billed but not simulated, which is most of an upload's work, unless a test gives a `time_limit`."""
    from tests.harness.api import Api

    monkeypatch.setattr(Api, "start_outcomes", partialmethod(Api.start_outcomes, time_limit=0))


@pytest.fixture(scope="session")
def live():
    """`seedbed serve` as a real process, shared by all tests. `live.url` and `live.key` reach it."""
    from tests.harness.deployment import Deployment

    with Deployment() as deployment:
        deployment.serve(workers=1)
        yield deployment


@pytest.fixture
def receiver():
    from tests.harness.receiver import Receiver

    with Receiver() as started:
        yield started


@pytest.fixture
def time_is_gone(monkeypatch):
    """Each reading of the engine's clock is a day after the last, so no job has any time."""
    from app.engine.runtime import Runtime

    monkeypatch.setattr("workers.work.Runtime", partial(Runtime, now=itertools.count(step=86_400).__next__))

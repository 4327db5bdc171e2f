"""Fixtures for the service's tests.

They use SQLite and the embedded Redis. With SEEDBED_TEST_POSTGRES set to a URL, they make databases of their own on
that server, and start `redis-server` instead. The harness is imported late, so the engine's tests do not pay for it.
"""

from contextlib import ExitStack

import pytest

pytest.register_assert_rewrite("tests.harness")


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


@pytest.fixture
def make_site(cleanup, database_url, redis_server):
    """Takes settings. All the sites of one test share their stores, as processes of one service do."""
    from tests.harness.site import Site

    redis_server.client.flushall()
    return lambda **settings: cleanup.enter_context(Site(database_url, redis_server.url, **settings))


@pytest.fixture
def site(make_site):
    """The service in this process. Jobs run only when the test asks."""
    return make_site()


@pytest.fixture
def host(site):
    return site.host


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

from contextlib import ExitStack
from functools import cache

import pytest

from tests.release.releases import RELEASES, TODAY, each_of, install
from tests.release.stored import filled


@pytest.fixture(scope="session")
def installed(request):
    """Takes a release's commit. `pytest --cache-clear` has it installed afresh."""
    return lambda commit: install(commit, request.config.cache.mkdir("releases"))


@pytest.fixture(scope="session")
def stored_by(installed):
    with ExitStack() as stack:
        yield cache(lambda commit: stack.enter_context(filled(installed(commit))))


@pytest.fixture(scope="module", params=each_of(RELEASES))
def commit(request):
    return request.param


@pytest.fixture(scope="module")
def stored(stored_by, commit):
    return stored_by(commit)


@pytest.fixture(scope="module")
def upgraded(stored):
    """Today's service and a worker, on a copy of the release's data that the tests of one file share."""
    with stored.opened_by(TODAY) as service:
        service.worker()
        yield service

import pytest

from tests.harness.deployment import Deployment


@pytest.fixture
def deployment():
    with Deployment(lease_seconds=4, threads=1) as started:
        yield started

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import text

from app.core.migrate import NewerSchema, migrate
from migrations.models import Row
from tests.harness.deployment import Deployment


def test_revisions_build_exactly_the_models(site):
    with site.database.read() as session:
        assert compare_metadata(MigrationContext.configure(session.connection()), Row.metadata) == []


def test_a_database_of_a_later_release_is_refused(site):
    site.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(NewerSchema, match="9999"):
        migrate(site.database)


@pytest.mark.slow
def test_several_processes_may_migrate_at_once():
    with Deployment() as deployment:
        processes = [deployment.start("migrate") for _ in range(4)]
        assert [process.wait() for process in processes] == [0] * 4, deployment.log

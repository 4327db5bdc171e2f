"""What the database keeps of deleted rows: Postgres's samples, and SQLite's free pages when room is short."""

import json
import secrets
import subprocess
import sys
from pathlib import Path

import psycopg
import pytest
from sqlalchemy import make_url, text

from tests.erasures.world import LEAVER, MAIL, erase
from tests.harness.site import Site
from tests.harness.stores import POSTGRES, pgbouncer

postgres_only = pytest.mark.skipif(not POSTGRES, reason="needs Postgres")

SAMPLED = """SELECT DISTINCT tablename FROM pg_stats
WHERE schemaname = 'public' AND concat(most_common_vals, histogram_bounds) ~ :words"""

# Run among mounts of its own. Its 24 MB of blobs are more than SQLite's cache holds.
ERASING = """
import json, pathlib, random, shutil, sys
from app.core import blobs
from tests.harness.site import Site

folder, redis_url, memory, spare = pathlib.Path(sys.argv[1]), sys.argv[2], *map(int, sys.argv[3:])
with Site(f"sqlite:///{folder}/test.db", redis_url, engine_memory=memory) as site:
    ballast = blobs.write_bytes(site.database, memoryview(random.Random(0).randbytes(24 << 20)))
    with site.database.write() as session:
        blobs.keep(session, [ballast])
    site.host.network("source,target\\nannabellesmith,bob\\nbob,cy\\n")
    site.database.engine.dispose()  # which empties the log
    (folder / "filler").write_bytes(bytes(shutil.disk_usage(folder).free - spare))
    job = site.host.ended(site.host.post("/v1/erasures", {"users": ["annabellesmith"]}))
    left = any(b"annabellesmith" in file.read_bytes() for file in folder.glob("test.db*"))
    print(json.dumps({"attempts": job["attempts"], "error": job["error"], "left": left}))
"""
MOUNTS = 'mount -t tmpfs -o size=4k none scratch && mount -t tmpfs -o size=128m none data && exec "$@"'


def sampled(site):
    with site.database.read() as session:
        return set(session.scalars(text(SAMPLED), {"words": f"{LEAVER}|{MAIL}"}))


@postgres_only
def test_postgres_keeps_no_sample_of_an_erased_user(site, world):
    site.execute(text("ANALYZE"))
    assert sampled(site)
    assert erase(world.host, LEAVER)["warnings"] == []
    assert sampled(site) == set()


@postgres_only
@pytest.mark.parametrize("pooled", [False, True])
def test_nor_of_a_table_that_has_been_emptied(cleanup, database_url, redis_server, pooled):
    url = cleanup.enter_context(pgbouncer(database_url)) if pooled else database_url
    with Site(url, redis_server.url) as site:
        campaigns = [site.host.campaign(payments={"users": {LEAVER: n}}) for n in (1, 2)]
        site.execute(text("ANALYZE"))
        for campaign in campaigns:
            site.host.delete(f"/v1/campaigns/{campaign}")
        site.execute(text("ANALYZE"))
        assert sampled(site) == {"campaigns"}
        erase(site.host, LEAVER)
        assert sampled(site) == set()


@postgres_only
def test_a_role_that_may_not_renew_the_samples_says_so(site, database_url, redis_server):
    role = f"seedbed_test_{secrets.token_hex(6)}"
    with psycopg.connect(database_url, autocommit=True) as owner:
        owner.execute(f"CREATE ROLE {role}; GRANT ALL ON ALL TABLES IN SCHEMA public TO {role}")
        try:
            url = make_url(database_url).update_query_dict({"options": f"-crole={role}"})
            with Site(url.render_as_string(hide_password=False), redis_server.url) as guest:
                warning = erase(guest.host, LEAVER)["warnings"][0]
        finally:
            owner.execute(f"DROP OWNED BY {role}; DROP ROLE {role}")
    assert "`pg_stats`" in warning and "campaigns" in warning


@pytest.fixture
def erase_with_little_room(tmp_path, redis_server):
    """The temporary folder has one page. Takes the bytes of memory, and the free MiB of the database's disk."""
    private = ["unshare", "--map-root-user", "--mount", "sh", "-c", MOUNTS, "sh"]
    for name in ("scratch", "data"):
        (tmp_path / name).mkdir()
    if POSTGRES or sys.platform != "linux" or subprocess.run([*private, "true"], cwd=tmp_path).returncode:
        pytest.skip("is about SQLite, and needs mounts of its own")

    def run(memory, spare):
        variables = ["env", f"SQLITE_TMPDIR={tmp_path}/scratch", f"PYTHONPATH={Path(__file__).parents[2]}"]
        erasing = [sys.executable, "-c", ERASING, "data", redis_server.url, str(memory), str(spare << 20)]
        return json.loads(subprocess.check_output([*private, *variables, *erasing], cwd=tmp_path))

    return run


@pytest.mark.slow
@pytest.mark.parametrize(("memory", "spare"), [(20 << 20, 80), (1 << 30, 30)], ids=["beside it", "in memory"])
def test_sqlite_is_rewritten_without_the_temporary_folder(erase_with_little_room, memory, spare):
    assert erase_with_little_room(memory, spare) == {"attempts": 1, "error": None, "left": False}


@pytest.mark.slow
def test_with_no_room_anywhere_the_erasure_fails_and_names_the_disk(erase_with_little_room):
    error = erase_with_little_room(1 << 30, 12)["error"]
    assert error["status"] == 507
    assert "disk is full" in error["detail"] and "memory" not in error["detail"]

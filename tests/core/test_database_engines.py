import re
import socket
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from urllib.parse import quote

import pytest
from sqlalchemy import event, make_url, text
from sqlalchemy.exc import DBAPIError

from app.core.database import UNAVAILABLE, Database
from app.core.database_engines import parse_address
from tests.harness.site import Site
from tests.harness.stores import POSTGRES, fresh_database, pgbouncer, postgres_server
from workers.tasks.networks import make_network

postgres_only = pytest.mark.skipif(not POSTGRES, reason="needs Postgres")

# The drivers raise the same classes for these as for a lost connection.
FAULTY = ["SELECT " + ",".join("1" * 2000), "DO $$ BEGIN RAISE SQLSTATE 'XX000'; END $$"]
FAULTY = FAULTY if POSTGRES else ["SELEC 1", "SELECT * FROM absent"]


def goes_through_a_round(site):
    host = site.host
    network = host.network("source,target,probability\n東京,Zoë,1\n")
    job = host.start_allocation(network, host.campaign("Çay ☕", max_seeds=1))
    (campaign,) = host.result(job)["campaigns"]
    assert (campaign["name"], [seed["user"] for seed in campaign["seeds"]]) == ("Çay ☕", ["東京"])


@pytest.mark.parametrize("statement", FAULTY, ids=["one", "another"])
def test_a_faulty_statement_is_a_500_and_fails_a_job_at_once(site, host, monkeypatch, statement):
    def execute(session, *_):
        session.execute(text(statement))

    def while_running(work):
        with site.database.read() as session:
            execute(session)

    monkeypatch.setattr("app.campaigns.routes.add_campaign", execute)
    host.post("/v1/campaigns", {"name": "a"}, expect=500)
    for task in (while_running, lambda work: replace(make_network(work), store=execute)):
        job = host.upload()
        site.new_runner(network=task).run(job["id"])
        assert (host.job(job)["status"], host.job(job)["attempts"]) == ("failed", 1)


def test_a_worker_moves_on_when_not_even_a_failure_can_be_stored(site, host, monkeypatch):
    tries = []

    def end_job(session, job, status, **_):
        tries.append(status)
        session.execute(text(FAULTY[0]))

    monkeypatch.setattr("workers.runner.end_job", end_job)
    site.runner.run(host.upload()["id"])
    assert tries == ["succeeded", "failed"]


def test_a_locked_sqlite_file_is_an_outage(tmp_path, monkeypatch):
    monkeypatch.setattr("app.core.database_engines._SQLITE_BUSY_SECONDS", 0)
    database = Database(f"sqlite:///{tmp_path}/locked.db")
    with database.write() as first, pytest.raises(UNAVAILABLE), database.write() as second:
        first.connection()
        second.connection()


def test_a_server_that_refuses_connections_is_an_outage():
    with socket.socket() as closed, pytest.raises(UNAVAILABLE):
        closed.bind(("127.0.0.1", 0))
        Database(f"postgresql://127.0.0.1:{closed.getsockname()[1]}/none").engine.connect()


@postgres_only
@pytest.mark.parametrize(
    "statement",
    [
        "SELECT pg_terminate_backend(pg_backend_pid())",
        "SET TRANSACTION READ ONLY; CREATE TABLE refused ()",
        "DO $$ BEGIN RAISE deadlock_detected; END $$",
        "DO $$ BEGIN RAISE disk_full; END $$",
    ],
)
def test_what_may_pass_on_postgres_is_an_outage(site, statement):
    with pytest.raises(DBAPIError) as raised:
        site.execute(text(statement))
    assert isinstance(raised.value, UNAVAILABLE)


@pytest.mark.skipif(bool(POSTGRES), reason="is about SQLite")
def test_nothing_needs_returning_which_sqlite_lacks_before_3_35(make_site, monkeypatch):
    monkeypatch.setattr(sqlite3.dbapi2, "sqlite_version_info", (3, 34, 1))
    site, statements = make_site(), []
    event.listen(site.database.engine, "before_cursor_execute", lambda _, __, sql, *___: statements.append(sql))
    goes_through_a_round(site)
    runner = site.new_runner(network=lambda work: runner.beat() or make_network(work))
    runner.run(site.host.upload()["id"])
    assert any(re.search(r"SET stage=.*heartbeat=", sql) for sql in statements)
    assert [sql for sql in statements if "RETURNING" in sql] == []


@postgres_only
def test_it_works_behind_pgbouncer_and_leaves_nothing_in_its_sessions(database_url, redis_server):
    with pgbouncer(database_url) as pooled, Site(pooled, redis_server.url) as site:
        with ThreadPoolExecutor(6) as pool:
            assert len(set(pool.map(lambda _: site.host.campaign(), range(60)))) == 60
        goes_through_a_round(site)
        with site.database.read() as session:
            for left in (
                "pg_prepared_statements",
                "pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid()",
                "pg_settings WHERE name = 'idle_in_transaction_session_timeout' AND source = 'session'",
            ):
                assert session.scalar(text(f"SELECT count(*) FROM {left}")) == 0


@postgres_only
def test_a_sql_ascii_database_keeps_any_text(redis_server):
    with fresh_database("SQL_ASCII") as url, Site(url, redis_server.url) as site:
        goes_through_a_round(site)


@postgres_only
def test_a_narrow_encoding_is_named_once(redis_server, caplog):
    with fresh_database("LATIN1") as url, Site(url, redis_server.url) as site:
        site.host.campaign("Zoë")
    assert [record.encoding for record in caplog.records] == ["LATIN1"]


@postgres_only
def test_of_several_hosts_it_takes_one_that_answers_and_can_write(database_url):
    server = postgres_server(database_url)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        hosts = f"127.0.0.1:{closed.getsockname()[1]},{quote(server['host'], safe='')}:{server['port']}"
        url = f"postgresql://{server['user']}:{quote(server['password'], safe='')}@{hosts}/{server['dbname']}"
        with Database(url).read() as session:
            assert session.scalar(text("SELECT current_database()")) == make_url(database_url).database
        with pytest.raises(UNAVAILABLE, match="read-only"):
            Database(f"{url}?options=-cdefault_transaction_read_only%3Don").engine.connect()


@pytest.mark.parametrize(
    ("address", "password", "host", "query"),
    [
        ("u:p%40@a:1,b/db?sslmode=require", "p@", None, {"host": "a,b", "port": "1,5432", "sslmode": "require"}),
        ("[::1]:1,[::2]:2/db", None, None, {"host": "::1,::2", "port": "1,2"}),
        ("u:with,comma@a/db", "with,comma", "a", {}),
        ("u:a,b/c@a/db", "a,b/c", "a", {}),
        ("u:a,b?c@a/db", "a,b?c", "a", {}),
        ("/db?host=a,b&port=1,2", None, None, {"host": "a,b", "port": "1,2"}),
    ],
)
def test_a_comma_separates_hosts_and_nothing_else(address, password, host, query):
    url = parse_address(f"postgresql://{address}")
    assert (url.password, url.host, url.database, url.query) == (password, host, "db", query)


def test_sqlite_keeps_its_log_short_and_lets_nobody_write_during_a_checkpoint(tmp_path):
    file, writable = tmp_path / "logged.db", []
    database = Database(f"sqlite:///{file}")

    def try_to_write(statement):
        if "wal_checkpoint" in statement:
            with closing(sqlite3.connect(file, timeout=0)) as other:
                writable.append(False)
                with suppress(sqlite3.OperationalError):
                    writable[-1] = bool(other.execute("BEGIN IMMEDIATE"))

    event.listen(database.engine, "connect", lambda connection, _: connection.set_trace_callback(try_to_write))
    for number in range(10):
        with database.write() as session:
            assert session.scalar(text("PRAGMA wal_autocheckpoint")) == 0
            session.execute(text(f"CREATE TABLE t{number} AS SELECT zeroblob(10000000)"))
        assert Path(f"{file}-wal").stat().st_size < 50_000_000
    assert writable == [False, False]

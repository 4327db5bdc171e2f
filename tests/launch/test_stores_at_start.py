import os
import re
import sqlite3
import stat
import subprocess
from contextlib import closing
from pathlib import Path

import pytest
from sqlalchemy import text

from app.cli import main
from app.core.database import Database
from app.core.migrate import is_current, migrate
from tests.harness.programs import program
from tests.harness.stores import POSTGRES


@pytest.fixture(autouse=True)
def in_an_open_folder(monkeypatch, tmp_path, cleanup):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("app.cli.configure_logs", lambda level: None)
    cleanup.callback(os.umask, os.umask(0o022))


def modes(folder):
    return {path.name: stat.S_IMODE(path.stat().st_mode) for path in folder.iterdir()}


@pytest.mark.parametrize("name", ["graph.db", "{folder}/graph.db?timeout=5", "file:{folder}/graph.db?uri=true"])
def test_a_named_sqlite_file_and_its_side_files_are_private(monkeypatch, tmp_path, name):
    monkeypatch.setenv("SEEDBED_DATABASE_URL", url := f"sqlite:///{name.format(folder=tmp_path)}")
    main(["migrate"])
    database = Database(url)
    assert is_current(database)
    assert modes(tmp_path) == dict.fromkeys(["graph.db", "graph.db-wal", "graph.db-shm"], 0o600)
    database.engine.dispose()


@pytest.mark.parametrize(("before", "after"), [(0o644, 0o600), (0o664, 0o660), (0o640, 0o640)])
def test_files_that_everyone_could_read_are_closed(monkeypatch, tmp_path, before, after):
    monkeypatch.setenv("SEEDBED_DATABASE_URL", "sqlite:///graph.db")
    migrate(database := Database("sqlite:///graph.db"))
    for path in tmp_path.iterdir():
        path.chmod(before)
    main(["migrate"])
    assert list(modes(tmp_path).values()) == [after] * 3
    database.engine.dispose()


def backup_command(tool):
    program(tool)
    (command,) = re.findall(rf"^.*\b{tool} .*$", (Path(__file__).parents[2] / "docs/operations.md").read_text(), re.M)
    return command


def test_the_manuals_sqlite_backup_ends_while_the_service_writes_and_can_be_restored():
    main(["migrate"])
    database = Database("sqlite:///seedbed-data/seedbed.db")
    with database.write() as session:
        session.execute(text("CREATE TABLE filler AS SELECT zeroblob(100000000)"))
    database.engine.dispose()
    with (
        closing(sqlite3.connect("seedbed-data/seedbed.db", isolation_level=None)) as writer,
        subprocess.Popen(backup_command("sqlite3"), shell=True) as backup,
    ):
        writer.execute("PRAGMA synchronous=OFF")
        assert any(
            writer.execute("UPDATE policy SET version = version + 1") and backup.poll() is not None
            for _ in range(500_000)  # a backup that starts over at each write never ends
        )
    assert backup.returncode == 0
    restored = Database("sqlite:///seedbed-backup.db")
    assert is_current(restored)
    with restored.read() as session:
        assert session.scalar(text("PRAGMA integrity_check")) == "ok"


def test_the_manuals_backup_is_private_even_over_an_older_one(tmp_path, database_url):
    tool, backup = ("pg_dump", "seedbed.dump") if POSTGRES else ("sqlite3", "seedbed-backup.db")
    command = backup_command(tool)
    if POSTGRES:
        migrate(Database(database_url))
    else:
        main(["migrate"])
    Path(backup).touch(mode=0o644)
    subprocess.run(command, shell=True, check=True, env=os.environ | {"SEEDBED_DATABASE_URL": database_url})
    assert modes(tmp_path)[backup] == 0o600
    assert b"alembic_version" in Path(backup).read_bytes()


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("DATABASE_URL", "postgresql://me:hush@a:one,b:two/x", "a host or a port"),
        ("DATABASE_URL", "postgresql://me:hush@/x?host=a,b&port=1,2,3", "number of hosts and ports"),
        ("DATABASE_URL", "sqlite:///:memory:", "must name a file"),
        ("REDIS_URL", "redis://:hush@a:1,b:2/0", "one server"),
        ("WEBHOOK_PROXY", "http://me:hush/@proxy", "must be like"),
        ("WEBHOOK_PROXY", "socks5://me:hush@proxy", "must be like"),
        ("WEBHOOK_CA_FILE", __file__, "PEM certificates"),
        ("PATH_PREFIX", "//elsewhere.test", "plain path"),
        ("PATH_PREFIX", "/v1/", "own paths"),
    ],
)
def test_a_setting_that_cannot_work_gets_one_line(monkeypatch, name, value, words):
    monkeypatch.setattr("workers.process.WorkerProcess", None)
    monkeypatch.setenv(f"SEEDBED_{name}", value)
    with pytest.raises(SystemExit, match=f"^seedbed: SEEDBED_{name}.*{words}.*$") as stopped:
        main(["worker"])
    assert "hush" not in str(stopped.value)


def test_a_file_that_is_no_database_gets_one_line(monkeypatch):
    Path("notes.txt").write_text("not a database" * 100)
    monkeypatch.setenv("SEEDBED_DATABASE_URL", "sqlite:///notes.txt")
    with pytest.raises(SystemExit, match=r"cannot be used.*not a database$"):
        main(["migrate"])


def test_a_sqlite_without_window_functions_is_refused(monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 24, 0))
    with pytest.raises(SystemExit, match=r"3\.25 or later"):
        main(["migrate"])

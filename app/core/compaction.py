"""Gets deleted bytes out of SQLite's files, and out of the samples that Postgres keeps of its tables."""

from __future__ import annotations

import logging
import sqlite3
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, exc, text

from app.core.database import Database, Row
from app.core.errors import ApiError
from app.core.logs import first_line

log = logging.getLogger(__name__)

_MOST_CHECKPOINTS = 30  # each waits for readers and writers as long as any statement would
_MOST_SAMPLINGS = 3  # of one table, which may be locked
_NO_ROOM = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN)

# Columns of a foreign key hold only the service's own ids, and altering one would lock the other table too.
_STALE_SAMPLES = text("""
    SELECT format('ALTER %I TYPE %s', a.attname, format_type(a.atttypid, a.atttypmod))
    FROM pg_class c
    JOIN pg_namespace n ON n.oid = c.relnamespace
    JOIN pg_attribute a ON a.attrelid = c.oid
    JOIN pg_stats s ON (s.schemaname, s.tablename, s.attname) = (n.nspname, c.relname, a.attname)
    WHERE c.oid = CAST(:table AS regclass) AND c.reltuples <= 0 AND NOT EXISTS (
        SELECT FROM pg_constraint k WHERE k.contype = 'f' AND (
            k.conrelid = c.oid AND a.attnum = ANY(k.conkey) OR k.confrelid = c.oid AND a.attnum = ANY(k.confkey)
        )
    )
""")


def compact(database: Database, memory: int) -> list[str]:
    """Gives warnings. `memory` is how many bytes it may use where no disk has room."""
    if database.engine.name == "sqlite":
        _rewrite(database, memory)
        return []
    stale = [name for name in sorted(Row.metadata.tables) if not _sample_anew(database, name)]
    warning = (
        f"The records are gone, but Postgres's `pg_stats` may still quote them for these tables: {', '.join(stale)}. "
        "The service's role must own them, and no other program may hold them. Then send the request again."
    )
    return [warning] if stale else []


def _sample_anew(database: Database, table: str) -> bool:
    """Dead rows are left to Postgres's own vacuuming: rewriting a table would shut everybody out of it."""
    for _ in range(_MOST_SAMPLINGS):
        try:
            with database.write() as session:
                return _analyse(session.connection(), table)
        except exc.DBAPIError as error:
            log.warning("a table's statistics cannot be renewed", extra={"table": table, "cause": first_line(error)})
    return False


def _analyse(connection: Connection, table: str) -> bool:
    severities: list[str] = []

    def note(notice: Any) -> None:
        severities.append(notice.severity_nonlocalized)

    # Longer than `deadlock_timeout`, after which an automatic vacuum gives way.
    connection.exec_driver_sql("SET LOCAL lock_timeout = '3s'; SET LOCAL client_min_messages = warning")
    driver: Any = connection.connection.driver_connection
    driver.add_notice_handler(note)
    try:
        connection.exec_driver_sql(f"ANALYZE {table}")  # which only warns of a table that is somebody else's
    finally:
        driver.remove_notice_handler(note)
    # An empty table keeps its last samples. Giving a column the type that it has drops them, and rewrites nothing.
    if changes := connection.scalars(_STALE_SAMPLES, {"table": table}).all():
        connection.exec_driver_sql(f"ALTER TABLE {table} {', '.join(changes)}")
    return "WARNING" not in severities


def _rewrite(database: Database, memory: int) -> None:
    """SQLite leaves what was deleted in free pages, in the gaps of pages in use, and in the write-ahead log."""
    with database.engine.connect().execution_options(one_statement=True) as connection:
        _vacuum(connection, memory)
        for _ in range(_MOST_CHECKPOINTS):
            if _empty_log(connection):
                return
            time.sleep(0.5)
    raise ApiError(
        503,
        "The records are gone, but the database's write-ahead log still holds them: another program, such as a backup, "
        "is reading the database. Send the request again when it has finished.",
    )


def _empty_log(connection: Connection) -> bool:
    return not connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)").one().busy


def _vacuum(connection: Connection, memory: int) -> None:
    """It builds a copy first: in the temporary folder, or else beside the database, or else in memory."""
    run = connection.exec_driver_sql
    pages, free, page = (run(f"PRAGMA {name}").scalar_one() for name in ("page_count", "freelist_count", "page_size"))
    size, home = (pages - free) * page, str(Path(run("PRAGMA database_list").all()[0].file).parent)
    places = [("FILE", ""), ("FILE", home)] + [("MEMORY", "")] * (size <= memory)
    for store, folder in places:
        try:
            _keep_scratch(connection, store, folder)
            run("VACUUM")
            return
        except exc.OperationalError as error:
            if getattr(error.orig, "sqlite_errorcode", 0) & 0xFF not in _NO_ROOM:
                raise
            cause = str(error.orig)
            with suppress(exc.OperationalError):
                _empty_log(connection)  # which may be what filled the disk
        finally:
            _keep_scratch(connection, "MEMORY", "")
    raise ApiError(
        507,
        f"The records are gone, but the database's file may still hold them: rewriting it failed ({cause}). That needs "
        f"{size:,} free bytes on the database's disk, and as many again there or in the temporary folder. Make room, "
        "and send the request again.",
    )


def _keep_scratch(connection: Connection, store: str, folder: str) -> None:
    """The folder is the whole process's, but no other connection has temporary files."""
    quoted = folder.replace("'", "''")
    connection.exec_driver_sql(f"PRAGMA temp_store={store}")
    connection.exec_driver_sql(f"PRAGMA temp_store_directory='{quoted}'")

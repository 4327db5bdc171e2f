"""Connections to SQLite and Postgres, and which of their errors are outages."""

from __future__ import annotations

import logging
import os
import re
import sqlite3
from contextlib import closing, suppress
from typing import Any
from urllib.parse import unquote

from sqlalchemy import URL, Connection, Engine, create_engine, event, exc, make_url
from sqlalchemy.engine import ExceptionContext
from sqlalchemy.pool import ConnectionPoolEntry

from app.core.errors import UnusableStore

log = logging.getLogger(__name__)

# The database is down, unreachable or busy: the same work may succeed later. The drivers use these classes for faulty
# statements too, which `_tell_faults_from_outages` takes out.
UNAVAILABLE = (exc.OperationalError, exc.InterfaceError, exc.InternalError, exc.TimeoutError)

_SQLITE_OUTAGES = {
    sqlite3.SQLITE_BUSY,
    sqlite3.SQLITE_LOCKED,
    sqlite3.SQLITE_PROTOCOL,
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_READONLY,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_FULL,
}
_POSTGRES_OUTAGES = (  # SQLSTATE codes, or their classes
    "08",  # the connection failed
    "25006",  # the server is read-only, as during a failover
    "25P03",  # it ended a transaction that stalled
    "25P04",  # or one that took too long
    "40",  # a deadlock, or another conflict between transactions
    "53",  # no disk, memory or connection is left
    "55P03",  # a lock was not granted in time
    "57",  # a shutdown, or a cancelled statement
    "58",  # an input or output error
)

_POOL: dict[str, Any] = {"pool_size": 10, "max_overflow": 20, "pool_timeout": 15}
_OLDEST_SQLITE = (3, 25)  # for window functions
_SQLITE_BUSY_SECONDS = 10
_LOG_BYTES = 32 << 20  # SQLite's write-ahead log gets a checkpoint once it is longer
_PRAGMAS = (
    # Large pages halve the work of storing a file. Only a new database takes this, and only before WAL is set.
    "page_size=32768",
    "journal_mode=WAL",
    "synchronous=FULL",
    "foreign_keys=ON",
    "temp_store=MEMORY",  # or a full temporary folder would fail the smallest write
    "wal_autocheckpoint=0",  # see `_checkpoint`
    f"journal_size_limit={_LOG_BYTES}",  # so that the file's size tells when one is due
)
_POSTGRES_TIMEOUTS = {"connect_timeout": "5", "keepalives_idle": "10", "tcp_user_timeout": "20000"}
_SEVERAL_HOSTS = re.compile(r"(?P<before>[^/]*//(?:[^/]*@)?)(?P<hosts>[^/?@]*,[^/?@]*)(?P<after>[/?][^@]*|)")


def _is_outage(context: ExceptionContext) -> bool:
    error = context.original_exception
    if code := getattr(error, "sqlite_errorcode", None):
        return code & 0xFF in _SQLITE_OUTAGES  # the higher bits only add detail
    if state := getattr(error, "sqlstate", None):
        return str(state).startswith(_POSTGRES_OUTAGES)
    return context.connection is None  # it could not connect


def is_disk_full(error: BaseException) -> bool:
    """Takes one of `UNAVAILABLE`."""
    cause = getattr(error, "orig", None)
    return getattr(cause, "sqlite_errorcode", None) == sqlite3.SQLITE_FULL or getattr(cause, "sqlstate", "") == "53100"


def _tell_faults_from_outages(context: ExceptionContext) -> Exception | None:
    if isinstance(context.sqlalchemy_exception, UNAVAILABLE) and not (context.is_disconnect or _is_outage(context)):
        return exc.ProgrammingError(context.statement, None, context.original_exception)
    return None


def parse_address(address: str) -> URL:
    """Also reads libpq's `host:port,host:port`, which SQLAlchemy takes only as options."""
    try:
        if not (several := _SEVERAL_HOSTS.fullmatch(address)):
            return make_url(address)
        servers = [make_url(f"postgresql://{server}") for server in several["hosts"].split(",")]
        url = make_url(several["before"] + several["after"])
    except (ValueError, exc.ArgumentError):
        raise UnusableStore("SEEDBED_DATABASE_URL has a host or a port that cannot be read.") from None
    hosts = ",".join(unquote(server.host or "") for server in servers)
    ports = ",".join(str(server.port or url.query.get("port", 5432)) for server in servers)
    return url.update_query_dict({"host": hosts, "port": ports})


def _checkpoint(connection: sqlite3.Connection, file: str) -> None:
    """Copies a long write-ahead log into the database, while a second connection keeps all writers out.

    SQLite's automatic checkpoints let them in. Before 3.51.3, one that begins the log anew just then can lose commits:
    https://sqlite.org/wal.html#walresetbug
    """
    with suppress(OSError, sqlite3.OperationalError):  # then it falls to the next writer
        if os.path.getsize(f"{file}-wal") > _LOG_BYTES:
            with closing(sqlite3.connect(file, timeout=0, isolation_level=None)) as guard:
                guard.execute("BEGIN IMMEDIATE")
                connection.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()


def _sqlite_engine(url: URL) -> Engine:
    if sqlite3.sqlite_version_info < _OLDEST_SQLITE:
        raise UnusableStore(
            f"This Python has SQLite {sqlite3.sqlite_version}, and {'.'.join(map(str, _OLDEST_SQLITE))} or later is "
            "needed. Use a newer one, or set SEEDBED_DATABASE_URL to a Postgres database."
        )
    engine = create_engine(url, connect_args={"timeout": _SQLITE_BUSY_SECONDS}, hide_parameters=True, **_POOL)

    @event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, entry: ConnectionPoolEntry) -> None:
        connection.isolation_level = None
        for pragma in _PRAGMAS:
            connection.execute(f"PRAGMA {pragma}")
        entry.info["file"] = connection.execute("PRAGMA database_list").fetchall()[0][2]

    @event.listens_for(engine, "begin")
    def begin(connection: Connection) -> None:
        options = connection.get_execution_options()
        # A reader that turns into a writer fails at once if another wrote meanwhile, so writers queue from the start.
        if not options.get("one_statement"):
            connection.exec_driver_sql("BEGIN IMMEDIATE" if options.get("writes") else "BEGIN")
        if options.get("writes"):
            connection.info["wrote"] = True

    @event.listens_for(engine, "checkin")
    def after_writing(connection: sqlite3.Connection | None, entry: ConnectionPoolEntry) -> None:
        if entry.info.pop("wrote", False) and connection is not None:
            _checkpoint(connection, entry.info["file"])

    return engine


def _postgres_engine(url: URL) -> Engine:
    """Nothing may outlast a transaction, not even a prepared statement: a pooler gives the next one another session."""
    defaults = dict(_POSTGRES_TIMEOUTS)
    if "," in ",".join(url.normalized_query.get("host", ())):
        defaults["target_session_attrs"] = "read-write"  # or the first standby that answers would do
    engine = create_engine(
        url.set(drivername="postgresql+psycopg", query={**defaults, **url.query}),
        # Left to a SQL_ASCII database's own encoding, the driver would return bytes for text.
        connect_args={"prepare_threshold": None, "client_encoding": "utf8"},
        # Whoever has waited for a lock must see what its holder wrote. The driver says this with each BEGIN.
        isolation_level="READ COMMITTED",
        pool_pre_ping=True,
        hide_parameters=True,
        **_POOL,
    )

    @event.listens_for(engine, "first_connect")
    def check_encoding(connection: Any, _: Any) -> None:
        if (encoding := connection.info.parameter_status("server_encoding")) not in ("UTF8", "SQL_ASCII"):
            log.warning("the database cannot store every character; use one in UTF8", extra={"encoding": encoding})

    @event.listens_for(engine, "begin")
    def begin(connection: Connection) -> None:
        # A writer that is frozen or cut off must not hold its locks for ever.
        if connection.get_execution_options().get("writes"):
            connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = '15s'")

    return engine


def make_engine(address: str) -> Engine:
    url = parse_address(address)
    try:
        engine = _sqlite_engine(url) if url.get_backend_name() == "sqlite" else _postgres_engine(url)
    except exc.ArgumentError as error:
        raise UnusableStore(f"SEEDBED_DATABASE_URL: {error}") from None
    event.listen(engine, "handle_error", _tell_faults_from_outages, retval=True)
    return engine

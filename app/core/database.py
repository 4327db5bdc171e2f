"""Sessions and column types that behave alike on Postgres and SQLite."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from datetime import UTC, datetime
from typing import Any, ClassVar

from sqlalchemy import (
    Connection,
    DateTime,
    Dialect,
    Double,
    Engine,
    MetaData,
    Select,
    Text,
    TypeDecorator,
    create_engine,
    event,
    exc,
    make_url,
)
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.orm import DeclarativeBase, Session, sessionmaker
from sqlalchemy.sql.functions import FunctionElement

from app.core import exact_json

# The database is down, unreachable or busy: the same work may succeed later. InternalError is how Postgres's driver
# reports a transaction that the server ended for stalling, and a server that is read-only during a failover.
UNAVAILABLE = (exc.OperationalError, exc.InterfaceError, exc.InternalError, exc.TimeoutError)

_SQLITE_BUSY_SECONDS = 10
_POSTGRES_TIMEOUTS = {"connect_timeout": "5", "keepalives_idle": "10", "tcp_user_timeout": "20000"}


class ExactJson(TypeDecorator[Any]):
    impl = Text
    cache_ok = True

    def process_bind_param(self, value: Any, dialect: Dialect) -> str | None:
        return None if value is None else exact_json.encode(value).decode()

    def process_result_value(self, value: str | None, dialect: Dialect) -> Any:
        return None if value is None else exact_json.decode(value)


class UtcTime(TypeDecorator[datetime]):
    impl = DateTime(timezone=True)
    cache_ok = True

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        if value is None:
            return None
        return value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC)


class DatabaseClock(FunctionElement[float]):
    """Seconds since 1970 by the database's clock, so that leases do not depend on machines agreeing."""

    type = Double()
    inherit_cache = True


@compiles(DatabaseClock, "postgresql")
def _postgres_clock(*_: Any, **__: Any) -> str:
    return "CAST(EXTRACT(EPOCH FROM clock_timestamp()) AS DOUBLE PRECISION)"


@compiles(DatabaseClock, "sqlite")
def _sqlite_clock(*_: Any, **__: Any) -> str:
    return "((julianday('now') - 2440587.5) * 86400.0)"


class Row(DeclarativeBase):
    metadata = MetaData(
        naming_convention={
            "pk": "pk_%(table_name)s",
            "ix": "ix_%(table_name)s_%(column_0_N_name)s",
            "uq": "uq_%(table_name)s_%(column_0_N_name)s",
            "fk": "fk_%(table_name)s_%(column_0_name)s",
        }
    )
    type_annotation_map: ClassVar[dict[Any, Any]] = {str: Text, float: Double, datetime: UtcTime}


def _sqlite_engine(address: str, **options: Any) -> Engine:
    engine = create_engine(address, connect_args={"timeout": _SQLITE_BUSY_SECONDS}, **options)

    @event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _: Any) -> None:
        connection.isolation_level = None
        for pragma in ("journal_mode=WAL", "synchronous=FULL", "foreign_keys=ON", "journal_size_limit=67108864"):
            connection.execute(f"PRAGMA {pragma}")

    @event.listens_for(engine, "begin")
    def begin(connection: Connection) -> None:
        options = connection.get_execution_options()
        # A reader that turns into a writer fails at once if another wrote meanwhile, so writers queue from the start.
        if not options.get("one_statement"):
            connection.exec_driver_sql("BEGIN IMMEDIATE" if options.get("writes") else "BEGIN")

    return engine


def _engine(address: str) -> Engine:
    url = make_url(address)
    options: dict[str, Any] = {"hide_parameters": True, "pool_size": 10, "max_overflow": 20, "pool_timeout": 15}
    if url.get_backend_name() == "sqlite":
        return _sqlite_engine(address, **options)
    url = url.set(drivername="postgresql+psycopg", query={**_POSTGRES_TIMEOUTS, **url.query})
    engine = create_engine(url, pool_pre_ping=True, **options)

    @event.listens_for(engine, "begin")
    def begin(connection: Connection) -> None:
        # A writer that is frozen or cut off must not hold its locks for ever.
        if connection.get_execution_options().get("writes"):
            connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = '15s'")

    return engine


class Database:
    """Never open one session inside a writing one: under SQLite it would wait for its own lock."""

    def __init__(self, address: str) -> None:
        self.engine = _engine(address)
        self._readers = sessionmaker(self.engine, expire_on_commit=False)
        self._writers = sessionmaker(self.engine.execution_options(writes=True), expire_on_commit=False)

    def look_up(self, query: Select[Any], **parameters: object) -> Any:
        """The query's one row, or None. For what every poll asks: a session would cost several times the query."""
        with self.engine.connect() as connection:
            return connection.execution_options(one_statement=True).execute(query, parameters).one_or_none()

    def read(self) -> AbstractContextManager[Session]:
        return self._readers()

    @contextmanager
    def write(self) -> Iterator[Session]:
        """One transaction, committed when the block ends well."""
        with self._writers.begin() as session:
            yield session

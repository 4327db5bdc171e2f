"""Databases and Redis servers that belong to one test, or one test process."""

import os
import secrets
import sqlite3
import tempfile
from contextlib import AbstractContextManager, closing, contextmanager
from pathlib import Path

import psycopg
from redis import Redis
from sqlalchemy import make_url

from app.launch.children import Child
from app.launch.embedded_redis import server_command, wait_for_redis

POSTGRES = os.environ.get("SEEDBED_TEST_POSTGRES")


def _administer(statement):
    with psycopg.connect(POSTGRES, autocommit=True) as connection:
        connection.execute(statement)


@contextmanager
def fresh_database():
    if not POSTGRES:
        with tempfile.TemporaryDirectory() as folder:
            yield f"sqlite:///{folder}/test.db"
        return
    name = f"seedbed_test_{secrets.token_hex(6)}"
    _administer(f"CREATE DATABASE {name}")
    try:
        yield make_url(POSTGRES).set(database=name).render_as_string(hide_password=False)
    finally:
        _administer(f"DROP DATABASE {name} WITH (FORCE)")


@contextmanager
def database_outage(url):
    """Postgres drops and refuses the database's connections. SQLite has none to drop, so its lock is held."""
    name = make_url(url).database
    if not POSTGRES:
        with closing(sqlite3.connect(name, timeout=60, isolation_level=None)) as connection:
            connection.execute("BEGIN EXCLUSIVE")
            yield
        return
    _administer(f"ALTER DATABASE {name} ALLOW_CONNECTIONS false")
    _administer(f"SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = '{name}'")
    try:
        yield
    finally:
        _administer(f"ALTER DATABASE {name} ALLOW_CONNECTIONS true")


class RedisServer(AbstractContextManager):
    def __init__(self):
        self._folder = tempfile.TemporaryDirectory(dir="/tmp")  # a socket's path must be short
        self._socket = Path(self._folder.name, "redis.sock")
        self.url = f"unix://{self._socket}"
        self.client = Redis.from_url(self.url)
        self.start()

    def start(self):
        embedded, *arguments = server_command(self._socket)
        self._child = Child(["redis-server" if POSTGRES else embedded, *arguments])
        wait_for_redis(self.url)

    def kill(self):
        self._child.process.kill()
        self._child.stop()

    @contextmanager
    def full(self):
        self.client.config_set("maxmemory", 1)
        try:
            yield
        finally:
            self.client.config_set("maxmemory", 0)

    def __exit__(self, *_):
        self.client.close()
        self.kill()
        self._folder.cleanup()

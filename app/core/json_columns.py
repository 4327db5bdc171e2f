"""Columns of JSON."""

from __future__ import annotations

import sqlite3
from typing import Any

from sqlalchemy import BigInteger, ColumnElement, Dialect, SQLColumnExpression, Text, TypeDecorator, func, type_coerce
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.compiler import SQLCompiler
from sqlalchemy.sql.functions import FunctionElement

from app.core import exact_json


class _Size(FunctionElement[int]):
    type = BigInteger()
    inherit_cache = True


@compiles(_Size)
def _size(element: _Size, compiler: SQLCompiler, **options: Any) -> str:
    """`octet_length` does not read the value. SQLite has it since 3.43."""
    is_old = compiler.dialect.name == "sqlite" and sqlite3.sqlite_version_info < (3, 43)
    return f"{'length' if is_old else 'octet_length'}({compiler.process(element.clauses, **options)})"


def json_bytes(*columns: SQLColumnExpression[Any]) -> ColumnElement[int]:
    """Their size together, which the database works out."""
    first, *others = (func.coalesce(_Size(column), 0) for column in columns)
    return sum(others, first + 0)


class JsonText(TypeDecorator[Any]):
    """JSON that is passed on without being parsed."""

    impl = Text
    cache_ok = True


class ExactJson(JsonText):
    """JSON in which a price keeps every digit."""

    cache_ok = True

    def process_bind_param(self, value: Any, dialect: Dialect) -> str | None:
        return None if value is None else exact_json.encode(value).decode()

    def process_result_value(self, value: str | None, dialect: Dialect) -> Any:
        return None if value is None else exact_json.decode(value)


def unparsed(column: SQLColumnExpression[Any]) -> ColumnElement[Any]:
    """Selects an `ExactJson` column as text, for a transaction that others wait for."""
    return type_coerce(column, JsonText)


def pre_encoded(value: Any) -> Any:
    """Stands for the value in an `ExactJson` column or a reply. Made before a transaction, it keeps that short."""
    return exact_json.verbatim(exact_json.encode(value))

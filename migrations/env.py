"""Run by `seedbed migrate`, which passes its connection, or by `alembic revision --autogenerate`."""

from typing import Any, Literal

from alembic import context
from sqlalchemy import Connection, TypeDecorator

from app.core.database import Database
from app.settings import Settings


def _render_plain_type(kind: str, item: Any, _: Any) -> str | Literal[False]:
    """A revision must not import the application, which goes on changing after it."""
    return f"sa.{item.impl!r}" if kind == "type" and isinstance(item, TypeDecorator) else False


def _run(connection: Connection, **options: Any) -> None:
    context.configure(connection, render_as_batch=True, render_item=_render_plain_type, **options)
    with context.begin_transaction():
        context.run_migrations()


if given := context.config.attributes.get("connection"):
    _run(given)
else:
    from migrations.models import Row

    with Database(Settings().database_address).write() as session:
        _run(session.connection(), target_metadata=Row.metadata)

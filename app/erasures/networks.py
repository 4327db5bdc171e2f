"""Takes the users out of the stored networks, in place."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from sqlalchemy import select

from app.core import blobs
from app.core.database import Database
from app.core.errors import ApiError
from app.engine.arrays import Ints
from app.erasures.traces import Traces, is_long
from app.ingest.columns.cells import looks_numeric
from app.ingest.edges.probability import LEVELS
from app.ingest.users import UserTable
from app.networks.editing import Changes, edit
from app.networks.storage import blob_ids, read_network_tables, read_users, write_network
from app.networks.tables import NetworkRow
from app.selectors.attributes import among

_NEARLY_ALL = 0.9
_REWRITTEN = ("users", "edges", "layout", "attributes", "vocabulary")


@dataclass(frozen=True)
class Survey:
    users_found: int
    network_ids: list[str]  # of those that hold anything of the users
    identifiers: list[str]  # this and the next two are as in `Traces`
    references: list[str]
    ordinary: list[str]
    referrers: list[str]  # the users whose attributes name an erased one


@contextmanager
def _unless_deleted(database: Database, network_id: str) -> Iterator[None]:
    try:
        yield
    except ApiError:
        with database.read() as session:
            if session.get(NetworkRow, network_id) is not None:
                raise


def _cells(column: pa.Array) -> pa.Array:
    return pc.drop_null(column.flatten() if pa.types.is_list(column.type) else column)


def _counts(column: pa.Array) -> Ints:
    """How many values each user has."""
    counts = pc.list_value_length(column).fill_null(0) if pa.types.is_list(column.type) else column.is_valid()
    return np.asarray(counts.to_numpy(zero_copy_only=False), np.int64)


def _user_tables(database: Database) -> Iterator[tuple[str, UserTable]]:
    with database.read() as session:
        networks = session.scalars(select(NetworkRow)).all()
    for network in networks:
        with _unless_deleted(database, network.id):
            yield network.id, read_users(database, network)


def survey(database: Database, traces: Traces) -> Survey:
    """An identifier is a long value that nobody else has, of an attribute in which nearly all users differ."""
    found, network_ids, identifiers = set[str](), [], set[str]()
    references, ordinary, referrers = set[str](), set[str](), set[str]()
    for network_id, users in _user_tables(database):
        erased = pa.array(among(users.ids, traces.ids))
        found.update(own := users.ids.filter(erased).to_pylist())
        refers = False
        for name, column in users.attributes.items():
            left = _without_references(column, users.ids, traces)
            cells = _cells(left.filter(pc.invert(erased)))
            ordinary.update(pc.unique(cells.filter(pa.array(among(cells, traces.ids)))).to_pylist())
            if left is not column:
                references.add(name)
                referrers.update(users.ids.filter(pa.array(_counts(left) < _counts(column))).to_pylist())
                refers = True
        if own or refers:
            network_ids.append(network_id)
        for column in users.attributes.values() if own else ():
            if pc.count_distinct(cells := _cells(column)).as_py() >= _NEARLY_ALL * len(cells):
                identifiers.update(filter(is_long, _cells(column.filter(erased)).to_pylist()))
    for _, users in _user_tables(database) if identifiers else ():
        others = pa.array(~among(users.ids, traces.ids))
        for cells in (_cells(column.filter(others)) for column in users.attributes.values()):
            identifiers -= set(cells.filter(pa.array(among(cells, pa.array(list(identifiers))))).to_pylist())
    return Survey(len(found), network_ids, sorted(identifiers), sorted(references), sorted(ordinary), sorted(referrers))


def _without_references(column: pa.Array, user_ids: pa.Array, traces: Traces) -> pa.Array:
    """Another user's attribute may name an erased one, as `invited_by` does. Gives the column itself if none does."""
    distinct = pc.unique(_cells(column))
    named = distinct.filter(pa.array(among(distinct, traces.ids))).to_pylist()
    holds_ids = bool(named) and (among(distinct, user_ids) | among(distinct, traces.ids)).mean() >= _NEARLY_ALL
    named = [each for each in named if each in traces.unmistakable or (holds_ids and not looks_numeric(each))]
    if not named:
        return column
    if not pa.types.is_list(column.type):
        return column.take(pa.array(np.arange(len(column)), mask=among(column, pa.array(named))))
    kept = ~among(column.flatten(), pa.array(named))
    counts = np.bincount(pc.list_parent_indices(column).to_numpy()[kept], minlength=len(column))
    offsets = pa.array(np.concatenate([[0], np.cumsum(counts)]), pa.int32())
    return pa.ListArray.from_arrays(offsets, column.flatten().filter(pa.array(kept)), mask=pa.array(counts == 0))


def erase_from_network(database: Database, network_id: str, traces: Traces) -> int:
    """Gives how many edges went. Everybody else stays, even without an edge."""
    with database.read() as session:
        network = session.get(NetworkRow, network_id)
    if network is None:
        return 0
    with _unless_deleted(database, network_id):
        tables, origin = read_network_tables(database, network)
        attributes = {name: _without_references(c, tables.user_ids, traces) for name, c in tables.attributes.items()}
        # Draws go by users' numbers, so drawing again would change every edge.
        rule = {"probability": "column"} if tables.read_as.get("probability") in LEVELS else {}
        tables = replace(tables, attributes=attributes, read_as=tables.read_as | rule)
        edited = edit(tables, origin, Changes(remove_users=traces.ids), keep_stranded=True)
        written = write_network(database, network.name, edited.tables, edited.origin)
        with database.write() as session:
            if (row := session.get(NetworkRow, network_id, with_for_update=True)) is not None:
                blobs.release(session, blob_ids(row))
                blobs.keep(session, blob_ids(written))
                for name in _REWRITTEN:
                    setattr(row, name, getattr(written, name))
                row.index_epoch += 1
                return network.edges - written.edges
    return 0

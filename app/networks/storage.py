"""A network's stored form.

Format 1: `layout` is `{"format": 1, "users": BLOB, "arrays": {name: BLOB}}`. The users are an Arrow table whose first
column is the ids and whose others are the attributes. Each array is raw and little-endian, as `_ARRAYS` says.

Format 2 adds what a change needs: `"options"`, those that the upload stated, and `"origin": {name: BLOB}` with any of
the arrays of `_ORIGIN`.
"""

from __future__ import annotations

import threading
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from app.core import blobs
from app.core.database import Database
from app.core.errors import ApiError, invalid
from app.core.ids import new_id, now
from app.core.services import Services
from app.engine.arrays import Ints
from app.engine.model.evidence import EVIDENCE
from app.engine.model.network import Network, NetworkOutline
from app.ingest.tables import NetworkTables
from app.ingest.users import UserTable
from app.networks.origin import Origin
from app.networks.tables import NetworkRow
from app.networks.vocabulary import describe
from app.selectors.population import Users

NETWORK_FORMAT = 2

_ARRAYS = {"offsets": "<i8", "sources": "<i4", "probability": "<f4", "shape": "<f4", "scale": "<f4"}
_ORIGIN: dict[str, Any] = {"evidence": EVIDENCE, "weights": "<f8", "listed": "?", "looped": "?", "newcomers": "?"}
_OF_USERS = ("listed", "looped", "newcomers")
_loading: dict[str, threading.Lock] = defaultdict(threading.Lock)


@dataclass(frozen=True, eq=False)
class LoadedNetwork:
    graph: Network
    users: Users
    newcomers: Ints  # users who came with a change
    users_blob_id: str  # an erasure gives the network another

    @property
    def nbytes(self) -> int:
        arrays = (vars(self.graph).get(name) for name in (*_ARRAYS, "evidence"))
        # Twice, for the tables that the engine derives from the edges and keeps with them.
        return 2 * sum(int(array.nbytes) for array in arrays if array is not None) + self.users.nbytes


def blob_ids(network: NetworkRow) -> list[str]:
    return [network.layout["users"], *network.layout["arrays"].values(), *network.layout.get("origin", {}).values()]


def lacks_weights(network: NetworkRow) -> bool:
    return network.read_as.get("probability") == "normalized" and "weights" not in network.layout.get("origin", {})


def _write_arrays(database: Database, arrays: Mapping[str, Any], types: Mapping[str, Any]) -> dict[str, str]:
    return {
        name: blobs.write_bytes(database, np.ascontiguousarray(arrays[name], stored_type).view("u1").data)
        for name, stored_type in types.items()
        if arrays[name] is not None
    }


def write_network(database: Database, name: str, tables: NetworkTables, origin: Origin | None = None) -> NetworkRow:
    """Writes the blobs. They expire unless the row is added and `blobs.keep` is called in one transaction."""
    users, origin = len(tables.user_ids), origin or Origin()
    offsets = np.searchsorted(tables.targets, np.arange(users + 1, dtype=np.int32))
    table = pa.table([tables.user_ids, *tables.attributes.values()], names=["", *tables.attributes])
    described = {attribute: describe(column) for attribute, column in tables.attributes.items()}
    return NetworkRow(
        id=new_id("net"),
        name=name,
        users=users,
        edges=len(tables.sources),
        has_delays=tables.scale is not None,
        index_epoch=0,
        created_at=now(),
        ancestor_ids=[],
        layout={
            "format": NETWORK_FORMAT,
            "users": blobs.write_table(database, table),
            "arrays": _write_arrays(database, vars(tables) | {"offsets": offsets}, _ARRAYS),
            "options": origin.options,
            "origin": _write_arrays(database, vars(origin), _ORIGIN),
        },
        attributes={attribute: summary.model_dump() for attribute, (summary, _) in described.items()},
        vocabulary={attribute: vocabulary.model_dump() for attribute, (_, vocabulary) in described.items()},
        read_as=tables.read_as,
        warnings=tables.warnings,
    )


def _read_array(database: Database, network: NetworkRow, name: str) -> NDArray[Any]:
    size = network.users + 1 if name == "offsets" else network.users if name in _OF_USERS else network.edges
    array = np.empty(size, (_ARRAYS | _ORIGIN)[name])
    content, filled = array.view("u1").data, 0
    for chunk in blobs.read_chunks(database, network.layout["arrays" if name in _ARRAYS else "origin"][name]):
        content[filled : filled + len(chunk)] = chunk
        filled += len(chunk)
    if filled != array.nbytes:
        raise ApiError(500, f"The stored form of network {network.id} is damaged. Upload it again.")
    return array


def _out_degrees(database: Database, network: NetworkRow) -> Ints:
    """From the edges' sources alone, a chunk at a time, so that no graph is held."""
    degrees = np.zeros(network.users, np.int64)
    for chunk in blobs.read_chunks(database, network.layout["arrays"]["sources"]):
        degrees += np.bincount(np.frombuffer(chunk, _ARRAYS["sources"]), minlength=network.users)
    return degrees


def read_users(database: Database, network: NetworkRow) -> UserTable:
    if network.layout["format"] > NETWORK_FORMAT:
        raise ApiError(500, f"Network {network.id} was stored by a later release, which is needed to read it.")
    table = blobs.read_table(database, network.layout["users"])
    ids, *columns = (column.combine_chunks() for column in table.columns)
    return UserTable(ids, dict(zip(table.column_names[1:], columns, strict=True)))


def _read_graph(database: Database, network: NetworkRow) -> Network:
    return Network(network.id, **{name: _read_array(database, network, name) for name in network.layout["arrays"]})


def read_network_tables(database: Database, network: NetworkRow) -> tuple[NetworkTables, Origin]:
    """What `write_network` was given."""
    users, graph = read_users(database, network), _read_graph(database, network)
    edges = graph.sources, graph.targets(), graph.probability, graph.shape, graph.scale
    arrays = {name: _read_array(database, network, name) for name in network.layout.get("origin", {})}
    origin = Origin(network.layout.get("options", {}), **arrays)
    return NetworkTables(users.ids, *edges, users.attributes, network.read_as, network.warnings), origin


def _with_edges(database: Database, network: NetworkRow, loaded: LoadedNetwork) -> LoadedNetwork:
    graph = _read_graph(database, network)
    if "evidence" in network.layout.get("origin", {}):
        graph = replace(graph, evidence=_read_array(database, network, "evidence"))
    return replace(loaded, graph=graph)


def _outline(network: NetworkRow) -> NetworkOutline:
    return NetworkOutline(network.id, network.users, network.edges, network.has_delays)


def _load(services: Services, network: NetworkRow, with_edges: bool) -> LoadedNetwork:
    """From the process's cache where it can. Threads that want one network read it once."""
    if not network.users:
        raise invalid("/network_id", "All users of the network have been erased.")
    with _loading[network.id]:
        database, cached = services.database, services.networks.get(network.id)
        if cached is not None and cached.users_blob_id == network.layout["users"]:
            loaded: LoadedNetwork = cached
        else:
            users, has_newcomers = read_users(database, network), "newcomers" in network.layout.get("origin", {})
            newcomers = np.flatnonzero(_read_array(database, network, "newcomers") if has_newcomers else [])
            selectable = Users(users.ids, users.attributes, partial(_out_degrees, database, network))
            loaded = LoadedNetwork(_outline(network), selectable, newcomers, network.layout["users"])
        if with_edges and isinstance(loaded.graph, NetworkOutline):
            loaded = _with_edges(database, network, loaded)
        if loaded is not cached:
            services.networks.put(network.id, loaded)
        return loaded


def load_network(services: Services, network: NetworkRow) -> LoadedNetwork:
    return _load(services, network, with_edges=True)


def load_users(services: Services, network: NetworkRow) -> LoadedNetwork:
    """With an outline for its graph. That is enough to check a round and to bill one, and all that the API loads."""
    return replace(_load(services, network, with_edges=False), graph=_outline(network))

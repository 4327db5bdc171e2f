"""Reads an edge file, and perhaps a user file, into a network's tables."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow as pa

from app.ingest.columns.ids import merge_users
from app.ingest.edges.pairs import merge_pairs, seems_listed_once
from app.ingest.edges.probability import edge_probabilities, settle_rule
from app.ingest.edges.rows import read_edge_rows
from app.ingest.options import NetworkOptions, ReadLimits
from app.ingest.reading import Progress, Reading, listed
from app.ingest.tables import FileError, NetworkTables
from app.ingest.users import UserTable, read_users, user_table


def read_network(
    edges: Path, users: Path | None, options: NetworkOptions, limits: ReadLimits, progress: Progress | None = None
) -> NetworkTables:
    """Raises `FileError`. `progress` is called between blocks, and may raise to stop the work."""
    with TemporaryDirectory(prefix="seedbed-") as scratch:
        reading = Reading("edges", options.dialect, limits, Path(scratch), progress=progress)
        network = read_edges(edges, options, reading)
    table, user_reading = read_user_file(users, network.user_ids, options, limits, progress, options.dialect.encoding)
    if table is None:
        return network
    if replaced := [name for name in table.attributes if name in network.attributes]:
        user_reading.warn(f"its {listed(replaced)} replaced the graph file's.")
    return replace(
        _with_users(network, table),
        read_as=network.read_as | {"users": user_reading.read_as},
        warnings=network.warnings + user_reading.warnings,
    )


def read_user_file(
    path: Path | None,
    known: pa.Array,
    options: NetworkOptions,
    limits: ReadLimits,
    progress: Progress | None,
    fallback_encoding: str | None,
) -> tuple[UserTable | None, Reading]:
    with TemporaryDirectory(prefix="seedbed-") as scratch:
        reading = Reading("users", options.users_dialect, limits, Path(scratch), "users_", progress, fallback_encoding)
        if path is not None:
            return read_users(path, known, options.users_key, reading), reading
    if options.users_key:
        raise FileError("`users_key` does not apply without a users file.", part="users_key")
    reading.refuse_options(*vars(options.users_dialect), because="without a users file")
    return None, reading


def read_edges(path: Path, options: NetworkOptions, reading: Reading) -> NetworkTables:
    rows = read_edge_rows(path, options, reading)
    rule = reading.read_as["probability"] = settle_rule(options.probability, rows, reading)
    pairs = merge_pairs(rows, reading)
    if rows.direction_is_assumed and seems_listed_once(pairs, len(rows.user_ids)):
        reading.read_as["direction_in_doubt"] = True
        reading.warn(
            "it was read as directed, but no pair is listed both ways, as if each mutual link were written once. If "
            "so, set `direction=undirected`, or seeds and forecasts will be wrong; if not, `direction=directed`."
        )
    probability = edge_probabilities(rule, rows, pairs, reading).astype(np.float32)
    if not probability.any():
        reading.warn("every probability is 0, so nothing can spread.")
    shape = scale = None
    if "rate" in pairs.measures:
        shape, scale = np.ones_like(probability), (1 / pairs.measures["rate"]).astype(np.float32)
        reading.read_as["delays"] = "exponential"
    elif "scale" in pairs.measures:
        shape, scale = pairs.measures["shape"].astype(np.float32), pairs.measures["scale"].astype(np.float32)
        reading.read_as["delays"] = "weibull"
    network = NetworkTables(
        rows.user_ids, pairs.sources, pairs.targets, probability, shape, scale, {}, reading.read_as, reading.warnings
    )
    if rows.counted_users is not None:
        network = _with_users(network, UserTable(rows.counted_users, {}))
    if rows.nodes is not None and rows.nodes.sample:
        edge_rows = reading.read_as["rows"]
        nodes = user_table(rows.nodes, rows.nodes.load(range(len(rows.nodes.names))), key=0)
        reading.read_as["rows"] = edge_rows
        network = _with_users(network, nodes)
        if undeclared := len(network.user_ids) - len(nodes.ids):
            reading.warn(f"its edges name {undeclared:,} users that are not among its nodes. They were kept.")
    return network


def _with_users(network: NetworkTables, table: UserTable) -> NetworkTables:
    """New users fall in among the old, which keep their order, so the edges stay sorted."""
    ids, moved = merge_users(network.user_ids, table.ids)
    attributes: dict[str, pa.Array] = network.attributes
    if len(ids) > len(network.user_ids):
        attributes = UserTable(network.user_ids, attributes).aligned(ids)
        network = replace(network, user_ids=ids, sources=moved[network.sources], targets=moved[network.targets])
    return replace(network, attributes=attributes | table.aligned(ids))

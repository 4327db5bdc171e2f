"""Reads the four files of a change."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.ingest import vocabulary
from app.ingest.columns.cells import Floats, encode, matches, positions_in
from app.ingest.columns.ids import check_ids, line_finder, require_filled
from app.ingest.columns.lookalikes import warn_of_lookalikes
from app.ingest.edges.pairs import Pairs, is_listed_both_ways, merge_pairs
from app.ingest.edges.probability import settle_rule
from app.ingest.edges.rows import EdgeRows, read_edge_rows
from app.ingest.formats.detection import open_table
from app.ingest.layout.header import Expectation
from app.ingest.layout.table import Loaded, Table
from app.ingest.options import EDGE_OPTIONS, USER_OPTIONS, NetworkOptions
from app.ingest.reading import Reading, counted, listed
from app.ingest.tables import NetworkTables
from app.ingest.user_list import USER_LIST_OPTIONS
from app.ingest.users import UserTable, user_table
from app.networks.editing import Changes, Edges, by_rule
from app.networks.inheritance import InheritedReader, says_who_follows, settled_columns
from app.networks.origin import Origin
from app.selectors.population import Users
from app.web.spreadsheets import undo_no_formula

PART_OPTIONS = {
    "add": EDGE_OPTIONS,
    "remove": tuple(name for name in EDGE_OPTIONS if name != "weight_column"),
    "users": USER_OPTIONS,
    "remove_users": USER_LIST_OPTIONS,
}
# The encoding only serves text that is not UTF-8. Under `layout=adjacency`, `a b 0.5` would make a user of a weight.
_NOT_INHERITED = {"encoding", "layout"}
_WEIGHED_RULES = ("column", "normalized", "counts")


class ChangeFiles:
    """Reads a change's files as its parent's were read. `read` raises `FileError`."""

    def __init__(self, parent: NetworkTables, origin: Origin, reader: InheritedReader) -> None:
        self._parent, self._options, self._reader = parent, origin.options, reader
        is_learned = "probability" not in parent.read_as
        self._edges_read_as: dict[str, Any] = parent.read_as.get("edges", {}) if is_learned else parent.read_as
        self._users_read_as: dict[str, Any] = parent.read_as.get("users", {})
        # Learned edges stay as they were learned, so new ones bring their own numbers.
        self._rule = parent.read_as.get("probability", "column" if parent.scale is None else "auto")

    def read(self, paths: Mapping[str, Path]) -> Changes:
        readers = {"add": self._add, "remove": self._remove, "users": self._users, "remove_users": self._remove_users}
        read = {}
        for part, path in paths.items():
            read_as = self._edges_read_as if part in ("add", "remove") else self._users_read_as or self._edges_read_as
            encoding = None if read_as.get("encoding", "utf").startswith("utf") else read_as["encoding"]
            read[part] = self._reader.read(part, self._inherited(part), encoding, partial(readers[part], path))
        return Changes(**read)

    def _inherited(self, part: str) -> dict[str, str]:
        if part == "remove_users":
            return {}
        if part == "users":
            options = {name.removeprefix("users_"): v for name, v in self._options.items() if name.startswith("users_")}
        else:
            options = settled_columns(self._edges_read_as) | self._options
        return {name: options[name] for name in sorted(options.keys() & set(PART_OPTIONS[part]) - _NOT_INHERITED)}

    def _rows(self, path: Path, rule: str | float, reading: Reading) -> EdgeRows:
        stated = self._reader.stated.get("direction") or self._options.get("direction")
        settled = self._edges_read_as.get("direction")
        by_header = stated is None and settled == "reversed" and says_who_follows(self._edges_read_as)
        direction = stated or (settled if settled in ("undirected", "reversed") and not by_header else None)
        rows = read_edge_rows(path, NetworkOptions(direction, rule, dialect=reading.dialect), reading)
        if by_header and not says_who_follows(reading.read_as):
            raise reading.error(
                "the parent's header said who follows whom, and this one does not. Give it the same header, or set "
                "`direction` to `directed` (source influences target) or `reversed` (source follows target)."
            )
        return rows

    def _remove(self, path: Path, reading: Reading) -> Edges:
        rows = self._rows(path, 1.0, reading)
        rows.measures.clear()
        pairs = _pairs(rows, reading)
        return Edges(rows.user_ids, pairs.sources, pairs.targets, looped=rows.sources[rows.sources == rows.targets])

    def _add(self, path: Path, reading: Reading) -> Edges:
        rule = self._rule
        rows = self._rows(path, rule, reading)
        if rule == "auto":
            rule = "column" if "weight" in rows.measures else 1.0
        self._check_measures(rows, rule, reading)
        settle_rule(rule, rows, reading)
        self._warn_of_lookalikes(rows.user_ids, reading)
        pairs = _pairs(rows, reading)
        looped = rows.sources[rows.sources == rows.targets]
        edges = Edges(rows.user_ids, pairs.sources, pairs.targets, {"weight": self._weights(rows, pairs)}, looped)
        edges.measures["probability"] = by_rule(rule, edges)
        if "rate" in pairs.measures:
            edges.measures.update(shape=np.ones(len(pairs.sources)), scale=1 / pairs.measures["rate"])
        elif "scale" in pairs.measures:
            edges.measures.update(shape=pairs.measures["shape"], scale=pairs.measures["scale"])
        return edges

    def _warn_of_lookalikes(self, ids: pa.Array, reading: Reading) -> None:
        """A newcomer `ANN` is probably the parent's `ann`."""
        known = self._parent.user_ids
        new = ids.filter(pa.array(positions_in(ids, known) < 0))
        if len(new) and not pc.all(pc.ascii_is_decimal(new)).as_py():
            warn_of_lookalikes(pa.concat_arrays([known, new]), _no_line, reading, "users")

    def _check_measures(self, rows: EdgeRows, rule: str | float, reading: Reading) -> None:
        """Every edge of a network has the same kinds of number."""
        has_delays, has_weights = bool({"rate", "scale"} & set(rows.measures)), "weight" in rows.measures
        if has_delays != (self._parent.scale is not None):
            raise reading.error(
                "it has delays, and the network has none. Remove them, or upload the whole network again."
                if has_delays
                else "the network's edges have delays, so new ones need a `rate`, or a `shape` and a `scale`."
            )
        counts_rows = "weights" in self._edges_read_as
        if rule in _WEIGHED_RULES and not (has_weights or counts_rows):
            what = "probability" if rule == "column" else "weight"
            raise reading.error(
                f"each of the network's edges has its own {what}, so new ones need one too. Add a `{what}` column, "
                f"or name it with {reading.option('weight_column')}."
            )
        unused = reading.read_as.get("unused_columns", [])
        if rule not in _WEIGHED_RULES and set(unused) - set(self._edges_read_as.get("unused_columns", [])):
            reading.warn(f"{listed(unused)} went unused. As in the parent, `probability={rule}`.")

    def _weights(self, rows: EdgeRows, pairs: Pairs) -> Floats:
        """Without a column, how many rows name the pair. Two are one if both files list each link both ways."""
        if "weight" in pairs.measures:
            return pairs.measures["weight"]
        parent = self._edges_read_as
        all_repeated = 2 * parent.get("repeated_pairs", 0) >= parent.get("rows", 1) - parent.get("self_loops", 0)
        return pairs.listings / (2 if all_repeated and is_listed_both_ways(rows) else 1)

    def _open_users(self, path: Path, key: str | None, reading: Reading, *, has_attributes: bool) -> Table:
        def is_header(cells: list[str]) -> bool:
            return key in cells or bool(vocabulary.user_keys(cells))

        def is_data(cells: list[str]) -> bool:
            ids = self._parent.user_ids
            return not is_header(cells[:1]) and pc.index(ids, pa.scalar(cells[0], ids.type)).as_py() >= 0

        usual = has_attributes and self._users_read_as.get("header", True)
        return open_table(path, Expectation(is_header, is_data, usual, one_column_will_do=True), reading)

    def _key_column(self, table: Table) -> list[int]:
        """The parent's, if this file has it, or else those that are named like an id."""
        key = self._users_read_as.get("key", "")
        alike = [p for p in range(len(table.names)) if vocabulary.folded(table.label(p)) == vocabulary.folded(key)]
        return alike if key and alike else vocabulary.user_keys(table.names)

    def _without_total(self, loaded: Loaded, key: int, reading: Reading) -> None:
        cells = loaded.row(-1)
        is_known = positions_in(loaded.columns[key][-1:], self._parent.user_ids)[0] >= 0
        if loaded.ends_in_total() and not is_known and sum(any(map(str.isalpha, cell)) for cell in cells) == 1:
            reading.warn("passed over the last row, which is a total.", loaded.lines[-1])
            loaded.cut(slice(-1))

    def _users(self, path: Path, reading: Reading) -> UserTable:
        stated = self._reader.stated.get("users_key")
        table = self._open_users(path, stated or self._users_read_as.get("key"), reading, has_attributes=True)
        keys = [table.find(stated, "`users_key`")] if stated else self._key_column(table)
        known = Users(self._parent.user_ids, self._parent.attributes)
        leading = [p for p in table.filled() if not table.is_index(p)][:1]
        keys = keys or [p for p in leading if known.column_named(table.names[p]) is None]
        if len(keys) != 1:
            raise reading.error(f"it is not clear which of {table.labels()} holds the ids. Set `users_key`.")
        reading.read_as["key"] = table.label(keys[0])
        loaded = table.load(range(len(table.names)))
        self._without_total(loaded, keys[0], reading)
        if reading.dialect.list_columns is None and (lists := list(_comma_lists(table, loaded, known))):
            reading.dialect = replace(reading.dialect, list_columns=",".join(lists))
        users = user_table(table, loaded, keys[0])
        self._warn_of_lookalikes(users.ids, reading)
        attributes = {known.column_named(name) or name: values for name, values in users.attributes.items()}
        if len(attributes) < len(users.attributes):
            raise reading.error(f"two of the columns {table.labels()} name one attribute. Remove one.")
        if lacking := [name for name in known.columns if name not in attributes]:
            reading.warn(f"it lacks {listed(lacking)}. A row is replaced whole, so its users now have no value there.")
        if new := [name for name in attributes if name not in known.columns]:
            reading.warn(f"it adds {counted(len(new), 'attribute')}, {listed(new)}, which other users lack.")
        return UserTable(users.ids, attributes)

    def _remove_users(self, path: Path, reading: Reading) -> pa.Array:
        table = self._open_users(path, self._users_read_as.get("key"), reading, has_attributes=False)
        key = table.column_for("user_column", self._key_column(table) or table.filled())
        if key is None:
            raise reading.error("it lists no users.")
        if others := [position for position in table.filled() if position != key]:
            reading.warn(f"every row counts, whatever it has under {table.labels(others)}.")
        reading.read_as["key"] = table.label(key)
        loaded = table.load([key])
        require_filled(loaded.columns[0], loaded.lines, reading, "user's id")
        ids, codes = encode(loaded.columns[0])
        check_ids(ids, line_finder(loaded.lines, codes), reading)
        return pc.if_else(pa.array(positions_in(ids, self._parent.user_ids) >= 0), ids, undo_no_formula(ids))


def _no_line(user: int) -> Any:
    return None


def _pairs(rows: EdgeRows, reading: Reading) -> Pairs:
    """Unlike a whole network, a change may hold nothing but self-loops."""
    if (rows.sources != rows.targets).any():
        return merge_pairs(rows, reading)
    reading.warn(f"dropped {counted(len(rows.lines), 'self-loop')}; the users stay.", rows.lines[0])
    nobody = rows.sources[:0]
    return Pairs(nobody, nobody, {name: values[:0] for name, values in rows.measures.items()}, nobody)


def _comma_lists(table: Table, loaded: Loaded, known: Users) -> Iterable[str]:
    """The positions of columns that the parent split at commas. A few rows may be too few to show that."""
    for position, name in enumerate(table.names):
        column = known.column_named(name)
        if column is None or not pa.types.is_list((values := known.columns[column]).type):
            continue
        if matches(loaded.columns[position], r"^[^\[|;]*,[^|;]*$").any() and not matches(values.flatten(), ",").any():
            yield str(position + 1)

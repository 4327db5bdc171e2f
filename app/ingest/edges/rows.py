"""An edge file's rows, with numbered users and checked numbers, before they are merged into a network."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.ingest import vocabulary
from app.ingest.columns.cells import (
    Bools,
    Column,
    Floats,
    Ints,
    Ints32,
    equals,
    first,
    flags,
    looks_numeric,
    matches,
)
from app.ingest.columns.ids import as_keys, check_ids, line_finder, number_keys, require_filled
from app.ingest.columns.numbers import read_floats
from app.ingest.decoding.text import Text
from app.ingest.edges.declarations import Declarations, declared_users, read_comments, take_size_line
from app.ingest.edges.direction import find_both_ways, warn_of_unread_words
from app.ingest.edges.roles import EDGE_TABLE, find_edge_columns
from app.ingest.formats.detection import open_file, text_table
from app.ingest.formats.shapes import other_shape
from app.ingest.layout.grid import EvenGrid, Grid, RaggedGrid
from app.ingest.layout.table import GraphDocument, Loaded, Table, TextRow
from app.ingest.options import EDGE_LAYOUTS, EDGE_OPTIONS, NetworkOptions
from app.ingest.reading import Reading, shown

# Delays are stored in single precision.
DELAY_RANGES = {"rate": (1e-30, 1e30), "scale": (1e-30, 1e30), "shape": (0.01, 1000.0)}
_NO_USER = r"^(\\N|NULL|null|NA|<NA>|NaN|nan|None|0\.[0-9]+)$"
_LIST = r"""^(\[(["'].*["']|[0-9]+([, ]+[0-9]+)+|)\]|\{(["'].*|.*,.*|)\})$"""
_BETWEEN_IDS = re.compile(r"[,;|] ?| ")
_THOUSANDS = r"[1-9]\d{0,2}([, ]\d{3})+(\.\d+)?"


@dataclass
class EdgeRows:
    """One entry a row. The source influences the target."""

    user_ids: pa.Array
    sources: Ints32
    targets: Ints32
    lines: Ints
    both_ways: Bools
    measures: dict[str, Floats] = field(default_factory=dict)  # any of weight, rate, shape and scale
    is_probability: bool = False  # the weights' column is named so
    direction_is_assumed: bool = False  # neither the file nor the upload says which way its rows run
    nodes: Table | None = None  # of a graph file
    counted_users: pa.Array | None = None  # implied by an `n m` line, a matrix or adjacency lists


def read_edge_rows(path: Path, options: NetworkOptions, reading: Reading) -> EdgeRows:
    reading.allow_options(EDGE_OPTIONS)
    reading.allow_layouts(EDGE_LAYOUTS)
    opened = open_file(path, EDGE_TABLE, reading)
    table = text_table(opened, EDGE_TABLE, reading) if isinstance(opened, Text) else opened
    if isinstance(table, GraphDocument):
        nodes, declared, table = table.users, Declarations(undirected=table.undirected), table.edges
    else:
        table = (
            _reshaped(table)
            if reading.read_as["format"] in ("parquet", "json") and "header" not in reading.read_as
            else table
        )
        nodes, declared = None, read_comments(table)
    if reading.dialect.layout != "rows" and "layout" not in reading.read_as:
        reading.refuse_options("layout", because="to this kind of file")
    if declared.style:
        reading.read_as["format"] = declared.style
    if not table.sample:
        table.load([])  # names the fault, which is mostly that there are no rows

    columns = find_edge_columns(table, options.probability, declared.style)
    loaded = table.load(list(columns.positions.values()))
    size_line = take_size_line(table, loaded, declared)
    _drop_total(loaded, reading)
    nodes = nodes or _take_user_rows(table, loaded, columns.positions)
    if not len(loaded.lines):
        raise reading.error("it has no edges.")
    cells, lines = dict(zip(columns.positions, loaded.columns, strict=True)), loaded.lines
    del loaded  # each column's text is let go as soon as it has been converted

    for end in ("source", "target"):
        require_filled(cells[end], lines, reading, end)
    keys = as_keys(cells.pop("source"), cells.pop("target"))
    pa.default_memory_pool().release_unused()
    ids, (sources, targets) = number_keys(keys)
    del keys
    line_of = line_finder(lines, sources, targets)
    check_ids(ids, line_of, reading)
    if nodes is None or not nodes.sample:  # a declared node may be a tuple, which JSON writes as a list
        _refuse_lists(ids, line_of, reading)
        _refuse_joined_ids(table, columns.positions, lines)
    _warn_of_stray_text(ids, line_of, reading)
    both_ways = find_both_ways(
        cells.pop("direction", None), bool(declared.undirected), options.direction, lines, reading
    )
    if options.direction is None and not both_ways.all():
        warn_of_unread_words(table, columns.positions, follows=columns.follows)
    # A header that says who follows whom has turned the edges round already.
    if options.direction == "reversed" and not columns.follows:
        sources, targets = targets, sources
    turned = options.direction == "reversed" or columns.follows
    reading.read_as["direction"] = (
        "undirected" if both_ways.all() else "mixed" if both_ways.any() else "reversed" if turned else "directed"
    )

    rows = EdgeRows(ids, sources, targets, lines, both_ways, is_probability=columns.is_probability, nodes=nodes)
    rows.direction_is_assumed = (
        options.direction is None
        and declared.undirected is None
        and not turned
        and "direction" not in columns.positions
    )
    for name in list(cells):
        label = table.names[columns.positions[name]]
        what = "probability" if name == "weight" and columns.is_probability else name
        if what == "weight" and options.probability == "auto" and equals(cells[name], "").all():
            reading.warn(f"the column {shown(label)} is empty, and was not used.")
            continue
        rows.measures[name] = _measure(cells.pop(name), what, label, lines, reading)
    rows.counted_users = declared_users(size_line, ids, declared, reading) if size_line else table.users
    pa.default_memory_pool().release_unused()
    return rows


def _reshaped(table: Table) -> Table:
    """Parquet and JSON records always have names, which may be the users of a matrix."""
    if "layout" in table.reading.read_as or EDGE_TABLE.knowing(table.reading.dialect).is_header(table.names):
        return table
    order = sorted(range(len(table.names)), key=lambda position: not table.is_index(position))
    head = [TextRow(line, [row[p] for p in order]) for line, row in enumerate([table.names, *table.sample])]

    def grids() -> Iterator[Grid]:
        yield RaggedGrid.from_rows(head[:1])
        yield from (EvenGrid(columns, lines) for columns, lines in table.batches(order))

    return other_shape(head, grids, EDGE_TABLE, table.reading) or table


def _take_user_rows(table: Table, loaded: Loaded, positions: dict[str, int]) -> Table | None:
    """A graph database exports users and edges as one table, in which a user has an id and no ends."""
    keys = [p for p in vocabulary.user_keys(table.names) if p not in positions.values()]
    if not keys or not (is_user := equals(loaded.columns[0], "") & equals(loaded.columns[1], "")).any():
        return None
    others = [keys[0], *(p for p in table.filled() if p not in (keys[0], *positions.values()))]
    users = table.load(others)
    users.keep(np.isin(users.lines, loaded.lines[is_user]))
    loaded.keep(~is_user)
    table.reading.read_as |= {"rows": len(loaded.lines), "user_rows": len(users.lines)}
    columns = {table.label(p): cells.to_pylist() for p, cells in zip(others, users.columns, strict=True)}
    filled = {name: cells for name, cells in columns.items() if any(cells) or name == table.label(keys[0])}
    return Table.from_columns(table.reading, filled, users.lines.tolist())


def _drop_total(loaded: Loaded, reading: Reading) -> None:
    if not loaded.ends_in_total():
        return
    ends = loaded.row(-1)[:2]
    words = [cell for cell in ends if cell and not looks_numeric(cell)]
    if len(words) < 2 and not any(equals(column[:-1], word).any() for column in loaded.columns[:2] for word in words):
        reading.warn("passed over the last row, which is a total.", loaded.lines[-1])
        loaded.cut(slice(-1))


def _refuse_lists(ids: pa.Array, line_of: Callable[[int], int], reading: Reading) -> None:
    if (user := first(matches(ids, _LIST))) is not None:
        cause = f"{shown(ids[user].as_py())} is a list or a record, not an id. Write one row for each edge."
        raise reading.error(cause, line_of(user))


def _refuse_joined_ids(table: Table, positions: dict[str, int], lines: Ints) -> None:
    """In `ann<TAB>bob,cy`, the second cell is an adjacency list, if such cells are made of other rows' users."""
    for one, other in (("source", "target"), ("target", "source")):
        users, cells = set(table.sampled(positions[one])), table.sampled(positions[other])
        if table.reading.dialect.layout or len(users) < len(cells) or any(map(_BETWEEN_IDS.search, users)):
            continue
        joined = [cell for cell in cells if _BETWEEN_IDS.search(cell) and not re.fullmatch(_THOUSANDS, cell)]
        lists = [
            cell
            for cell in joined
            if users.intersection(parts := _BETWEEN_IDS.split(cell)) or all(map(str.isdigit, parts))
        ]
        if 2 * len(lists) >= len(joined) > len(cells) / 10:
            cause = f"{shown(lists[0])} is an adjacency list, not an id. Write one row for each edge."
            raise table.reading.error(cause, lines[min(cells.index(lists[0]), len(lines) - 1)])


def _warn_of_stray_text(ids: pa.Array, line_of: Callable[[int], int], reading: Reading) -> None:
    """A few words among many numbers are more likely a note, a header or a missing value than users."""
    text = ~flags(pc.ascii_is_decimal(ids))
    if (user := first(text)) is not None and text.sum() <= min(4, len(ids) / 2 - 1):
        reading.warn(
            f"nearly all ids are numbers, but {shown(ids[user].as_py())} is not. It was kept as a user.",
            line_of(user),
        )
    elif user is not None and (user := first(matches(ids, _NO_USER))) is not None:
        reading.warn(
            f"{shown(ids[user].as_py())} looks like a missing value or a weight, not an id. It was kept as a user.",
            line_of(user),
        )


def _measure(cells: Column, what: str, label: str, lines: Ints, reading: Reading) -> Floats:
    in_percent = what not in DELAY_RANGES and bool(vocabulary.PERCENT.search(label))
    values = read_floats(cells, lines, reading, what, in_percent=in_percent)
    if what in DELAY_RANGES:
        low, high = DELAY_RANGES[what]
        if (row := first((values < low) | (values > high))) is not None:
            cause = f"the {what} must be above 0 (from {low:g} to {high:g}), not {shown(cells[row].as_py())}."
            raise reading.error(cause, lines[row])
    return values

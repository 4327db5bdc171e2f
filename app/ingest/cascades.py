"""Reads a log of who adopted what and when, with the links that are allowed and the users' attributes."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pyarrow as pa

from app.ingest import vocabulary
from app.ingest.columns.cells import Floats, Ints, Ints32, equals, first, looks_numeric, matches, run_starts
from app.ingest.columns.ids import SPREADSHEET_ERROR, check_ids, line_finder, merge_users, number_users
from app.ingest.columns.lookalikes import warn_of_changed_ids
from app.ingest.columns.times import read_times
from app.ingest.decoding.text import Text
from app.ingest.formats.cascade_lines import read_cascade_lines
from app.ingest.formats.delimited import read_head
from app.ingest.formats.detection import open_file, text_table
from app.ingest.layout.header import Expectation
from app.ingest.layout.split_times import with_whole_times
from app.ingest.layout.table import GraphDocument, Loaded, Table
from app.ingest.network import read_edges, read_user_file
from app.ingest.options import CASCADE_LAYOUTS, CASCADE_OPTIONS, CascadeOptions, NetworkOptions, ReadLimits
from app.ingest.reading import Progress, Reading, counted, shown
from app.ingest.tables import FileError
from app.ingest.users import UserTable


def _is_header(cells: list[str]) -> bool:
    parts = (vocabulary.named(cells, vocabulary.CASCADE), vocabulary.user_keys(cells))
    return bool(vocabulary.named(cells, vocabulary.TIME) and any(parts))


_CASCADE_TABLE = Expectation(_is_header, is_data=lambda cells: len(cells) > 2 and looks_numeric(cells[2]))


@dataclass(frozen=True, eq=False)
class CascadeTables:
    """Cascade c is `offsets[c]:offsets[c + 1]` of `adopters` and `times`, earliest first, each user once."""

    user_ids: pa.Array
    offsets: Ints
    adopters: Ints32
    times: Floats
    time_unit: str
    links: tuple[Ints32, Ints32] | None  # sources and targets, sorted by target
    attributes: dict[str, pa.Array]
    read_as: dict[str, Any]
    warnings: list[str]


def read_cascades(
    cascades: Path,
    edges: Path | None,
    users: Path | None,
    options: CascadeOptions,
    limits: ReadLimits,
    progress: Progress | None = None,
) -> CascadeTables:
    """Reads a log of adoptions, with its links and users if they are given. Raises `FileError`."""
    link_options = NetworkOptions(
        options.direction, 1.0, options.users_key, options.edges_dialect, options.users_dialect
    )
    with TemporaryDirectory(prefix="seedbed-") as scratch:
        reading = Reading("cascades", options.dialect, limits, Path(scratch), progress=progress)
        ids, offsets, adopters, times, unit = _read_log(cascades, options.time_unit, reading)
        link_reading = Reading("edges", options.edges_dialect, limits, Path(scratch), "edges_", progress)
        link_reading.fallback_encoding = options.dialect.encoding
        if edges is None:
            link_reading.refuse_options(*vars(options.edges_dialect), because="without an edges file")
            if options.direction:
                raise FileError("`direction` does not apply without an edges file.", part="direction")
        network = None if edges is None else read_edges(edges, link_options, link_reading)

    everybody = ids
    if network:
        everybody = merge_users(ids, network.user_ids)[0]
        unlinked = len(everybody) - len(network.user_ids)
        if unlinked == len(ids):
            raise link_reading.error(
                f"none of its users, such as {shown(network.user_ids[0].as_py())}, is among the cascades', such as "
                f"{shown(ids[0].as_py())}. Ids must be written alike in both files."
            )
        if unlinked:
            link_reading.warn(f"it has no link for {unlinked:,} of the {len(ids):,} users who adopted.")
        reading.read_as["edges"] = {key: value for key, value in network.read_as.items() if key != "probability"}
    table, user_reading = read_user_file(users, everybody, link_options, limits, progress, options.dialect.encoding)
    if table:
        everybody = merge_users(everybody, table.ids)[0]
        reading.read_as["users"] = user_reading.read_as

    links = None
    attributes: dict[str, pa.Array] = {}
    if network:
        moved = merge_users(network.user_ids, everybody)[1]
        links = moved[network.sources], moved[network.targets]
        attributes = UserTable(network.user_ids, network.attributes).aligned(everybody)
    attributes |= table.aligned(everybody) if table else {}
    adopters = merge_users(ids, everybody)[1][adopters]
    warnings = reading.warnings + link_reading.warnings + user_reading.warnings
    return CascadeTables(everybody, offsets, adopters, times, unit, links, attributes, reading.read_as, warnings)


def _open(path: Path, reading: Reading) -> Table:
    reading.allow_options(CASCADE_OPTIONS)
    reading.allow_layouts(CASCADE_LAYOUTS)
    opened = open_file(path, _CASCADE_TABLE, reading)
    if isinstance(opened, GraphDocument):
        raise reading.error("it is a graph, not a log of `cascade,user,time`. Send it as `edges`.")
    if not isinstance(opened, Text):
        return opened
    by_line = (
        None if reading.dialect.layout == "rows" else read_cascade_lines(opened, read_head(opened, reading), reading)
    )
    return by_line or text_table(opened, _CASCADE_TABLE, reading)


def _find_columns(table: Table) -> list[int]:
    def best(candidates: list[int], word: str) -> list[int]:
        return [p for p in candidates if vocabulary.folded(table.names[p]).startswith(word)] or candidates

    known = [
        table.column_for("cascade_column", best(vocabulary.named(table.names, vocabulary.CASCADE), "cascade")),
        table.column_for("user_column", _user_columns(table)),
        table.column_for("time_column", best(vocabulary.named(table.names, vocabulary.TIME), "time")),
    ]
    positions = table.assign(known, table.filled(), ("cascade_column", "user_column", "time_column"))
    table.reading.read_as["columns"] = dict(zip(("cascade", "user", "time"), map(table.label, positions), strict=True))
    return positions


def _user_columns(table: Table) -> list[int]:
    """In a log, a bare `id` is as likely the cascade's or the row's."""
    return vocabulary.user_keys(["" if vocabulary.folded(name) == "id" else name for name in table.names])


def _read_log(path: Path, unit: str | None, reading: Reading) -> tuple[pa.Array, Ints, Ints32, Floats, str]:
    table = with_whole_times(_open(path, reading))
    positions = _find_columns(table)
    loaded = table.load(positions)
    read = read_times(loaded.columns[2], loaded.lines, unit, reading, table.names[positions[2]])
    times = _skip_broken(loaded, read.values, reading)
    _refuse_time_of_day(table, positions[2], times)
    ids, (adopters,) = number_users(loaded.columns[1])
    check_ids(ids, line_finder(loaded.lines, adopters), reading)
    names, (cascades,) = number_users(loaded.columns[0])
    warn_of_changed_ids(names, line_finder(loaded.lines, cascades), reading, "cascades")

    order = np.lexsort((adopters, times, cascades))
    _, firsts = np.unique(cascades[order].astype(np.int64) * len(ids) + adopters[order], return_index=True)
    if repeats := len(order) - len(firsts):
        line = loaded.lines[np.delete(order, firsts)].min()
        reading.warn(f"skipped {counted(repeats, 'later adoption')} by a user who was in the cascade already.", line)
    order = order[np.sort(firsts)]
    offsets = np.append(np.flatnonzero(run_starts(cascades[order].astype(np.int64))), len(order))
    reading.read_as |= {"repeated_adoptions": repeats, "time_unit": read.unit}
    return ids, offsets, adopters[order], times[order], read.unit


def _refuse_time_of_day(table: Table, position: int, times: Floats) -> None:
    """Beside a column of dates, 2300 may be an hour before midnight, and so earlier than the next day's 0100."""
    reading = table.reading
    dates = [p for p, name in enumerate(table.names) if vocabulary.folded(name) == "date" and p != position]
    if dates and reading.dialect.time_column is None and times.max() <= 240_000:
        whole = f" If it is the whole time, set {reading.option('time_column', table.label(position))}."
        raise reading.error(
            f"{table.labels([position])} could be the time of day on {table.labels(dates)}. If so, write it as 23:00."
            + ("" if any(re.match(r"0\d", cell) for cell in table.sampled(position)) else whole)
        )


def _skip_broken(loaded: Loaded, times: Floats, reading: Reading) -> Floats:
    no_cascade, no_user = matches(loaded.columns[0], f"^$|{SPREADSHEET_ERROR}"), equals(loaded.columns[1], "")
    broken = no_cascade | no_user | np.isnan(times)
    count = reading.read_as["skipped_records"] = int(broken.sum())
    if (row := first(broken)) is None:
        return times
    cascade, user, time = loaded.row(row)
    example = f"such as the user {shown(user)} at the time {shown(time)}"
    example += f" in the cascade {shown(cascade)}" if no_cascade[row] else ""
    if 3 * count > len(times):
        part = "cascade" if no_cascade[row] else "user" if no_user[row] else "time"
        hint = "Times are numbers or dates such as 2024-01-31T09:30:00Z. " if part == "time" else ""
        raise reading.error(
            f"{count:,} of {len(times):,} records lack a cascade, a user or a readable time, {example}. {hint}"
            f"If this is the wrong column, set `{part}_column`.",
            loaded.lines[row],
        )
    cut = " The last is one of them, so the file may be cut short." if broken[-1] else ""
    reading.warn(
        f"skipped {counted(count, 'record')} with no cascade, user or readable time, {example}.{cut}", loaded.lines[row]
    )
    loaded.keep(~broken)
    return times[~broken]

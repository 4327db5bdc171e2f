"""A user table: finds the id column by what the network holds, and reads the attributes."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.ingest import vocabulary
from app.ingest.columns.attributes import AttributeColumn, grouped
from app.ingest.columns.cells import Ints32, encode, equals, first, first_rows, flags, positions_in
from app.ingest.columns.ids import check_ids, line_finder, require_filled
from app.ingest.formats.detection import open_table
from app.ingest.layout.header import Expectation
from app.ingest.layout.table import Loaded, Table
from app.ingest.options import USER_OPTIONS
from app.ingest.reading import Reading, counted, shown


@dataclass(frozen=True)
class UserTable:
    ids: pa.Array  # each once
    attributes: dict[str, pa.Array]

    def aligned(self, user_ids: pa.Array) -> dict[str, pa.Array]:
        """The attributes with one entry for each of these users."""
        rows = positions_in(user_ids, self.ids)
        return {name: values.take(pa.array(rows, mask=rows < 0)) for name, values in self.attributes.items()}


def read_users(path: Path, known: pa.Array, users_key: str | None, reading: Reading) -> UserTable:
    """`known` holds the ids that the edges name."""
    reading.allow_options(USER_OPTIONS)

    def is_header(cells: list[str]) -> bool:
        stated = users_key is not None and not users_key.isdigit() and users_key in cells
        return stated or bool(vocabulary.user_keys(cells))

    def is_data(cells: list[str]) -> bool:
        return not is_header(cells[:1]) and pc.index(known, pa.scalar(cells[0], known.type)).as_py() >= 0

    table = open_table(path, Expectation(is_header, is_data, header_is_usual=True, one_column_will_do=True), reading)
    loaded = table.load(range(len(table.names)))
    key = _find_key(table, loaded, known, users_key)
    reading.read_as["key"] = table.label(key)
    if loaded.ends_in_total() and not _is_last_a_user(loaded, key, known):
        reading.warn("passed over the last row, which is a total.", loaded.lines[-1])
        loaded.cut(slice(-1))
    users = user_table(table, loaded, key)
    matched = int((positions_in(users.ids, known) >= 0).sum())
    if matched < len(known):
        reading.warn(f"it has no row for {len(known) - matched:,} of the {len(known):,} users with edges.")
    if matched < len(users.ids):
        reading.warn(f"kept {counted(len(users.ids) - matched, 'user')} with no edges.")
    return users


def _is_last_a_user(loaded: Loaded, key: int, known: pa.Array) -> bool:
    """A user may be called Total, or work there. A totals row has nothing else but numbers."""
    cells = loaded.row(-1)
    words = [position for position, cell in enumerate(cells) if any(map(str.isalpha, cell))]
    return positions_in(loaded.columns[key][-1:], known)[0] >= 0 or (bool(cells[key]) and words != [key])


def _find_key(table: Table, loaded: Loaded, known: pa.Array, users_key: str | None) -> int:
    reading, counts = table.reading, dict[int, int]()

    def matched(position: int) -> int:
        if position not in counts:
            counts[position] = int((positions_in(pc.unique(loaded.columns[position]), known) >= 0).sum())
        return counts[position]

    def tally(position: int) -> str:
        return f"{shown(table.label(position))} matches {matched(position):,}"

    everything = range(len(table.names))
    evident = [table.find(users_key, "`users_key`")] if users_key else vocabulary.user_keys(table.names)
    key = max(evident or table.filled()[:1] or [0], key=matched)
    guessed_index = not evident and table.is_index(key) and table.counts_rows(key)
    # Where the names do not single out one column, row numbers may match as many users as the ids do.
    peers = evident or (everything if any(table.names) else [])
    if (matched(key) < len(known) and not (users_key and matched(key))) or len(peers) > 1:
        # Ages or counts match some ids by chance, but do not tell the rows apart.
        rivals = [
            p for p in everything if p != key and pc.count_distinct(loaded.columns[p]).as_py() > 0.9 * len(loaded.lines)
        ]
        rival = max(rivals, key=matched, default=key)
        better = matched(rival) > 1.25 * matched(key) or (matched(key) < matched(rival) == len(known))
        if better and not evident and (guessed_index or not matched(key)):
            return rival
        if not better:
            others = (p for p in rivals if p in peers and not loaded.columns[p].equals(loaded.columns[key]))
            rival = max(others, key=matched, default=key)
        if better or (rival != key and matched(rival) >= matched(key) > 0):
            raise reading.error(
                f"of the network's {len(known):,} users, the column {tally(key)} and {tally(rival)}. "
                f"Say which holds the ids with `users_key`, such as `users_key={table.label(rival)}`."
            )
    if not matched(key):
        if not pc.max(pc.binary_length(loaded.columns[key])).as_py():
            raise reading.error(f"the id column {shown(table.label(key))} is empty. Fill it, or set `users_key`.")
        raise reading.error(
            f"none of the ids under {shown(table.label(key))}, such as {shown(loaded.columns[key][0].as_py())}, is "
            f"among the network's, such as {shown(known[0].as_py())}. Ids must be written alike in both files. "
            "If another column holds them, set `users_key`."
        )
    return key


def user_table(table: Table, loaded: Loaded, key: int) -> UserTable:
    reading = table.reading
    require_filled(loaded.columns[key], loaded.lines, reading, "user's id")
    ids, codes = encode(loaded.columns[key])
    check_ids(ids, line_finder(loaded.lines, codes), reading)
    stated = reading.dialect.list_columns
    lists = {table.find(name, reading.option("list_columns")) for name in stated.split(",")} if stated else set()
    lists |= {position for position, name in enumerate(table.names) if re.search(r":\w+\[\]$", name)}
    names = _attribute_names(table, loaded, key)

    rows = first_rows(codes, len(ids))
    if len(ids) < len(codes):
        _check_repeats(loaded, key, codes, {p: name for p, name in names.items() if p not in lists}, reading)
    columns = {
        p: AttributeColumn(name, loaded.columns[p], loaded.lines, reading, is_list=p in lists)
        for p, name in names.items()
    }
    marks = {mark for column in columns.values() for mark in column.marks_shown()}
    attributes = {}
    for position, column in columns.items():
        values = column.convert(next(iter(marks)) if len(marks) == 1 else None)
        attributes[column.name] = _gathered(values, codes, len(ids)) if position in lists else values.take(rows)
    if many_valued := [name for name, values in attributes.items() if pa.types.is_list(values.type)]:
        reading.read_as["many_valued"] = many_valued
    return UserTable(ids, attributes)


def _attribute_names(table: Table, loaded: Loaded, key: int) -> dict[int, str]:
    others = [p for p in range(len(table.names)) if p != key]
    others = [p for p in others if table.names[p] or not equals(loaded.columns[p], "").all()]
    others = [p for p in others if not (table.is_index(p) and vocabulary.folded(table.names[p]) in ("", "unnamed0"))]
    names: dict[int, str] = {}
    for position in others:
        name = " ".join(vocabulary.untyped(table.names[position]).split()) or (
            "value" if len(others) == 1 else f"column_{position + 1}"
        )
        if name.casefold() == "user":
            table.reading.warn(f"in a selector `user` is the id, so the column {shown(name)} is called `user_2`.")
            name = "user_2"
        if name in names.values():
            raise table.reading.error(f"two columns are called {shown(name)}. Rename one.")
        names[position] = name
    return names


def _check_repeats(loaded: Loaded, key: int, codes: Ints32, names: dict[int, str], reading: Reading) -> None:
    originals = first_rows(codes, int(codes.max()) + 1)[codes]
    for position, name in names.items():
        cells = loaded.columns[position]
        if (row := first(flags(pc.not_equal(cells, cells.take(originals))))) is not None:
            earlier = int(originals[row])
            raise reading.error(
                f"the user {shown(loaded.columns[key][row].as_py())} has the {shown(name)} {shown(cells[row].as_py())} "
                f"here, but {shown(cells[earlier].as_py())} on {reading.unit} {loaded.lines[earlier]}. Keep one row, "
                f"or name the column in {reading.option('list_columns')} to keep every value.",
                loaded.lines[row],
            )
    repeats = originals != np.arange(len(codes))
    reading.warn(f"merged {counted(int(repeats.sum()), 'repeated row')}.", loaded.lines[repeats.argmax()])


def _gathered(values: pa.Array, owners: Ints32, users: int) -> pa.Array:
    """Each user's values, from all of its rows."""
    if pa.types.is_list(values.type):
        values, owners = values.flatten(), owners[pc.list_parent_indices(values).to_numpy()]
    return grouped(values, owners.astype(np.int64), users)

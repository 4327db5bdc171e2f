"""Tells edge lists from other tables that describe a network, before a header or columns are looked for.

Any two columns of a matrix can pass for edges, so a shape that is likely but not certain is an error, which advises
only the `layout` that the rows support.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from itertools import product

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.ingest import vocabulary
from app.ingest.columns.cells import first, looks_numeric, matches, positions_in
from app.ingest.columns.dates import holds_times
from app.ingest.formats.reshaping import NO_EDGE, adjacency_table, is_numbered, matrix_table, transposed_table
from app.ingest.layout.grid import Grid
from app.ingest.layout.header import TITLE_ROWS, Expectation, filled_width
from app.ingest.layout.table import SAMPLE_ROWS, Table, TextRow
from app.ingest.options import DialectOptions
from app.ingest.reading import Reading
from app.ingest.tables import FileError

Grids = Callable[[], Iterator[Grid]]
Cells = list[list[str]]
_READERS = {"matrix": matrix_table, "adjacency": adjacency_table, "columns": transposed_table}
_IF_EDGES = "If each row is one edge, put a header such as `source,target` above them."
_WIDE = 8  # columns, which few edge lists without known names have


def other_shape(head: list[TextRow], grids: Grids, expected: Expectation, reading: Reading) -> Table | None:
    """The edges of a file whose rows are not edges. None for an edge list, and for every other kind of upload."""
    layout, rows = reading.dialect.layout, [row.cells for row in head]
    if not expected.may_count_itself or layout == "rows" or not head:
        return None
    if layout in ("adjacency", "columns") and expected.is_header(rows[0]):
        reading.refuse_options("layout", because="to a file whose header names a source and a target")
    if layout or _is_labelled_matrix(rows):
        return _READERS[layout or "matrix"](grids(), reading)
    if expected.is_header(rows[0]):
        return None
    _refuse_users_above_edges(rows, grids, reading)
    if len(rows) < 2 or any(map(expected.is_header, rows[1:TITLE_ROWS])):
        return None
    if all(re.match(r"[^\s:]+ ?:( |$)|\d+:\d+$", row[0]) and ":" not in "".join(row[1:]) for row in rows):
        raise reading.error("it has a colon after each user, as adjacency lists do. Separate all ids in one way.")
    for is_likely, what, layout in (
        (_is_like_a_matrix, "a matrix, with a row and a column for each user", "matrix"),
        (_is_transposed, "a row of sources above a row of targets", "columns"),
    ):
        if is_likely(rows, reading):
            raise reading.error(f"it looks like {what}. If so, set {reading.option('layout', layout)}. {_IF_EDGES}")
    if reading.dialect.source_column and len({len(row) for row in rows}) == 1:
        return None  # cells may be empty
    return _adjacency_lists([row[: filled_width(row)] for row in rows], grids, reading)


def _are_entries(rows: Cells) -> bool:
    return all(looks_numeric(cell) or re.match(f"{NO_EDGE}|^(x|true)$", cell.lower()) for row in rows for cell in row)


def _share_of_zeros(cells: list[str]) -> float:
    return sum(bool(re.match(NO_EDGE, cell.lower())) for cell in cells) / max(len(cells), 1)


def _is_labelled_matrix(rows: Cells) -> bool:
    """The same users along the top and down the side."""
    width, side = len(rows[-1]), [row[0] for row in rows[1:]]
    labels = rows[0][1:] if len(rows[0]) == width and not looks_numeric(rows[0][0]) else rows[0]
    whole = len(side) == len(labels) or len(side) > _WIDE  # the sample may end early
    agree = len(labels) == width - 1 > 1 and len(set(side) & set(labels)) == len(side) and whole
    return agree and _are_entries([row[1:] for row in rows[1:]])


def _is_like_a_matrix(rows: Cells, reading: Reading) -> bool:
    inner = [row[1:] for row in rows[1:]]
    if len(rows) < 3 or len({len(row) for row in inner}) > 1 or not _are_entries(inner):
        return False
    for top, side in product((0, 1), repeat=2):
        body = [row[side:] for row in rows[top:]]
        if {len(row) for row in body} == {len(body)} and len(body) > 2 and _are_entries(body):
            hollow = _share_of_zeros([row[n] for n, row in enumerate(body)]) == 1
            fractions = all(re.match(r"0?[.,]\d|[01]([.,]0*)?$|.*[eE]-", cell) for row in body for cell in row)
            if hollow or fractions or (len(body) > 3 and body == [list(row) for row in zip(*body, strict=True)]):
                return True
    # Too large for the sample to show it square, or of users by things.
    zeros = _share_of_zeros([cell for row in inner for cell in row[1:]]), _share_of_zeros([r[0] for r in inner if r])
    is_wide = len(inner[0]) > _WIDE and not reading.dialect.source_column
    return len(inner[0]) > 2 and zeros[0] >= 0.25 and (zeros[1] >= 0.25 or is_wide)


def _are_ids_of_one_kind(rows: Cells) -> bool:
    cells = [cell for row in rows for cell in row]
    if all(re.fullmatch(r"\d+(\.0+(e\+00)?|\.\d+e\+0\d)?", cell) for cell in cells):
        return len({holds_times([cell]) and len(cell) > 4 for cell in (*rows[0][:6], rows[0][-1])}) == 1
    return all(cells) and not any(map(looks_numeric, cells)) and len({cell[0] == "#" for cell in cells}) == 1


def _is_transposed(rows: Cells, reading: Reading) -> bool:
    indexed = is_numbered(rows[0]) and not rows[0][0]
    has_header = is_numbered(rows[0]) and (len(rows) > 3 or _are_ids_of_one_kind([row[1:] for row in rows[1:]]))
    rows = rows[1:] if len(rows) > 2 and has_header else rows
    if len(rows) not in (2, 3) or len({len(row) for row in rows}) > 1:
        return False
    if vocabulary.named(rows[0][:1], vocabulary.SOURCE) and vocabulary.named(rows[1][:1], vocabulary.TARGET):
        return True
    rows = [row[indexed:] for row in rows]
    width, in_words = len(rows[0]), not looks_numeric(rows[0][0])
    if len(rows) == 3:
        wide = width > 5 or (width > 2 and all(re.match(r"0[.,]\d", cell) for cell in rows[2]))
    else:  # two edges with weights have three columns too, and two pairs of full names have four
        is_array = reading.read_as.get("format") == "json" and {rows[0][-1], rows[1][-1]} != {"1"}
        wide = width > (4 if in_words and reading.read_as.get("delimiter") == "whitespace" else 2 if is_array else 3)
    return wide and _are_ids_of_one_kind(rows[:2])


def _adjacency_lists(rows: Cells, grids: Grids, reading: Reading) -> Table | None:
    """Rows of ids in several lengths, each of which begins with another user."""
    below = {cell for row in rows[1:] for cell in row}
    counts = len(rows[0]) < 3 or (len(rows[0]) == 3 and rows[0][0] == rows[0][1])
    is_apart = counts if rows[0][0].isdigit() else 2 * len(below.intersection(rows[0])) < len(rows[0])
    widths = {len(row) for row in rows[is_apart:-1]}  # the last row may be cut short
    widths |= {len(rows[-1])} if len(widths) > 1 or len(rows[-1]) > max(widths, default=0) else set()
    heads = {row[0] for row in rows}
    # Where every user has as many neighbours, only the ids show it.
    is_regular = len(rows[0]) > 3 and below <= heads and all(len(set(row)) == len(row) for row in rows)
    if (len(widths) < 2 and not is_regular) or reading.dialect.extra_cells or not _are_ids_of_one_kind(rows):
        return None
    if reading.read_as.get("format") == "json":
        raise reading.error("its rows look like adjacency lists. Key each list by its user.")
    if len(heads) < len(rows):
        return None
    try:
        table = adjacency_table(grids(), Reading(reading.part, DialectOptions(), reading.limits, reading.scratch))
        listed = (positions_in(table.load([1]).columns[0], table.users) >= 0).mean()  # have a row of their own
    except FileError:
        return None
    if listed == 1 and (len(widths) > 2 or 1 in widths):
        return adjacency_table(grids(), reading)
    if listed > 0.7 or (rows[0][0].isdigit() and widths != {2, 3}):
        raise reading.error(
            "its rows look like adjacency lists. If each is a user and then those whom it influences, "
            f"set {reading.option('layout', 'adjacency')}. {_IF_EDGES}"
        )
    return None


def _refuse_users_above_edges(rows: Cells, grids: Grids, reading: Reading) -> None:
    """A list of users, each once, then a gap or a header, then pairs of those users."""
    if len(rows) > 1 and rows[0][0] == rows[1][0]:
        return
    users, labels, last_line = [], [], None
    for grid in grids():
        if not len((grid := grid.keep(grid.has_text_from(0))).lines):
            continue
        leading, second = grid.column(0), grid.column(1)
        gaps = np.diff(grid.lines, prepend=last_line or grid.lines[0]) > 1
        headers = matches(leading, rf"(?i)^\W?({vocabulary.SOURCE.pattern}|{vocabulary.FOLLOWER.pattern})(_?id)?$")
        cut, last_line = first(gaps | headers), grid.lines[-1]
        users.append(leading[:cut])
        labels.append(second[:cut])
        if pc.count_distinct(users[-1]).as_py() < len(users[-1]):
            return
        if cut is not None:
            known, start = pa.concat_arrays(users), cut + int(headers[cut])
            ends = pa.chunked_array([column.slice(start, SAMPLE_ROWS) for column in (leading, second)])
            are_edges = len(known) > 1 and len(ends) and (positions_in(ends, known) >= 0).all()
            if are_edges and (positions_in(pa.chunked_array(labels), known) < 0).all():
                raise reading.error(
                    "it lists users and then, from here on, their edges, as the Trivial Graph Format (TGF) does. Send "
                    "the first part as `users` and the second as `edges`.",
                    grid.lines[cut],
                )
            return

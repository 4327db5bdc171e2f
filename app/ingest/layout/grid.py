"""Rows of any length, as text files and sheets hold them, and their fitting to a table's columns."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.ingest.columns.cells import Bools, Ints, equals, first, flags, looks_numeric
from app.ingest.layout.header import Layout, filled_width
from app.ingest.layout.table import Batch, Table, TextRow
from app.ingest.reading import Reading, counted, shown


@dataclass(frozen=True)
class RaggedGrid:
    """Row r is `cells[starts[r] : starts[r] + widths[r]]`, and has at least one cell."""

    cells: pa.Array
    starts: Ints
    widths: Ints
    lines: Ints

    @classmethod
    def from_rows(cls, rows: list[TextRow]) -> RaggedGrid:
        widths = np.array([len(row.cells) for row in rows], dtype=np.int64)
        cells = pa.array(list(chain.from_iterable(row.cells for row in rows)), pa.string())
        return cls(cells, np.cumsum(widths) - widths, widths, np.array([row.line for row in rows], dtype=np.int64))

    def keep(self, rows: Bools) -> RaggedGrid:
        return self if rows.all() else RaggedGrid(self.cells, self.starts[rows], self.widths[rows], self.lines[rows])

    def column(self, position: int) -> pa.Array:
        absent = self.widths <= position
        if not absent.any():
            return self.cells.take(self.starts + position)
        return pc.fill_null(self.cells.take(pa.array(self.starts + position, mask=absent)), "")

    def flat(self) -> pa.Array:
        """Row after row."""
        return self.cells.take(
            np.repeat(self.starts - np.cumsum(self.widths) + self.widths, self.widths) + np.arange(self.widths.sum())
        )

    def row(self, row: int) -> list[str]:
        return list(self.cells.slice(self.starts[row], self.widths[row]).to_pylist())

    def has_text_from(self, position: int) -> Bools:
        """Which rows have a cell that is not empty, at this position or later."""
        filled = flags(pc.not_equal(self.cells, ""))
        if filled.all():
            return self.widths > position
        before = np.concatenate([[0], np.cumsum(filled)])
        return np.asarray(before[self.starts + self.widths] > before[self.starts + np.minimum(self.widths, position)])


@dataclass(frozen=True)
class EvenGrid:
    """Rows of one length, held by column."""

    columns: list[pa.Array]
    lines: Ints

    @property
    def widths(self) -> Ints:
        return np.broadcast_to(len(self.columns), len(self.lines))

    def keep(self, rows: Bools) -> EvenGrid:
        return self if rows.all() else EvenGrid([cells.filter(rows) for cells in self.columns], self.lines[rows])

    def column(self, position: int) -> pa.Array:
        return self.columns[position] if position < len(self.columns) else pa.repeat("", len(self.lines))

    def flat(self) -> pa.Array:
        places = np.arange(len(self.columns) * len(self.lines)).reshape(len(self.columns), -1)
        return pa.concat_arrays(self.columns).take(places.T.ravel())

    def row(self, row: int) -> list[str]:
        return [cells[row].as_py() for cells in self.columns]

    def has_text_from(self, position: int) -> Bools:
        filled = np.zeros(len(self.lines), dtype=np.bool_)
        for cells in self.columns[position:]:
            if not filled.all():
                filled |= pc.binary_length(cells).to_numpy() > 0
        return filled


Grid = RaggedGrid | EvenGrid


def table_from_grids(
    grids: Callable[[], Iterator[Grid]], head: list[TextRow], layout: Layout, reading: Reading, *, spaced: bool = False
) -> Table:
    """`spaced`: cells are separated by whitespace, so a short row does not show which cell it lacks."""
    width, body = len(layout.names), [row for row in head if row.line >= layout.first_line]

    def batches(positions: Sequence[int]) -> Iterator[Batch]:
        fitter = _Fitter(layout, reading, spaced, [row.cells for row in body], max(positions, default=0) + 1)
        for grid in grids():
            grid = fitter.fit(grid)
            if len(grid.lines):
                yield [grid.column(position) for position in positions], grid.lines
        fitter.warn()

    sample = [(row.cells + [""] * width)[:width] for row in body]
    sample = [cells for cells in sample if cells != layout.names]
    return Table(reading, layout.names, sample, batches, size_line=layout.size_line)


def _kind(cell: str) -> str:
    return "number" if looks_numeric(cell) else "tag" if cell.startswith(("#", "http")) else "word"


class _Fitter:
    def __init__(self, layout: Layout, reading: Reading, spaced: bool, sample: list[list[str]], used: int) -> None:
        """`used` counts the cells up to the last that is read."""
        self.sample, self.used = sample, used
        self.layout, self.reading, self.spaced = layout, reading, spaced
        self.width = len(layout.names)
        self.counts: Counter[str] = Counter()
        self.first_lines: dict[str, int] = {}

    def fit(self, grid: Grid) -> Grid:
        grid = grid.keep((grid.lines >= self.layout.first_line) & grid.has_text_from(0))
        grid = self._without_headers(self._without_comments(grid))
        short, long = grid.widths < self.width, grid.widths > self.width
        if long.any():
            long = grid.has_text_from(self.width)
        strict = self.spaced or not any(self.layout.names)
        misfits, dialect = long | short if strict else long, self.reading.dialect
        if (row := first(misfits)) is not None:
            by_position = not any(self.layout.names) and dialect.source_column and dialect.target_column
            if dialect.extra_cells or (by_position and self._differs_only_at_its_end(grid.row(row))):
                spare = misfits & (grid.widths >= self.used)
                self._note("{} had more or fewer cells than the others, beyond those that are used.", grid, spare)
                row, short = first(misfits & ~spare), short & ~spare
        if row is not None:
            raise self._misfit(grid, row)
        self._note("{} lacked the last cells, which were taken as empty; the file may be cut short.", grid, short)
        return grid

    def warn(self) -> None:
        for message, count in self.counts.items():
            self.reading.warn(message.format(counted(count, "row")), self.first_lines[message])

    def _note(self, message: str, grid: Grid, rows: Bools) -> None:
        if (row := first(rows)) is not None:
            self.counts[message] += int(rows.sum())
            self.first_lines.setdefault(message, int(grid.lines[row]))

    def _without_headers(self, grid: Grid) -> Grid:
        """Files that were joined end to end repeat their header."""
        if not any(self.layout.names):
            return grid
        repeats = np.ones(len(grid.lines), dtype=np.bool_)
        for position, name in enumerate(self.layout.names):
            repeats &= equals(grid.column(position), name)
            if not repeats.any():
                return grid
        self._note("passed over {} with a repeat of the header.", grid, repeats)
        return grid.keep(~repeats)

    def _without_comments(self, grid: Grid) -> Grid:
        """`# so` is a comment and has gone already. `#so` may be a hashtag, if its row has the table's shape."""
        if self.reading.dialect.comments is not None or self.reading.unit != "line":
            return grid
        leading = grid.column(0)
        marked = flags(pc.or_(pc.starts_with(leading, "#"), pc.starts_with(leading, "%")))
        doubtful = marked & (grid.widths == self.width)
        option = self.reading.option
        if not any(self.layout.names) and (row := first(doubtful)) is not None:
            raise self.reading.error(
                f"{shown(leading[row].as_py())} could begin a comment or be an id. "
                f"Set {option('comments', 'true')} or {option('comments', 'false')}.",
                grid.lines[row],
            )
        advice = f"If not, set {option('comments')}."
        self._note("took {} beginning with # or % for data. " + advice, grid, doubtful)
        self._note("took {} beginning with # or % for a comment. " + advice, grid, marked & ~doubtful)
        return grid.keep(~marked | doubtful)

    def _differs_only_at_its_end(self, cells: list[str]) -> bool:
        """Whether the cells that are used are in their places. A delimiter inside one of them would shift the rest."""
        usual = next((row for row in self.sample if filled_width(row) == self.width), [])
        kinds = list(map(_kind, cells))
        if (
            len(cells) < self.used
            or not usual
            or any(a and b and _kind(a) != _kind(b) for a, b in zip(cells, usual, strict=False))
        ):
            return False
        is_tabbed = self.reading.read_as.get("delimiter") == "tab"  # no name or number holds a tab
        beyond = kinds[self.used :] + list(map(_kind, usual[self.used :]))
        return is_tabbed or any(kind != kinds[self.used - 1] for kind in beyond)

    def _misfit(self, grid: Grid, row: int) -> Exception:
        cells, width, option = grid.row(row), int(grid.widths[row]), self.reading.option
        is_top = grid.lines[row] == self.layout.first_line and not any(self.layout.names)
        ids = {cell for below in self.sample[1:] for cell in below[:2]}
        if (width > self.width or row + 1 < len(grid.lines)) and self._differs_only_at_its_end(cells):
            advice = f"If only the cells at the ends of rows vary, set {option('extra_cells', 'ignore')}."
        elif is_top and not looks_numeric(cells[0]) and ids.isdisjoint(cells):
            advice = f"If it is a title, set {option('skip_rows', grid.lines[row])}."
        elif width < self.width:
            advice = "A cell is missing, or the file is cut short."
        else:
            advice = f"Quote any name or number that holds the delimiter, or set {option('delimiter')}."
        return self.reading.error(
            f"{shown(' | '.join(cells[:12]))} has {counted(width, 'cell')} where the table has {self.width}. {advice}",
            grid.lines[row],
        )

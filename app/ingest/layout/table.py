"""A table of text cells, whatever file it came from. Only the columns that are asked for are loaded."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from app.ingest import vocabulary
from app.ingest.columns.cells import Bools, Column, Ints, column_of, equals
from app.ingest.reading import Reading, listed, shown

SAMPLE_ROWS = 300
Batch = tuple[list[pa.Array], Ints]  # some columns of some rows, and the rows' lines
_TOTAL = re.compile("(grand)?(totals?|sum|summe|gesamt)")


class TextRow(NamedTuple):
    line: int
    cells: list[str]
    quoted: bool = False


@dataclass
class Loaded:
    columns: list[Column]
    lines: Ints

    def keep(self, rows: Bools) -> None:
        self.columns = [column.filter(pa.array(rows)) for column in self.columns]
        self.lines = self.lines[rows]

    def cut(self, rows: slice) -> None:
        self.columns = [column[rows] for column in self.columns]
        self.lines = self.lines[rows]

    def row(self, position: int) -> list[str]:
        return [column[position].as_py() for column in self.columns]

    def ends_in_total(self) -> bool:
        return len(self.lines) > 1 and any(_TOTAL.fullmatch(vocabulary.folded(cell)) for cell in self.row(-1))


@dataclass
class Table:
    reading: Reading
    names: list[str]  # empty where a column has none
    sample: list[list[str]]  # the first rows, each as long as `names`
    batches: Callable[[Sequence[int]], Iterator[Batch]]
    comments: list[str] = field(default_factory=list)  # those above the table
    size_line: TextRow | None = None  # `n m`, or `n n m`
    users: pa.Array | None = None  # all that a matrix or adjacency lists name, with or without edges

    @classmethod
    def from_columns(cls, reading: Reading, columns: dict[str, list[str]], lines: Sequence[int]) -> Table:
        cells = list(columns.values())

        def batches(positions: Sequence[int]) -> Iterator[Batch]:
            yield [column_of(cells[position]).chunk(0) for position in positions], np.array(lines, dtype=np.int64)

        sample = [list(row) for row in zip(*(column[:SAMPLE_ROWS] for column in cells), strict=True)]
        return cls(reading, list(columns), sample, batches)

    def __post_init__(self) -> None:
        if len(self.names) > self.reading.limits.columns:
            raise self.reading.error(f"it has more than {self.reading.limits.columns:,} columns.")

    @property
    def has_header(self) -> bool:
        return any(self.names) and self.names[:3] != vocabulary.NUMBERED_HEADER

    def load(self, positions: Sequence[int]) -> Loaded:
        chunks: list[list[pa.Array]] = [[] for _ in positions]
        lines, rows, size, limits = [np.zeros(0, dtype=np.int64)], 0, 0, self.reading.limits
        for columns, batch_lines in self.batches(positions):
            rows += len(batch_lines)
            size += sum(column.nbytes for column in columns)
            if rows > limits.rows or size > 2 * limits.decompressed_bytes:
                raise self.reading.error(
                    f"it passes the limit of {limits.rows:,} rows or {limits.decompressed_bytes:,} bytes."
                )
            lines.append(batch_lines)
            for kept, column in zip(chunks, columns, strict=True):
                kept.append(_compact(column))
        if not rows:
            raise self.reading.error("it has no rows of data.")
        self.reading.read_as["rows"] = rows
        return Loaded([pa.chunked_array(kept) for kept in chunks], np.concatenate(lines))

    def label(self, position: int) -> str:
        return self.names[position] or f"column {position + 1}"

    def labels(self, positions: Sequence[int] | None = None) -> str:
        return listed([self.label(p) for p in (range(len(self.names)) if positions is None else positions)])

    def sampled(self, position: int) -> list[str]:
        return [row[position] for row in self.sample]

    def first_filled(self, position: int) -> list[str]:
        """For a column that is empty in the sample: its first values, however far down."""
        warnings = len(self.reading.warnings)
        cells = self.load([position]).columns[0]
        del self.reading.warnings[warnings:]  # they come again with the other columns
        return list(cells.filter(pa.array(~equals(cells, "")))[:SAMPLE_ROWS].to_pylist())

    def find(self, wanted: str, option: str) -> int:
        """The column that an option gives by name or by position."""
        found = [p for p, name in enumerate(self.names) if name == wanted.strip()]
        if not found and (folded := vocabulary.folded(wanted)):
            found = [p for p, name in enumerate(self.names) if vocabulary.folded(name) == folded]
            if not found and (place := re.fullmatch("(?:column)?([0-9]{1,6})", folded)):
                found = [p for p in range(len(self.names)) if p + 1 == int(place[1])]
        if len(found) != 1:
            raise self.reading.error(f"{option} is {shown(wanted)}, but the columns are {self.labels()}.")
        return found[0]

    def column_for(self, option: str, candidates: list[int]) -> int | None:
        """The column that the option gives, or else the only candidate."""
        if (wanted := getattr(self.reading.dialect, option)) is not None:
            return self.find(wanted, self.reading.option(option))
        if len(candidates) > 1:
            raise self.reading.error(
                f"the columns {self.labels(candidates)} could play the same part. "
                f"Choose with {self.reading.option(option)}."
            )
        return candidates[0] if candidates else None

    def counts_rows(self, position: int) -> bool:
        cells = self.sampled(position)
        return any(cells == [str(n) for n in range(start, start + len(cells))] for start in (0, 1))

    def is_index(self, position: int) -> bool:
        """Whether this column only numbers the rows, as data frames write one."""
        leads = position == 0 and any(self.names) and bool(vocabulary.named(self.names[:1], vocabulary.INDEX))
        return leads or self.names[position] == vocabulary.UNNAMED_INDEX

    def filled(self) -> list[int]:
        """The columns that have a name or a value."""
        return [p for p, name in enumerate(self.names) if name or any(self.sampled(p))]

    def assign(self, known: list[int | None], spare: list[int], options: Sequence[str]) -> list[int]:
        """Gives the spare columns, in order, to the parts that have none, if they come out even."""
        spare = [p for p in spare if p not in known]
        missing = [option for option, position in zip(options, known, strict=True) if position is None]
        if missing and len(spare) == len(missing) + 1:
            numbered = not self.has_header and len(self.sample) > 1 and self.counts_rows(spare[0])
            spare = spare[1:] if numbered else [p for p in spare if not self.is_index(p)]
        settle = " and ".join(self.reading.option(option) for option in missing or options)
        if missing and len(spare) != len(missing):
            raise self.reading.error(
                f"it needs {len(known)} columns, and it is not clear which they are among {self.labels()}. "
                f"Set {settle}, or {self.reading.option('delimiter')} if the rows were split wrongly."
            )
        chosen = [spare.pop(0) if position is None else position for position in known]
        if len(set(chosen)) < len(chosen):
            raise self.reading.error(f"one column cannot play two parts. Check {settle}.")
        return chosen


def _compact(column: pa.Array) -> pa.Array:
    """A copy of the exact size. Arrow's kernels leave spare room in what they build, which adds up over a big file."""
    return pa.concat_arrays([column])


@dataclass
class GraphDocument:
    """A file that lists users as well as edges."""

    edges: Table  # source, target and any further columns
    users: Table  # the id, then attributes
    undirected: bool | None = None

"""Finds where a table begins among the first rows of a file, and whether a header names its columns."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

from app.ingest import vocabulary
from app.ingest.columns.cells import column_of, looks_numeric
from app.ingest.columns.numbers import spell
from app.ingest.layout.table import TextRow
from app.ingest.options import DialectOptions
from app.ingest.reading import Reading, counted, listed, shown

TITLE_ROWS = 40


@dataclass(frozen=True)
class Expectation:
    """What a kind of file looks like."""

    is_header: Callable[[list[str]], bool]  # evidently, by its names
    is_data: Callable[[list[str]], bool]  # evidently
    header_is_usual: bool = False
    one_column_will_do: bool = False
    may_count_itself: bool = False  # with an `n m` first line

    def knowing(self, dialect: DialectOptions) -> Expectation:
        """A row that holds the column names which the caller gave is a header too."""
        given = [name for option, name in vars(dialect).items() if option.endswith("_column") and name]
        names = {vocabulary.folded(name) for name in given if not name.strip().isdigit()} - {"none"}

        def is_header(cells: list[str]) -> bool:
            return self.is_header(cells) or names <= set(map(vocabulary.folded, cells))

        return replace(self, is_header=is_header) if names else self


@dataclass(frozen=True)
class Layout:
    names: list[str]
    first_line: int  # of the data
    size_line: TextRow | None = None


def filled_width(cells: list[str]) -> int:
    return max((position + 1 for position, cell in enumerate(cells) if cell), default=0)


def usual_width(rows: list[TextRow]) -> int:
    """The commonest number of cells; of equally common ones, the last seen."""
    return Counter(len(row.cells) for row in reversed(rows)).most_common(1)[0][0] if rows else 0


def named_header(rows: list[TextRow], expected: Expectation) -> int | None:
    """The first row that has known names and the shape of the rows below it."""
    for position, row in enumerate(rows[:TITLE_ROWS]):
        below = rows[position + 1 :]
        if expected.is_data(row.cells):
            break
        if expected.is_header(row.cells) and not _is_one_of_a_series(row, below):
            widths = [filled_width(other.cells) for other in below]
            fitting = sum(min(2, len(row.cells)) <= width <= len(row.cells) + 1 for width in widths)
            if position == 0 or 2 * fitting >= len(widths):
                return position
    return None


def find_layout(rows: list[TextRow], expected: Expectation, reading: Reading, comment: TextRow | None = None) -> Layout:
    """`comment` is a comment above the rows that names their columns, split into cells."""
    stated = reading.dialect.header
    if not rows:
        raise reading.error("it has no rows of data.")
    if stated is False:
        return _headerless(rows, reading)
    if (position := named_header(rows, expected)) is not None:
        _pass_over(rows[:position], reading, warn=any(filled_width(row.cells) > 1 for row in rows[:position]))
        return _headed(rows[position], rows[position + 1 :], reading)
    if _numbers_the_columns(rows[0], rows[1:]):
        _warn_of_header(rows[0], reading)
        return _headerless(rows[1:], reading)
    if expected.may_count_itself and (size_line := _size_line(rows, stated)):
        return Layout(_headerless(rows[1:], reading).names, rows[1].line, size_line)
    if comment:
        return _headed(comment, rows, reading)
    if _has_row_names(rows[0], rows[1:], reading):
        return _headed(rows[0], rows[1:], reading)
    rows = _below_title(rows, expected, reading)
    if stated or _is_unknown_header(rows, expected, reading):
        return _headed(rows[0], rows[1:], reading)
    _refuse_late_header(rows, expected, reading)
    return _headerless(rows, reading)


def _headed(header: TextRow, below: list[TextRow], reading: Reading) -> Layout:
    names = header.cells[: filled_width(header.cells)]
    if _has_row_names(header, below, reading):
        names = ["", *names]
    reading.read_as["header"] = True
    return Layout(names, header.line + 1)


def _has_row_names(header: TextRow, below: list[TextRow], reading: Reading) -> bool:
    """R names its rows, from 1 unless it was told otherwise, and gives that column no place in the header."""
    widths_fit = all(len(row.cells) == len(header.cells) + 1 and row.cells[-1] for row in below)
    labels = [row.cells[0] for row in below]
    numbered = labels == [str(n + 1) for n in range(len(below))]
    named = len(set(labels)) == len(labels) and all(row.quoted for row in below)
    # A decimal comma in a comma-separated file also adds a cell, but to rows whose ids need not count up.
    evident = numbered or (named and reading.read_as.get("delimiter") in ("whitespace", "tab"))
    return len(below) > 1 and widths_fit and evident and header.quoted and len(header.cells) > 1


def _numbers_the_columns(top: TextRow, below: list[TextRow]) -> bool:
    """pandas calls columns with no names 0, 1 and so on. Only above ids that are not numbers does that show."""
    counts = len(top.cells) > 1 and top.cells == [str(n) for n in range(len(top.cells))]
    return counts and len(below) > 1 and not any(looks_numeric(row.cells[0]) for row in below)


def _headerless(rows: list[TextRow], reading: Reading) -> Layout:
    reading.read_as["header"] = False
    width = usual_width(rows)
    return Layout([""] * max(filled_width(row.cells[:width]) for row in rows), rows[0].line)


def _size_line(rows: list[TextRow], stated: bool | None) -> TextRow | None:
    """A first line of counts, where its shape or the caller says so. Otherwise only the whole file can tell."""
    counts = " ".join(rows[0].cells).split()
    if len(rows) < 2 or not all(re.fullmatch("[0-9]{1,18}", count) for count in counts):
        return None
    fits = len(counts) == 2 or (len(counts) == 3 and counts[0] == counts[1])
    stands_out = filled_width(rows[0].cells) != filled_width(rows[1].cells)
    return TextRow(rows[0].line, counts) if fits and (stated or stands_out) else None


def _below_title(rows: list[TextRow], expected: Expectation, reading: Reading) -> list[TextRow]:
    """Passes over leading rows of another shape, if a gap or the numbers below set them apart."""
    width = usual_width(rows)

    def is_title(row: TextRow) -> bool:
        misfit = len(row.cells) != width or filled_width(row.cells) == 1 < width
        return misfit and not expected.is_data(row.cells)

    start = next((position for position, row in enumerate(rows[:TITLE_ROWS]) if not is_title(row)), 0)
    if start == 0:
        return rows
    gap = rows[start].line > rows[start - 1].line + 1
    if not gap and not any(expected.is_data(row.cells) for row in rows[start : start + 2]):
        return rows
    _pass_over(rows[:start], reading, warn=True)
    return rows[start:]


def _pass_over(titles: list[TextRow], reading: Reading, *, warn: bool) -> None:
    if titles:
        reading.read_as["title_rows"] = len(titles)
    if titles and warn:
        reading.warn(
            f"passed over {counted(len(titles), 'row')} above the table, from {shown(' '.join(titles[0].cells))} on.",
            titles[0].line,
        )


def _is_one_of_a_series(row: TextRow, below: list[TextRow]) -> bool:
    """`user1,user2` is a header above `7,9`, and data above `user3,user1`."""
    stems = {_stem(cell) for cell in row.cells if re.search(r"[\W_]\w$|\d$", cell)}
    return any(_stem(cell) in stems for other in below for cell in other.cells[:3] if _stem(cell) != cell)


def _stem(cell: str) -> str:
    return re.sub(r"(\d{1,20}|(?<=[\W_])\w)$", "", cell)


def _kind(cell: str) -> str:
    return "number" if looks_numeric(cell) else "address" if "@" in cell else "coded" if _has_digit(cell) else "word"


def _has_digit(cell: str) -> bool:
    return any(character.isdigit() for character in cell)


def _is_unknown_header(rows: list[TextRow], expected: Expectation, reading: Reading) -> bool:
    top, below = rows[0], rows[1:]
    if top.cells[:3] in (vocabulary.NUMBERED_HEADER, vocabulary.NUMBERED_HEADER[:2]):
        return True
    if expected.is_data(top.cells):
        return False
    if expected.header_is_usual:
        if not looks_numeric(top.cells[0]):
            _warn_of_header(top, reading)
        return not looks_numeric(top.cells[0])
    seen = {cell for row in below for cell in row.cells if cell}
    if not below or any(looks_numeric(cell) or cell in seen for cell in top.cells):
        return False
    if _is_one_of_a_series(top, below) or spell(column_of(top.cells)).numeric.any():
        return False
    if all(vocabulary.DEFAULT_NAME.fullmatch(cell) for cell in top.cells):
        _warn_of_header(top, reading)
        return True
    columns = [{_kind(row.cells[p]) for row in below if any(row.cells[p : p + 1])} for p in range(len(top.cells))]
    differs = [len(kinds) == 1 and _kind(cell) not in kinds for cell, kinds in zip(top.cells, columns, strict=True)]
    if {"number"} in columns or (all(differs) and len(below) > 2):
        _warn_of_header(top, reading)
        return True
    settle = f"{reading.option('header', 'true')} or {reading.option('header', 'false')}"
    if any(vocabulary.HEADER_WORD.fullmatch(vocabulary.folded(cell)) for cell in top.cells):
        raise reading.error(f"{listed(top.cells)} could be a header or data. Set {settle}.", top.line)
    if len(below) > 1:
        reading.warn(f"{listed(top.cells)} was taken for data, not a header. To be sure, set {settle}.", top.line)
    return False


def _warn_of_header(top: TextRow, reading: Reading) -> None:
    settle = reading.option("header", "false")
    reading.warn(f"{listed(top.cells)} was taken for a header. If it is data, set {settle}.", top.line)


def _refuse_late_header(rows: list[TextRow], expected: Expectation, reading: Reading) -> None:
    if expected.header_is_usual:
        return
    for position, row in enumerate(rows[1:TITLE_ROWS], 1):
        if expected.is_header(row.cells) and not _is_one_of_a_series(row, rows[:position] + rows[position + 1 :]):
            # Rows of the table's own shape would be lost if they were skipped, as where sorting has moved the header.
            are_titles = all(filled_width(above.cells) != filled_width(row.cells) for above in rows[:position])
            advice = f"Set {reading.option('skip_rows', row.line - 1)}" if are_titles else "Move it to the top"
            if not expected.is_data(rows[0].cells):
                advice += f", or set {reading.option('header', 'false')} if it is data"
            cause = f"{listed(row.cells)} looks like a header, but the rows above it look like data. {advice}."
            raise reading.error(cause, row.line)

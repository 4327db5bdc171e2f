"""CSV, TSV and whitespace lists: finds the delimiter and the header, below any comments."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

from app.ingest.columns.cells import PADDING, looks_numeric
from app.ingest.decoding.text import Text
from app.ingest.formats.shapes import other_shape
from app.ingest.formats.splitting import BrokenQuote, Splitter, blocks_from, quote_error
from app.ingest.layout.grid import Grid, table_from_grids
from app.ingest.layout.header import Expectation, Layout, find_layout, named_header, usual_width
from app.ingest.layout.table import SAMPLE_ROWS, Table, TextRow
from app.ingest.options import WHITESPACE
from app.ingest.reading import Reading, shown

_HEAD_CHARACTERS = 1 << 18
_MARKS = ("\t", ";", "|", ",")
_NAMES = {"\t": "tab", WHITESPACE: "whitespace"}


@dataclass(frozen=True)
class Head:
    """The start of a text file: the comments at its top, and a stretch of what follows."""

    comments: list[TextRow]  # one cell each
    line: int
    text: str
    separator: str | None  # from a `sep=` line

    @property
    def comment_texts(self) -> list[str]:
        return [comment.cells[0] for comment in self.comments]


def read_head(text: Text, reading: Reading) -> Head:
    comments: list[TextRow] = []
    separator = None
    blocks = blocks_from(text, (reading.dialect.skip_rows or 0) + 1, _HEAD_CHARACTERS)
    for line, block in blocks:
        lines = block.split("\n")
        for offset, content in enumerate(lines):
            bare = content.strip(PADDING)
            if hint := re.fullmatch(r'"?sep=([\t,;|:~^ ])"?[,;\t]*', content.lstrip("\ufeff"), re.IGNORECASE):
                separator = hint[1]
            elif bare.startswith(("#", "%", "// ")) and reading.dialect.comments is not False:
                comments = [*comments[:50], *comments[50:][-50:], TextRow(line + offset, [bare])]
            elif bare and not bare.startswith("```"):
                rest = "\n".join(lines[offset:]) + next(blocks, (0, ""))[1]
                return Head(comments, line + offset, rest, separator)
    advice = f" If its lines are not comments, set {reading.option('comments', 'false')}." if comments else ""
    raise reading.error(f"it has no rows of data.{advice}")


def read_delimited(text: Text, head: Head, expected: Expectation, reading: Reading) -> Table:
    delimiter = reading.dialect.delimiter or head.separator or _find_delimiter(head, expected, reading)
    reading.read_as |= {"format": "text", "delimiter": _NAMES.get(delimiter, delimiter)}
    splitter = Splitter(delimiter, reading.dialect.comments)
    rows = _sample(splitter, head)
    if not rows and '"' in head.text:
        raise quote_error(reading, head.line)
    _refuse_tuples(rows, reading)

    def grids() -> Iterator[Grid]:
        return splitter.grids(text, rows[0].line, reading)

    declares_edges = any(re.match(r"(?i)%+\s*(matrixmarket|a?sym|bip)\b", line) for line in head.comment_texts[:1])
    if not declares_edges and (table := other_shape(rows, grids, expected, reading)):
        table.comments = head.comment_texts
        return table
    layout = find_layout(rows, expected, reading, _commented_header(head, splitter, usual_width(rows), expected))
    _refuse_doubtful_comments(head, splitter, rows, layout, reading)
    table = table_from_grids(grids, rows, layout, reading, spaced=delimiter == WHITESPACE)
    table.comments = head.comment_texts
    return table


def _sample(splitter: Splitter, head: Head) -> list[TextRow]:
    rows: list[TextRow] = []
    with suppress(BrokenQuote):  # reported when the whole file is read
        rows.extend(islice(splitter.rows(head.text, head.line), SAMPLE_ROWS))
    return rows


def _cells_of(text: str, splitter: Splitter) -> list[str]:
    with suppress(BrokenQuote):
        return next((row.cells for row in Splitter(splitter.delimiter, False).rows(text + "\n", 1)), [])
    return []


def _commented_header(head: Head, splitter: Splitter, width: int, expected: Expectation) -> TextRow | None:
    """Notes may follow the header of edges. That of other files is too like prose to be looked for further up."""
    for comment in reversed(head.comments if expected.may_count_itself else head.comments[-1:]):
        text = comment.cells[0].lstrip("#%/")
        cells = _cells_of(text, splitter)
        cells = cells if len(cells) == width else re.split(r"[\s,;]+", text.strip())
        if len(cells) == width and expected.is_header(cells):
            return TextRow(comment.line, cells)
    return None


def _refuse_tuples(rows: list[TextRow], reading: Reading) -> None:
    """Split at its commas, `(1,2),` would give the users `(1` and `2)`."""

    def is_tuple(row: TextRow) -> bool:
        opens = re.search(r"[(\[][^)\]]*$", row.cells[0][-200:]) and not row.quoted
        return bool(opens and "".join(row.cells[1:]).rstrip(",;").endswith((")", "]")))

    tuples = [row for row in rows if is_tuple(row)]
    if tuples and 2 * len(tuples) >= len(rows):
        raise reading.error(
            "the rows are in brackets, as in SQL statements or program code. Export the table as CSV.", tuples[0].line
        )


def _refuse_doubtful_comments(
    head: Head, splitter: Splitter, rows: list[TextRow], layout: Layout, reading: Reading
) -> None:
    """With no header above it, `#ai,#ml` may be the first row."""
    if reading.dialect.comments is not None or any(layout.names) or looks_numeric(rows[0].cells[0]):
        return
    for comment in head.comments:
        if re.match(r"[#%]\w", comment.cells[0]) and len(_cells_of(comment.cells[0], splitter)) == len(layout.names):
            raise reading.error(
                f"{shown(comment.cells[0])} could be a comment or a row. "
                f"Set {reading.option('comments', 'true')} or {reading.option('comments', 'false')}.",
                comment.line,
            )


def _find_delimiter(head: Head, expected: Expectation, reading: Reading) -> str:
    splits = {mark: _sample(Splitter(mark, reading.dialect.comments), head) for mark in (*_MARKS, WHITESPACE)}
    total = max(1, *map(len, splits.values()))
    cut = {mark: sum(len(row.cells) > 1 for row in rows) / total for mark, rows in splits.items()}

    for mark in sorted(_MARKS, key=lambda mark: -cut[mark]):
        position = named_header(splits[mark], expected)
        if position is not None and len(splits[mark][position].cells) > 1:
            return mark
    whole_lines = splits["\t"]
    if expected.one_column_will_do and whole_lines and expected.is_header(whole_lines[0].cells):
        return "\t"

    best = max(cut[mark] for mark in _MARKS)
    spaced = splits[WHITESPACE]
    header = named_header(spaced, expected)
    if header is not None and len(spaced[header].cells) == usual_width(spaced) > 1:
        return WHITESPACE
    if best == 0 or (best < 0.5 and cut[WHITESPACE] > best):
        return WHITESPACE
    marks = [mark for mark in _MARKS if cut[mark] == best or cut[mark] >= 0.9]
    if marks[0] == "\t":
        # Hand-made lists mix tabs with spaces, or begin with a tab.
        numeric = all(looks_numeric(cell) for row in spaced[1:] for cell in row.cells)
        ragged = len({len(row.cells) for row in whole_lines[1:]}) > 1
        return WHITESPACE if numeric and (ragged or usual_width(spaced) > usual_width(whole_lines)) else "\t"
    if marks == [","] and cut[WHITESPACE] >= best and _commas_are_decimal(spaced):
        if usual_width(spaced) > 2 or all(looks_numeric(row.cells[0]) for row in spaced[1:]):
            return WHITESPACE
        marks.append(WHITESPACE)
    elif len(marks) == 2 and marks[1] == "," and _commas_are_decimal(splits[marks[0]]):
        marks.pop()
    if len(marks) > 1:
        options = " or ".join(reading.option("delimiter", _NAMES.get(mark, mark)) for mark in marks)
        raise reading.error(f"the cells could be separated in more than one way. Set {options}.", head.line)
    return marks[0]


def _commas_are_decimal(rows: list[TextRow]) -> bool:
    """Whether every comma is inside a number, and none is in the first cell, which would be an id."""
    with_comma = [(position, cell) for row in rows for position, cell in enumerate(row.cells) if "," in cell]
    number = re.compile(r"[-+$€£]?\s?\d[\d.\s]*,\d+([eE][-+]?\d+)?\s?[%€]?")
    return all(position > 0 and number.fullmatch(cell) for position, cell in with_comma)

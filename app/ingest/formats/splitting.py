"""Splits delimited text into cells.

Arrow's CSV reader takes each block that is clean. It cannot number lines, pass over comments, split at runs of spaces
or give rows of several lengths, and it accepts broken quotes, so other blocks are split here: in bulk where quoting is
simple, and record by record where it is not.
"""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from app.ingest.columns.cells import PADDING, Ints, flags, matches
from app.ingest.decoding.text import Text
from app.ingest.layout.grid import EvenGrid, Grid, RaggedGrid
from app.ingest.layout.table import TextRow
from app.ingest.options import WHITESPACE
from app.ingest.reading import THREADS, Reading

# Both `re` and Arrow read these. Fences, rules and counts of rows come with tables copied from a page or a console.
_FRAME = r"```|([-+|:= ]*---[-+|:= ]*|--+([,;\t]--+)+|\([0-9]+ rows?( affected)?\))\n?$"
_COMMENTS = {
    None: rf"^[ \t]*(([#%]|//)([ \n#%]|$)|{_FRAME})",
    True: rf"^[ \t]*([#%]|//( |\n|$)|{_FRAME})",
    False: r"^```",
}
_ASCII_PADDING = PADDING.encode("ascii", "ignore").decode()
_MOST_COLUMNS = 2000  # Arrow sets room aside for each


class BrokenQuote(Exception):
    def __init__(self, line: int, unclosed_from: int | None) -> None:
        self.line = line
        self.unclosed_from = unclosed_from  # where its record starts, if more text could still close it


class Splitter:
    def __init__(self, delimiter: str, comments: bool | None) -> None:
        self.delimiter, self.comment = delimiter, _COMMENTS[comments]
        spaced = delimiter == WHITESPACE
        mark = r" \t" if spaced else re.escape(delimiter)
        pad = "[ ]*+" if delimiter == "\t" else r"[ \t]*+"
        end = r"(?:[ \t]*+(\n)|[ \t]++)" if spaced else rf"{pad}(?:(\n)|[{mark}])"
        self._cell = re.compile(rf'{pad}(?:"((?:[^"]++|"")*+)"|(?!")([^{mark}\n]*+)){end}')
        self._unclosed = re.compile(rf'{pad}"(?:[^"]++|"")*+\Z')
        self._is_comment = re.compile(self.comment).match
        cell = rf'("([^"\n]|"")*"|[^"\n{mark}]*)'
        self._well_quoted = rf"^({cell}[\n{mark}])*$"

    def rows(self, block: str, line: int) -> Iterator[TextRow]:
        """The rows of a block that ends in LF, less comments and empty ones."""
        position = 0
        while position < len(block):
            end = block.index("\n", position) + 1
            text = block[position:end]
            if self._is_comment(text[:200]):
                cells: list[str] = []
            elif '"' in text:
                cells, end = self._quoted(block, position, line)
            elif self.delimiter == WHITESPACE:
                cells = re.split("[ \t\r\x0b\x0c]+", text.strip(PADDING))
            else:
                cells = text.split(self.delimiter)
            cells = [cell.strip(PADDING) for cell in cells]
            if any(cells):
                yield TextRow(line, cells, text.startswith('"'))
            line += block.count("\n", position, end)
            position = end

    def _quoted(self, block: str, start: int, line: int) -> tuple[list[str], int]:
        cells, position = [], start
        while cell := self._cell.match(block, position):
            cells.append(cell[2] if cell[1] is None else cell[1].replace('""', '"'))
            position = cell.end()
            if cell[3]:
                return cells, position
        unclosed = self._unclosed.match(block, position)
        raise BrokenQuote(line + block.count("\n", start, position), start if unclosed else None)

    def clean(self, block: str, line: int) -> Grid | None:
        """None unless every line is a row of the same length."""
        width = block.count(self.delimiter, 0, block.index("\n")) + 1  # or fewer, if some are in quotes
        if self.delimiter == WHITESPACE or not 1 < width <= _MOST_COLUMNS:
            return None
        data = block.encode()
        if '"' in block and not matches(pa.array([data]), self._well_quoted)[0]:
            return None
        if _may_have_comments(block) and matches(lines_of(block, line)[0], self.comment).any():
            return None
        try:
            table = pyarrow.csv.read_csv(
                pa.py_buffer(data),
                pyarrow.csv.ReadOptions(use_threads=False, block_size=len(data) + 1, autogenerate_column_names=True),
                pyarrow.csv.ParseOptions(delimiter=self.delimiter, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(check_utf8=False, column_types={f"f{n}": pa.string() for n in range(width)}),
            )
        except pa.ArrowInvalid:
            return None
        columns = [column.chunk(0) if column.num_chunks == 1 else column.combine_chunks() for column in table.columns]
        spaces = set(_ASCII_PADDING) - {self.delimiter, "\n"}
        if not block.isascii() or any(sign in block for sign in ('"', *spaces)):
            columns = [_trimmed(cells, block) for cells in columns]
        return EvenGrid(columns, np.arange(line, line + len(table)))

    def bulk(self, block: str, line: int) -> Grid | None:
        """None if a quoted cell holds a delimiter, a quote or a line end."""
        texts, lines = lines_of(block, line)
        if _may_have_comments(block):
            kept = ~matches(texts, self.comment)
            texts, lines = texts.filter(pa.array(kept)), lines[kept]
        if self.delimiter == WHITESPACE:
            rows = pc.ascii_split_whitespace(pc.utf8_trim(texts, PADDING))
        else:
            rows = pc.split_pattern(texts, self.delimiter)
        cells = _trimmed(rows.flatten(), block)
        if '"' in block:
            quotes = pc.count_substring(cells, '"').to_numpy()
            enclosed = flags(pc.and_(pc.starts_with(cells, '"'), pc.ends_with(cells, '"')))
            if not np.all((quotes == 0) | ((quotes == 2) & enclosed)):
                return None
            cells = _trimmed(pc.ascii_trim(cells, '"'), block)
        offsets = rows.offsets.to_numpy().astype(np.int64)
        return RaggedGrid(cells, offsets[:-1], np.diff(offsets), lines)

    def _split_ahead(self, blocks: Iterator[tuple[int, str]]) -> Iterator[tuple[int, str, Grid | None]]:
        """Each block as it splits if no quote is open at its start. Threads work on the next few meanwhile."""

        def split(line: int, block: str) -> tuple[int, str, Grid | None]:
            return line, block, self.clean(block, line) or self.bulk(block, line)

        with ThreadPoolExecutor(THREADS) as threads:
            ahead = deque(threads.submit(split, *block) for block in islice(blocks, THREADS))
            while ahead:
                ahead.extend(threads.submit(split, *block) for block in islice(blocks, 1))
                yield ahead.popleft().result()

    def grids(self, text: Text, first_line: int, reading: Reading) -> Iterator[Grid]:
        pending, pending_line = "", 0
        for line, block, grid in self._split_ahead(blocks_from(text, first_line)):
            if pending:
                line, block, pending, grid = pending_line, pending + block, "", None
            if grid is not None:
                yield grid
                continue
            rows: list[TextRow] = []
            try:
                rows.extend(self.rows(block, line))
            except BrokenQuote as broken:
                start = broken.unclosed_from
                if start is None or len(block) - start > reading.limits.line_bytes:
                    raise quote_error(reading, broken.line) from None
                pending, pending_line = block[start:], line + block.count("\n", 0, start)
            yield RaggedGrid.from_rows(rows)
        if pending:
            raise quote_error(reading, pending_line)


def _may_have_comments(block: str) -> bool:
    # Looking for one character first is several times quicker.
    return any(mark[0] in block and mark in block for mark in ("#", "%", "//", "```", "--", ")\n"))


def quote_error(reading: Reading, line: int) -> Exception:
    return reading.error(
        'a quote opens here and does not close at the end of a cell. Write a quote inside a cell as "", '
        "and check that the file is not cut short.",
        line,
    )


def blocks_from(text: Text, first_line: int, size: int | None = None) -> Iterator[tuple[int, str]]:
    for line, block in text.blocks(size):
        if line < first_line:
            parts = block.split("\n", first_line - line)
            line, block = first_line, parts[-1]
        if block:
            yield line, block


def lines_of(block: str, line: int) -> tuple[pa.Array, Ints]:
    """A block's lines, each with its LF, and their numbers."""
    data = block.encode()
    ends = np.flatnonzero(np.frombuffer(data, dtype=np.uint8) == ord("\n")) + 1
    offsets = np.concatenate([[0], ends]).astype(np.int32)
    texts = pa.StringArray.from_buffers(len(ends), pa.py_buffer(offsets), pa.py_buffer(data))
    return texts, np.arange(line, line + len(ends))


def _trimmed(cells: pa.Array, block: str) -> pa.Array:
    if block.isascii():
        return pc.ascii_trim(cells, _ASCII_PADDING)
    return pc.utf8_trim(cells, PADDING)

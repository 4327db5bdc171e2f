"""CSV that is safe to open in a spreadsheet: text that would run as a formula gets an apostrophe in front."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable

import pyarrow as pa
import pyarrow.compute as pc

_FORMULA_START = "\\s*[=+\\-@\uff1d\uff0b\uff0d\uff20]|[\t\r\n]"
_FORMULA = re.compile(f"'*(?:{_FORMULA_START})")  # apostrophes too, so that the escape can be undone
_PLAIN_NUMBER = re.compile(r"-\d+(\.\d+)?")


def no_formula(cell: str) -> str:
    return f"'{cell}" if _FORMULA.match(cell) and not _PLAIN_NUMBER.fullmatch(cell) else cell


def undo_no_formula(cells: pa.Array) -> pa.Array:
    """So that a file that was downloaded names the same users when it is uploaded again."""
    escaped = pc.match_substring_regex(cells, f"^'+(?:{_FORMULA_START})")
    return pc.if_else(escaped, pc.utf8_slice_codeunits(cells, 1), cells)


def csv_file(header: Iterable[str], rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerow(header)
    # Text is always quoted: where the list separator is a semicolon, a bare one would start a cell of its own.
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(rows)
    # Excel needs the byte-order mark to read UTF-8, and scripts trip on it. So it is there only when it matters.
    return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig")

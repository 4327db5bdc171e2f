"""Excel workbooks (.xlsx)."""

from __future__ import annotations

import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from decimal import Decimal
from functools import cache, partial
from itertools import islice
from pathlib import Path
from typing import Any

from app.ingest.columns.cells import equals, first
from app.ingest.formats.expansion import Expansion
from app.ingest.formats.shapes import other_shape
from app.ingest.formats.typed import NumberText, cell_text
from app.ingest.layout.grid import Grid, RaggedGrid, table_from_grids
from app.ingest.layout.header import Expectation, find_layout, named_header
from app.ingest.layout.table import SAMPLE_ROWS, Batch, Table, TextRow
from app.ingest.reading import Reading, listed, shown
from app.ingest.tables import FileError

_SHEET_ROWS = 1 << 20
_ROW_BYTES = 32
_UNSAVED = "=(a formula with no saved value)"  # an error only in a column that is used
_LITERAL = re.compile(r'"[^"]*"|[\\_*].')  # text in a number format, which scales nothing


def read_workbook(path: Path, expected: Expectation, reading: Reading) -> Table:
    reading.unit = "row"
    reading.read_as["format"] = "xlsx"
    with _opened(path, reading) as (book, formulas), _damage_reported(reading):
        sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible" or reading.dialect.sheet]
        expansion = Expansion(reading)
        heads = {sheet.title: list(islice(_rows(sheet, reading, expansion, formulas), SAMPLE_ROWS)) for sheet in sheets}
    name = reading.read_as["sheet"] = _choose_sheet(heads, expected, reading)
    width = max((len(row.cells) for row in heads[name]), default=0)

    def padded(rows: list[TextRow], width: int) -> list[TextRow]:
        return [TextRow(row.line, row.cells + [""] * (width - len(row.cells))) for row in rows]

    head = padded(heads[name], width)

    def grids() -> Iterator[Grid]:
        with _opened(path, reading) as (book, formulas):
            expansion = Expansion(reading)
            rows = _rows(book[name], reading, expansion, formulas)
            while True:
                with _damage_reported(reading):
                    some = list(islice(rows, 20_000))
                if not some:
                    return
                expansion.add(cells=sum(max(0, width - len(row.cells)) for row in some))
                yield RaggedGrid.from_rows(padded(some, width))
                reading.report(some[-1].line / _SHEET_ROWS)

    table = other_shape(head, grids, expected, reading)
    table = table or table_from_grids(grids, head, find_layout(head, expected, reading), reading)

    def batches(positions: Sequence[int]) -> Iterator[Batch]:
        for columns, lines in table.batches(positions):
            for cells in columns:
                if (row := first(equals(cells, _UNSAVED))) is not None:
                    raise reading.error(
                        "a formula has no saved value, as when a program wrote the workbook. Open it in a spreadsheet, "
                        "recalculate it and save it.",
                        lines[row],
                    )
            yield columns, lines

    return replace(table, batches=batches)


class _Formulas:
    """Tells a formula with no saved value from an empty cell. openpyxl gives values or formulas, never both."""

    def __init__(self, open_book: Callable[[], Any], *, zero_is_unsaved: bool) -> None:
        self._open_book, self._zero_is_unsaved = cache(open_book), zero_is_unsaved
        self._title, self._line = "", 0
        self._cells: Any = ()
        self._rows: Iterator[Any] = iter(())

    def is_unsaved(self, cell: Any, title: str, line: int, position: int) -> bool:
        """Ask in the order of the rows. The second reading goes only as far as there are cells in doubt."""
        in_doubt = cell.value is None or (cell.value == 0 and self._zero_is_unsaved)
        if not in_doubt or cell.data_type != "n" or not hasattr(cell, "row"):  # cells that the file skips have no row
            return False
        if title != self._title:
            sheet = self._open_book()[title]
            sheet.reset_dimensions()
            self._title, self._line, self._rows = title, 0, sheet.iter_rows()
        while self._line < line:
            self._line, self._cells = self._line + 1, next(self._rows)
        return bool(self._cells[position].data_type == "f")


@contextmanager
def _damage_reported(reading: Reading) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            yield
    except (FileError, MemoryError):
        raise
    except Exception as error:  # openpyxl has no error type of its own for a damaged file
        raise reading.error(f"it is not a workbook that can be read ({type(error).__name__}). Save it again.") from None


@contextmanager
def _opened(path: Path, reading: Reading) -> Iterator[Any]:
    import openpyxl  # slow to import, and rarely needed; it parses with defusedxml, which expands no entities

    with path.open("rb") as file:
        with _damage_reported(reading):
            members = zipfile.ZipFile(file).infolist()
            reading.check_document_size(sum(member.file_size for member in members))
            if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
                # Other methods would be unpacked without a bound, whatever size they declare.
                raise reading.error("the workbook is compressed in a way that Excel does not use. Save it again.")
            load = partial(openpyxl.load_workbook, file, read_only=True, keep_links=False)
            book = load(data_only=True)
            # XlsxWriter saves 0 for every formula, and asks whoever opens the file to recalculate.
            settings = (
                zipfile.ZipFile(file).read(member) for member in members if member.filename == "xl/workbook.xml"
            )
            is_stale = any(b'fullCalcOnLoad="1"' in content for content in settings)
        try:
            yield book, _Formulas(load, zero_is_unsaved=is_stale)
        finally:
            book.close()


def _rows(sheet: Any, reading: Reading, expansion: Expansion, formulas: _Formulas) -> Iterator[TextRow]:
    sheet.reset_dimensions()  # some writers state too small a range, and the rest would be lost
    for line, cells in enumerate(sheet.iter_rows(), 1):
        if line > _SHEET_ROWS:
            raise reading.error("the sheet has more rows than Excel allows.")
        expansion.add(cells=len(cells), size=_ROW_BYTES)  # the cells and rows that the file skips come too
        texts = [
            _UNSAVED if formulas.is_unsaved(cell, sheet.title, line, position) else _text(cell, reading, expansion)
            for position, cell in enumerate(cells)
        ]
        while texts and not texts[-1]:
            texts.pop()
        if len(texts) > reading.limits.columns:
            raise reading.error(f"it has more than {reading.limits.columns:,} columns.", line)
        is_comment = len(texts) == 1 and re.match("[#%]( |$)", texts[0]) and reading.dialect.comments is not False
        if texts and not is_comment and line > (reading.dialect.skip_rows or 0):
            yield TextRow(line, texts)


def _text(cell: Any, reading: Reading, expansion: Expansion) -> str:
    text = "" if cell.value is None else _as_shown(cell, reading)
    expansion.add(size=len(text))  # any number of cells may share one string
    return text


def _as_shown(cell: Any, reading: Reading) -> str:
    value = cell.value
    if type(value) is int and cell.has_style and re.fullmatch("00+", cell.number_format):
        return str(value).zfill(len(cell.number_format))  # shown as 007
    if type(value) in (int, float) and cell.has_style and "%" in _LITERAL.sub("", cell.number_format):
        # As shown, or a header that says percent would divide by 100 a second time.
        return cell_text(NumberText(f"{Decimal(repr(value)).scaleb(2):f}"), reading) + "%"
    return cell_text(value, reading)


def _choose_sheet(heads: dict[str, list[TextRow]], expected: Expectation, reading: Reading) -> str:
    wanted = reading.dialect.sheet
    if wanted is not None:
        chosen = [name for name in heads if name.strip().casefold() == wanted.strip().casefold()]
    else:
        filled = [name for name, rows in heads.items() if rows] or list(heads)[:1]
        tables = [name for name in filled if sum(len(row.cells) > 1 for row in heads[name]) > 1] or filled
        headed = [name for name in tables if named_header(heads[name], expected) is not None]
        chosen = headed or tables
        if len(chosen) == 1 < len(tables):
            reading.warn(f"of several sheets, {shown(chosen[0])} was read. {reading.option('sheet')} picks another.")
    if len(chosen) != 1:
        raise reading.error(
            f"the workbook has the sheets {listed(list(heads))}. Name one with {reading.option('sheet')}."
        )
    return chosen[0]

"""An allocation's seeds as files that are safe to open in a spreadsheet."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Callable, Iterator

from openpyxl import Workbook
from openpyxl.cell import Cell, WriteOnlyCell

from app.allocations.results import Allocation, PublishedAllocation

_COLUMNS = {"campaign_id": 34, "campaign": 28, "rank": 8, "user": 24, "cost": 12, "marginal_revenue": 18}  # and widths
_FORMULA = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r\n]")
_PLAIN_NUMBER = re.compile(r"-\d+(\.\d+)?")
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_LIKE_ESCAPE = re.compile("_(?=x[0-9A-Fa-f]{4}_)")  # a spreadsheet reads `_x000D_` as one character


def _rows(allocation: Allocation | PublishedAllocation, text: Callable[[str], object]) -> Iterator[list[object]]:
    for campaign in allocation.campaigns:
        for rank, seed in enumerate(campaign.seeds or [], 1):
            revenue = round(seed.marginal_revenue, 6)
            yield [campaign.campaign_id, text(campaign.name), rank, text(seed.user), seed.cost, revenue]


def _no_formula(cell: str) -> str:
    return f"'{cell}" if _FORMULA.match(cell) and not _PLAIN_NUMBER.fullmatch(cell) else cell


def seeds_csv(allocation: Allocation | PublishedAllocation) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerow(_COLUMNS)
    # Text is always quoted: where the list separator is a semicolon, a bare one would start a cell of its own.
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(_rows(allocation, _no_formula))
    # Excel needs the byte-order mark to read UTF-8, and scripts trip on it. So it is there only when it matters.
    return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig")


def seeds_workbook(allocation: Allocation | PublishedAllocation) -> bytes:
    """Unlike CSV, this can tell a spreadsheet that `007` and a 19-digit id are text."""
    workbook, file = Workbook(write_only=True), io.BytesIO()
    sheet = workbook.create_sheet("Seeds")
    sheet.freeze_panes = "A2"
    for letter, width in zip("ABCDEF", _COLUMNS.values(), strict=True):
        sheet.column_dimensions[letter].width = width

    def text_cell(text: str) -> Cell:
        cell = WriteOnlyCell(sheet, _LIKE_ESCAPE.sub("_x005F_", _NOT_XML.sub("\N{REPLACEMENT CHARACTER}", text)))
        cell.data_type, cell.number_format = "s", "@"
        return cell

    sheet.append(list(_COLUMNS))
    for row in _rows(allocation, text_cell):
        sheet.append(row)
    workbook.save(file)
    return file.getvalue()

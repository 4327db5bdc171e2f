"""An allocation's seeds as files that are safe to open in a spreadsheet."""

from __future__ import annotations

import io
import re
from collections.abc import Callable, Iterator

from openpyxl import Workbook
from openpyxl.cell import Cell, WriteOnlyCell

from app.allocations.results import AllocatedSeed, Allocation, PublishedAllocation
from app.web.spreadsheets import csv_file, no_formula

_COLUMNS = {"campaign_id": 34, "campaign": 28, "rank": 8, "user": 24, "cost": 12, "marginal_revenue": 18}  # and widths
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_LIKE_ESCAPE = re.compile("_(?=x[0-9A-Fa-f]{4}_)")  # a spreadsheet reads `_x000D_` as one character


def _rows(allocation: Allocation | PublishedAllocation, text: Callable[[str], object]) -> Iterator[list[object]]:
    for campaign in allocation.campaigns:
        for rank, seed in enumerate(campaign.seeds or [], 1):
            if isinstance(seed, AllocatedSeed) and seed.withdrawn:
                continue
            revenue = round(seed.marginal_revenue, 6)
            yield [campaign.campaign_id, text(campaign.name), rank, text(seed.user or ""), seed.cost, revenue]


def seeds_csv(allocation: Allocation | PublishedAllocation) -> bytes:
    return csv_file(_COLUMNS, _rows(allocation, no_formula))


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

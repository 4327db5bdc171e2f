"""An allocation's seeds as a CSV file that is safe to open in a spreadsheet."""

from __future__ import annotations

import csv
import io
import re

from app.allocations.results import Allocation, PublishedAllocation

_FORMULA = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r\n]")
_PLAIN_NUMBER = re.compile(r"-\d+(\.\d+)?")


def _as_text(cell: str) -> str:
    return f"'{cell}" if _FORMULA.match(cell) and not _PLAIN_NUMBER.fullmatch(cell) else cell


def seeds_csv(allocation: Allocation | PublishedAllocation) -> bytes:
    text = io.StringIO()
    # Text is always quoted: where the list separator is a semicolon, a bare one would start a cell of its own.
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    text.write("campaign_id,campaign,rank,user,cost,marginal_revenue\r\n")
    for campaign in allocation.campaigns:
        for rank, seed in enumerate(campaign.seeds or [], 1):
            name, user = _as_text(campaign.name), _as_text(seed.user)
            writer.writerow([campaign.campaign_id, name, rank, user, seed.cost, round(seed.marginal_revenue, 6)])
    # Excel needs the byte-order mark to read UTF-8, and scripts trip on it. So it is there only when it matters.
    return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig")

"""How long after a campaign's start each adoption came, where a file's times can tell."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
import pyarrow as pa

from app.ingest.columns.cells import Column, Floats, Ints, first, matches
from app.ingest.columns.times import FILE_UNIT, read_times
from app.ingest.options import SECONDS_IN, choice
from app.ingest.reading import Reading, shown
from app.ingest.tables import FileError
from app.outcomes.ledger import Calendar

NO_VALUE = r"^(|n/?a|na[nt]|null|none|\\N)$"  # as R, pandas and databases write an empty cell
_START = "`start` must be a number on the file's own clock, or a date such as 2024-01-31T09:30:00Z."


@dataclass(frozen=True)
class RoundStart:
    """When the upload says that the campaigns began: as a number on the file's own clock, or as a date."""

    number: float | None
    calendar: Calendar | None

    @property
    def is_stated(self) -> bool:
        return self.number is not None or self.calendar is not None

    @classmethod
    def from_form(cls, form: Mapping[str, str]) -> RoundStart:
        start, unit = form.get("start"), form.get("time_unit")
        number, moment = _number(start), _moment(start)
        if start is not None and number is None and moment is None:
            raise FileError(_START, part="start")
        if (moment is None) != (unit is None):
            raise FileError(
                "A date as `start` and `time_unit` go together: the unit is how long one step of a `deadline` lasts.",
                part="time_unit",
            )
        if moment is None or unit is None:
            return cls(number, None)
        unit = choice("time_unit", unit, SECONDS_IN)
        return cls(None, Calendar(moment, unit, SECONDS_IN[unit]))


def _number(text: str | None) -> float | None:
    try:
        return number if abs(number := float(text or "")) < 1e20 else None
    except ValueError:
        return None


def _moment(text: str | None) -> float | None:
    try:
        moment = datetime.fromisoformat(text.strip() if text and _number(text) is None else "")
    except ValueError:
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def read_clock_times(cells: Column | None, lines: Ints, start: RoundStart, reading: Reading) -> tuple[Floats, Floats]:
    """Each row's time, and the time since the start. Either is NaN where it is unknown."""
    time, unknown = np.full(len(lines), np.nan), np.full(len(lines), np.nan)
    if cells is None or not (filled := ~matches(cells, NO_VALUE, ignore_case=True)).any():
        if start.is_stated and len(lines):
            raise reading.error(f"`start` does not apply, since it has no times. See {reading.option('time_column')}.")
        return time, unknown
    read = read_times(cells.filter(pa.array(filled)), lines[filled], None, reading)
    time[filled] = read.values * SECONDS_IN.get(read.unit, 1)
    if (row := first(filled & np.isnan(time))) is not None:
        cause = f"the time {shown(cells[row].as_py())} is not, like the others, a number or a date."
        raise reading.error(f"{cause} Write dates as 2024-01-31T09:30:00Z, or leave the cell empty.", lines[row])
    are_dates = read.unit != FILE_UNIT
    if start.is_stated and are_dates != (start.calendar is not None):
        kind = "a date too, with `time_unit`" if are_dates else "a number too"
        raise reading.error(f"its times are {'dates' if are_dates else 'plain numbers'}, so `start` must be {kind}.")
    if are_dates:
        return time, start.calendar.elapsed(time) if start.calendar else unknown
    return time, np.round(time - start.number, 9) if start.number else time  # 1.3 - 1 is not after 0.3

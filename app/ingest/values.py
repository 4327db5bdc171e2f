"""Reads a `user,value` file of amounts or of chances, exactly."""

from __future__ import annotations

import re
from decimal import Decimal
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.ingest import vocabulary
from app.ingest.columns.cells import Column, Ints, encode, first, first_rows, looks_numeric, matches
from app.ingest.columns.ids import check_ids, line_finder, require_filled
from app.ingest.columns.numbers import CURRENCY, plain_numbers, read_floats, require_one_currency, to_floats
from app.ingest.formats.detection import open_table
from app.ingest.layout.header import Expectation
from app.ingest.layout.table import Loaded, Table
from app.ingest.options import VALUE_OPTIONS, DialectOptions, ReadLimits
from app.ingest.reading import Reading, counted, shown
from app.ingest.tables import UserValues

MAX_VALUE = 10**12
PLACES = 6
_SCALED = re.compile(r"\b(cents?|pence|minor|micros|thousands?|millions?|k|000s?)\b")


def _expectation(role: vocabulary.Role) -> Expectation:
    return Expectation(
        is_header=lambda cells: bool(vocabulary.user_keys(cells) and vocabulary.named(cells, role)),
        is_data=lambda cells: len(cells) > 1 and all(map(looks_numeric, cells[:2])),
    )


def read_user_values(
    path: Path, dialect: DialectOptions, limits: ReadLimits, part: str = "values", *, of_chances: bool = False
) -> UserValues:
    """Raises `FileError`. `part` names the file in messages."""
    role = vocabulary.CHANCE if of_chances else vocabulary.VALUE
    with TemporaryDirectory(prefix="seedbed-") as scratch:
        reading = Reading(part, dialect, limits, Path(scratch))
        reading.allow_options(VALUE_OPTIONS)
        table = open_table(path, _expectation(role), reading)
        positions = _find_columns(table, role)
        loaded = table.load(positions if of_chances else positions + _currency_columns(table, positions))
    for column in loaded.columns[2:]:
        currencies = [sign for sign in pc.unique(column).to_pylist() if sign]
        require_one_currency(currencies, reading)
        if currencies:
            reading.read_as["currency"] = currencies[0]
    del loaded.columns[2:]
    require_filled(loaded.columns[0], loaded.lines, reading, "user's id")
    if of_chances:
        millionths = _chances(loaded.columns[1], loaded.lines, reading, table.names[positions[1]])
    else:
        millionths = _millionths(loaded.columns[1], loaded.lines, reading)
    millionths = _without_total(loaded, millionths, reading)

    ids, codes = encode(loaded.columns[0])
    check_ids(ids, line_finder(loaded.lines, codes), reading)
    rows = first_rows(codes, len(ids))
    if (row := first(millionths != millionths[rows[codes]])) is not None:
        earlier = int(rows[codes[row]])
        (user, value), other = loaded.row(row), loaded.row(earlier)[1]
        raise reading.error(
            f"the user {shown(user)} has the value {shown(value)} here, but {shown(other)} on {reading.unit} "
            f"{loaded.lines[earlier]}. Keep one of them.",
            loaded.lines[row],
        )
    if len(ids) < len(codes):
        reading.warn(f"merged {counted(len(codes) - len(ids), 'repeated row')}; each user has its value once.")
    return UserValues(ids, millionths[rows], reading.read_as, reading.warnings)


def _find_columns(table: Table, role: vocabulary.Role) -> list[int]:
    amounts = vocabulary.named(table.names, role)
    # Of `cost` and `payment`, the one that is being uploaded.
    own = [p for p in amounts if vocabulary.folded(table.names[p]).startswith(table.reading.part.rstrip("s"))]
    known = [table.column_for("user_column", vocabulary.user_keys(table.names))]
    known.append(table.column_for("value_column", own or amounts))
    spare = [p for p in table.filled() if not all(re.fullmatch(CURRENCY, cell) for cell in table.sampled(p) or [""])]
    if not table.has_header and len(spare) == 3 and table.reading.read_as.get("delimiter") == ",":
        numeric = all(map(looks_numeric, table.sampled(spare[1])))
        spare = [] if numeric else spare  # `1,2,50` may be a decimal comma as well as an index
    user, value = table.assign(known, spare, ("user_column", "value_column"))
    table.reading.read_as["columns"] = {"user": table.label(user), "value": table.label(value)}
    if unit := _SCALED.search(" ".join(vocabulary.words_in(table.names[value]))):
        table.reading.warn(
            f"its amounts were kept as written, not converted from {shown(unit[0])}. Budgets must match."
        )
    return [user, value]


def _currency_columns(table: Table, used: list[int]) -> list[int]:
    """Those that say what the amounts are in, by their name or by what they hold."""
    if any(re.fullmatch(CURRENCY, word.upper()) for word in vocabulary.words_in(table.names[used[1]])):
        return []  # beside `amount_usd`, a currency is what the amount was converted from

    def holds_currencies(position: int) -> bool:
        cells = [cell for cell in table.sampled(position) if cell]
        return 2 * sum(bool(re.fullmatch(CURRENCY, cell, re.IGNORECASE)) for cell in cells) > len(cells)

    named = vocabulary.named(table.names, vocabulary.CURRENCY)
    return [p for p in table.filled() if p not in used and (p in named or holds_currencies(p))]


def _without_total(loaded: Loaded, millionths: Ints, reading: Reading) -> Ints:
    """A last row that is named like a total is passed over only if it is one."""
    if not loaded.ends_in_total():
        return millionths
    # Each amount may have been rounded by half a millionth.
    if abs(sum(millionths[:-1].tolist()) - int(millionths[-1])) > len(millionths) // 2:
        name, cell = loaded.row(-1)
        raise reading.error(
            f"{shown(name)} could be a user or a total, but {shown(cell)} is not the sum of the rows above. "
            "Remove the row, or move it up if it is a user.",
            loaded.lines[-1],
        )
    reading.warn("passed over the last row, which is a total.", loaded.lines[-1])
    loaded.cut(slice(-1))
    return millionths[:-1]


def _chances(cells: Column, lines: Ints, reading: Reading, name: str) -> Ints:
    """In millionths, which a float from 0 to 1 holds exactly enough. `name` is the column's."""
    in_percent = bool(vocabulary.PERCENT.search(name))
    chances = read_floats(cells, lines, reading, "value", in_percent=in_percent)
    if (row := first((chances < 0) | (chances > 1) | matches(cells, CURRENCY))) is not None:
        how = "from 0 to 100%" if in_percent else "from 0 to 1. Write a quarter as 0.25 or as 25%"
        raise reading.error(f"the value {shown(cells[row].as_py())} is not a chance {how}.", lines[row])
    if in_percent and 0 < chances.max(initial=0) <= 0.01 and not matches(cells, "%").any():
        reading.warn(f"the column {shown(name)} was read as percentages, so no chance is above 0.01.")
    millionths: Ints = np.rint(chances * 10**PLACES).astype(np.int64)
    if (row := first((millionths == 0) & (chances > 0))) is not None:
        reading.warn(f"chances have {PLACES} decimal places, so {shown(cells[row].as_py())} became 0.", lines[row])
    return millionths


def _millionths(cells: Column, lines: Ints, reading: Reading) -> Ints:
    plain, spelled = plain_numbers(cells, lines, reading, "value")
    rough = to_floats(plain)
    for faulty, cause in (
        (spelled.percent, "is a percentage, not an amount"),
        (rough < 0, "is negative"),
        (rough > MAX_VALUE, f"is above {MAX_VALUE:,}"),
    ):
        if (row := first(faulty)) is not None:
            raise reading.error(f"the value {shown(cells[row].as_py())} {cause}.", lines[row])
    if spelled.currencies:
        reading.read_as["currency"] = spelled.currencies[0]
    unsettled = not reading.dialect.decimal and not (spelled.only(".") | spelled.only(",")).any()
    if unsettled and reading.read_as.get("delimiter", ",") != "," and (row := first(matches(plain, r"\."))) is not None:
        cause = f"the point in {shown(cells[row].as_py())} was taken as decimal"
        reading.warn(f"{cause}. If it marks thousands, set {reading.option('decimal', 'comma')}.", lines[row])

    simple = matches(plain, rf"^[0-9]{{1,12}}(\.[0-9]{{1,{PLACES}}})?$")
    millionths = np.zeros(len(cells), dtype=np.int64)
    if simple.any():
        decimals = plain.filter(pa.array(simple)).cast(pa.decimal64(18, PLACES)).combine_chunks()
        millionths[simple] = decimals.view(pa.int64()).to_numpy()
    others = np.flatnonzero(~simple)
    exact = [Decimal(text).scaleb(PLACES) for text in plain.take(others).to_pylist()]
    whole = [int(amount.to_integral_value()) for amount in exact]
    millionths[others] = whole
    if (row := first(millionths > MAX_VALUE * 10**PLACES)) is not None:
        raise reading.error(f"the value {shown(cells[row].as_py())} is above {MAX_VALUE:,}.", lines[row])
    if rounded := [row for row, before, after in zip(others.tolist(), exact, whole, strict=True) if before != after]:
        example = shown(cells[rounded[0]].as_py())
        cause = f"rounded {counted(len(rounded), 'amount')} to {PLACES} decimal places, such as {example}."
        reading.warn(cause, lines[rounded[0]])
    return millionths

"""A column of a user table as an attribute: text, numbers in plain form, or lists."""

from __future__ import annotations

import ast
import json
import re
import warnings
from collections import Counter
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.ingest.columns.cells import PADDING, Bools, Column, Ints, encode, first, first_rows, matches, tidy
from app.ingest.columns.lookalikes import warn_of_lookalikes
from app.ingest.columns.numbers import Spelled, decimal_mark, spell
from app.ingest.columns.times import read_dates
from app.ingest.reading import Reading, counted, shown

_MISSING = r"^(|n/?a|nan|null|none|nil|-+|\?|\\N|<NA>|#[a-z/0]+[!?]?)$"
_EXPONENT = r"^[-+]?[0-9]+(\.[0-9]+[eE][-+]?|[eE][-+])[0-9]{1,2}$"  # not `12E3`, which may be a code
_BRACKETED = r"""(?s)^(\[.*\]|\{.*\}|c\(".*"\)|\('.*',?\)|set\(\))$"""
_NO_LIST = r"""^\{(\s*("[^"]*"|'[^']*')\s*:|[-0-9a-fA-F]{36}\}$)"""  # a record, or a GUID
_NUMERIC_DATE = r"^\d\d?[-/.]\d\d?[-/.]\d\d"
_JUDGED_VALUES = 5000


class AttributeColumn:
    """One column of a users file, read by its distinct values."""

    def __init__(self, name: str, cells: Column, lines: Ints, reading: Reading, *, is_list: bool) -> None:
        self.name, self.reading, self.is_list = name, reading, is_list
        values, self.codes = encode(cells)
        self.values = pa.chunked_array([values])
        self.lines = lines[first_rows(self.codes, len(values))]
        self.rows = np.bincount(self.codes, minlength=len(values))
        self.missing = matches(self.values, _MISSING, ignore_case=True)
        self.spelled: Spelled | None = None
        if not is_list and self._mostly(matches(self.values, "[0-9\uff10-\uff19]")):
            spelled = spell(self.values)
            self.spelled = spelled if self._mostly(spelled.numeric) else None

    def _mostly(self, values: Bools) -> bool:
        return bool(self.rows[values].sum() > self.rows[~self.missing].sum() / 2)

    def marks_shown(self) -> set[str]:
        return {mark for mark in ".," if self.spelled and self.spelled.only(mark).any()}

    def convert(self, hint: str | None) -> pa.Array:
        """One entry a row. `hint` is the decimal mark that the table's other columns show."""
        if self.reading.dialect.date_order and self._mostly(matches(self.values, _NUMERIC_DATE)):
            values = self._iso_dates()
        elif self.spelled:
            values = self._numbers(self.spelled, hint)
        elif matches(self.values, r"^(t|f|\\N|)$").all() and matches(self.values, "^t$").any():  # as Postgres writes
            values = pa.array(
                [{"t": "true", "f": "false"}.get(value) for value in self.values.to_pylist()], pa.string()
            )
        elif (
            self._mostly(matches(self.values, _BRACKETED) & ~matches(self.values, _NO_LIST))
            or matches(self.values, r'^\[".*"\]$').any()
        ):
            values = pa.array([_bracketed(value) or None for value in self.values.to_pylist()], pa.list_(pa.string()))
        elif separator := self._separator():
            values = self._split(separator)
        else:
            values = (
                pc.if_else(pa.array(matches(self.values, r"^(\\N)?$")), None, self.values)
                .combine_chunks()
                .cast(pa.string())
            )
        if not self.spelled and len(values) <= _JUDGED_VALUES:
            self._warn_of_lookalikes(values)
        return values.take(self.codes)

    def _iso_dates(self) -> pa.Array:
        """So that no selector has to ask again which part is the day."""
        seconds = read_dates(self.values, self.lines, self.reading)
        moments = np.datetime_as_string(np.nan_to_num(seconds).astype("datetime64[s]"))
        dates = pc.replace_substring(pa.array(moments, pa.string()), "T00:00:00", "")
        values = pc.if_else(pa.array(np.isnan(seconds)), self.values.cast(pa.string()), dates)
        return pc.if_else(pa.array(self.missing), None, values).combine_chunks()

    def _warn_of_lookalikes(self, values: pa.Array) -> None:
        """A selector for `UK` misses `uk`. Booleans match in any letter case."""
        is_list = pa.types.is_list(values.type)
        owners = pc.list_parent_indices(values).to_numpy() if is_list else np.arange(len(values))
        texts, codes = encode(pa.chunked_array([pc.fill_null(values.flatten() if is_list else values, "")]))
        judged = ~matches(texts, "^(true|false|)$", ignore_case=True)
        lines = self.lines[owners[first_rows(codes, len(texts))]][judged]
        things = f"values of {shown(self.name)}"
        warn_of_lookalikes(texts.filter(pa.array(judged)), lambda at: int(lines[at]), self.reading, things)

    def _numbers(self, spelled: Spelled, hint: str | None) -> pa.Array:
        reading = self.reading
        comma = first(spelled.only(",") & ~matches(self.values, r"[^0-9,]"))
        # A graph file writes numbers with a point, and takes no options for its nodes' attributes.
        stated = reading.dialect.decimal or ("." if reading.part == "edges" else None)
        if comma is not None and not stated and reading.read_as.get("delimiter") in (",", None):
            raise reading.error(
                f"{shown(self.values[comma].as_py())} under {shown(self.name)} could be a number or a list. Set "
                f"{reading.option('decimal', 'comma')}, or name the column in {reading.option('list_columns')}.",
                self.lines[comma],
            )
        mark = stated or decimal_mark(spelled, self.lines, reading, hint)
        valid = spelled.valid[mark]
        if mark == ",":
            reading.read_as["decimal"] = "comma"
        if spelled.percent.any() or spelled.currencies:
            signs = " ".join(["%"] * bool(spelled.percent.any()) + spelled.currencies)
            reading.warn(f"the numbers under {shown(self.name)} were kept without their sign ({signs}).")
        for others, fate in (
            (self.missing & matches(self.values, "."), "taken as empty"),
            (~valid & ~self.missing, "kept as text, which no range matches"),
        ):
            if (value := first(others)) is not None:
                reading.warn(
                    f"{shown(self.name)} holds numbers, and {counted(int(self.rows[others].sum()), 'cell')} such as "
                    f"{shown(self.values[value].as_py())}: {fate}.",
                    self.lines[value],
                )
        values = pc.if_else(pa.array(valid), _without_exponents(spelled.plain(mark)), self.values.cast(pa.string()))
        return pc.if_else(pa.array(self.missing), None, values).combine_chunks()

    def _separator(self) -> str | None:
        dialect, option = self.reading.dialect, self.reading.option
        if dialect.list_separator == "none" or (dialect.list_columns and not self.is_list):
            return None
        present = [m for m in dialect.list_separator or "|;," if pc.any(pc.match_substring(self.values, m)).as_py()]
        if not present or dialect.list_separator or self.is_list:
            return next(iter(present), None)
        separator, values = present[0], self.values[:_JUDGED_VALUES].to_pylist()
        joined = [value for value in values if separator in value]
        parts = Counter(part.strip() for value in joined for part in value.split(separator))
        # Prose and addresses hold commas too. In a list, some part also stands alone in a cell.
        alone = any(part and part in parts for part in values)
        terse = all(len(part) <= 40 for part in parts) and not any("://" in value for value in joined)
        example = f"{shown(joined[0])} under {shown(self.name)}" if joined else shown(self.name)
        if terse and (alone or separator != ","):
            self.reading.warn(
                f"{example} was split at {separator!r}. If it is one value, set {option('list_separator', 'none')}."
            )
            return separator
        if terse:
            self.reading.warn(f"{example} was kept whole. If it is a list, name it in {option('list_columns')}.")
        return None

    def _split(self, separator: str) -> pa.Array:
        lists = pc.split_pattern(self.values.combine_chunks().cast(pa.string()), separator)
        owners = pc.list_parent_indices(lists).to_numpy()
        return grouped(pc.utf8_trim(lists.flatten(), PADDING), owners, len(lists))


def _without_exponents(numbers: Column) -> pa.Array:
    """So that a selector for 7000 finds `7.0E+03`."""
    texts = numbers.cast(pa.string()).combine_chunks()
    short = pa.array(matches(texts, _EXPONENT))
    spelled_out = [f"{Decimal(text):f}" for text in texts.filter(short).to_pylist()]
    return pc.replace_with_mask(texts, short, pa.array(spelled_out, pa.string()))


def grouped(items: pa.Array, owners: Ints, size: int) -> pa.Array:
    """A list for each owner of its distinct items that are not empty, or null."""
    distinct, codes = encode(pa.chunked_array([pc.fill_null(items, "")]))
    _, firsts = np.unique(owners.astype(np.int64) * len(distinct) + codes, return_index=True)
    firsts = np.sort(firsts[matches(distinct, "(?s).")[codes[firsts]]])
    firsts = firsts[np.argsort(owners[firsts], kind="stable")]
    counts = np.bincount(owners[firsts], minlength=size)
    offsets = pa.array(np.concatenate([[0], np.cumsum(counts)]), pa.int32())
    return pa.ListArray.from_arrays(offsets, items.take(firsts).cast(pa.string()), mask=pa.array(counts == 0))


def _bracketed(cell: str) -> list[str]:
    """A list as JSON, Python, Postgres, R or Gephi writes it. Anything else is a list of one."""
    items: object = [] if cell in ("\\N", "set()") else [cell]
    if re.fullmatch(r"(?s)\{(?!').*\}", cell):
        found = re.findall(r'(?s)"((?:[^"\\]|\\.)*+)"|([^,{}]+)', cell)
        items = [bare or re.sub(r"(?s)\\(.)", r"\1", quoted) for quoted, bare in found if bare != "NULL"]
    elif inner := re.fullmatch(r"""(?s)(?:c?\(|\{)(['"].*)[)}]""", cell):
        return _bracketed(f"[{inner[1]}]")
    elif cell.startswith("[") and cell.endswith("]"):
        try:
            items = json.loads(cell, parse_int=str, parse_float=str, parse_constant=str)
        except (ValueError, RecursionError):
            quoted = re.findall(r"""'(?:[^'\\\n]|\\.)*'|"(?:[^"\\\n]|\\.)*\"""", cell)
            items = [_unquoted(item) for item in quoted] if cell[1:].lstrip()[0] in "'\"" else cell[1:-1].split(",")
    texts = (tidy(str(item)).replace("\0", "") for item in items if item is not None) if isinstance(items, list) else ()
    return list(dict.fromkeys(text for text in texts if text))


def _unquoted(literal: str) -> str:
    if "\\" not in literal:
        return literal[1:-1]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return str(ast.literal_eval(literal))
    except (ValueError, SyntaxError):
        return literal[1:-1]

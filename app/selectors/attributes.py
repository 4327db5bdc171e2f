"""One attribute of a network's users, in the form that selectors are matched against."""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence
from decimal import Decimal
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.core.errors import invalid
from app.engine.arrays import Bools, Floats, Ints
from app.ingest.columns.dates import Dates, are_compact_dates, unix_units
from app.ingest.options import SECONDS_IN
from app.selectors.schemas import Range

_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?$"
_YES_AND_NO = {"true": "false", "t": "f", "yes": "no", "y": "n", "1": "0", "wahr": "falsch", "ja": "nein"}
_YES_AND_NO |= {"vrai": "faux", "oui": "non", "verdadero": "falso"}
_MOST_TRUTHS = 6  # two words, each in three letter cases


def canonical(values: pa.Array) -> pa.Array:
    """One spelling for each value: `True` is `true`, and `3.0` is `3`. `007` is no number's spelling, so it stays."""
    values = pc.replace_substring_regex(values, r"^(?i:true)$", "true")
    values = pc.replace_substring_regex(values, r"^(?i:false)$", "false")
    values = pc.replace_substring_regex(values, r"^(-?(?:0|[1-9]\d*))\.0+$", r"\1")
    return pc.replace_substring_regex(values, r"^(-?(?:0|[1-9]\d*)\.\d*[1-9])0+$", r"\1")


def _spelled(wanted: Sequence[str]) -> pa.Array:
    """`canonical`, whose patterns take long to compile, and are skipped for values that they cannot change."""
    values = pa.array(wanted, pa.large_string())
    return canonical(values) if any("." in each or each.casefold() in ("true", "false") for each in wanted) else values


def as_text(value: str | bool | Decimal) -> str:
    """Composed, as all text is when a file is read."""
    if isinstance(value, bool):
        return str(value).lower()
    return unicodedata.normalize("NFC", value) if isinstance(value, str) else f"{value:f}"


def as_numbers(values: pa.Array) -> Floats:
    """NaN for text that is no number."""
    numeric = pc.if_else(pc.match_substring_regex(values, _NUMBER), pc.utf8_ltrim(values, "+"), None)
    numbers: Floats = numeric.cast(pa.float64()).to_numpy(zero_copy_only=False)
    return numbers


def within(numbers: Floats, limits: Range) -> Bools:
    low, high = limits.bounds()
    return (numbers >= low) & (numbers <= high)


def among(values: pa.Array, wanted: pa.Array) -> Bools:
    found: Bools = pc.is_in(values, value_set=wanted.cast(values.type)).to_numpy(zero_copy_only=False)
    return found


class Attribute:
    """Cell j says that user `holders[j]` has `values[codes[j]]`. A user has any number of cells."""

    def __init__(self, column: pa.Array) -> None:
        self.users = len(column)
        self.many_valued = pa.types.is_list(column.type) or pa.types.is_large_list(column.type)
        cells = column.flatten() if self.many_valued else column
        holders = pc.list_parent_indices(column).to_numpy() if self.many_valued else np.arange(len(column))
        cells = cells.cast(pa.large_string())
        filled = pc.fill_null(pc.not_equal(cells, ""), False)
        as_written = cells.filter(filled).dictionary_encode()
        merged = canonical(as_written.dictionary).dictionary_encode()
        self.values: pa.Array = merged.dictionary
        self.codes: Ints = merged.indices.to_numpy().astype(np.int64)[as_written.indices.to_numpy()]
        self.holders: Ints = holders[filled.to_numpy(zero_copy_only=False)]

    @cached_property
    def numbers(self) -> Floats:
        return as_numbers(self.values)

    @cached_property
    def moments(self) -> Floats | None:
        """Unix times, NaN for what is no date. None if the values do not show whether the day or the month is first."""
        numbers = self.numbers.copy()
        units = [] if are_compact_dates(self.values) else unix_units(numbers)
        for unit, own in units:
            numbers[own] *= SECONDS_IN[unit]
        if units or not len(numbers):
            return np.where(numbers > 0, numbers, np.nan)
        dates = Dates(pa.chunked_array([self.values]))
        order = dates.evident_order()
        return dates.seconds(order)[0] if order or dates.first_needing_order() is None else None

    @property
    def has_undated_values(self) -> bool:
        return self.moments is not None and bool(np.isnan(self.moments).any())

    @cached_property
    def filled(self) -> Bools:
        return self._holders_of(np.ones(len(self.values), dtype=np.bool_))

    @cached_property
    def _truths(self) -> dict[str, list[str]]:
        """The values that `true` and `false` stand for, where all values are one language's yes and no."""
        values = self.values.to_pylist() if len(self.values) <= _MOST_TRUTHS else ["neither"]
        for yes, no in _YES_AND_NO.items():
            if {value.lower() for value in values} <= {yes, no}:
                found = [[value for value in values if value.lower() == word] for word in (yes, no)]
                # `t` and `f` are stored as `true` and `false`, and still find them.
                return dict(zip(("true", "false", "t", "f"), found * (2 if yes == "true" else 1), strict=False))
        return {}

    def any_of(self, wanted: Sequence[str]) -> Bools:
        spelled = _spelled(wanted)
        chosen = among(self.values, spelled)
        for word, values in self._truths.items():
            if pc.any(pc.equal(spelled, word)).as_py():
                chosen = chosen | among(self.values, pa.array(values, pa.large_string()))
        return self._holders_of(chosen)

    def has(self, wanted: Sequence[str]) -> Bools:
        """For each wanted value, whether any user has it."""
        if not wanted:
            return np.zeros(0, np.bool_)
        spelled = _spelled(wanted)
        truths = pa.array([word for word, values in self._truths.items() if values], pa.large_string())
        return among(spelled, self.values.filter(among(self.values, spelled))) | among(spelled, truths)

    def in_range(self, limits: Range, at: str) -> Bools:
        if (numbers := self.moments if limits.of_dates else self.numbers) is None:
            raise invalid(
                at,
                "The attribute's dates do not show whether the day or the month comes first. The host can upload the "
                "users again with `users_date_order`.",
            )
        return self._holders_of(within(numbers, limits))

    def _holders_of(self, chosen_values: Bools) -> Bools:
        cells = chosen_values.take(self.codes)
        if len(cells) == self.users and not self.many_valued:
            return cells
        members = np.zeros(self.users, dtype=np.bool_)
        members[self.holders.compress(cells)] = True
        return members

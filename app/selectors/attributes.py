"""One attribute of a network's users, in the form that selectors are matched against."""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence
from decimal import Decimal
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.engine.arrays import Bools, Floats, Ints
from app.selectors.schemas import Range

_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?$"


def canonical(values: pa.Array) -> pa.Array:
    """One spelling for each value: `True` is `true`, and `3.0` is `3`. `007` is no number's spelling, so it stays."""
    values = pc.replace_substring_regex(values, r"^(?i:true)$", "true")
    values = pc.replace_substring_regex(values, r"^(?i:false)$", "false")
    values = pc.replace_substring_regex(values, r"^(-?(?:0|[1-9]\d*))\.0+$", r"\1")
    return pc.replace_substring_regex(values, r"^(-?(?:0|[1-9]\d*)\.\d*[1-9])0+$", r"\1")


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
    low = -np.inf if limits.min is None else float(limits.min)
    high = np.inf if limits.max is None else float(limits.max)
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
        self.codes: Ints = merged.indices.to_numpy()[as_written.indices.to_numpy()]
        self.holders: Ints = holders[filled.to_numpy(zero_copy_only=False)]

    @cached_property
    def numbers(self) -> Floats:
        return as_numbers(self.values)

    @cached_property
    def filled(self) -> Bools:
        return self._holders_of(np.ones(len(self.values), dtype=np.bool_))

    def any_of(self, wanted: Sequence[str]) -> Bools:
        return self._holders_of(among(self.values, canonical(pa.array(wanted, pa.large_string()))))

    def has(self, wanted: Sequence[str]) -> Bools:
        """For each wanted value, whether any user has it."""
        spelled = canonical(pa.array(wanted, pa.large_string()))
        return among(spelled, self.values.filter(among(self.values, spelled)))

    def in_range(self, limits: Range) -> Bools:
        return self._holders_of(within(self.numbers, limits))

    def _holders_of(self, chosen_values: Bools) -> Bools:
        members = np.zeros(self.users, dtype=np.bool_)
        members[self.holders[chosen_values[self.codes]]] = True
        return members

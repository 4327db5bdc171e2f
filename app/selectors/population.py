"""The users of a round, and which of them a selector or a table means."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.core.errors import ApiError, invalid, pointer, suggestion
from app.engine.arrays import Bools, Ints, Ints32
from app.engine.checkpoints import checkpoint
from app.ingest.vocabulary import untyped
from app.selectors.attributes import Attribute, among, as_numbers, as_text, within
from app.selectors.schemas import NOT_KEY, ByUser, Condition, Negation, Range, Selector

ID_KEY = "user"
FOLLOWERS_KEY = "followers"  # a user's out-degree, in the host's selectors


def loosely(name: str) -> str:
    return re.sub(r"[\s_]+", "", untyped(as_text(name))).casefold()


def means_followers(name: str) -> bool:
    return loosely(name) == FOLLOWERS_KEY


class Users:
    """One network's users. Attributes are prepared when a selector first names them, and so are out-degrees."""

    def __init__(
        self, ids: pa.Array, columns: dict[str, pa.Array], out_degrees: Callable[[], Ints] | None = None
    ) -> None:
        self.ids = ids
        self.columns = columns
        self.out_degrees = out_degrees
        self._attributes: dict[str, Attribute] = {}

    @property
    def nbytes(self) -> int:
        return int(self.ids.nbytes + 2 * sum(column.nbytes for column in self.columns.values()))

    def column_named(self, name: str) -> str | None:
        """Letter case and spacing are ignored where that leaves one column, since exports differ in them."""
        if name in self.columns:
            return name
        alike = [column for column in self.columns if loosely(column) == loosely(name)]
        return alike[0] if len(alike) == 1 else None

    def attribute(self, name: str) -> Attribute:
        if name not in self._attributes:
            self._attributes[name] = Attribute(self.columns[name])
        return self._attributes[name]

    @cached_property
    def followers(self) -> Attribute:
        assert self.out_degrees is not None
        return Attribute(pa.array(self.out_degrees()))


def _positions(wanted: pa.Array, ids: pa.Array) -> Ints32:
    """Where each wanted id is among `ids`, or -1. The shorter of the two is the one that gets hashed."""
    if len(wanted) >= len(ids):
        return np.array(pc.index_in(wanted, value_set=ids).fill_null(-1), dtype=np.int32)
    present = np.flatnonzero(among(ids, wanted)).astype(np.int32)
    found: Ints32 = np.append(present, np.int32(-1))[pc.index_in(wanted, ids.take(present)).fill_null(-1).to_numpy()]
    return found


def _as_selector(negated: Condition | Negation, at: str) -> Selector:
    """What `not` holds, where no attribute has that name. What looked like a range then names two attributes."""
    if isinstance(negated, Negation):
        return negated.root
    if isinstance(negated, Range):
        return negated.model_dump()
    if negated == []:
        return []
    raise invalid(
        at, 'The network has no attribute \'not\'. To leave users out, give a selector: {"not": {"age": 17}}.'
    )


class Population:
    """The first network's users, then those that only later networks have.

    `at` is always where the selector or table stands in the request, for messages.
    """

    def __init__(self, networks: Sequence[Users]) -> None:
        self.ids = networks[0].ids
        self.placements: list[Ints32 | None] = [None]
        self.warnings: list[str] = []
        self._networks = networks
        self._knows_followers = all(network.out_degrees for network in networks)
        for network in networks[1:]:
            self.placements.append(self._place(network.ids))
        self.present: Bools = np.ones(len(self), dtype=np.bool_)

    def __len__(self) -> int:
        return len(self.ids)

    def _place(self, ids: pa.Array) -> Ints32 | None:
        if ids.equals(self.ids[: len(ids)]):
            return None
        placement = _positions(ids, self.ids)
        newcomers = np.flatnonzero(placement < 0)
        placement[newcomers] = len(self.ids) + np.arange(len(newcomers))
        self.ids = pa.concat_arrays([self.ids, ids.take(newcomers)])
        return placement

    def on_network(self, position: int) -> Population:
        """The same users under the same numbers, with warnings of its own, which speak of that network's alone."""
        view = copy(self)
        view.warnings, view.present = [], np.zeros(len(self), dtype=np.bool_)
        view.present[self._places(position)] = True
        return view

    def for_writer(self, is_host: bool) -> Population:
        """The same users and warnings. An advertiser's selectors get no `followers`, which would probe the graph."""
        view = copy(self)
        view._knows_followers &= is_host
        return view

    def _places(self, position: int) -> Ints32 | slice:
        placement = self.placements[position]
        return slice(len(self._networks[position].ids)) if placement is None else placement

    def find(self, ids: Sequence[str] | pa.Array) -> Ints32:
        """Each id's number in the round, or -1."""
        wanted = ids if isinstance(ids, pa.Array) else pa.array([as_text(each) for each in ids], self.ids.type)
        return _positions(wanted, self.ids)

    def _find_and_note(self, ids: Sequence[str] | pa.Array, at: str) -> Ints32:
        numbers = self.find(ids)
        self._note_unknown(ids, (numbers >= 0) & self.present[numbers], at, "ids are not in the network")
        return numbers

    def _note_unknown(self, named: Sequence[str] | pa.Array, known: Bools, at: str, fault: str) -> None:
        if len(unknown := np.flatnonzero(~known)):
            first = str(named[int(unknown[0])])
            self.warnings.append(f"{at}: {len(unknown)} of {len(known)} {fault}, such as {first!r}.")

    def select(self, selector: Selector, at: str) -> Bools:
        checkpoint()
        members = np.zeros(len(self), dtype=np.bool_)
        for position, conditions in enumerate(selector if isinstance(selector, list) else [selector]):
            here = at + pointer(position) if isinstance(selector, list) else at
            all_hold = np.ones(len(self), dtype=np.bool_)
            for name, condition in conditions.items():
                all_hold &= self._holds(name, condition, here + pointer(name))
            members |= all_hold
        if not (members & self.present).any():
            self.warnings.append(f"{at}: the selector matches nobody.")
        return members

    def _holds(self, name: str, condition: Condition | Negation, at: str) -> Bools:
        if name == NOT_KEY and all(network.column_named(name) is None for network in self._networks):
            return ~self.select(_as_selector(condition, at), at)
        if isinstance(condition, Negation):
            raise invalid(at, "The network has an attribute named 'not', so this key takes its values, not a selector.")
        values = [] if isinstance(condition, Range) else condition if isinstance(condition, list) else [condition]
        wanted = [as_text(value) for value in values]
        members = np.zeros(len(self), dtype=np.bool_)
        if name == ID_KEY:
            if isinstance(condition, Range):
                return members if condition.of_dates else within(as_numbers(self.ids), condition)
            numbers = self._find_and_note(wanted, at)
            members[numbers[numbers >= 0]] = True
            return members
        decided, known = np.zeros(len(self), dtype=np.bool_), np.zeros(len(wanted), dtype=np.bool_)
        for attribute, place in self._sources(name, at):
            matched = attribute.in_range(condition, at) if isinstance(condition, Range) else attribute.any_of(wanted)
            if isinstance(condition, Range) and condition.of_dates and attribute.has_undated_values:
                self.warnings.append(f"{at}: some values are not dates, and no range of dates matches those.")
            members[place] |= matched & ~decided[place]
            decided[place] |= attribute.filled
            known |= attribute.has(wanted)
        self._note_unknown(wanted, known, at, "values belong to no user")
        return members

    def _sources(self, name: str, at: str) -> Iterator[tuple[Attribute, Ints32 | slice]]:
        """A user's value comes from the first network that has one."""
        columns = [network.column_named(name) for network in self._networks]
        is_counted = all(column is None for column in columns)
        if is_counted and not (self._knows_followers and means_followers(name)):
            raise self._unknown_attribute(name, at)
        for position, (network, column) in enumerate(zip(self._networks, columns, strict=True)):
            if column is not None or is_counted:
                yield network.followers if column is None else network.attribute(column), self._places(position)

    def _unknown_attribute(self, name: str, at: str) -> ApiError:
        known = [ID_KEY, *(column for network in self._networks for column in network.columns)]
        known += [FOLLOWERS_KEY] * (self._knows_followers and FOLLOWERS_KEY not in known)
        return invalid(at, f"The network has no attribute '{name}'. {suggestion(name, known)}")

    def flat(self, value: float) -> Any:
        return np.broadcast_to(np.asarray(value), len(self))

    def tabulate(self, table: ByUser, convert: Callable[[Any], int], absent: int, at: str) -> tuple[Ints, list[Bools]]:
        """Each user's value, and each segment's members."""
        default = absent if table.default is None else convert(table.default)
        if not table.segments and not table.users:
            return self.flat(default), []
        values = np.full(len(self), default, dtype=np.int64)
        segments = [
            self.select(table.segments[position].where, at + pointer("segments", position, "where"))
            for position in range(len(table.segments))
        ]
        for position in reversed(range(len(segments))):
            values[segments[position]] = convert(table.segments[position].value)
        listed = np.array([convert(value) for value in table.users.values()], dtype=np.int64)
        self.assign(values, list(table.users), listed, at + pointer("users"))
        return values, segments

    def assign(self, values: Ints, ids: Sequence[str] | pa.Array, listed: Ints, at: str) -> None:
        if len(ids):
            numbers = self._find_and_note(ids, at)
            values[numbers[numbers >= 0]] = listed[numbers >= 0]

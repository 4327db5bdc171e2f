"""One campaign's outcomes in one round: an entry for each seed, and for each other user whom an upload named.

An entry is priced when it is made, and a seed's is made when it is allocated. So a bill can be worked out again with
no network and no table, and it stays the same when the user's id is taken out.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.engine.arrays import Bools, Floats, Ints
from app.outcomes.referrals import STRANGER, Referrals

IDS = pa.large_string()


def joined(lists: Iterable[pa.Array]) -> pa.Array:
    """Lists of ids as one, without those that were erased."""
    return pa.concat_arrays([pa.array([], IDS), *lists]).drop_null()


def exact_sum(millionths: Ints) -> int:
    """In halves, since a few large prices overflow 64 bits."""
    return (int((millionths >> 32).sum()) << 32) + int((millionths & 0xFFFFFFFF).sum())


def is_among(users: pa.Array, others: pa.Array) -> Bools:
    """An erased user is among none."""
    return np.asarray(pc.is_in(users, value_set=others, skip_nulls=True).to_numpy(zero_copy_only=False), np.bool_)


def side_by_side(columns: list[Bools], entries: int) -> Bools:
    return np.array(columns, np.bool_).reshape(len(columns), entries).T


@dataclass(frozen=True)
class Calendar:
    """How dates become times since the round's start."""

    start: float  # in seconds since 1970
    unit: str  # what one unit of a deadline is, such as `days`
    unit_seconds: float

    def elapsed(self, dates: Floats) -> Floats:
        return np.round((dates - self.start) / self.unit_seconds, 9)


@dataclass(frozen=True)
class Unmatched:
    """Counts of uploaded rows that fit no entry, and may speak of an erased user. Their ids are not kept."""

    adopted: int = 0
    declined: int = 0
    early: int = 0
    late: int = 0
    accepted: int = 0
    uploaded_at: float = 0  # of the latest. Whoever was erased after it is not meant.

    def plus(self, later: Unmatched, lost_users: int) -> Unmatched:
        """Nothing tells a repeated row from a new one, but no more users can be meant than the network has lost."""
        if later == Unmatched():
            return self
        adopted = max(self.adopted, min(self.adopted + later.adopted, lost_users))
        counts = self.declined + later.declined, self.early + later.early, self.late + later.late
        return Unmatched(adopted, *counts, self.accepted + later.accepted, later.uploaded_at)


# Each column but `users` and `quotas`, with what an entry has where nothing is known.
BLANKS: dict[str, bool | int | float] = {
    **dict.fromkeys(("seed", "declined", "reported", "named", "repeated", "priced", "pinned"), False),
    **dict.fromkeys(("must_accept", "accepted", "referred"), False),
    **{"time": np.nan, "elapsed": np.nan, "cost": 0, "payment": 0, "known_since": 0.0, "erased_at": np.inf, "alias": 0},
}
_MERGES: dict[str, np.ufunc] = {
    **dict.fromkeys(("accepted", "declined", "reported", "pinned"), np.logical_or),
    **dict.fromkeys(("time", "elapsed"), np.fmin),
}
_OUTCOMES = ("accepted", "declined", "reported", "referred", "time", "elapsed")


@dataclass(frozen=True, eq=False)
class Ledger:
    """Each array is [entries]. No user has two entries, and the seeds come first. Moments are seconds since 1970."""

    users: pa.Array  # null where the user was erased
    seed: Bools
    must_accept: Bools  # a seed that has agreed only if a file says so
    accepted: Bools  # a file said so of such a seed
    declined: Bools
    reported: Bools  # a file said `adopted`
    referred: Bools  # its referrers lead back to a seed that agreed. `traced` works it out.
    time: Floats  # as the file had it, with dates in seconds since 1970; NaN if unknown
    elapsed: Floats  # since the campaign began, in the deadline's unit; NaN if unknown
    cost: Ints  # of seeding, in millionths
    payment: Ints  # for adopting, in millionths
    priced: Bools  # false only for seeds that were allocated without a ledger
    named: Bools  # in the `adopted` of this round's request, or of one that it follows
    repeated: Bools  # an adopter of an earlier wave
    pinned: Bools  # made by an erasure, which took from the terms what they said of this user
    known_since: Floats  # from when the service can be shown to have had this id
    erased_at: Floats  # infinite unless it was erased
    alias: Ints  # random, and the same in all of an erased user's entries along one chain. 0 if there is none.
    quotas: Bools  # [entries, quotas]: in that quota's audience
    calendar: Calendar | None = None  # the latest that an upload stated
    unmatched: Unmatched = Unmatched()
    referrals: Referrals = field(default_factory=Referrals)
    awaited: bool = False  # its round has no outcomes yet. It is not stored.

    @classmethod
    def of(cls, users: pa.Array, **columns: np.ndarray) -> Ledger:
        """Entries that say nothing but what `columns` do."""
        blank = {name: np.full(len(users), value) for name, value in BLANKS.items()}
        arrays = blank | {"quotas": np.zeros((len(users), 0), np.bool_)} | columns
        return cls(users, **arrays, calendar=None, unmatched=Unmatched(), referrals=Referrals(), awaited=False)

    def __len__(self) -> int:
        return len(self.users)

    def _columns(self) -> dict[str, np.ndarray]:
        return {name: getattr(self, name) for name in (*BLANKS, "quotas")}

    @property
    def silent(self) -> Bools:
        """The seeds that had to answer, and of which no file has an answer."""
        return self.must_accept & ~self.accepted & ~self.declined

    @property
    def seeded(self) -> Bools:
        """The seeds that agreed. While outcomes are awaited all may have, and a next wave must leave room for that."""
        return self.seed & ~self.declined & (~self.silent | self.awaited)

    @property
    def may_have_declined(self) -> Bools:
        """The erased seeds of which an unmatched `declined` may speak."""
        return self.seeded & (self.erased_at < self.unmatched.uploaded_at) & (self.unmatched.declined > 0)

    @property
    def origins(self) -> Bools:
        """The seeds that are sure to have agreed, so that those whom they brought in can be billed."""
        return self.seeded & ~self.silent & ~self.may_have_declined

    @property
    def adopted(self) -> Bools:
        """A seed that declined may still adopt by word of mouth."""
        return self.seeded | self.reported

    @property
    def new(self) -> Bools:
        return ~self.named & ~self.repeated

    @property
    def early(self) -> Bools:
        """Adopted before the start. A seed adopts at the start, whenever that was recorded."""
        return self.reported & ~self.seeded & (self.elapsed < 0)

    def late(self, deadline: float | None) -> Bools:
        return self.reported & ~self.seeded & (self.elapsed > (np.inf if deadline is None else deadline))

    def billable(self, deadline: float | None) -> Bools:
        """All new adopters who were in time, whichever of them the campaign pays for."""
        return self.adopted & self.new & ~self.early & ~self.late(deadline)

    @property
    def erased(self) -> Bools:
        return np.asarray(self.users.is_null().to_numpy(zero_copy_only=False), np.bool_)

    def ids(self, entries: Bools) -> pa.Array:
        return self.users.filter(pa.array(entries)).drop_null()

    def only(self, entries: Bools) -> Ledger:
        columns = {name: column[entries] for name, column in self._columns().items()}
        return Ledger.of(self.users.filter(pa.array(entries)), **columns)

    def merged(self, more: Ledger) -> Ledger:
        """A user who has an entry keeps its prices and its earliest time. `more` has no erased user."""
        places = pc.index_in(more.users, value_set=self.users).fill_null(-1).to_numpy()
        known, columns = places >= 0, dict[str, Any]()
        for name, column in self._columns().items():
            own, new = np.array(column), getattr(more, name)
            if merge := _MERGES.get(name):
                own[places[known]] = merge(own[places[known]], new[known])
            columns[name] = np.concatenate([own, new[~known]])
        users = pa.concat_arrays([self.users, more.users.filter(pa.array(~known))])
        referrals = more.referrals.moved_to(np.where(known, places, len(self) + np.cumsum(~known) - 1))
        return replace(self, users=users, **columns)._with_referrals(referrals)

    def _with_referrals(self, more: Referrals) -> Ledger:
        """An id that was not known before an adopter's referrer was erased is taken for that referrer, sent again."""
        own, lost_at = self.referrals.only(self.referrals.referrers != STRANGER), np.full(len(self), np.inf)
        np.minimum.at(lost_at, own.adopters, self.erased_at[own.referrers])
        since = np.where(more.referrers == STRANGER, np.inf, self.known_since[more.referrers])
        return replace(self, referrals=self.referrals.plus(more.only(since <= lost_at[more.adopters])))

    def dated_by(self, calendar: Calendar | None) -> Ledger:
        """A campaign has one start in a round, so the latest also serves the dates of all other uploads."""
        if calendar is None:
            return self
        dates, are_dates = self.time, np.isnan(self.elapsed)
        if (old := self.calendar) and old != calendar:
            dates = np.where(self.erased, old.start + self.elapsed * old.unit_seconds, dates)
            are_dates |= self.erased | (self.elapsed == old.elapsed(dates))
        return replace(self, elapsed=np.where(are_dates, calendar.elapsed(dates), self.elapsed), calendar=calendar)

    def has_outcomes_of(self, earlier: Ledger) -> bool:
        return all(np.array_equal(getattr(self, name), getattr(earlier, name), equal_nan=True) for name in _OUTCOMES)

    def cleared(self) -> Ledger:
        """The ledger without anything that an upload said."""
        kept = self.only(self.seed | self.pinned)
        blank = {name: np.full(len(kept), BLANKS[name]) for name in _OUTCOMES}
        return Ledger.of(kept.users, **kept._columns() | blank)

    def withdrawing(self, seeds: list[bool]) -> Ledger:
        """Those of its seeds count as declined, whatever is uploaded or cleared."""
        return replace(self, declined=self.declined | np.pad(np.array(seeds, np.bool_), (0, len(self) - len(seeds))))

    def _among(self, others: list[tuple[Ledger, Bools]]) -> Bools:
        """Whose user has one of those entries, by its id or its alias."""
        aliases = np.concatenate([self.alias[:0], *(each.alias[own & (each.alias != 0)] for each, own in others)])
        return is_among(self.users, joined(each.ids(own) for each, own in others)) | np.isin(self.alias, aliases)

    def after(self, earlier: list[Ledger]) -> Ledger:
        """Marks who adopted in those. An erased user without an alias cannot be matched, and stays what it was."""
        repeated = self._among([(each, each.adopted) for each in earlier])
        return replace(self, repeated=np.where(self.erased & (self.alias == 0), self.repeated, repeated))

    def traced(self, earlier: list[Ledger]) -> Ledger:
        """Marks who was referred. `earlier` are this campaign's own ledgers, which have been traced."""
        if not len(self.referrals):
            return self
        origins = self.origins | self._among([(each, each.origins | each.referred) for each in earlier])
        return replace(self, referred=self.referrals.leading_to(origins))

    def without(self, aliases: Ints, erased_at: float) -> Ledger:
        """Erases the users of the entries whose alias is not 0."""
        gone = aliases != 0
        users = pc.if_else(pa.array(gone), pa.scalar(None, IDS), self.users)
        return replace(
            self,
            users=users.take(np.arange(len(self))),  # which copies the text, so that no id stays behind a null
            time=np.where(gone, np.nan, self.time),
            erased_at=np.where(gone, erased_at, self.erased_at),
            alias=np.where(gone, aliases, self.alias),
        )

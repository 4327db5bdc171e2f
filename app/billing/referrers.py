"""Turns a file's column of referrers into a ledger's referrals."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.allocations.history import History
from app.billing.clocks import NO_VALUE
from app.billing.prices import Prices, RoundUsers
from app.billing.reading import OutcomeRows
from app.engine.arrays import Bools, Ints, Ints32
from app.ingest.columns.cells import matches
from app.outcomes.ledger import IDS, Ledger
from app.outcomes.referrals import STRANGER, Referrals

_NOBODY = -2


class Referrers:
    """Numbers each referrer: as a user of the round, or after those if only an earlier wave had it.

    Any other id is not kept, since it may be an erased user's.
    """

    def __init__(self, rows: OutcomeRows, users: RoundUsers, history: History) -> None:
        self._rows, self._users, ids = rows, len(users.population), rows.referrer_ids.cast(IDS)
        self._numbers, self._former = np.full(len(ids), STRANGER, np.int64), ids[:0]
        # Data frames write 17 as 17.0 in a column that has empty cells.
        for written in (ids, pc.replace_substring_regex(ids, r"^(\d+)\.0$", r"\1")):
            if len(lacking := np.flatnonzero(self._numbers == STRANGER)):
                self._numbers[lacking] = users.find(written.take(lacking))
            if len(lacking := np.flatnonzero(self._numbers == STRANGER)):
                former = lacking[users.were_users(written.take(lacking), history)]
                self._numbers[former] = self._users + len(self._former) + np.arange(len(former))
                self._former = pa.concat_arrays([self._former, written.take(former)])
        is_blank = (self._numbers == STRANGER) | users.lacks_network  # a user may be called `na`
        self._numbers[is_blank & matches(ids, NO_VALUE, ignore_case=True)] = _NOBODY

    def added_to(self, entries: Ledger, numbers: Ints32, adoptions: Bools, adopters: Ints, prices: Prices) -> Ledger:
        """`numbers` are those of the entries' users, and `adopters` the entries of the rows that `adoptions` picks.

        A referrer gets an entry even if nothing else is said of it, since its own row may come in another upload.
        """
        if not len(self._numbers):
            return entries
        named = self._numbers[self._rows.referrers[adoptions]]
        adopters, named = adopters[named != _NOBODY], named[named != _NOBODY]
        is_new = np.bincount(named[named >= 0], minlength=self._users + len(self._former)) > 0
        is_new[numbers] = False
        former = self._former.filter(pa.array(is_new[self._users :]))
        unpaid = Ledger.of(
            former,
            priced=np.ones(len(former), np.bool_),
            known_since=np.full(len(former), prices.users.now),
            quotas=np.zeros((len(former), len(prices.quotas)), np.bool_),
        )
        entries = entries.merged(prices.entries(np.flatnonzero(is_new[: self._users]).astype(np.int32))).merged(unpaid)
        places = np.zeros(len(is_new), np.int64)
        places[np.append(numbers, np.flatnonzero(is_new))] = np.arange(len(entries))
        return replace(entries, referrals=Referrals(adopters, np.where(named == STRANGER, STRANGER, places[named])))

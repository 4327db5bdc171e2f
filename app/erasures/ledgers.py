"""Takes the users out of the ledgers. Their entries stay without an id, so that every amount does.

It comes before networks and terms are cleaned, since whatever a later bill needs of those must be noted first.
"""

from __future__ import annotations

import secrets
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from sqlalchemy import select

from app.allocations.chains import later_waves, lock_chain
from app.allocations.history import History, Wave, id_array, read_history, read_wave
from app.allocations.orders import AllocationOrder
from app.allocations.snapshots import snapshot_policy
from app.allocations.tables import AllocationRow
from app.billing.opt_outs import note_opt_outs, opted_out_seeds
from app.billing.prices import Prices, RoundUsers
from app.campaigns.schemas import CampaignSnapshot
from app.core.errors import ApiError
from app.core.schemas import to_millionths
from app.core.services import Services
from app.engine.arrays import Bools
from app.erasures.traces import Traces
from app.outcomes.ledger import Ledger, joined
from app.outcomes.storage import store_ledgers
from app.selectors.attributes import among
from app.selectors.population import ID_KEY
from app.selectors.schemas import MoneyByUser
from app.selectors.stored import read_stored
from app.selectors.walking import values_within

Change = Callable[[Ledger], Ledger]


def _usual(snapshot: CampaignSnapshot) -> int:
    """The most that the campaign pays for a user whom its table does not list, in millionths."""
    if not isinstance(table := snapshot.terms.payments, MoneyByUser):
        return to_millionths(table)
    return to_millionths(max([table.default or Decimal(), *(segment.value for segment in table.segments)]))


def _pinned(prices: Prices, pins: Ledger, ledger: Ledger) -> Ledger:
    return prices.complete(ledger).merged(pins)


@dataclass(frozen=True)
class LedgerEraser:
    """`referrers` are the users who have an erased one in an attribute, such as `invited_by`."""

    services: Services
    traces: Traces
    referrers: list[str]
    erased_at: float  # the same in every attempt

    def run(self, check_in: Callable[[], None]) -> int:
        """Gives the number of reported outcomes that lost their id. A repeat does no harm."""
        with self.services.database.read() as session:
            first_waves = session.scalars(select(AllocationRow.id).filter_by(follows=None)).all()
        count = 0
        for first in first_waves:
            with self.services.database.read() as session:
                chain = [first, *later_waves(session, first)]
            touched = False
            for allocation_id in chain:
                check_in()
                touched |= self._prepare(allocation_id)
            count += self._erase(first) if touched else 0
        return count

    def _gone(self, users: pa.Array) -> Bools:
        return among(users.fill_null(""), self.traces.ids)

    def _prepare(self, allocation_id: str) -> bool:
        """Gives whether its ledgers now name any of the users."""
        with self.services.database.read() as session:
            if (row := session.get(AllocationRow, allocation_id)) is None:
                return False
            wave, order = read_wave(session, row), AllocationOrder.model_validate(row.terms) if row.terms else None
            policy = None if row.reveal_seeds else snapshot_policy(session)
        if any((ledger.erased_at == self.erased_at).any() for ledger in wave.ledgers.values()):
            return False
        changes = dict(self._changes(order, wave)) if order else {}
        # What the policy says of these is about to go, and publishing must still withdraw them.
        seeds = joined(ledger.ids(ledger.seed) for ledger in wave.ledgers.values())
        opt_outs = set(seeds.filter(pa.array(self._gone(seeds) | among(seeds, id_array(self.referrers)))).to_pylist())
        opt_outs &= opted_out_seeds(self.services, wave, policy).seeds if opt_outs and policy else set()
        if changes or opt_outs:
            with self.services.database.write() as session:
                if session.get(AllocationRow, allocation_id) is None:
                    return False
                wave = read_wave(session, row := lock_chain(session, allocation_id))
                store_ledgers(session, row.id, {key: change(wave.ledgers[key]) for key, change in changes.items()})
                if note_opt_outs(wave.allocation, opt_outs):
                    row.document = wave.allocation.model_dump()
        return bool(changes) or any(self._gone(ledger.users).any() for ledger in wave.ledgers.values())

    def _changes(self, order: AllocationOrder, wave: Wave) -> Iterator[tuple[str, Change]]:
        for snapshot in order.campaigns:
            ledger, singled_out = wave.ledgers[snapshot.id], self._singled_out(snapshot, wave)
            values = values_within(snapshot.terms.model_dump(include={"payments", "quotas"}))
            by_attribute = any(key != ID_KEY and self.traces.is_meant(key, value) for key, value in values)
            needs_prices = by_attribute or (~ledger.priced & self._gone(ledger.users)).any()
            if needs_prices and (prices := self._prices(snapshot, wave)):
                pins = self._pins(prices) if by_attribute else singled_out
                yield snapshot.id, partial(_pinned, prices, pins.merged(singled_out))
            elif len(singled_out):
                yield snapshot.id, partial(Ledger.merged, more=singled_out)

    def _singled_out(self, snapshot: CampaignSnapshot, wave: Wave) -> Ledger:
        """Entries for the erased users who might pay more, should their ids come back to terms that lack them."""
        payments, named = snapshot.terms.payments, History((wave,)).named(wave.scope(snapshot.id))
        listed: list[Any] = []
        if isinstance(payments, MoneyByUser):
            usual = _usual(snapshot)
            listed += [
                value for key, value in values_within(payments.model_dump(include={"segments"})) if key == ID_KEY
            ]
            listed += [user for user, value in payments.users.items() if to_millionths(value) < usual]
            if usual and (file := snapshot.files.get("payments")):
                table = read_stored(self.services.database, file)
                listed += table["user"].filter(pc.less(table["millionths"], usual)).to_pylist()
        users = pc.unique(joined([named, id_array([each for each in listed if not isinstance(each, dict)])]))
        users = users.filter(pa.array(self._gone(users)))
        yes, quotas = np.ones(len(users), np.bool_), np.zeros((len(users), len(snapshot.terms.quotas)), np.bool_)
        return Ledger.of(users, pinned=yes, priced=yes, named=among(users, named), quotas=quotas)

    def _pins(self, prices: Prices) -> Ledger:
        """Entries for those whose price may rest on an attribute's value that is about to leave the terms."""
        ids = prices.users.population.ids
        pays_less = self._gone(ids) & (prices.payments < _usual(prices.snapshot))
        numbers = np.flatnonzero(pays_less | among(ids, id_array(self.referrers))).astype(np.int32)
        return prices.entries(numbers, pinned=np.ones(len(numbers), np.bool_))

    def _prices(self, snapshot: CampaignSnapshot, wave: Wave) -> Prices | None:
        """None if the network that the terms need has been deleted."""
        with self.services.database.read() as session:
            history = read_history(session, wave.allocation.follows)
        with suppress(ApiError):
            return Prices.of(RoundUsers(self.services, wave, joined([])), history, snapshot)
        return None

    def _erase(self, first: str) -> int:
        """A whole chain at once, so that a user has one alias in all of its waves and no bill sees half of that."""
        aliases: dict[str, int] = {}
        count = 0
        with self.services.database.write() as session:
            if session.get(AllocationRow, first) is None:
                return 0
            lock_chain(session, first)
            for allocation_id in (first, *later_waves(session, first)):
                wave = read_wave(session, session.get_one(AllocationRow, allocation_id))
                for campaign_id, ledger in wave.ledgers.items():
                    if not (gone := self._gone(ledger.users)).any():
                        continue
                    own, users = np.zeros(len(ledger), np.int64), ledger.ids(gone).to_pylist()
                    own[gone] = [aliases.setdefault(user, 1 + secrets.randbits(62)) for user in users]
                    store_ledgers(session, allocation_id, {campaign_id: ledger.without(own, self.erased_at)})
                    count += int((gone & (ledger.seed | ledger.reported)).sum()) if wave.statement else 0
        return count

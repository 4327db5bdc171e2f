"""Turns a file's rows into what they add to each campaign's ledger."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc

from app.allocations.history import History, Wave, billed_deadline
from app.allocations.orders import AllocationOrder
from app.billing.prices import DELETED, STAND_IN, Prices, RoundUsers
from app.billing.reading import OutcomeRows
from app.billing.referrers import Referrers
from app.core.services import Services
from app.engine.arrays import Bools, Floats, Ints, Ints32
from app.ingest.reading import counted, shown
from app.outcomes.ledger import Calendar, Ledger, Unmatched, joined

_NEW_START = "`start` or `time_unit` differs from an earlier upload's. The new ones hold for all of its dates."


@dataclass(frozen=True, eq=False)
class Report:
    """What one upload says of one campaign."""

    entries: Ledger  # one for each user that it names
    unmatched: Unmatched
    calendar: Calendar | None
    prices: Prices

    def added_to(self, ledger: Ledger) -> Ledger:
        unmatched = self.unmatched
        undated = int((ledger.erased & ledger.reported & ~ledger.seeded & np.isnan(ledger.elapsed)).sum())
        if undated and self.calendar and not ledger.calendar:  # their dates are gone, and might now be out of time
            unmatched = replace(unmatched, late=unmatched.late + undated, uploaded_at=self.prices.users.now)
        calendar = self.calendar or ledger.calendar
        ledger = self.prices.complete(ledger).dated_by(calendar).merged(self.entries.dated_by(calendar))
        unmatched = ledger.unmatched.plus(unmatched, self.prices.users.lost(self.prices.snapshot))
        return replace(ledger, accepted=ledger.accepted & ledger.must_accept, unmatched=unmatched, awaited=False)


def _earliest(times: Floats, entries: Ints, size: int) -> Floats:
    earliest = np.full(size, np.nan)
    np.fmin.at(earliest, entries, times)
    return earliest


def _by_user(rows: OutcomeRows, chosen: Bools, keys: Ints32) -> tuple[Ints32, dict[str, np.ndarray]]:
    """The chosen rows' keys, each once, and what the rows say of each. Only an adoption has a time."""
    distinct, entries = np.unique(keys[chosen], return_inverse=True)
    adopting, size = rows.adopted[chosen], len(distinct)
    return distinct, {
        "accepted": np.bincount(entries[rows.accepted[chosen]], minlength=size) > 0,
        "declined": np.bincount(entries[rows.declined[chosen]], minlength=size) > 0,
        "reported": np.bincount(entries[adopting], minlength=size) > 0,
        "time": _earliest(rows.time[chosen][adopting], entries[adopting], size),
        "elapsed": _earliest(rows.elapsed[chosen][adopting], entries[adopting], size),
    }


def _unmatched(rows: OutcomeRows, own: Bools, unknown: Bools, prices: Prices, wave: Wave) -> Unmatched:
    """A row may speak of an erased user if the network lacks its id, or has had it only since an erasure."""
    users, snapshot, ledger = prices.users, prices.snapshot, wave.ledgers[prices.snapshot.id]
    doubtful = own & unknown & (users.lost(snapshot) > 0 or ledger.erased.any())
    adopted = len(np.unique(rows.users[doubtful & rows.adopted])) if users.lost(snapshot) else 0
    if not ledger.erased.any():
        return Unmatched(adopted, uploaded_at=users.now if adopted else 0)
    places = pc.index_in(rows.user_ids, value_set=ledger.users).fill_null(-1).to_numpy()
    since = users.known_since(snapshot, rows.user_ids, prices.history)
    since = np.where(places < 0, since, np.minimum(since, ledger.known_since[places]))
    doubtful |= own & (since > ledger.erased_at.min())[rows.users]
    distinct, said = _by_user(rows, doubtful, rows.users)
    strays = Ledger.of(rows.user_ids.take(distinct), **said).dated_by(rows.calendar or ledger.calendar)
    too_late = strays.late(billed_deadline(wave.campaign(snapshot.id), strays))
    accepted = strays.accepted & (ledger.erased & ledger.silent).any()
    counts = [adopted, *(int(each.sum()) for each in (strays.declined, strays.early, too_late, accepted))]
    return replace(Unmatched(*counts), uploaded_at=users.now if any(counts) else 0)


def _warn(rows: OutcomeRows, passed_over: Bools, who: str, may_be_erased: bool) -> None:
    if len(users := rows.users[passed_over]):
        example = "" if may_be_erased else f", such as {shown(rows.user_ids[int(users[0])].as_py())}"
        count = counted(len(np.unique(users)), "user")
        rows.reading.warn(f"passed over {count} {who}{example}.", rows.lines[passed_over][0])


def read_reports(
    services: Services, order: AllocationOrder, history: History, wave: Wave, rows: OutcomeRows, stand_in: str | None
) -> dict[str, Report]:
    """By campaign id. `stand_in` is a network that takes the place of those that have been deleted."""
    users = RoundUsers(services, wave, joined([rows.user_ids, rows.referrer_ids]), stand_in)
    if users.lacks_network:
        rows.reading.warnings.append(f"{DELETED}, so every id in the file was taken for a user. {STAND_IN}")
    numbers, referrers, reports = users.find(rows.user_ids)[rows.users], Referrers(rows, users, history), {}
    unknown, unasked = np.zeros(len(numbers), np.bool_), np.zeros(len(numbers), np.bool_)
    for place, snapshot in enumerate(order.campaigns):
        prices, ledger, own = Prices.of(users, history, snapshot), wave.ledgers[snapshot.id], rows.campaigns == place
        unknown[own] = (numbers[own] < 0) | ~users.present(snapshot)[numbers[own]]
        answers = own & ~rows.adopted & ~unknown
        unasked[answers] = ~np.isin(numbers[answers], users.population.find(ledger.ids(ledger.seed)))
        distinct, said = _by_user(rows, own & ~unknown & ~unasked, numbers)
        unmatched = _unmatched(rows, own, unknown, prices, wave)
        calendar = rows.calendar if own.any() or not ledger.calendar else None  # campaigns may start apart
        if calendar and ledger.calendar not in (None, calendar):
            rows.reading.warnings.append(f"Campaign {snapshot.terms.name!r}: {_NEW_START}")
        adoptions = own & rows.adopted & ~unknown
        adopters = np.searchsorted(distinct, numbers[adoptions])
        entries = referrers.added_to(prices.entries(distinct, **said), distinct, adoptions, adopters, prices)
        reports[snapshot.id] = Report(entries, unmatched, calendar, prices)
    may_be_erased = any(report.unmatched != Unmatched() for report in reports.values())
    _warn(rows, unknown, "whom the campaign's network lacks", may_be_erased)
    for event, answers in (("declined", rows.declined), ("accepted", rows.accepted)):
        _warn(rows, unasked & answers, f"said to have {event} a campaign without being its seed", may_be_erased)
    return reports

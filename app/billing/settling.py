"""Adds or clears a wave's outcomes, and bills it and every later wave again in the same transaction."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from sqlalchemy import delete
from sqlalchemy.orm import Session

from app.allocations.chains import followers, lock_chain
from app.allocations.hindsight import Hindsight, read_hindsight
from app.allocations.history import History, Wave, read_history, read_wave
from app.allocations.tables import AllocationRow
from app.billing.reading import OutcomeRows
from app.billing.reports import Report
from app.billing.statements import after, with_statement
from app.core.ids import new_id
from app.ingest.reading import listed, shown
from app.outcomes.ledger import is_among, joined
from app.outcomes.schemas import Statement
from app.outcomes.storage import store_ledgers
from app.outcomes.tables import StatementRow
from app.outcomes.views import announce, announce_withdrawal, whole_statement


def _refuse_two_products(wave: Wave, rows: OutcomeRows) -> None:
    counts = pc.value_counts(joined(ledger.ids(ledger.adopted) for ledger in wave.ledgers.values()))
    if not len(twice := counts.field("values").filter(pc.greater(counts.field("counts"), 1))):
        return
    at_fault = np.flatnonzero(is_among(rows.user_ids, twice)[rows.users] & ~rows.declined)
    user = rows.user_ids[int(rows.users[at_fault[0]])] if len(at_fault) else twice[0]
    lines = rows.lines[at_fault][rows.users[at_fault] == rows.users[at_fault[:1]]]
    names: list[str] = []
    is_seed = False
    for campaign in wave.allocation.campaigns:
        ledger = wave.ledgers[campaign.campaign_id]
        if (entry := is_among(ledger.users, pa.array([user])) & ledger.adopted).any():
            names, is_seed = [*names, campaign.name], is_seed or bool(ledger.seeded[entry].any())
    raise rows.reading.error(
        f"the user {shown(user.as_py())} would have adopted {listed(names)}, but under `competition` a user adopts one "
        "product at most. Earlier uploads count too."
        + " So does being a seed, unless a row says `declined`."
        * is_seed,
        lines[-1] if len(lines) else None,
    )


def with_reports(history: History, wave: Wave, rows: OutcomeRows, reports: Mapping[str, Report]) -> Wave:
    """Raises `FileError`. The stamp is new if the reports say anything new."""
    new = after(history, replace(wave, ledgers={key: reports[key].added_to(own) for key, own in wave.ledgers.items()}))
    if wave.allocation.competition:
        _refuse_two_products(new, rows)
    is_repeat = wave.stamp and all(ledger.has_outcomes_of(wave.ledgers[key]) for key, ledger in new.ledgers.items())
    return new if is_repeat else replace(new, stamp=new_id("out"))


def _issue(session: Session, row: StatementRow, wave: Wave, earlier: Statement | None) -> None:
    assert wave.statement is not None and wave.stamp is not None
    row.stamp, row.document = wave.stamp, wave.statement.model_dump(exclude={"read_as"})
    session.add(row)
    session.flush()
    if wave.allocation.published_at:
        announce(session, wave.statement, earlier)


def bill_again(session: Session, history: History, allocation_ids: list[str]) -> None:
    """These waves, which follow that history, and all that follow them. The chain is locked."""
    pending = [(history, allocation_id) for allocation_id in allocation_ids]
    while pending:
        history, allocation_id = pending.pop()
        stored = session.get(StatementRow, allocation_id, with_for_update=True)
        wave = old = read_wave(session, session.get_one(AllocationRow, allocation_id))
        if stored:
            wave = with_statement(history, after(history, old), read_hindsight(session, allocation_id))
            changed = {
                key: own
                for key, own in wave.ledgers.items()
                if ((own.repeated != old.ledgers[key].repeated) | (own.referred != old.ledgers[key].referred)).any()
            }
            store_ledgers(session, allocation_id, changed)
            _issue(session, stored, wave, old.statement)
        pending += [(history.then(wave), later) for later in followers(session, allocation_id)]


def add_outcomes(
    session: Session,
    allocation_id: str,
    rows: OutcomeRows,
    reports: Mapping[str, Report],
    hindsight: Mapping[str, Hindsight],
) -> Statement:
    """Raises `FileError`. It reads the chain afresh, since another upload may have ended meanwhile."""
    allocation = lock_chain(session, allocation_id)
    row = session.get(StatementRow, allocation_id, with_for_update=True) or StatementRow(allocation_id=allocation_id)
    history, old = read_history(session, allocation.follows), read_wave(session, allocation)
    new = with_statement(history, with_reports(history, old, rows, reports), hindsight)
    row.read_as, row.file_warnings = rows.reading.read_as, list(dict.fromkeys(rows.reading.warnings))
    row.hindsight = {key: each.model_dump() for key, each in hindsight.items()}
    store_ledgers(session, allocation_id, new.ledgers)
    _issue(session, row, new, old.statement)
    bill_again(session, history.then(new), followers(session, allocation_id))
    return whole_statement(row)


def clear_outcomes(session: Session, allocation_id: str) -> None:
    allocation = lock_chain(session, allocation_id)
    if (row := session.get(StatementRow, allocation_id, with_for_update=True)) is None:
        return
    if allocation.published_at:
        announce_withdrawal(session, whole_statement(row))
    ledgers = read_wave(session, allocation).ledgers
    store_ledgers(session, allocation_id, {key: ledger.cleared() for key, ledger in ledgers.items()})
    session.execute(delete(StatementRow).filter_by(allocation_id=allocation_id))
    if later := followers(session, allocation_id):
        bill_again(session, read_history(session, allocation_id), later)

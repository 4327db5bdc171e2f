"""A ledger's stored form: a compressed Arrow stream.

Format 1 has the columns `users`, `seed`, `declined`, `reported`, `time`, `elapsed`, `cost`, `payment`, `named` and
`repeated`, and `quota 0`, `quota 1`, … for `quotas`. It was stored only beside a statement.

Format 2 adds `priced`, `pinned`, `known_since`, `erased_at` and `alias`, and has `calendar` and `unmatched` as JSON in
its metadata.

Format 3 has a column for each array of `Ledger`, and `referrers`: for each entry, a list of places in this table.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import asdict, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from sqlalchemy import delete, insert, select
from sqlalchemy.orm import Session

from app.core.errors import ApiError
from app.outcomes.ledger import BLANKS, Calendar, Ledger, Unmatched, side_by_side
from app.outcomes.referrals import Referrals
from app.outcomes.tables import LedgerRow

LEDGER_FORMAT = 3


def _encode(ledger: Ledger) -> bytes:
    columns = {name: getattr(ledger, name) for name in ("users", *BLANKS)}
    columns |= {f"quota {n}": members for n, members in enumerate(ledger.quotas.T)}
    offsets = np.append(0, np.cumsum(ledger.referrals.counts(len(ledger))))
    columns["referrers"] = pa.LargeListArray.from_arrays(offsets, ledger.referrals.referrers)
    calendar = asdict(ledger.calendar) if ledger.calendar else None
    facts = {"format": LEDGER_FORMAT, "calendar": calendar, "unmatched": asdict(ledger.unmatched)}
    table = pa.table(columns, metadata={name: json.dumps(fact) for name, fact in facts.items()})
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema, options=pa.ipc.IpcWriteOptions(compression="zstd")) as writer:
        writer.write_table(table)
    return bytes(sink.getvalue())


def _decode(content: bytes, solved_at: float) -> Ledger:
    table = pa.ipc.open_stream(content).read_all()
    facts = {name.decode(): json.loads(fact) for name, fact in table.schema.metadata.items()}
    if facts["format"] > LEDGER_FORMAT:
        raise ApiError(500, "These outcomes were stored by a later release, which is needed to read them.")
    columns = {name: table[name].to_numpy() for name in table.column_names if name in BLANKS}
    quotas = [table[name].to_numpy() for name in table.column_names if name.startswith("quota ")]
    ledger = Ledger.of(table["users"].combine_chunks(), **columns, quotas=side_by_side(quotas, len(table)))
    if facts["format"] == 1:
        erased_at = np.where(ledger.erased, solved_at, np.inf)  # at the earliest
        return replace(ledger, priced=np.ones(len(ledger), np.bool_), erased_at=erased_at)
    if facts["format"] >= 3:
        lists = table["referrers"].combine_chunks()
        ledger = replace(ledger, referrals=Referrals(pc.list_parent_indices(lists).to_numpy(), lists.values.to_numpy()))
    calendar = Calendar(**facts["calendar"]) if facts["calendar"] else None
    return replace(ledger, calendar=calendar, unmatched=Unmatched(**facts["unmatched"]))


def read_ledgers(session: Session, allocation_id: str, solved_at: float) -> dict[str, Ledger]:
    """By campaign id. Empty for an allocation that was made without them, until it gets some."""
    stored = session.execute(select(LedgerRow.campaign_id, LedgerRow.content).filter_by(allocation_id=allocation_id))
    return {campaign_id: _decode(content, solved_at) for campaign_id, content in stored}


def store_ledgers(session: Session, allocation_id: str, ledgers: Mapping[str, Ledger]) -> None:
    """Replaces those of these campaigns."""
    for campaign_id, ledger in ledgers.items():
        key = {"allocation_id": allocation_id, "campaign_id": campaign_id}
        session.execute(delete(LedgerRow).filter_by(**key))
        session.execute(insert(LedgerRow).values(**key, entries=len(ledger), content=_encode(ledger)))

"""/v1/cascades.csv and .parquet: past rounds' outcomes as a log to learn a network from."""

from __future__ import annotations

from typing import Annotated, Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from fastapi import Query, Response
from sqlalchemy import select

from app.allocations.history import read_wave
from app.allocations.tables import AllocationRow
from app.core.errors import ApiError
from app.core.schemas import Id
from app.engine.arrays import Floats
from app.outcomes.ledger import IDS, Ledger
from app.outcomes.tables import StatementRow
from app.web.calls import Call, ThisCall
from app.web.replies import problems
from app.web.routing import host_router
from app.web.spreadsheets import csv_file, no_formula

router = host_router("Outcomes")

Wanted = Annotated[
    list[Id] | None,
    Query(alias="allocation_id", max_length=1000, description="May be repeated. Left out, all that have outcomes."),
]

_PARQUET = "application/vnd.apache.parquet"
_LOG = pa.schema({"cascade": IDS, "user": IDS, "time": pa.float64()})


def _cascade(name: str, ledger: Ledger, times: Floats, start: float) -> pa.Table:
    """A seed with no time of its own adopted at the start. Any other such user teaches nothing."""
    times = np.where(ledger.seeded & np.isnan(times), start, times)
    known = np.flatnonzero(ledger.adopted & ledger.new & ~ledger.early & ~ledger.erased & ~np.isnan(times))
    order = known[np.argsort(times[known], kind="stable")]
    return pa.table([pa.repeat(pa.scalar(name, IDS), len(order)), ledger.users.take(order), times[order]], schema=_LOG)


def _log(call: Call, wanted: list[str] | None) -> pa.Table:
    """Times count from the start where the uploads told it, and are otherwise seconds since 1970."""
    cascades, clocks = [_LOG.empty_table()], {}
    with call.read() as session:
        stated = list(session.scalars(select(StatementRow.allocation_id).order_by(StatementRow.allocation_id)))
        for allocation_id in set(wanted or []) - set(stated):
            raise ApiError(404, f"There is no allocation {allocation_id!r} that has outcomes.")
        for allocation_id in dict.fromkeys(wanted or stated):
            ledgers = read_wave(session, session.get_one(AllocationRow, allocation_id)).ledgers
            from_start = any(np.isfinite(ledger.elapsed).any() for ledger in ledgers.values())
            dates = [np.nanmin(ledger.time) for ledger in ledgers.values() if np.isfinite(ledger.time).any()]
            if dates:
                clocks[from_start] = allocation_id
            for campaign_id, ledger in sorted(ledgers.items()):
                times, start = (ledger.elapsed, 0.0) if from_start else (ledger.time, min(dates, default=0.0))
                if (ledger.reported & ~ledger.seeded & np.isnan(times)).any() and not np.isfinite(times).any():
                    continue  # its seeds alone would look like a cascade that went nowhere
                cascades.append(_cascade(f"{allocation_id}/{campaign_id}", ledger, times, start))
    if len(clocks) > 1:
        raise ApiError(
            409,
            f"The times of {clocks[True]} count from its start, and those of {clocks[False]} are dates. Choose rounds "
            "of one kind with `allocation_id`, or upload the dates again with `start` and `time_unit`.",
        )
    if not clocks:
        raise ApiError(404, "None of these outcomes has a `time`, which a log needs.")
    return pa.concat_tables(cascades)


def _gives(media_type: str) -> dict[str, Any]:
    content = {media_type: {"schema": {"type": "string", "format": "binary"}}}
    file = {"description": "One row an adoption.", "content": content}
    return {"response_class": Response, "responses": {200: file, **problems(404, 409, 422)}}


def _attachment(extension: str) -> dict[str, str]:
    return {"Content-Disposition": f'attachment; filename="cascades.{extension}"'}


@router.get("/cascades.csv", **_gives("text/csv"))
def get_cascades_csv(call: ThisCall, wanted: Wanted = None) -> Response:
    """Outcomes that have times, as a `cascade,user,time` log. Ids that look like formulas get an apostrophe."""
    log = _log(call, wanted)
    rows = zip(
        log["cascade"].to_pylist(), map(no_formula, log["user"].to_pylist()), log["time"].to_pylist(), strict=True
    )
    return Response(csv_file(log.column_names, rows), 200, _attachment("csv"), "text/csv")


@router.get("/cascades.parquet", **_gives(_PARQUET))
def get_cascades_parquet(call: ThisCall, wanted: Wanted = None) -> Response:
    """The same log with every id exactly as it was written. Send it to `POST /v1/networks/learn`."""
    sink = pa.BufferOutputStream()
    pq.write_table(_log(call, wanted), sink)
    return Response(bytes(sink.getvalue()), 200, _attachment("parquet"), _PARQUET)

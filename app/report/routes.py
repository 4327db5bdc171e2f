"""/v1/allocations/{id}/report"""

from __future__ import annotations

from typing import Annotated

from fastapi import Query
from fastapi.responses import HTMLResponse
from sqlalchemy.orm import Session

from app.allocations.history import read_wave
from app.allocations.results import Allocation
from app.allocations.routes import AllocationId
from app.allocations.tables import AllocationRow
from app.allocations.views import AllocationView, find_view
from app.outcomes.views import StatementView, view_statement
from app.report.page import POLICY, report_page
from app.web.calls import ThisCall
from app.web.replies import problems
from app.web.routing import shared_router

router = shared_router("Allocations")

Download = Annotated[bool, Query(description="Whether a browser should save the page as a file. Use it in `/docs`.")]


def _declined(session: Session, view: AllocationView, statement: StatementView | None) -> dict[str, list[bool]]:
    """For each seed that the caller is shown, by campaign id."""
    shown = [campaign.campaign_id for campaign in view.campaigns if campaign.seeds]
    if not (shown and statement and any(bill.declined for bill in statement.campaigns)):
        return {}
    wave, for_host = read_wave(session, session.get_one(AllocationRow, view.id)), isinstance(view, Allocation)
    return {
        own: [
            not agreed
            for seed, agreed in zip(wave.campaign(own).seeds, wave.ledgers[own].seeded, strict=False)  # they come first
            if for_host or not seed.withdrawn
        ]
        for own in shown
    }


@router.get(
    "/allocations/{allocation_id}/report",
    response_class=HTMLResponse,
    response_description="A page that needs no other file.",
    responses=problems(404, 422),
)
def get_report(call: ThisCall, allocation_id: AllocationId, download: Download = False) -> HTMLResponse:
    """The allocation and its statement in plain words and charts, to be saved. An advertiser gets its own part."""
    with call.read() as session:
        view = find_view(session, call.caller, allocation_id)
        statement = view_statement(session, call.caller, allocation_id)
        declined = _declined(session, view, statement)
    headers = {
        "Content-Security-Policy": f"{POLICY}; frame-ancestors 'none'",
        "Content-Disposition": f'{"attachment" if download else "inline"}; filename="{view.id}-report.html"',
    }
    return HTMLResponse(report_page(view, statement, declined), headers=headers)

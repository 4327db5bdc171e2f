"""/v1/allocations/{id}/outcomes and /statement"""

from __future__ import annotations

from operator import attrgetter

from fastapi import Response
from sqlalchemy.orm import Session

from app.allocations.chains import lock_chain
from app.allocations.routes import AllocationId
from app.allocations.views import visible_allocation
from app.billing.settling import clear_outcomes
from app.billing.upload import OutcomesOrder, OutcomeUploadForm
from app.core.errors import ApiError, invalid
from app.jobs.submission import Order, start_job, starts_job
from app.networks.service import hold_networks, require_network
from app.networks.tables import NetworkRow
from app.outcomes.schemas import OutcomesJob
from app.outcomes.views import StatementView, view_statement
from app.web.calls import Call, ThisCall
from app.web.files import store_uploads
from app.web.idempotency import ThisPost
from app.web.replies import JsonReply, problems
from app.web.routing import host_router, shared_router
from app.web.spreadsheets import csv_file, no_formula

router = host_router("Outcomes")
reading_router = shared_router("Outcomes")

_COLUMNS = (
    *("seeds", "declined", "adopters", "late", "already_adopted"),
    *("seed_cost", "payments", "waived", "total", "forecast_percentile", "early", "in_doubt", "unreferred"),
)
_LIFT = {"lift": "estimate", "lift_low": "low", "lift_high": "high"}
_CSV = {"description": "One row a campaign.", "content": {"text/csv": {"schema": {"type": "string"}}}}


def _networks_to_price_by(call: Call, allocation_id: str, stand_in: str | None) -> list[str]:
    with call.read() as session:
        row = visible_allocation(session, call.caller, allocation_id)
        if row.terms is None:
            raise ApiError(409, "An earlier release made this allocation, and did not keep the terms to bill it by.")
        own = [network["id"] for network in row.document["networks"]]
        kept = [network_id for network_id in own if session.get(NetworkRow, network_id)]
        if stand_in is None:
            return kept
        if kept == own:
            raise invalid("/network_id", "The allocation's own networks are still there, and it is billed by those.")
        require_network(session, call.caller, stand_in)
        return list({*kept, stand_in})


@router.post("/allocations/{allocation_id}/outcomes", **starts_job(OutcomesJob, 400, 404))
def upload_outcomes(post: ThisPost, allocation_id: AllocationId, upload: OutcomeUploadForm) -> JsonReply:
    """Says who adopted and which seeds agreed, and gives the statement. Uploads add up; a repeat counts once."""

    def prepare() -> Order:
        networks, options = _networks_to_price_by(post, allocation_id, upload.network_id), upload.reading_options()
        files = store_uploads(post.services.database, outcomes=upload.outcomes)
        order = OutcomesOrder(
            allocation_id=allocation_id,
            files=files,
            options=options,
            stand_in=upload.network_id,
            time_limit=upload.time_limit,
        )

        def confirm(session: Session) -> None:
            lock_chain(session, allocation_id)
            hold_networks(session, networks)

        return Order("outcomes", order, [allocation_id, *networks], files.values(), confirm)

    return start_job(post, upload, prepare)


@router.delete("/allocations/{allocation_id}/outcomes", status_code=204, responses=problems(404))
def delete_outcomes(call: ThisCall, allocation_id: AllocationId) -> None:
    """Clears the outcomes and withdraws the statement, for a correction. Later waves are billed again."""
    with call.write() as session:
        clear_outcomes(session, allocation_id)


def _statement(call: Call, allocation_id: str) -> StatementView:
    with call.read() as session:
        visible_allocation(session, call.caller, allocation_id)
        if statement := view_statement(session, call.caller, allocation_id):
            return statement
    raise ApiError(404, "This allocation has no statement, since it has no outcomes.")


@reading_router.get("/allocations/{allocation_id}/statement", response_model=StatementView, responses=problems(404))
def get_statement(call: ThisCall, allocation_id: AllocationId) -> JsonReply:
    """What is owed for the round. An advertiser gets its own part, once the allocation is published."""
    return JsonReply(_statement(call, allocation_id))


@reading_router.get(
    "/allocations/{allocation_id}/statement.csv", response_class=Response, responses={200: _CSV, **problems(404)}
)
def get_statement_csv(call: ThisCall, allocation_id: AllocationId) -> Response:
    """The statement, as CSV. Text that a spreadsheet would take for a formula gets an apostrophe in front."""
    rows = (
        [bill.campaign_id, no_formula(bill.name), *attrgetter(*_COLUMNS)(bill), *attrgetter(*_LIFT.values())(bill.lift)]
        for bill in _statement(call, allocation_id).campaigns
    )
    attachment = {"Content-Disposition": f'attachment; filename="{allocation_id}-statement.csv"'}
    return Response(csv_file(["campaign_id", "campaign", *_COLUMNS, *_LIFT], rows), 200, attachment, "text/csv")

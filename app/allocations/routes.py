"""/v1/allocations and /v1/evaluations"""

from __future__ import annotations

from typing import Annotated, Any

from fastapi import Path, Query, Response
from pydantic import Field
from sqlalchemy.orm import Session

from app.allocations.publishing import publish, view_allocation, visible_allocation, visible_allocations
from app.allocations.requests import AllocationOrder, AllocationRequest, EvaluationOrder, EvaluationRequest, Publishing
from app.allocations.results import Allocation, AllocationJob, EvaluationJob, PublishedAllocation
from app.allocations.rounds import AllocationRound, EvaluationRound
from app.allocations.seed_files import seeds_csv, seeds_workbook
from app.allocations.snapshots import round_order, snapshot_campaigns
from app.allocations.tables import AllocationRow
from app.core.errors import ApiError, pointer
from app.core.schemas import Id
from app.engine.validation import check, check_evaluation
from app.jobs.submission import Order, start_job, starts_job
from app.web.calls import Call, ThisCall
from app.web.idempotency import ThisPost
from app.web.paging import Page, Paging, page_reply
from app.web.replies import JsonReply, problems
from app.web.routing import host_router, shared_router
from app.webhooks.outbox import withdraw_deliveries

router = host_router("Allocations")
reading_router = shared_router("Allocations")

AllocationId = Annotated[str, Path(description="The allocation's id.")]
AllocationView = Allocation | PublishedAllocation

_WORKBOOK = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"


class AllocationFilter(Paging):
    network_id: Id | None = Field(default=None, description="Only allocations on this network.")


@router.post("/allocations", **starts_job(AllocationJob))
def create_allocation(post: ThisPost, request: AllocationRequest) -> JsonReply:
    """Chooses seeds for a round of campaigns, as they are now: later edits change nothing."""

    def prepare() -> Order:
        wanted = {pointer("campaign_ids", n): campaign_id for n, campaign_id in enumerate(request.campaign_ids)}
        with post.read() as session:
            order = AllocationOrder(request=request, campaigns=snapshot_campaigns(session, wanted))
        round_ = AllocationRound(post.services, order)
        with round_.refusals():
            check(round_.problem, round_.parameters)
        return round_order("allocation", order)

    return start_job(post, request, prepare)


@router.post("/evaluations", **starts_job(EvaluationJob))
def create_evaluation(post: ThisPost, request: EvaluationRequest) -> JsonReply:
    """Forecasts seeds of your own choice. It simulates forwards, so it is also a check on an allocation's forecast."""

    def prepare() -> Order:
        wanted = {pointer("seeds", campaign_id): campaign_id for campaign_id in request.seeds}
        with post.read() as session:
            order = EvaluationOrder(request=request, campaigns=snapshot_campaigns(session, wanted))
        round_ = EvaluationRound(post.services, order)
        with round_.refusals():
            check_evaluation(round_.problem, round_.seeds)
        return round_order("evaluation", order)

    return start_job(post, request, prepare)


@reading_router.get("/allocations", response_model=Page[AllocationView], responses=problems(422))
def list_allocations(call: ThisCall, query: Annotated[AllocationFilter, Query()]) -> JsonReply:
    """Allocations, newest first. An advertiser gets its own part of those that are published."""
    allocations = visible_allocations(call.caller)
    if query.network_id:
        allocations = allocations.where(AllocationRow.network_id == query.network_id)
    return page_reply(call, allocations, AllocationRow.id, query, lambda row: view_allocation(row, call.caller))


@reading_router.get("/allocations/{allocation_id}", response_model=AllocationView, responses=problems(404))
def get_allocation(call: ThisCall, allocation_id: AllocationId) -> JsonReply:
    """One allocation. An advertiser gets its own part, once it is published."""
    with call.read() as session:
        return JsonReply(view_allocation(visible_allocation(session, call.caller, allocation_id), call.caller))


def _seed_file(media_type: str) -> dict[int | str, dict[str, Any]]:
    content = {media_type: {"schema": {"type": "string", "format": "binary"}}}
    return {200: {"description": "One row a seed.", "content": content}, **problems(403, 404)}


def _with_seeds(call: Call, allocation_id: str) -> AllocationView:
    with call.read() as session:
        row = visible_allocation(session, call.caller, allocation_id)
    if not (call.caller.is_host or row.reveal_seeds):
        raise ApiError(403, "The host has not revealed this allocation's seeds.")
    return view_allocation(row, call.caller)


def _attachment(allocation_id: str, extension: str) -> dict[str, str]:
    return {"Content-Disposition": f'attachment; filename="{allocation_id}-seeds.{extension}"'}


@reading_router.get("/allocations/{allocation_id}/seeds.csv", response_class=Response, responses=_seed_file("text/csv"))
def get_seeds_csv(call: ThisCall, allocation_id: AllocationId) -> Response:
    """The seeds, as CSV. Text that a spreadsheet would take for a formula gets an apostrophe in front."""
    return Response(seeds_csv(_with_seeds(call, allocation_id)), 200, _attachment(allocation_id, "csv"), "text/csv")


@reading_router.get("/allocations/{allocation_id}/seeds.xlsx", response_class=Response, responses=_seed_file(_WORKBOOK))
def get_seeds_workbook(call: ThisCall, allocation_id: AllocationId) -> Response:
    """The seeds, as an Excel workbook. Use it where ids are long numbers or begin with 0, which CSV cannot protect."""
    return Response(
        seeds_workbook(_with_seeds(call, allocation_id)), 200, _attachment(allocation_id, "xlsx"), _WORKBOOK
    )


@router.post(
    "/allocations/{allocation_id}/publish", response_model=Allocation, responses=problems(404, 409, 413, 415, 422)
)
def publish_allocation(post: ThisPost, allocation_id: AllocationId, publishing: Publishing | None = None) -> JsonReply:
    """Shows each advertiser its own part, and calls its webhook. Publish again to reveal or hide the seeds."""

    def change(session: Session) -> AllocationView:
        row = visible_allocation(session, post.caller, allocation_id, lock=True)
        publish(session, row, (publishing or Publishing()).reveal_seeds)
        return view_allocation(row, post.caller)

    return JsonReply(post.once(change))


@router.delete("/allocations/{allocation_id}", status_code=204, responses=problems(404))
def delete_allocation(call: ThisCall, allocation_id: AllocationId) -> None:
    """Deletes an allocation, for advertisers too. Its job keeps a copy until the job expires."""
    with call.write() as session:
        session.delete(visible_allocation(session, call.caller, allocation_id, lock=True))
        withdraw_deliveries(session, allocation_id)

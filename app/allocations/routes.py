"""/v1/allocations and /v1/evaluations"""

from __future__ import annotations

from typing import Annotated, Any

from fastapi import Path, Query, Response
from pydantic import Field
from sqlalchemy import Select, false, select

from app.allocations.chains import leave_chain, lock_chain
from app.allocations.orders import AllocationOrder, EvaluationOrder
from app.allocations.requests import AllocationRequest, EvaluationRequest
from app.allocations.results import AllocationJob, EvaluationJob
from app.allocations.rounds import AllocationRound, EvaluationRound
from app.allocations.seed_files import seeds_csv, seeds_workbook
from app.allocations.snapshots import fill_and_check, round_order
from app.allocations.tables import AllocationRow, ParticipantRow
from app.allocations.views import (
    AllocationView,
    find_view,
    view_allocation,
    visible_allocations,
    whole_allocation,
)
from app.core import blobs
from app.core.errors import ApiError, invalid, pointer
from app.core.schemas import Id, Name
from app.jobs.submission import Order, start_job, starts_job
from app.networks.service import hidden_networks
from app.web.calls import Call, ThisCall
from app.web.idempotency import ThisPost
from app.web.paging import Page, Paging, page_reply
from app.web.replies import JsonReply, problems
from app.web.routing import host_router, shared_router
from app.webhooks.outbox import withdraw_deliveries

router = host_router("Allocations")
reading_router = shared_router("Allocations")

AllocationId = Annotated[str, Path(description="The allocation's id.")]

_WORKBOOK = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"


class AllocationFilter(Paging):
    network_id: Id | None = Field(default=None, description="Only allocations on this network.")
    campaign_id: Id | None = Field(default=None, description="Only those that this campaign took part in.")
    label: Name | None = Field(default=None, description="Only those with this label. Advertisers see no labels.")


@router.post("/allocations", **starts_job(AllocationJob))
def create_allocation(post: ThisPost, request: AllocationRequest) -> JsonReply:
    """Chooses seeds for a round of campaigns, as they are now: later edits change nothing."""

    def prepare() -> Order:
        for position, campaign_id in enumerate(request.campaign_ids):
            if campaign_id in request.campaign_ids[:position]:
                raise invalid(pointer("campaign_ids", position), "The campaign is listed twice.")
        asked = AllocationOrder(request=request, campaigns=[], target_stated="target_ratio" in request.model_fields_set)
        order = fill_and_check(post, asked, AllocationRound)
        return round_order("allocation", order)

    return start_job(post, request, prepare)


@router.post("/evaluations", **starts_job(EvaluationJob))
def create_evaluation(post: ThisPost, request: EvaluationRequest) -> JsonReply:
    """Forecasts seeds of your own choice. It simulates forwards, so it is also a check on an allocation's forecast."""

    def prepare() -> Order:
        order = fill_and_check(post, EvaluationOrder(request=request, campaigns=[]), EvaluationRound)
        return round_order("evaluation", order)

    return start_job(post, request, prepare)


def listed_allocations(call: Call, query: AllocationFilter) -> Select[AllocationRow]:
    """A filter answers a question, so for an advertiser it matches only what that advertiser is shown."""
    caller, allocations = call.caller, visible_allocations(call.caller)
    if query.network_id:
        with call.read() as session:
            is_hidden = query.network_id in hidden_networks(session, caller)
        allocations = allocations.where(false() if is_hidden else AllocationRow.network_id == query.network_id)
    if query.label:
        allocations = allocations.where(AllocationRow.label == query.label if caller.is_host else false())
    if query.campaign_id:
        owner = {} if caller.is_host else {"advertiser_id": caller.advertiser_id}
        joined = select(ParticipantRow.allocation_id).filter_by(campaign_id=query.campaign_id, **owner)
        allocations = allocations.where(AllocationRow.id.in_(joined))
    return allocations


@reading_router.get("/allocations", response_model=Page[AllocationView], responses=problems(422))
def list_allocations(call: ThisCall, query: Annotated[AllocationFilter, Query()]) -> JsonReply:
    """Allocations, newest first. An advertiser gets its own part of those that are published."""
    caller, listed = call.caller, listed_allocations(call, query)
    with call.read() as session:
        hidden = hidden_networks(session, caller)
    return page_reply(
        call, listed, AllocationRow.id, query, lambda row: view_allocation(whole_allocation(row), caller, hidden)
    )


@reading_router.get("/allocations/{allocation_id}", response_model=AllocationView, responses=problems(404))
def get_allocation(call: ThisCall, allocation_id: AllocationId) -> JsonReply:
    """One allocation. An advertiser gets its own part, once it is published."""
    with call.read() as session:
        return JsonReply(find_view(session, call.caller, allocation_id))


def _seed_file(media_type: str) -> dict[int | str, dict[str, Any]]:
    content = {media_type: {"schema": {"type": "string", "format": "binary"}}}
    return {200: {"description": "One row a seed.", "content": content}, **problems(403, 404)}


def _with_seeds(call: Call, allocation_id: str) -> AllocationView:
    with call.read() as session:
        view = find_view(session, call.caller, allocation_id)
    if any(campaign.seeds is None for campaign in view.campaigns):
        raise ApiError(403, "The host has not revealed this allocation's seeds.")
    return view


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


@router.delete("/allocations/{allocation_id}", status_code=204, responses=problems(404, 409))
def delete_allocation(call: ThisCall, allocation_id: AllocationId) -> None:
    """Deletes an allocation, for advertisers too. Its job keeps a copy until the job expires.

    Its outcomes and its statement go with it. It is a 409 while a later wave follows it, or an open job needs it.
    """
    with call.write() as session:
        row = lock_chain(session, allocation_id)
        leave_chain(session, row)
        session.delete(row)
        withdraw_deliveries(session, allocation_id)
        blobs.let_go(session, allocation_id)

"""Freezes a round's campaigns and the policy into a job's order, and finds the campaigns that it cannot use."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.allocations.chains import hold_followed, line_up_to
from app.allocations.orders import AllocationOrder, RoundOrder
from app.allocations.requests import Override
from app.allocations.results import SkippedCampaign
from app.allocations.rounds import RequestedRound, UnusableCampaigns
from app.campaigns.schemas import CampaignSnapshot
from app.campaigns.service import hold_campaigns
from app.campaigns.tables import CampaignRow
from app.campaigns.views import status_of
from app.core.errors import ApiError, FieldError, invalid, invalid_fields, pointer
from app.core.services import Services
from app.engine.model.network import Model
from app.jobs.submission import Order
from app.networks.scope import Scope
from app.networks.service import hold_networks
from app.networks.tables import NetworkRow
from app.policy.schemas import PolicySnapshot
from app.policy.service import stored_policy
from app.web.calls import Call

AnyOrder = TypeVar("AnyOrder", bound=RoundOrder)


def snapshot_policy(session: Session) -> PolicySnapshot:
    return PolicySnapshot.model_validate(stored_policy(session))


def snapshot_campaign(row: CampaignRow, override: Override | None = None) -> CampaignSnapshot:
    snapshot = CampaignSnapshot.model_validate(row, from_attributes=True)
    if override is not None:
        snapshot.terms = snapshot.terms.model_copy(update=override.given())
        snapshot.files = {table: file for table, file in snapshot.files.items() if table not in override.given()}
    return snapshot


def _under(order: AnyOrder, model: Model, scopes: dict[str, Scope]) -> AnyOrder:
    campaigns, windowed = [], []
    for campaign in order.campaigns:
        deadline = scopes.get(order.network_of(campaign), Scope()).deadline(model, campaign.terms.deadline)
        campaigns.append(
            campaign.model_copy(update={"terms": campaign.terms.model_copy(update={"deadline": deadline})})
        )
        windowed += [campaign.id] * (deadline != campaign.terms.deadline)
    overbook = order.policy.overbook if order.request.overbook is None else order.request.overbook
    request = order.request.model_copy(update={"model": model, "overbook": overbook})
    return order.model_copy(update={"request": request, "campaigns": campaigns, "windowed": windowed})


def settled(call: Call, order: AnyOrder, check: Callable[[AnyOrder], None]) -> AnyOrder:
    """A copy that has passed `check`, with what the order leaves open filled in: the model, windows and `overbook`.

    A job and a replay then take the order as it stands.
    """
    with call.read() as session:
        used = select(NetworkRow).where(NetworkRow.id.in_({order.network_of(each) for each in order.campaigns}))
        scopes = {network.id: Scope.of(network) for network in session.scalars(used)}
    if "model" not in order.request.model_fields_set and any(each.model == "continuous" for each in scopes.values()):
        # The solver or another network may not allow it. The round then runs under `ic`, and its result warns.
        with suppress(ApiError):
            check(own := _under(order, "continuous", scopes))
            return own
    check(asked := _under(order, order.request.model, scopes))
    return asked


def round_order(kind: str, order: RoundOrder) -> Order:
    networks, campaigns = order.network_ids, [campaign.id for campaign in order.campaigns]

    def confirm(session: Session) -> None:
        hold_followed(session, order.request.follows)
        hold_campaigns(session, campaigns)
        hold_networks(session, networks)

    followed = [order.request.follows] if order.request.follows else []
    return Order(kind, order, [*networks, *campaigns, *followed, *order.blob_ids], confirm=confirm)


def _fill(session: Session, order: RoundOrder) -> dict[str, FieldError]:
    """Gives the faults of the campaigns that are missing, or not approved for an allocation, by id."""
    pointers, overrides, faults = order.pointers(), order.request.overrides, {}
    for field in ("overrides", "adopted"):
        for campaign_id in getattr(order.request, field).keys() - pointers.keys():
            raise invalid(pointer(field, campaign_id), "The campaign is not in this round.")
    if order.request.follows and not line_up_to(session, order.request.follows):
        raise invalid("/follows", "There is no such allocation.")
    if order.request.calibrate and not order.request.follows:
        raise invalid("/calibrate", "It needs `follows`, since it goes by the outcomes of earlier waves.")
    order.policy = snapshot_policy(session)
    rows = {row.id: row for row in session.scalars(select(CampaignRow).where(CampaignRow.id.in_(pointers)))}
    for campaign_id, at in pointers.items():
        if (row := rows.get(campaign_id)) is None:
            faults[campaign_id] = FieldError(pointer=at, detail="There is no such campaign.")
        elif isinstance(order, AllocationOrder) and (status := status_of(row, order.policy.approval)) != "approved":
            detail = f"Campaign {row.terms['name']!r} is {status}, not approved."
            faults[campaign_id] = FieldError(pointer=at, detail=detail)
        else:
            order.campaigns.append(snapshot_campaign(row, overrides.get(campaign_id)))
    return faults


def _with_id(fault: FieldError, campaign_id: str) -> FieldError:
    """Names need not differ, and not every pointer leads to the campaign."""
    return FieldError(pointer=fault.pointer, detail=f"{fault.detail} Its id is {campaign_id}.")


def fill_and_check(call: Call, order: AnyOrder, make_round: Callable[[Services, AnyOrder], RequestedRound]) -> AnyOrder:
    """The order with its policy and its usable campaigns. Unless the request skips the others, a 422 lists them."""
    with call.read() as session:
        faults, others = _fill(session, order), []
    # A campaign that goes takes its own network along, which another may have relied on. So look again.
    while order.campaigns:
        try:
            order = settled(call, order, lambda each: make_round(call.services, each).check())
        except UnusableCampaigns as unusable:
            faults |= unusable.faults
            order.campaigns = [campaign for campaign in order.campaigns if campaign.id not in faults]
            continue
        except ApiError as error:
            if not faults or not error.errors:
                raise
            others = error.errors
        break
    unusable_ids = [campaign_id for campaign_id in order.pointers() if campaign_id in faults]
    if faults and (others or not order.campaigns or not order.request.skip_unusable):
        raise invalid_fields([*(_with_id(faults[each], each) for each in unusable_ids), *others])
    order.skipped = [SkippedCampaign(campaign_id=each, reason=faults[each].detail) for each in unusable_ids]
    return order

"""/v1/quotes"""

from __future__ import annotations

from dataclasses import replace

from sqlalchemy.orm import Session

from app.advertisers.tables import AdvertiserRow
from app.allocations.quotes import charge_quote, check_allowance, quote_refusals
from app.allocations.requests import MAX_TIME_LIMIT, AllocationRequest, QuoteOrder, QuoteRequest
from app.allocations.results import QuoteJob
from app.allocations.rounds import AllocationRound
from app.allocations.snapshots import round_order, snapshot_campaigns
from app.campaigns.service import visible_campaign
from app.core.errors import ApiError
from app.engine.validation import check
from app.jobs.submission import Order, start_job, starts_job
from app.web.calls import Call
from app.web.idempotency import ThisPost
from app.web.replies import JsonReply
from app.web.routing import shared_router

router = shared_router("Allocations")


def _order(call: Call, request: QuoteRequest) -> QuoteOrder:
    alone = AllocationRequest(
        network_id=request.network_id,
        campaign_ids=[request.campaign_id],
        model=request.model,
        objective=request.objective,
        time_limit=min(call.services.settings.quote_time_limit, MAX_TIME_LIMIT),
    )
    with call.read() as session:
        if not call.caller.is_host:
            check_allowance(session, session.get_one(AdvertiserRow, call.caller.advertiser_id))
        visible_campaign(session, call.caller, request.campaign_id)
        campaigns = snapshot_campaigns(session, {"/campaign_id": request.campaign_id})
    return QuoteOrder(request=alone, campaigns=campaigns, for_host=call.caller.is_host)


@router.post("/quotes", **starts_job(QuoteJob, 403, 404))
def create_quote(post: ThisPost, request: QuoteRequest) -> JsonReply:
    """Forecast and cost for one campaign alone, without seed ids. An advertiser needs `may_quote`."""

    def charge(session: Session) -> None:
        if post.caller.advertiser_id:
            charge_quote(session, post.caller.advertiser_id)

    def prepare() -> Order:
        quote = _order(post, request)
        try:
            round_ = AllocationRound(post.services, quote)
            with quote_refusals(quote, round_):
                check(round_.problem, round_.parameters)
        except ApiError:
            # A refusal tells something about the graph too, such as whether a user exists.
            with post.write() as session:
                charge(session)
            raise
        order = round_order("quote", quote)

        def confirm(session: Session) -> None:
            order.confirm(session)
            charge(session)

        return replace(order, confirm=confirm)

    return start_job(post, request, prepare)

"""/v1/quotes"""

from __future__ import annotations

from dataclasses import replace

from sqlalchemy.orm import Session

from app.advertisers.tables import AdvertiserRow
from app.allocations.orders import CurveLimits, QuoteOrder
from app.allocations.quotes import charge_quote, check_allowance, quote_refusals
from app.allocations.requests import MAX_TIME_LIMIT, AllocationRequest, QuoteRequest
from app.allocations.results import QuoteJob
from app.allocations.rounds import AllocationRound
from app.allocations.snapshots import round_order, settled, snapshot_campaign, snapshot_policy
from app.campaigns.schemas import CampaignTerms
from app.campaigns.service import visible_campaign
from app.core.errors import ApiError
from app.jobs.submission import Order, start_job, starts_job
from app.networks.service import require_network
from app.web.calls import Call
from app.web.idempotency import ThisPost
from app.web.replies import JsonReply
from app.web.routing import shared_router

router = shared_router("Allocations")


def _curve(request: QuoteRequest, terms: CampaignTerms) -> list[CurveLimits]:
    by_budget = [CurveLimits(budget=budget, max_seeds=terms.max_seeds) for budget in request.budgets or []]
    return by_budget or [CurveLimits(budget=terms.budget, max_seeds=count) for count in request.seed_counts or []]


def _order(call: Call, request: QuoteRequest) -> QuoteOrder:
    alone = AllocationRequest(
        **request.model_dump(include={"network_id", "model", "objective", "runs", "label"}, exclude_unset=True),
        campaign_ids=[request.campaign_id],
        time_limit=min(call.services.settings.quote_time_limit, MAX_TIME_LIMIT),
    )
    with call.read() as session:
        if not call.caller.is_host:
            check_allowance(session, session.get_one(AdvertiserRow, call.caller.advertiser_id))
        campaign = snapshot_campaign(visible_campaign(session, call.caller, request.campaign_id))
        for network_id in filter(None, (request.network_id, campaign.network_id)):
            require_network(session, call.caller, network_id)
        policy = snapshot_policy(session)
    terms, curve = campaign.terms, _curve(request, campaign.terms)
    if curve and request.objective == "revenue" and terms.budget is None and terms.max_seeds is None:
        # Its owner is still choosing a limit, so the quote itself is for the largest one.
        terms.budget, terms.max_seeds = (
            max(request.budgets or [], default=None),
            max(request.seed_counts or [], default=None),
        )
    return QuoteOrder(request=alone, campaigns=[campaign], policy=policy, for_host=call.caller.is_host, curve=curve)


@router.post("/quotes", **starts_job(QuoteJob, 403, 404))
def create_quote(post: ThisPost, request: QuoteRequest) -> JsonReply:
    """Forecast and cost for one campaign alone, without seed ids. An advertiser needs `may_quote`."""

    def charge(session: Session) -> None:
        if post.caller.advertiser_id:
            charge_quote(session, post.caller.advertiser_id)

    def check(quote: QuoteOrder) -> None:
        round_ = AllocationRound(post.services, quote)
        with quote_refusals(quote, round_):
            round_.check_whole()

    def prepare() -> Order:
        quote = _order(post, request)
        try:
            quote = settled(post, quote, check)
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

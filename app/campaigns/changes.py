"""Submitting and changing campaigns. Every change of terms goes through `_revising`."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from decimal import Decimal
from typing import Any

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from app.advertisers.tables import AdvertiserRow
from app.campaigns.cautions import cautions
from app.campaigns.drafts import Draft, until_stored
from app.campaigns.schemas import DEFAULT_COSTS, DEFAULT_TERMS, HOSTS_TERMS, TABLE_NAMES, CampaignTerms, TableName
from app.campaigns.tables import CampaignRow
from app.campaigns.views import CampaignViewer
from app.core import exact_json
from app.core.errors import ApiError, invalid
from app.core.ids import new_id, now
from app.core.json_columns import pre_encoded
from app.networks.service import require_network
from app.policy.service import current_policy
from app.selectors.schemas import MoneyByUser
from app.selectors.stored import StoredFile
from app.web.callers import Caller
from app.web.calls import Call
from app.web.idempotency import Document, Post
from app.web.replies import JsonReply
from app.web.versions import etag, require_match


def refuse_own_prices(session: Session, caller: Caller) -> None:
    if not caller.is_host and current_policy(session).has_price_list:
        raise ApiError(403, "The host sets the prices of seeds, so `costs` is not yours to set or read.")


def _as_stored(value: Any) -> bytes:
    """For comparing. Python's own equality would take a selector's `true` for `1`."""
    return exact_json.encode(exact_json.decode(exact_json.encode(value)))


def _differs(name: str, old: Any, new: Any) -> bool:
    """A table can be long and holds no floats, so it is written out once or not at all."""
    spelled = exact_json.encode if name in TABLE_NAMES else _as_stored
    return old is not new and spelled(old) != spelled(new)


def _whole_terms(campaign: CampaignRow) -> dict[str, Any]:
    others = [campaign.files, campaign.network_id, campaign.advertiser_id, campaign.costs_by_host]
    terms = DEFAULT_TERMS | campaign.terms
    return terms | {"virality": float(terms["virality"]), "others": others}


@contextmanager
def _revising(session: Session, caller: Caller, campaign: CampaignRow) -> Iterator[None]:
    """A request that changes nothing costs it neither its version nor its approval."""
    before = _whole_terms(campaign)
    yield
    if any(_differs(name, before.get(name), term) for name, term in _whole_terms(campaign).items()):
        campaign.version, campaign.updated_at = campaign.version + 1, now()
        if not caller.is_host:
            campaign.review, campaign.rejection_reason = "pending", None
    campaign.warnings = cautions(session, campaign)


def _replace_terms(campaign: CampaignRow, terms: dict[str, Any]) -> None:
    campaign.files = {table: file for table, file in campaign.files.items() if table not in terms}
    campaign.terms = campaign.terms | terms


def _set_costs(session: Session, caller: Caller, campaign: CampaignRow, costs: Any) -> None:
    """None goes back to the default, and so to the price list."""
    refuse_own_prices(session, caller)
    if caller.is_host or "costs" in campaign.files or _differs("costs", campaign.terms["costs"], costs):
        campaign.costs_by_host = caller.is_host and costs is not None
    _replace_terms(campaign, {"costs": DEFAULT_COSTS if costs is None else costs})


def change_campaign(session: Session, caller: Caller, campaign: CampaignRow, given: dict[str, Any]) -> None:
    """`given` holds fields of `CampaignChanges`."""
    terms = {name: term for name, term in given.items() if name in CampaignTerms.model_fields}
    if not caller.is_host and (refused := [name for name in HOSTS_TERMS if name in terms]):
        raise ApiError(403, f"Only the host may set `{refused[0]}`.")
    with _revising(session, caller, campaign):
        if (owner_id := given.get("advertiser_id", campaign.advertiser_id)) != campaign.advertiser_id:
            if not caller.is_host:
                raise ApiError(403, "Only the host may say whose a campaign is.")
            if owner_id and not session.get(AdvertiserRow, owner_id):
                raise invalid("/advertiser_id", "There is no such advertiser.")
            campaign.advertiser_id = owner_id
        if given.get("network_id"):
            require_network(session, caller, given["network_id"])
        campaign.network_id = given.get("network_id", campaign.network_id)
        if "costs" in terms:
            _set_costs(session, caller, campaign, terms.pop("costs"))
        _replace_terms(campaign, terms)


def replace_by_file(
    session: Session, caller: Caller, campaign: CampaignRow, table: TableName, default: Decimal | None, file: StoredFile
) -> None:
    with _revising(session, caller, campaign):
        _replace_terms(campaign, {table: MoneyByUser(default=default).model_dump()})
        campaign.files = campaign.files | {table: file.model_dump()}
        if table == "costs":
            campaign.costs_by_host = caller.is_host


def revise(
    call: Call, campaign_id: str, if_match: str | None, change: Callable[[Session, CampaignRow], None]
) -> JsonReply:
    """`change` gets a draft and a session that only reads. It may be called more than once."""

    def attempt() -> JsonReply:
        with call.read() as session:
            draft = Draft.read(session, call.caller, campaign_id)
            require_match(if_match, draft.campaign.version)
            change(session, draft.campaign)
            shown = CampaignViewer(session, call.caller).show(draft.campaign)
        write = draft.writer()
        with call.write() as session:
            write(session)
        return JsonReply(shown, 200, etag(draft.campaign.version))

    return until_stored(attempt)


def _check_count(session: Session, call: Call) -> None:
    owner_id, limit = call.caller.advertiser_id, call.services.settings.advertiser_campaigns
    owned = select(func.count()).where(CampaignRow.advertiser_id == owner_id)
    if owner_id and session.execute(owned).scalar_one() >= limit:
        raise ApiError(409, f"An advertiser may have {limit} campaigns. Delete some that have ended.")


def add_campaign(post: Post, given: dict[str, Any]) -> Document:
    campaign = CampaignRow(
        id=new_id("cmp"),
        advertiser_id=post.caller.advertiser_id,
        created_at=now(),
        version=0,  # until it gets its name, which is a change
        review="approved" if post.caller.is_host else "pending",
        costs_by_host=False,
        files={},
        terms=DEFAULT_TERMS,
    )
    with post.read() as session:
        change_campaign(session, post.caller, campaign, given)
        shown = CampaignViewer(session, post.caller).show(campaign)
    write, reply = Draft(post.caller, campaign).writer(), pre_encoded(shown)

    def add(session: Session) -> Any:
        _check_count(session, post)
        write(session)
        return reply

    return post.once(add)

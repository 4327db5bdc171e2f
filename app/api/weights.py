"""Decides where a request runs, before it starts, from the sizes of the stored records that it names.

In the API's own process all other requests wait for the interpreter, so only light work belongs there. A wrong guess
costs time, and changes no answer.
"""

from __future__ import annotations

import re
from contextlib import suppress
from typing import Any

from fastapi import Request
from pydantic import ValidationError
from sqlalchemy import ColumnElement, func, select
from sqlalchemy.orm import Session

from app.allocations.chains import later_waves, line_up_to
from app.allocations.routes import AllocationFilter, listed_allocations
from app.allocations.tables import AllocationRow
from app.campaigns.routes import CampaignFilter, listed_campaigns
from app.campaigns.tables import CampaignRow
from app.core.errors import ApiError
from app.core.json_columns import json_bytes
from app.jobs.tables import JobRow
from app.networks.routes import listed_networks
from app.networks.tables import NetworkRow
from app.outcomes.tables import LedgerRow, StatementRow
from app.policy.service import stored_policy
from app.policy.tables import PolicyRow
from app.selectors.population import means_followers
from app.selectors.walking import conditions_within
from app.web.bodies import LIGHT_BODY, parse_json
from app.web.calls import Call
from app.web.paging import Paging, one_page

# Each of these takes a few hundredths of a second.
LIGHT_JSON = 1 << 20  # bytes that are read and written back. Terms that are checked again are held to `LIGHT_BODY`.
LIGHT_ROWS = 1 << 20  # of uploaded tables and of ledgers, which Arrow matches without the interpreter
LIGHT_CONDITIONS = 512  # of selectors
LIGHT_MATCHES = 1 << 28  # conditions times users
LIGHT_EDGES = 1 << 22  # whose sources are counted, for `followers`

_ID = re.compile(r"\b(cmp|alc|net|job)_[0-9a-f]{26}\b")
_EXPORT = re.compile(r"/(payments|costs|acceptance|organic|never_seed|cascades\.\w+)$")  # a row at a time
_LAID_OUT = re.compile(r"/(report|seeds\.xlsx)$")  # which takes far longer than writing JSON
_APPLIES_TERMS = re.compile(r"/(allocations|evaluations|quotes|publish)$")
_SIZES: dict[str, tuple[Any, ColumnElement[int]]] = {
    "cmp": (CampaignRow, json_bytes(CampaignRow.terms)),
    "alc": (AllocationRow, json_bytes(AllocationRow.document, AllocationRow.terms)),
    "net": (NetworkRow, json_bytes(NetworkRow.attributes, NetworkRow.vocabulary)),
    "job": (JobRow, json_bytes(JobRow.result)),
}
_POLICY = json_bytes(PolicyRow.costs, PolicyRow.never_seed, PolicyRow.acceptance)
_LISTS: dict[str, tuple[type[Paging], Any, Any, ColumnElement[int]]] = {
    "/v1/campaigns": (CampaignFilter, listed_campaigns, *_SIZES["cmp"]),
    "/v1/allocations": (AllocationFilter, listed_allocations, AllocationRow, json_bytes(AllocationRow.document)),
    "/v1/networks": (Paging, listed_networks, *_SIZES["net"]),
}


def is_heavy(call: Call, request: Request, route: str, body: bytes) -> bool:
    """Whether the request needs a process of its own. `route` is the path as it was declared, and `body` is light."""
    if _EXPORT.search(route):
        return True
    with call.read() as session, suppress(ApiError, ValidationError):  # which the route itself will refuse
        if request.method == "GET" and route in _LISTS:
            return _page_bytes(session, call, request, route) > LIGHT_JSON
        applies_terms = bool(_APPLIES_TERMS.search(route))
        sent = parse_json(body) if body and applies_terms else None
        named: dict[str, set[str]] = {kind: set() for kind in _SIZES}
        for found in _ID.finditer(f"{request.path_params} {sent}"):
            named[found[1]].add(found[0])
        if request.method != "GET" and named["alc"]:  # whatever touches one wave may read its whole chain
            named["alc"] = {wave for each in named["alc"] for wave in _chain(session, each)}
        if named["alc"] and (request.method != "GET" or route.endswith("/report")):  # which marks who declined
            entries = select(LedgerRow.entries).where(LedgerRow.allocation_id.in_(named["alc"]))
            if sum(session.scalars(entries)) > LIGHT_ROWS:
                return True
        most = LIGHT_JSON // 16 if _LAID_OUT.search(route) else LIGHT_JSON
        is_large = _json_bytes(session, named, with_policy="/policy" in route) > most
        return is_large or (applies_terms and _has_heavy_terms(session, named, sent))
    return False


def _page_bytes(session: Session, call: Call, request: Request, route: str) -> int:
    query_type, listed, table, size = _LISTS[route]
    query = query_type.model_validate(dict(request.query_params))
    page = one_page(listed(call, query), table.id, query)
    return sum(session.scalars(page.with_only_columns(size, maintain_column_froms=True)))


def _chain(session: Session, allocation_id: str) -> list[str]:
    return [*line_up_to(session, allocation_id), *later_waves(session, allocation_id)]


def _json_bytes(session: Session, named: dict[str, set[str]], with_policy: bool) -> int:
    sizes = [select(size).where(table.id.in_(named[kind])) for kind, (table, size) in _SIZES.items() if named.get(kind)]
    if named.get("alc"):
        sizes.append(select(json_bytes(StatementRow.document)).where(StatementRow.allocation_id.in_(named["alc"])))
    return sum(sum(session.scalars(each)) for each in (*sizes, *[select(_POLICY)] * with_policy))


def _has_heavy_terms(session: Session, named: dict[str, set[str]], sent: Any) -> bool:
    """For a request that checks campaigns and the policy, and matches them against networks' users."""
    if _json_bytes(session, {"cmp": named["cmp"]}, with_policy=True) > LIGHT_BODY:
        return True
    wanted = select(CampaignRow.terms, CampaignRow.files, CampaignRow.network_id)
    campaigns, policy = session.execute(wanted.where(CampaignRow.id.in_(named["cmp"]))).all(), stored_policy(session)
    files = [file for own in (policy["files"], *(each.files for each in campaigns)) for file in own.values()]
    conditions = list(conditions_within([sent, policy, [each.terms for each in campaigns]]))
    has_dates = any(isinstance(end, str) for _, each in conditions if isinstance(each, dict) for end in each.values())
    solved_on = session.scalars(select(AllocationRow.network_id).where(AllocationRow.id.in_(named["alc"])))
    networks = {*named["net"], *solved_on, *(each.network_id for each in campaigns)}
    users, edges = (
        session.scalar(select(func.sum(size)).where(NetworkRow.id.in_(networks))) or 0
        for size in (NetworkRow.users, NetworkRow.edges)
    )
    return (
        has_dates  # which are read in Python
        or sum(file["users"] for file in files) > LIGHT_ROWS
        or len(conditions) > LIGHT_CONDITIONS
        or (len(conditions) + len(campaigns)) * users > LIGHT_MATCHES
        or (edges > LIGHT_EDGES and any(means_followers(name) for name, _ in conditions))
    )

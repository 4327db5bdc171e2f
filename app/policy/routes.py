"""/v1/policy"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from fastapi import Request, Response
from sqlalchemy.orm import Session

from app.core import blobs
from app.core.errors import ApiError
from app.policy.schemas import Policy, PolicyChanges, RuleName
from app.policy.service import current_policy, policy_tag, replace_rules, show_policy, stored_policy
from app.policy.tables import PolicyRow
from app.selectors.downloads import gives_csv, table_csv, users_csv
from app.selectors.schemas import MoneyByUser
from app.selectors.stored import StoredFile
from app.selectors.uploads import (
    CHANCE_FILE,
    TABLE_FILE,
    USER_LIST_FILE,
    ChanceOptions,
    TableOptions,
    TableQuery,
    UserListOptions,
    store_table,
    store_user_list,
    with_body_file,
)
from app.web.calls import Call, ThisCall
from app.web.replies import JsonReply, problems
from app.web.routing import host_router
from app.web.versions import IfMatch, etag, require_match

router = host_router("Policy")

_CHANGES: dict[str, Any] = {"response_model": Policy, "responses": problems(412, 413, 415, 422)}


def _matching(session: Session, if_match: str | None, *, lock: bool = False) -> PolicyRow:
    policy = current_policy(session, lock=lock)
    require_match(if_match, policy_tag(policy.version, policy.approval))
    return policy


def _etag(stored: dict[str, Any]) -> dict[str, str]:
    return etag(policy_tag(stored["version"], stored["approval"]))


def _reply(stored: dict[str, Any]) -> JsonReply:
    return JsonReply(show_policy(stored), 200, _etag(stored))


def _read(call: Call, if_match: str | None) -> dict[str, Any]:
    with call.read() as session:
        stored = stored_policy(session)
    require_match(if_match, policy_tag(stored["version"], stored["approval"]))
    return stored


async def _replace_by_file(
    request: Request, call: Call, if_match: str | None, name: RuleName, rule: Any, store: Callable[[Path], StoredFile]
) -> JsonReply:
    def replace(path: Path) -> JsonReply:
        with call.read() as session:
            _matching(session, if_match)  # spares reading the file; the check that counts comes with the change
        stored = store(path)
        with call.write() as session:
            policy = _matching(session, if_match, lock=True)
            replace_rules(session, policy, {name: rule}, {name: stored.model_dump()})
            blobs.keep(session, [stored.blob_id])
            return _reply(stored_policy(session))

    return await with_body_file(request, replace)


async def _replace_table(
    request: Request, call: Call, if_match: str | None, name: RuleName, options: TableQuery
) -> JsonReply:
    rest = MoneyByUser(default=options.default).model_dump()
    store = partial(store_table, call, options=options, name=name)
    return await _replace_by_file(request, call, if_match, name, rest, store)


def _table_csv(call: Call, if_match: str | None, name: RuleName) -> Response:
    policy = _read(call, if_match)
    if policy[name] is None:
        raise ApiError(404, "The policy has no price list.")
    reply = table_csv(call, name, policy[name], policy["files"].get(name))
    reply.headers.update(_etag(policy))
    return reply


@router.get("/policy", response_model=Policy, responses=problems(412))
def get_policy(call: ThisCall, if_match: IfMatch = None) -> JsonReply:
    """The host's rules. All are off at first."""
    return _reply(_read(call, if_match))


@router.patch("/policy", **_CHANGES)
def update_policy(call: ThisCall, changes: PolicyChanges, if_match: IfMatch = None) -> JsonReply:
    """Changes the rules for every later allocation and quote. Jobs that were already accepted keep the old ones."""
    rules = changes.model_dump(include=changes.model_fields_set - {"approval"})
    with call.write() as session:
        policy = _matching(session, if_match, lock=True)
        replace_rules(session, policy, rules, {})
        if "approval" in changes.model_fields_set:
            policy.approval = changes.approval
        return _reply(stored_policy(session))


@router.put("/policy/costs", **_CHANGES, openapi_extra=TABLE_FILE)
async def upload_price_list(
    request: Request, call: ThisCall, options: TableOptions, if_match: IfMatch = None
) -> JsonReply:
    """Replaces the whole price list. Without `default`, users that the file does not list cannot be seeded."""
    return await _replace_table(request, call, if_match, "costs", options)


@router.put("/policy/acceptance", **_CHANGES, openapi_extra=CHANCE_FILE)
async def upload_usual_acceptance(
    request: Request, call: ThisCall, options: ChanceOptions, if_match: IfMatch = None
) -> JsonReply:
    """Replaces the whole `acceptance`. Without `default`, users that the file does not list always agree."""
    return await _replace_table(request, call, if_match, "acceptance", options)


@router.put("/policy/never_seed", **_CHANGES, openapi_extra=USER_LIST_FILE)
async def upload_opt_outs(
    request: Request, call: ThisCall, options: UserListOptions, if_match: IfMatch = None
) -> JsonReply:
    """Replaces `never_seed` by all the users that the file lists."""
    store = partial(store_user_list, call, options=options, name="never_seed")
    return await _replace_by_file(request, call, if_match, "never_seed", None, store)


@router.get("/policy/costs", **gives_csv(404, 412))
def get_price_list_csv(call: ThisCall, if_match: IfMatch = None) -> Response:
    """The price list as a `user,value` file. Its `default` is in the `X-Table-Default` header."""
    return _table_csv(call, if_match, "costs")


@router.get("/policy/acceptance", **gives_csv(412))
def get_usual_acceptance_csv(call: ThisCall, if_match: IfMatch = None) -> Response:
    """The `acceptance` as a `user,value` file. Its `default` is in the `X-Table-Default` header."""
    return _table_csv(call, if_match, "acceptance")


@router.get("/policy/never_seed", **gives_csv(412))
def get_opt_outs_csv(call: ThisCall, if_match: IfMatch = None) -> Response:
    """The users who opted out, one a row."""
    policy = _read(call, if_match)
    reply = users_csv(call, "never_seed", policy["never_seed"], policy["files"].get("never_seed"))
    reply.headers.update(_etag(policy))
    return reply

"""Reading, changing and showing the policy."""

from __future__ import annotations

from typing import Any

from sqlalchemy.orm import Session, undefer

from app.core import exact_json
from app.policy.schemas import RULE_NAMES, PolicySnapshot
from app.policy.tables import POLICY_ID, PolicyRow
from app.selectors.stored import release_files, show_stored

_AT_FIRST = PolicySnapshot().model_dump()


def current_policy(session: Session, *, lock: bool = False) -> PolicyRow:
    return session.get_one(PolicyRow, POLICY_ID, with_for_update=lock or None)


def policy_tag(version: int, approval: bool) -> int:
    """For the `ETag`. `version` alone would miss `approval`, which it leaves out since no round depends on it."""
    return 2 * version + approval


def stored_policy(session: Session) -> dict[str, Any]:
    """The whole policy at one moment, in the form of `PolicySnapshot`."""
    policy = session.get_one(PolicyRow, POLICY_ID, options=[undefer("*")], populate_existing=True)
    return {name: getattr(policy, name) for name in PolicySnapshot.model_fields}


def show_policy(stored: dict[str, Any]) -> dict[str, Any]:
    """From the form of `PolicySnapshot` to that of `Policy`."""
    stored = _AT_FIRST | stored  # older allocations' terms lack the newer rules
    rules = {name: show_stored(stored[name], stored["files"].get(name)) for name in RULE_NAMES}
    return rules | {"approval": stored["approval"], "overbook": stored["overbook"]}


def replace_rules(session: Session, policy: PolicyRow, rules: dict[str, Any], files: dict[str, Any]) -> None:
    """`policy` is locked. A rule that is None goes back to what it was at first. `files` hold the rules' users."""
    rules = {name: _AT_FIRST[name] if rule is None else rule for name, rule in rules.items()}
    # As text, since Python's own equality would take a selector's `true` for `1`.
    is_same = all(exact_json.encode(rule) == exact_json.encode(getattr(policy, name)) for name, rule in rules.items())
    if is_same and not files and not rules.keys() & policy.files.keys():
        return
    policy.files = release_files(session, policy.files, rules) | files
    for name, rule in rules.items():
        setattr(policy, name, rule)
    policy.has_price_list = policy.costs is not None
    policy.version += 1

"""Warnings about terms that are well formed, but probably not what was meant.

The campaign's owner reads them, so they rest on nothing that is hidden from it.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import msgspec
import pyarrow as pa
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.campaigns.tables import CampaignRow
from app.core.errors import suggestion
from app.core.json_columns import unparsed
from app.networks.service import visible_to
from app.networks.tables import NetworkRow
from app.policy.service import current_policy
from app.selectors.population import ID_KEY, Users, means_followers
from app.selectors.walking import conditions_within
from app.web.callers import Caller

_MOST_ATTRIBUTES = 10
# A year, a spreadsheet's day number for 2023 to 2050, and all from 19000101 on, which takes in Unix times.
_LIKE_DATES = ((2000, 2100), (45_000, 55_000), (19_000_101, float("inf")))


def cautions(session: Session, campaign: CampaignRow) -> list[str]:
    terms, has_price_list = campaign.terms, current_policy(session).has_price_list
    costs_are_known = not has_price_list or (campaign.costs_by_host and campaign.advertiser_id is None)
    costs = terms["costs"] if costs_are_known and "costs" not in campaign.files else None
    warnings = list(_limit_cautions(terms, costs))
    if "payments" not in campaign.files and not any(_amounts(terms["payments"])):
        warnings.append("It pays for no adopter, so only a round under the `min_cost` objective can run it.")
    if (deadline := terms["deadline"]) and any(first <= deadline <= last for first, last in _LIKE_DATES):
        warnings.append(
            "The `deadline` looks like a date. It counts from the start of the campaign: steps of word of mouth, or "
            "the network's unit of time under the `continuous` model."
        )
    owner = Caller(campaign.advertiser_id)
    named = [
        *_named([*terms["quotas"], *_segments(terms["payments"])], owner.is_host),
        *_named(_segments(costs), owner.is_host or campaign.costs_by_host),
    ]
    if owner.is_host:
        named += _named([*_segments(terms.get("acceptance")), *_segments(terms.get("organic"))], by_host=True)
    if named:
        warnings += _attribute_cautions(session, owner, list(dict.fromkeys(named)))
    return warnings


def _named(entries: list[dict[str, Any]], by_host: bool) -> list[str]:
    """The attributes that a network must have."""
    return [name for name, _ in conditions_within(entries) if not (by_host and means_followers(name))]


def _segments(table: Any) -> list[dict[str, Any]]:
    return list(table["segments"]) if isinstance(table, dict) else []


def _amounts(table: Any) -> list[Any]:
    if not isinstance(table, dict):
        return [table]
    default = [table["default"]] if "default" in table else []
    return [*default, *table["users"].values(), *(segment["value"] for segment in table["segments"])]


def _limit_cautions(terms: dict[str, Any], costs: Any) -> Iterator[str]:
    """`costs` is None where they are not known."""
    max_seeds, budget = terms["max_seeds"], terms["budget"]
    if max_seeds is None and budget is None:
        yield (
            "It has no limit on its seeds. Give it `max_seeds` or a `budget`: without one, a round can run it only "
            "under the `min_cost` objective or a limit of the round's own."
        )
    for name in ("max_seeds", "max_payment"):
        if terms.get(name) == 0:
            yield f"Its `{name}` is 0, so no seed can earn anything. Null means no limit."
    if costs is None:
        return
    if not (prices := _amounts(costs)):
        yield "Its `costs` give no user a price, so nobody can be seeded."
    elif budget is not None and budget < min(prices):
        yield "Its `budget` is less than the cheapest seed costs."
    elif budget is not None and max_seeds is None and not any(prices):
        yield "Its seeds are free, so its `budget` limits nothing. Give it `max_seeds`."


def _attribute_cautions(session: Session, owner: Caller, named: list[str]) -> list[str]:
    stored = session.scalars(select(unparsed(NetworkRow.vocabulary)).where(visible_to(owner)))
    vocabularies = [msgspec.json.decode(text, type=dict[str, msgspec.Raw]) for text in stored]  # only the names
    networks = [Users(pa.array([]), vocabulary) for vocabulary in vocabularies]
    known = [ID_KEY, *(name for vocabulary in vocabularies for name in vocabulary)]
    unknown = (name for name in named if name not in known and not any(n.column_named(name) for n in networks))
    return [
        f"No network has an attribute '{name}'. {suggestion(name, known)}"
        for name, _ in zip(unknown, range(_MOST_ATTRIBUTES if networks else 0), strict=False)
    ]

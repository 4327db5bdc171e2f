"""Keep ledgers from the allocation on, and hide from a campaign's new owner what an earlier one used"""

from decimal import Decimal
from typing import Any

import msgspec
import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"

_LIMITS = ("max_seeds", "budget", "max_payment")
_decode = msgspec.json.Decoder(float_hook=Decimal).decode
_encode = msgspec.json.Encoder(decimal_format="number").encode


def upgrade() -> None:
    with op.batch_alter_table("ledgers") as ledgers:
        ledgers.drop_constraint("fk_ledgers_allocation_id", type_="foreignkey")
        ledgers.create_foreign_key(
            "fk_ledgers_allocation_id", "allocations", ["allocation_id"], ["id"], ondelete="CASCADE"
        )
    connection = op.get_bind()
    follows = {row.id: row.follows for row in connection.execute(sa.text("SELECT id, follows FROM allocations"))}
    owners: dict[str, dict[str, str | None]] = {allocation_id: {} for allocation_id in follows}
    for row in connection.execute(sa.text("SELECT allocation_id, campaign_id, advertiser_id FROM participants")):
        owners[row.allocation_id][row.campaign_id] = row.advertiser_id
    for allocation_id, own in owners.items():
        moved, earlier = set[str](), follows[allocation_id]
        while earlier in follows:
            moved |= {
                campaign for campaign, owner in own.items() if owner and owners[earlier].get(campaign, owner) != owner
            }
            earlier = follows[earlier]
        if moved:
            _show_whole_limits(connection, allocation_id, moved)


def _show_whole_limits(connection: sa.Connection, allocation_id: str, moved: set[str]) -> None:
    key = {"id": allocation_id}
    stored = connection.execute(sa.text("SELECT document, terms FROM allocations WHERE id = :id"), key).one()
    document: dict[str, Any] = _decode(stored.document)
    for campaign, frozen in zip(document["campaigns"], _decode(stored.terms)["campaigns"], strict=True):
        if campaign["campaign_id"] in moved:
            terms = frozen["terms"]
            limits = {name: terms.get(name) for name in _LIMITS}
            min_reach = [quota["min_reach"] for quota in terms.get("quotas", [])]
            campaign["shown_to_owner"] = limits | {"used": None, "min_reach": min_reach}
    change = sa.text("UPDATE allocations SET document = :document WHERE id = :id")
    connection.execute(change, key | {"document": _encode(document).decode()})

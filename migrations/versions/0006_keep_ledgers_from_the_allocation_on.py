"""Keep ledgers from the allocation on, and hide from a campaign's new owner what an earlier one used"""

import time
from decimal import Decimal

import msgspec
import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"

_LIMITS = ("max_seeds", "budget", "max_payment")
_INHERITED = (
    "Earlier waves ran this campaign for another owner. What they used and delivered counts against its limits and "
    "quotas too, but is left out of what its advertiser is shown."
)
_decode = msgspec.json.Decoder(float_hook=Decimal).decode
_encode = msgspec.json.Encoder(decimal_format="number").encode


def upgrade() -> None:
    with op.batch_alter_table("ledgers") as ledgers:
        ledgers.drop_constraint("fk_ledgers_allocation_id", type_="foreignkey")
        ledgers.create_foreign_key(
            "fk_ledgers_allocation_id", "allocations", ["allocation_id"], ["id"], ondelete="CASCADE"
        )
    connection = op.get_bind()
    op.add_column("erasure_count", sa.Column("latest", sa.Double(), server_default="0", nullable=False))
    connection.execute(sa.text("UPDATE erasure_count SET latest = :now WHERE count > 0"), {"now": time.time()})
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
    document, whole_quotas = _decode(stored.document), {}
    for campaign, frozen in zip(document["campaigns"], _decode(stored.terms)["campaigns"], strict=True):
        if campaign["campaign_id"] in moved:
            terms = frozen["terms"]
            min_reach = whole_quotas[campaign["campaign_id"]] = [each["min_reach"] for each in terms.get("quotas", [])]
            campaign["shown_to_owner"] = {name: terms.get(name) for name in _LIMITS} | {
                "used": None,
                "min_reach": min_reach,
            }
            campaign["warnings"] = [_INHERITED]
    change = sa.text("UPDATE allocations SET document = :document WHERE id = :id")
    connection.execute(change, key | {"document": _encode(document).decode()})
    if text := connection.scalar(sa.text("SELECT document FROM statements WHERE allocation_id = :id"), key):
        statement = _decode(text)
        for bill in statement["campaigns"]:
            for quota, min_reach in zip(bill["quotas"], whole_quotas.get(bill["campaign_id"], []), strict=False):
                quota["min_reach"] = min_reach
        change = sa.text("UPDATE statements SET document = :document WHERE allocation_id = :id")
        connection.execute(change, key | {"document": _encode(statement).decode()})

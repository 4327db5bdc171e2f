"""Add the policy's acceptance and overbooking"""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.add_column("policy", sa.Column("acceptance", sa.Text(), server_default="1", nullable=False))
    op.add_column("policy", sa.Column("overbook", sa.Boolean(), server_default=sa.false(), nullable=False))

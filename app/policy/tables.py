"""The policy."""

from __future__ import annotations

from typing import Any

from sqlalchemy import false
from sqlalchemy.orm import Mapped, mapped_column

from app.core.database import ExactJson, Row

POLICY_ID = 1


class PolicyRow(Row):
    """The table has this one row, which its migration adds. What can be long is loaded only when it is used."""

    __tablename__ = "policy"

    id: Mapped[int] = mapped_column(primary_key=True, autoincrement=False)
    version: Mapped[int]  # rises when anything but `approval` changes
    approval: Mapped[bool]
    overbook: Mapped[bool] = mapped_column(server_default=false())
    has_price_list: Mapped[bool]
    costs: Mapped[Any | None] = mapped_column(ExactJson, deferred_group="rules")
    never_seed: Mapped[Any | None] = mapped_column(ExactJson, deferred_group="rules")  # null if it is a file
    acceptance: Mapped[Any] = mapped_column(ExactJson, deferred_group="rules", server_default="1")
    files: Mapped[dict[str, Any]] = mapped_column(ExactJson, deferred_group="rules")  # a `StoredFile` for each upload

"""Ids and timestamps."""

import secrets
import time
from datetime import UTC, datetime


def new_id(prefix: str) -> str:
    """Ids with one prefix sort by age, which is what lists are paged by."""
    return f"{prefix}_{time.time_ns() // 1000:014x}{secrets.token_hex(6)}"


def now() -> datetime:
    return datetime.now(UTC)

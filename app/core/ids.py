"""Ids and timestamps."""

import secrets
import time
from datetime import UTC, datetime


def new_id(prefix: str) -> str:
    """Ids with one prefix sort by age, which is what lists are paged by."""
    return f"{prefix}_{time.time_ns() // 1000:014x}{secrets.token_hex(6)}"


def made_at(some_id: str) -> float:
    """When an id was made, in seconds since 1970."""
    return int(some_id.partition("_")[2][:14], 16) / 1e6


def now() -> datetime:
    return datetime.now(UTC)

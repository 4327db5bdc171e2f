"""An erasure, as it is asked for, carried out and reported."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, Field

from app.core.schemas import UserId, example
from app.ingest.columns.cells import tidy
from app.jobs.schemas import KIND, RESULT, JobBase, JobRequest
from app.selectors.schemas import MAX_LISTED


def _as_in_a_file(user_id: str) -> str:
    if not (tidied := tidy(user_id)):
        raise ValueError("An id cannot be empty.")
    return tidied


class ErasureRequest(JobRequest):
    """Users to be forgotten. It cannot be undone."""

    model_config = example({"users": ["cy"]})

    users: list[Annotated[UserId, AfterValidator(_as_in_a_file)]] = Field(
        min_length=1, max_length=MAX_LISTED, description="Their ids."
    )


class Erasure(BaseModel):
    """What an erasure touched. It names nobody."""

    users: int = Field(description="How many different ids it was given.")
    users_found: int = Field(default=0, description="How many of them some network had.")
    networks: int = Field(default=0, description="Networks that lost users, or a mention of one.")
    edges: int = Field(default=0, description="Edges that went with them, over all networks.")
    tables: int = Field(default=0, description="Uploaded tables and lists that lost rows.")
    policy: int = Field(default=0, description="1 if the policy changed.")
    campaigns: int = Field(default=0, description="Campaigns that changed.")
    allocations: int = Field(default=0, description="Allocations whose result or terms changed.")
    outcomes: int = Field(default=0, description="Outcomes that lost their user's id.")
    jobs: int = Field(default=0, description="Jobs whose input, result or error changed.")
    webhooks: int = Field(default=0, description="Stored webhooks that changed.")
    other_records: int = Field(default=0, description="Any others, such as replies kept for an `Idempotency-Key`.")
    warnings: list[str] = Field(default=[], description="What to check.")


class ErasureJob(JobBase):
    """Erases users."""

    kind: Literal["erasure"] = KIND
    result: Erasure | None = RESULT


class ErasureOrder(BaseModel):
    """The job's snapshot. Unlike others it is saved along the way, for the attempt that follows a crash."""

    users: list[str]  # empty once no other record holds them
    identifiers: list[str] | None = None  # attribute values that single them out; null until they are looked up
    network_ids: list[str] = []  # this and the next three are as in `Survey`
    references: list[str] = []
    ordinary: list[str] = []
    referrers: list[str] = []
    erased_at: float = 0  # when its first attempt began, in seconds since 1970
    touched: Erasure

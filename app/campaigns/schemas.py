"""Campaigns, as they are submitted, stored and shown."""

from __future__ import annotations

from datetime import datetime
from decimal import Decimal
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field

from app.core.schemas import Count, Deadline, Id, Money, Name, RequestSchema, example, is_absent, number
from app.selectors.schemas import FEW_CONDITIONS, SELECTOR, MoneyTable, Selector

MAX_QUOTAS = 256

TableName = Literal["payments", "costs"]
TABLE_NAMES: tuple[TableName, ...] = ("payments", "costs")

_PAYMENTS = "Paid to the host for each user who adopts, seeds included. In a table with no `default`, others pay 0."
_COSTS = "The price of seeding a user. In a table with no `default`, others cannot be seeded."
_OWNER = "The advertiser that it belongs to. Only the host may set this; null means the host's own."
_NETWORK = "The product's own diffusion network. Null means the allocation's."


class Quota(RequestSchema):
    """An audience that the campaign must reach."""

    where: Selector = Field(default={}, description=f"{SELECTOR} Everybody, if left out.")
    min_reach: Annotated[float, *number(ge=0, le=1e10)] = Field(description="Expected adopters in that audience.")


class CampaignTerms(RequestSchema):
    """All that an allocation needs to know of a campaign, but for its network."""

    name: Name = Field(description="Free text.")
    payments: MoneyTable = Field(default=Decimal(1), description=_PAYMENTS, json_schema_extra={"default": 1})
    costs: MoneyTable = Field(default=Decimal(1), description=_COSTS, json_schema_extra={"default": 1})
    max_seeds: Count | None = Field(default=None, description="The most seeds.")
    budget: Money | None = Field(default=None, description="The most that its seeds may cost together.")
    deadline: Deadline | None = Field(
        default=None, description="Later adoptions do not count: steps under `ic` and `lt`, time under `continuous`."
    )
    quotas: Annotated[list[Quota], FEW_CONDITIONS] = Field(
        default=[], max_length=MAX_QUOTAS, description="Audiences that must be reached."
    )


class NewCampaign(CampaignTerms):
    """A product to be spread by word of mouth."""

    model_config = example({"name": "Spring launch", "payments": 2.5, "costs": 10, "budget": 200})

    network_id: Id | None = Field(default=None, description=_NETWORK)
    advertiser_id: Id | None = Field(default=None, description=_OWNER)


class CampaignChanges(NewCampaign):
    """Each field that is given is replaced whole. Null removes a limit."""

    model_config = example({"budget": 350, "max_seeds": None})

    name: Name = Field(default_factory=str, description="Free text.")


class FileSummary(BaseModel):
    """What was read from a `user,value` file."""

    users: int = Field(description="How many users it lists.")
    read_as: dict[str, Any] = Field(description="What was assumed in reading it.")
    warnings: list[str] = Field(description="What looked doubtful.")


class StoredFile(FileSummary):
    """Format 1: an Arrow table of `user` and `millionths`."""

    format: Literal[1] = 1
    blob_id: str


class UploadedTable(BaseModel):
    """A table whose users came from a file."""

    default: Money | None = Field(default=None, exclude_if=is_absent, description="For users that the file lacks.")
    file: FileSummary = Field(description="The file.")


class Campaign(BaseModel):
    """A product to be spread by word of mouth."""

    id: str = Field(description="The campaign's id.")
    advertiser_id: str | None = Field(description=_OWNER)
    network_id: str | None = Field(description=_NETWORK)
    name: str = Field(description="Free text.")
    payments: MoneyTable | UploadedTable = Field(description=_PAYMENTS)
    costs: MoneyTable | UploadedTable = Field(description=_COSTS)
    max_seeds: int | None = Field(description="The most seeds.")
    budget: Money | None = Field(description="The most that its seeds may cost together.")
    deadline: float | None = Field(description="Later adoptions do not count.")
    quotas: list[Quota] = Field(description="Audiences that must be reached.")
    created_at: datetime = Field(description="When it was submitted.")
    updated_at: datetime = Field(description="When it last changed.")


class CampaignSnapshot(BaseModel):
    """A campaign as it was when a job was accepted."""

    id: str
    advertiser_id: str | None
    network_id: str | None
    terms: CampaignTerms
    files: dict[TableName, StoredFile]

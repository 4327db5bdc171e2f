"""Campaigns, as they are submitted, stored and shown."""

from __future__ import annotations

from datetime import datetime
from decimal import Decimal
from typing import Annotated, Literal

from pydantic import BaseModel, Field

from app.core.schemas import Count, Deadline, Id, Money, Name, RequestSchema, example, is_absent, null_means, number
from app.engine.model.problem import PaysFor
from app.policy.schemas import ACCEPTANCE
from app.selectors.schemas import FEW_CONDITIONS, SELECTOR, ChanceTable, MoneyTable, Selector
from app.selectors.stored import StoredFile, UploadedTable

MAX_QUOTAS = 256
DEFAULT_COSTS = Decimal(1)
MAX_VIRALITY = 100

TableName = Literal["payments", "costs", "acceptance", "organic"]
TABLE_NAMES: tuple[TableName, ...] = ("payments", "costs", "acceptance", "organic")
HOSTS_TERMS = ("virality", "acceptance", "organic")  # which no advertiser may set or see
Status = Literal["approved", "pending", "rejected"]

MAX_PAYMENT = (
    "The most that it pays for adopters in one round, or in one chain of waves joined by `follows`. For those it never "
    "owes more than this and the cost of its seeds. Each published round without `follows` begins its limits anew."
)
VIRALITY = (
    "A factor on every edge's probability, up to a probability of 1, for this product alone. Rivals must share one "
    "value. Only the host may set or see it."
)
OWN_ACCEPTANCE = f"{ACCEPTANCE} Null means the policy's. Rivals must share one table. Only the host may set or see it."
ORGANIC = (
    "The chance that a user adopts unprompted. In a table with no `default`, others have 0. Only the host may set or "
    "see it."
)
_PAYS_FOR = "`adopters`: everybody who adopts. `referred`: seeds, and those whom a seed's word reached first."
_VERSION_READ = "The version that you read. If the campaign has changed since, the reply is 409."
_PAYMENTS = "Paid to the host for each user who adopts, seeds included. In a table with no `default`, others pay 0."
_COSTS = "The price of seeding a user. In a table with no `default`, others cannot be seeded."
_OWNER = "The advertiser that it belongs to. Only the host may set this; null means the host's own."
_NETWORK = "The product's own diffusion network. Null means the allocation's."

Virality = Annotated[float, *number(ge=0, le=MAX_VIRALITY), null_means(1)]
Organic = Annotated[ChanceTable, null_means(0)]


class Quota(RequestSchema):
    """An audience that the campaign must reach."""

    where: Selector = Field(default={}, description=f"{SELECTOR} Everybody, if left out.")
    min_reach: Annotated[float, *number(ge=0, le=1e10)] = Field(description="Expected adopters in that audience.")


class CampaignTerms(RequestSchema):
    """All that an allocation needs to know of a campaign, but for its network."""

    name: Name = Field(description="Free text.")
    payments: MoneyTable = Field(default=Decimal(1), description=_PAYMENTS, json_schema_extra={"default": 1})
    costs: MoneyTable = Field(default=DEFAULT_COSTS, description=_COSTS, json_schema_extra={"default": 1})
    max_seeds: Count | None = Field(default=None, description="The most seeds.")
    budget: Money | None = Field(default=None, description="The most that its seeds may cost together.")
    max_payment: Money | None = Field(default=None, description=MAX_PAYMENT)
    deadline: Deadline | None = Field(
        default=None,
        description="Later adoptions do not count: steps under `ic` and `lt`, time under `continuous`. Left out, it is "
        "the window of a network that was learned in continuous time, and otherwise there is none.",
    )
    quotas: Annotated[list[Quota], FEW_CONDITIONS] = Field(
        default=[], max_length=MAX_QUOTAS, description="Audiences that must be reached."
    )
    virality: Virality = Field(default=1.0, description=VIRALITY)
    acceptance: ChanceTable | None = Field(default=None, description=OWN_ACCEPTANCE)
    organic: Organic = Field(default=Decimal(0), description=ORGANIC, json_schema_extra={"default": 0})
    pays_for: PaysFor = Field(default="adopters", description=_PAYS_FOR)


# What a new campaign begins with, and what one that an earlier release stored has for the terms that it lacks.
DEFAULT_TERMS = CampaignTerms.model_construct(name="").model_dump()


class _Submitted(CampaignTerms):
    network_id: Id | None = Field(default=None, description=_NETWORK)
    advertiser_id: Id | None = Field(default=None, description=_OWNER)


class NewCampaign(_Submitted):
    """A product to be spread by word of mouth."""

    model_config = example({"name": "Spring launch", "payments": 2.5, "costs": 10, "budget": 200})


class CampaignChanges(_Submitted):
    """Each field that is given is replaced whole. Null removes a limit."""

    model_config = example({"budget": 350, "max_seeds": None})

    name: Name = Field(default_factory=str, description="Free text.")
    costs: MoneyTable | None = Field(  # type: ignore[assignment]
        default=None,
        description=f"{_COSTS} Null goes back to the host's price list, or to 1 if there is none.",
        json_schema_extra={"default": 1},
    )


class Approval(RequestSchema):
    """Which terms the host agrees to."""

    model_config = example({"version": 1})

    version: Count = Field(description=_VERSION_READ)


class Rejection(RequestSchema):
    """Why the host will not run a campaign."""

    model_config = example({"reason": "We need at least 2 for each adopter."})

    reason: str = Field(min_length=1, max_length=2000, description="Free text, for the advertiser.")
    version: Count | None = Field(default=None, description=_VERSION_READ)


class HeldTable(BaseModel):
    """Stands for a table that is not shown here."""

    held_by: Literal["policy", "host"] = Field(
        description="`policy`: the host's price list applies. `host`: only the host may see this campaign's table."
    )


class ShownTerms(BaseModel):
    advertiser_id: str | None = Field(description=_OWNER)
    network_id: str | None = Field(description=f"{_NETWORK} `hidden` if the caller may not see it.")
    name: str = Field(description="Free text.")
    payments: MoneyTable | UploadedTable | HeldTable = Field(description=_PAYMENTS)
    costs: MoneyTable | UploadedTable | HeldTable = Field(description=_COSTS)
    max_seeds: int | None = Field(description="The most seeds.")
    budget: Money | None = Field(description="The most that its seeds may cost together.")
    max_payment: Money | None = Field(description=MAX_PAYMENT)
    deadline: float | None = Field(description="Later adoptions do not count.")
    quotas: list[Quota] = Field(description="Audiences that must be reached.")
    virality: float | None = Field(default=None, exclude_if=is_absent, description=VIRALITY)
    acceptance: ChanceTable | UploadedTable | None = Field(default=None, description=OWN_ACCEPTANCE)
    organic: ChanceTable | UploadedTable | None = Field(default=None, exclude_if=is_absent, description=ORGANIC)
    pays_for: PaysFor = Field(description=_PAYS_FOR)


class Campaign(ShownTerms):
    """A product to be spread by word of mouth."""

    id: str = Field(description="The campaign's id.")
    version: int = Field(description="Rises with each change of terms. It is also the `ETag`.")
    status: Status = Field(description="Only an `approved` one joins rounds. All are, while `approval` is off.")
    rejection_reason: str | None = Field(description="The host's words, while it is `rejected`.")
    warnings: list[str] = Field(description="What looked doubtful when it was last submitted or changed.")
    created_at: datetime = Field(description="When it was submitted.")
    updated_at: datetime = Field(description="When its terms last changed.")


class ReviewEvent(BaseModel):
    """Sent to an advertiser's `webhook_url`."""

    type: Literal["campaign.approved", "campaign.rejected"] = Field(description="The host's verdict.")
    timestamp: datetime = Field(description="When it was given.")
    data: Campaign = Field(description="The campaign, as its advertiser sees it.")


class CampaignSnapshot(BaseModel):
    """A campaign as it was when a job was accepted. Jobs from before campaigns had versions take the defaults."""

    id: str
    advertiser_id: str | None
    network_id: str | None
    terms: CampaignTerms
    files: dict[TableName, StoredFile]
    version: int | None = None
    costs_by_host: bool = False

    def is_the_hosts(self, term: str) -> bool:
        """Whether no advertiser can have written it."""
        return self.advertiser_id is None or term in HOSTS_TERMS or (term == "costs" and self.costs_by_host)

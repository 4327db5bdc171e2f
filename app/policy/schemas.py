"""The policy, as it is changed, frozen and shown."""

from __future__ import annotations

from decimal import Decimal
from typing import Literal

from pydantic import BaseModel, Field, StrictBool

from app.core.schemas import RequestSchema, example
from app.selectors.schemas import SELECTOR, ChanceTable, MoneyTable, Selector
from app.selectors.stored import FileSummary, StoredFile, UploadedTable

RuleName = Literal["costs", "never_seed", "acceptance"]  # those that a file can hold
RULE_NAMES: tuple[RuleName, ...] = ("costs", "never_seed", "acceptance")

ACCEPTANCE = (
    "The chance that an invited user agrees to be a seed. In a table with no `default`, others have 1. Unless it is a "
    "bare 1, a seed is billed only once the outcomes say that it `accepted`."
)
OVERBOOK = (
    "Whether `max_seeds`, `budget` and `shared_budget` need hold only on average over who agrees. An advertiser never "
    "pays more than its `budget`: the host bears the rest."
)
_COSTS = (
    "The price list for seeds. It prices every campaign, unless the host itself set that campaign's `costs`. "
    "Null leaves prices to each campaign's owner."
)
_NEVER_SEED = f"Users who opted out. No round or quote seeds them. {SELECTOR}"
_APPROVAL = "Whether an advertiser's campaign needs the host's approval, and again after each change that it makes."


class PolicyChanges(RequestSchema):
    """Each field that is given is replaced whole. Null switches a rule off."""

    model_config = example({"costs": 10, "never_seed": {"user": ["cy"]}, "approval": True})

    costs: MoneyTable | None = Field(default=None, description=_COSTS)
    never_seed: Selector | None = Field(default=None, description=_NEVER_SEED)
    approval: StrictBool = Field(default_factory=bool, description=_APPROVAL)
    acceptance: ChanceTable | None = Field(default=None, description=ACCEPTANCE)
    overbook: StrictBool | None = Field(default=None, description=OVERBOOK)


class UploadedUsers(BaseModel):
    """Users that a file lists."""

    file: FileSummary = Field(description="The file.")


class Policy(BaseModel):
    """The host's rules for every later allocation and quote."""

    costs: MoneyTable | UploadedTable | None = Field(description=_COSTS)
    never_seed: UploadedUsers | Selector | None = Field(description=_NEVER_SEED)
    approval: bool = Field(description=_APPROVAL)
    acceptance: ChanceTable | UploadedTable = Field(description=ACCEPTANCE)
    overbook: bool = Field(description=OVERBOOK)


class PolicySnapshot(BaseModel):
    """The policy as it was when a job was accepted. The defaults are a policy that was never set."""

    version: int = 1
    approval: bool = False
    costs: MoneyTable | None = None
    never_seed: Selector | None = None
    acceptance: ChanceTable = Decimal(1)
    overbook: bool = False
    files: dict[RuleName, StoredFile] = {}

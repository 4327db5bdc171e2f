"""What can be asked about a round of campaigns."""

from __future__ import annotations

from decimal import Decimal
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, StrictBool, WithJsonSchema, model_serializer, model_validator

from app.campaigns.schemas import MAX_PAYMENT, ORGANIC, OWN_ACCEPTANCE, VIRALITY, Organic, Virality
from app.core.schemas import (
    Count,
    Deadline,
    Id,
    Money,
    Name,
    RandomSeed,
    RequestSchema,
    UserId,
    exact_number,
    example,
    number,
    whole,
)
from app.engine.model.problem import Objective
from app.jobs.schemas import JobRequest
from app.networks.schemas import RANDOM_SEED, AskedModel
from app.policy.schemas import OVERBOOK
from app.selectors.schemas import MAX_LISTED, SELECTOR, ChanceTable, CountTable, Selector

MAX_CAMPAIGNS = 256
MAX_GROUP_CAPS = 4096
MAX_TIME_LIMIT = 4 * 3600
MAX_RUNS = 1_000_000
MAX_CURVE_POINTS = 20

OBJECTIVE = (
    "`revenue`: earn the most, after meeting any quotas. `fair`: also even out what the campaigns earn. "
    "`min_cost`: meet all quotas as cheaply as possible."
)
COMPETITION = (
    "Whether a user adopts one product at most, and seeds one at most. "
    "Needs one network, and an objective other than `min_cost`."
)
LABEL = "Free text, to know the result by."
_RUNS = "How many single runs to simulate for `one_run`. 0 turns it off. Left out, as many as are quick."

_NETWORK_ID = "net_0654a1c2d3e4f5a6b7c8d9e0f1"
_CAMPAIGN_ID = "cmp_0654a1c2d3e4f5a6b7c8d9e0f2"


def _option_value(value: Any) -> bool | int | float:
    if isinstance(value, bool):
        return value
    exact = exact_number(value)
    return int(exact) if exact == exact.to_integral_value() and abs(exact) < 2**63 else float(exact)


OptionValue = Annotated[
    bool | int | float, BeforeValidator(_option_value), WithJsonSchema({"type": ["number", "boolean"]})
]
SeedLists = Annotated[dict[str, Annotated[list[UserId], Field(max_length=MAX_LISTED)]], Field(max_length=MAX_CAMPAIGNS)]
Runs = Annotated[int, *whole(ge=0, le=MAX_RUNS)]


class Override(RequestSchema):
    """Terms to try in place of a campaign's own. Null removes one."""

    max_seeds: Count | None = Field(default=None, description="The most seeds.")
    budget: Money | None = Field(default=None, description="The most that its seeds may cost together.")
    max_payment: Money | None = Field(default=None, description=MAX_PAYMENT)
    deadline: Deadline | None = Field(default=None, description="Later adoptions do not count.")
    virality: Virality = Field(default=1.0, description=VIRALITY)
    acceptance: ChanceTable | None = Field(default=None, description=OWN_ACCEPTANCE)
    organic: Organic = Field(default=Decimal(0), description=ORGANIC, json_schema_extra={"default": 0})

    @model_serializer
    def given(self) -> dict[str, Any]:
        return {name: value for name, value in self if name in self.model_fields_set}


class RoundRequest(JobRequest):
    network_id: Id = Field(description="The network, for every campaign that has none of its own.")
    model: AskedModel
    competition: StrictBool = Field(default=False, description=COMPETITION)
    fatigue: list[Annotated[float, *number(ge=0, le=1)]] = Field(
        default=[],
        max_length=MAX_CAMPAIGNS,
        description="Factors on a user's outgoing probabilities when it seeds 1, 2, … campaigns. The last one goes on.",
    )
    overbook: StrictBool | None = Field(default=None, description=f"{OVERBOOK} Null means the policy's.")
    confidence: Annotated[float, *number(ge=0.5, le=1 - 1e-12)] = Field(
        default=0.99, description="The chance with which intervals and the certificate hold."
    )
    time_limit: Annotated[float, *number(gt=0, le=MAX_TIME_LIMIT)] = Field(
        default=300, description="Seconds. When they have passed, the best answer so far is given."
    )
    random_seed: RandomSeed = Field(default=0, description=RANDOM_SEED)
    runs: Runs | None = Field(default=None, description=_RUNS)
    label: Name | None = Field(default=None, description=LABEL)
    skip_unusable: StrictBool = Field(
        default=False,
        description="Whether to leave out campaigns that the round cannot use, and list them in `skipped`. "
        "Otherwise a 422 lists them.",
    )
    overrides: dict[str, Override] = Field(
        default={},
        max_length=MAX_CAMPAIGNS,
        description="A what-if, by campaign id. The campaigns stay as they are, and the result cannot be published.",
    )
    adopted: SeedLists = Field(
        default={},
        description="Users whose adoption has run its course, by campaign id. They pay nothing more, cannot be seeded "
        "and pass nothing on; under competition, for any campaign.",
    )
    follows: Id | None = Field(
        default=None,
        description="The allocation of the wave before. Its chain's outcomes add to `adopted`, and what they used "
        "comes off `max_seeds`, `budget`, `max_payment`, quotas and `user_cap`. No decliner is asked again.",
    )
    calibrate: StrictBool = Field(
        default=False,
        description="With `follows`: plan on the `virality`, `organic` and `acceptance` that the chain's outcomes "
        "show, in place of the stated ones. The campaigns stay as they are, and `assumed` shows what was used.",
    )


class GroupCap(RequestSchema):
    """A limit on the seeds within one group, counted over all campaigns."""

    where: Selector = Field(description=SELECTOR)
    max_seeds: Count = Field(description="The most seeds in the group.")


class AllocationRequest(RoundRequest):
    """Which campaigns to seed, under which of the host's rules."""

    model_config = example({"network_id": _NETWORK_ID, "campaign_ids": [_CAMPAIGN_ID]})

    campaign_ids: list[Id] = Field(min_length=1, max_length=MAX_CAMPAIGNS, description="The round's campaigns.")
    objective: Objective = Field(default="revenue", description=OBJECTIVE)
    solver: Id = Field(default="auto", description="A name from `GET /v1/solvers`.")
    solver_options: dict[str, OptionValue] = Field(default={}, max_length=32, description="That solver's options.")
    user_cap: CountTable = Field(
        default=1, description="How many campaigns one user may seed. In a table with no `default`, others have 1."
    )
    group_caps: list[GroupCap] = Field(default=[], max_length=MAX_GROUP_CAPS, description="Groups may nest or overlap.")
    shared_budget: Money | None = Field(default=None, description="The most that all seeds may cost together.")
    candidates: Selector | None = Field(default=None, description=f"Who may be a seed; everybody if null. {SELECTOR}")
    committed: SeedLists = Field(
        default={}, description="Seeds that are already running, by campaign id. They stay, and count against limits."
    )
    target_ratio: Annotated[float, *number(gt=0, le=1)] = Field(
        default=0.95,
        description="Sample until this share of the optimum is certified, or more samples cannot help. "
        "Left out, it is given up once the plan has settled and the proof would take many times the work so far.",
    )


class EvaluationRequest(RoundRequest):
    """Seeds of the caller's choice, to be judged by forward simulation."""

    model_config = example({"network_id": _NETWORK_ID, "seeds": {_CAMPAIGN_ID: ["ann", "bob"]}})

    seeds: SeedLists = Field(min_length=1, description="User ids, by campaign id. Campaigns' limits are not applied.")
    tolerance: Annotated[float, *number(gt=0, le=1)] = Field(
        default=0.01, description="Simulate until the interval's half-width is this share of the mean."
    )


class QuoteRequest(JobRequest):
    """One campaign, to be priced as if it ran alone."""

    model_config = example({"network_id": _NETWORK_ID, "campaign_id": _CAMPAIGN_ID})

    network_id: Id = Field(description="The network, unless the campaign has its own.")
    campaign_id: Id = Field(description="One of the caller's campaigns.")
    model: AskedModel
    objective: Literal["revenue", "min_cost"] = Field(
        default="revenue",
        description="`revenue`: the most within its limits. `min_cost`: its quotas at the least cost.",
    )
    budgets: list[Money] | None = Field(
        default=None, min_length=1, max_length=MAX_CURVE_POINTS, description="A `curve` with each as the `budget`."
    )
    seed_counts: list[Count] | None = Field(
        default=None, min_length=1, max_length=MAX_CURVE_POINTS, description="A `curve` with each as `max_seeds`."
    )
    runs: Runs | None = Field(default=None, description=_RUNS)
    label: Name | None = Field(default=None, description=LABEL)

    @model_validator(mode="after")
    def _has_one_curve(self) -> Self:
        if self.budgets and self.seed_counts:
            raise ValueError("Give `budgets` or `seed_counts`, not both.")
        return self


class Publishing(RequestSchema):
    """What advertisers are shown."""

    model_config = example({"reveal_seeds": False})

    reveal_seeds: StrictBool = Field(default=False, description="Whether each advertiser sees who its seeds are.")

"""What is answered about a round.

What an advertiser may see has classes of its own, which the host's extend. A field added to a host's class
therefore stays the host's. Stored results of earlier releases lack the newer fields, so those have defaults.
"""

from __future__ import annotations

from datetime import datetime
from decimal import Decimal
from operator import not_
from typing import Any, Literal

from pydantic import BaseModel, Field

from app.allocations.evidence import CampaignEvidence
from app.allocations.requests import COMPETITION, LABEL, OBJECTIVE, Override
from app.core.schemas import ExactNumber, is_absent
from app.engine.model.limits import Limit
from app.engine.model.network import Model
from app.engine.model.problem import Objective, PaysFor
from app.engine.model.result import CacheUse, Stopped
from app.jobs.schemas import KIND, RESULT, JobBase
from app.networks.schemas import MODEL, RANDOM_SEED
from app.selectors.schemas import ChanceTable, Selector

_CONFIDENCE = "The chance with which each interval holds."
_NEW = "Null in results of an earlier release."
_ONE_RUN = "The spread of single runs. Null if none were simulated."


class Interval(BaseModel):
    """A forecast, with the range that holds its true value at the request's confidence."""

    mean: float = Field(description="The estimate.")
    low: float = Field(description="The lower end.")
    high: float = Field(description="The upper end.")


class Adoption(BaseModel):
    """A number of adopters, whatever the campaign pays for, and their `payments` before any `max_payment`."""

    reach: Interval = Field(description="How many users.")
    revenue: Interval = Field(description="Their `payments`.")


class Overrun(BaseModel):
    """What it risks to let limits hold only on average."""

    chance: float = Field(description="How often more agree than `max_seeds`, `budget` or `shared_budget` allows.")
    expected_cost: float = Field(description="What the seeds cost beyond the budget, on average. The host bears it.")


class Percentiles(BaseModel):
    """The spread of single runs. Nine in ten land from `p5` to `p95`."""

    p5: float = Field(description="One run in twenty ends below this.")
    p50: float = Field(description="The median.")
    p95: float = Field(description="One run in twenty ends above this.")


class OneRun(BaseModel):
    """Where one real campaign will land. This is far wider than the interval of a mean.

    It includes the error of learning, on a network that was learned with a prior, and that of `calibrate`.
    """

    runs: int = Field(description="How many runs were simulated.")
    revenue: Percentiles = Field(description="What is paid for the adopters, within `max_payment`.")
    reach: Percentiles = Field(description="How many users adopt, seeds included.")


class Seed(BaseModel):
    """A user who is given the product."""

    user: str | None = Field(description="The user's id, as it was written. Null once the user has been erased.")
    cost: ExactNumber = Field(description="The price of seeding this user.")
    marginal_revenue: float = Field(
        description="What the campaign earns by it on top of the seeds listed before; under competition, the revenue "
        "of the adopters that it wins. A campaign's add up to its mean revenue, or under `organic` to the seeds' "
        "part of it."
    )
    committed: bool | None = Field(
        default=None, description="True if the request's `committed` named it, false if it is new. Null in old results."
    )


class AllocatedSeed(Seed):
    """A seed, as the host sees it."""

    opted_out: bool = Field(
        default=False,
        exclude_if=not_,
        description="Given if it opted out after the round was accepted. Its advertiser is not told who it is.",
    )
    withdrawn: bool = Field(
        default=False,
        exclude_if=not_,
        description="Given if publishing took it out for that. It counts as declined, and is in no file of seeds.",
    )


class AudienceReach(BaseModel):
    """How much of an audience adopts."""

    where: Selector = Field(description="The audience, as the campaign gave it.")
    reach: Interval = Field(description="Expected adopters in it.")


class QuotaOutcome(AudienceReach):
    """How a quota fared."""

    min_reach: float = Field(description="What was asked for, less what earlier waves delivered.")
    met: bool = Field(description="Whether `reach.low` is at least 99% of `min_reach`.")
    waived: bool = Field(
        default=False,
        description="Whether it could not be met, and so played no part in the choice of seeds. Lack of time or "
        "memory waives none.",
    )


class Used(BaseModel):
    """What a campaign's earlier waves took from its limits, when this one was solved."""

    seeds: int = Field(description="Seeds that agreed.")
    adopters: int = Field(description="Users who were billed as adopters.")
    cost: ExactNumber = Field(description="What it paid for those seeds.")
    payments: ExactNumber = Field(description="What it paid for those adopters.")


class OwnLimits(BaseModel):
    """A campaign's limits, less only what its present owner's earlier waves took."""

    used: Used | None = Field(description="What those waves took. Null if there was none.")
    max_seeds: int | None = Field(description="The limit on seeds.")
    budget: ExactNumber | None = Field(description="The budget.")
    max_payment: ExactNumber | None = Field(description="The cap on payments.")
    min_reach: list[float] = Field(description="One for each of its quotas.")


def _expected_bill(fields: dict[str, Any]) -> Interval:
    return Interval(**{end: value + float(fields["cost"]) for end, value in fields["expected_revenue"]})


def _max_bill(fields: dict[str, Any]) -> Decimal | None:
    return None if fields["max_payment"] is None else Decimal(fields["cost"] + fields["max_payment"])


class CampaignForecast(BaseModel):
    campaign_id: str = Field(description="The campaign.")
    campaign_version: int | None = Field(
        default=None, description="Its version when the job was accepted. Null in results from before versions."
    )
    name: str = Field(description="Its name when the job was accepted.")
    max_seeds: int | None = Field(description="Its limit on seeds at that time.")
    budget: ExactNumber | None = Field(description="Its budget at that time.")
    max_payment: ExactNumber | None = Field(default=None, description="Its cap on payments at that time.")
    deadline: float | None = Field(description="Its deadline at that time. Later adopters are in no forecast.")
    deadline_is_window: bool = Field(
        default=False,
        description="Whether it had no deadline, and was given the window that its network was learned on. That "
        "holds for the bill too: later adopters are not billed.",
    )
    time_unit: str | None = Field(
        default=None, description="The unit of `deadline` under `continuous`, where the network's log named one."
    )
    used: Used | None = Field(
        default=None, description="Null unless an earlier wave ran it. The limits above are what this has left."
    )
    seed_count: int = Field(description="How many seeds it has.")
    cost: ExactNumber = Field(description="What its seeds cost if all agree.")
    pays_for: PaysFor = Field(
        default="adopters", description="Which adopters it pays for. Its forecasts and quotas count only those."
    )
    has_acceptance: bool = Field(
        default=False,
        description="Whether the round had an `acceptance` for it. If so, a seed is billed only once it is reported "
        "as `accepted`. If not, the forecast takes it that everybody agrees.",
    )
    has_organic: bool = Field(default=False, description="Whether the forecast allows for users who adopt unprompted.")
    expected_seeds: float = Field(
        default_factory=lambda fields: float(fields["seed_count"]), description="How many of them agree, on average."
    )
    expected_cost: float = Field(
        default_factory=lambda fields: float(fields["cost"]), description="What those who agree cost, on average."
    )
    expected_revenue: Interval = Field(description="What it pays the host for its adopters, within `max_payment`.")
    expected_bill: Interval = Field(
        default_factory=_expected_bill,
        description="What it owes on average: `expected_cost`, less what the host bears beyond its `budget`, plus "
        "`expected_revenue`.",
    )
    max_bill: ExactNumber | None = Field(
        default_factory=_max_bill,
        description="The most that it can owe for this round: `cost`, within `budget`, plus `max_payment`. Null if "
        "uncapped.",
    )
    expected_reach: Interval = Field(description="How many adopters it pays for, seeds included.")
    without_seeds: Adoption | None = Field(
        default=None, description="All who adopt if it has no seeds. Null in results of an earlier release."
    )
    lift: Adoption | None = Field(
        default=None,
        description="How many more adopt with its seeds: what its advertiser gains. Null in results of an earlier "
        "release.",
    )
    one_run: OneRun | None = Field(default=None, description=_ONE_RUN)
    profit: float = Field(
        description="Mean expected revenue, less expected cost. It is the host's figure, not a gain of the "
        "advertiser's, who pays both."
    )
    quotas: list[QuotaOutcome] = Field(description="One for each of its quotas.")
    audiences: list[AudienceReach] = Field(description="One for each segment of its payments.")
    warnings: list[str] = Field(
        default=[], description="What to know before relying on this. Its advertiser sees them."
    )


class PublishedCampaign(CampaignForecast):
    """A campaign's part of an allocation, as its advertiser sees it."""

    seeds: list[Seed] | None = Field(default=None, exclude_if=is_absent, description="Only if the host reveals them.")


class Assumed(BaseModel):
    """What `calibrate` planned a campaign on, in place of its stated terms."""

    virality: float = Field(description="The factor on its edges' probabilities.")
    organic: float = Field(description="The share of users who adopt unprompted in one wave.")
    acceptance: ChanceTable | None = Field(
        description="The chance that an invited user agrees. It is the mean in each band of followers. Null where the "
        "stated one was kept."
    )
    waves: int = Field(description="How many waves' outcomes its `virality` rests on. With 0 it is the stated one.")


class CampaignOutcome(CampaignForecast):
    """A campaign's part of a round, as the host sees it."""

    advertiser_id: str | None = Field(description="Whose campaign it was when the job was accepted.")
    virality: float = Field(default=1, description="The factor on its edges' probabilities at that time.")
    assumed: Assumed | None = Field(default=None, description="Null unless the round was asked to `calibrate`.")
    overrun: Overrun | None = Field(
        default=None, description="Under `overbook`. Its cost is of this campaign's own `budget` alone."
    )
    seeds: list[AllocatedSeed] = Field(description="The users to seed.")
    shown_to_owner: OwnLimits | None = Field(
        default=None,
        description="If an earlier wave ran it for another owner: the limits that its advertiser is shown.",
    )
    evidence: CampaignEvidence | None = Field(
        default=None, description="What of a learned network's log stands behind them. Null on other networks."
    )
    cost_share: float | None = Field(description="Its share of the total cost. Null if that is 0.")
    profit_share: float | None = Field(description="Its share of the total profit. Null unless that is above 0.")
    lost_to_rivals: Interval | None = Field(
        description="Under competition: how much more the same seeds would earn if no rival were seeded."
    )


class SkippedCampaign(BaseModel):
    """A campaign that was left out of a round."""

    campaign_id: str = Field(description="The campaign.")
    reason: str = Field(description="Why. It may name users and sizes, so it is for the host alone.")


class RoundOutcome(BaseModel):
    label: str | None = Field(default=None, description=LABEL)
    network_id: str = Field(description="The round's network.")
    model: Model = Field(description=MODEL)
    competition: bool = Field(description=COMPETITION)
    confidence: float = Field(description=_CONFIDENCE)
    random_seed: int = Field(description=RANDOM_SEED)
    expected_revenue: Interval = Field(description="What all campaigns together pay the host.")
    unseeded_revenue: Interval | None = Field(default=None, description=f"What they pay with no seeds at all. {_NEW}")
    added_revenue: Interval | None = Field(default=None, description=f"What the seeds add to that. {_NEW}")
    one_run: OneRun | None = Field(default=None, description=_ONE_RUN)
    cost: ExactNumber = Field(description="What all seeds cost if all agree.")
    overrun: Overrun | None = Field(default=None, description="Under `overbook`: of all limits together.")
    profit: float = Field(description="Mean expected revenue, less expected cost.")
    campaigns: list[CampaignOutcome] = Field(description="In the order of the request.")
    skipped: list[SkippedCampaign] = Field(default=[], description="Those that `skip_unusable` left out.")
    overrides: dict[str, Override] = Field(default={}, description="The limits that were tried, if it is a what-if.")
    follows: str | None = Field(default=None, description="The allocation of the wave before.")
    warnings: list[str] = Field(description="What the host should know before relying on this.")


class Evaluation(RoundOutcome):
    """What the given seeds would earn, by forward simulation."""

    simulations: int = Field(description="How many cascades were simulated.")


class Certificate(BaseModel):
    """How near the allocation is proven to be to the best one."""

    bound: float = Field(description="No allocation within the rules earns more; under `min_cost`, none costs less.")
    worst_served_bound: float | None = Field(
        default=None,
        description="Under `fair`: no allocation within the rules earns more from its worst-served campaign. "
        "Null under other objectives, and in results of an earlier release.",
    )
    ratio: float = Field(
        description="`expected_revenue.low / bound`; under `min_cost`, `bound / cost`. Where there is a "
        "`worst_served_bound`, the campaigns' lowest `expected_revenue.low` over that. What is earned with no seeds at "
        "all is left out of both."
    )
    confidence: float = Field(description="The chance with which the bound holds.")


class Worth(BaseModel):
    """What loosening a limit would bring."""

    step: float = Field(description="How far to raise it: seeds, or money.")
    revenue: float = Field(description="About how much expected revenue that would add.")


class BindingLimit(BaseModel):
    """A limit that holds the allocation back."""

    limit: Limit = Field(description="Which kind of limit.")
    campaign_id: str | None = Field(description="The campaign, for `max_seeds`, `budget` and `max_payment`.")
    group: int | None = Field(description="The position in `group_caps`, for `group_cap`.")
    where: Selector | None = Field(description="That group's selector.")
    users: int | None = Field(description="For `user_cap`: how many seeds are at their cap.")
    worth: Worth | None = Field(
        default=None, description="What raising it would add. Null under `min_cost`, or if time ran out."
    )


class Baseline(BaseModel):
    """What seeding the most-followed users would give under the same rules.

    Followers count by what they pay, or by whether they are in a quota's audience.
    """

    expected_revenue: Interval = Field(description="What they would earn.")
    added_revenue: Interval | None = Field(
        default=None, description=f"The part of that which they add. Compare the allocation's own with this. {_NEW}"
    )
    cost: ExactNumber = Field(description="What they would cost.")
    quotas_met: bool = Field(description="Whether they would meet every quota. True if there is none.")


class NetworkUse(BaseModel):
    """A network behind an allocation, as it was then."""

    id: str = Field(description="The network's id.")
    name: str = Field(description="Its name.")
    users: int = Field(description="How many users it has.")
    edges: int = Field(description="How many edges it has.")
    probability: str | float = Field(
        description="Where its probabilities came from: `learned`, or the rule or number that its upload settled on."
    )
    direction: str | None = Field(
        default=None,
        description="How its edge file was read: `directed`, `reversed`, `undirected` or `mixed`. Null if it was "
        "learned without one, and in results of an earlier release.",
    )
    direction_in_doubt: bool = Field(
        default=False, description="Whether it was taken as directed, though it seems to list each mutual link once."
    )


class IndexUse(BaseModel):
    """The samples behind an allocation."""

    cache: CacheUse = Field(description="`hit`: all were cached. `extended`: some. `miss`: none.")
    samples: int = Field(description="How many reverse-reachable sets were used.")


class Timings(BaseModel):
    """Seconds that the worker spent."""

    sampling: float = Field(description="Sampling, or fetching samples.")
    solving: float = Field(description="Choosing, certifying and forecasting.")
    total: float = Field(description="Everything, with loading.")


class Allocation(RoundOutcome):
    """Who should be seeded for which campaign. Forecasts come from samples that the solver never saw."""

    id: str = Field(description="The allocation's id.")
    objective: Objective = Field(description=OBJECTIVE)
    solver: str = Field(description="The solver that was asked for.")
    stopped: Stopped = Field(
        description="Why sampling ended. `target`: `target_ratio` was certified. "
        "`requested`: the job was asked to finish."
    )
    target_ratio: float = Field(description="The ratio that the request asked to have certified.")
    certificate: Certificate = Field(description="How near it is to the best allocation.")
    shared_budget: ExactNumber | None = Field(description="The request's limit on the total cost.")
    binding_limits: list[BindingLimit] = Field(description="The limits that hold it back.")
    quota_cost: float | None = Field(
        default=None, description="The expected revenue that the host gives up for the quotas. Null if not measured."
    )
    baseline: Baseline | None = Field(description="The obvious alternative, for comparison.")
    fairness_ratio: float | None = Field(description="The best-served campaign's revenue over the worst-served one's.")
    guarantee: str | None = Field(description="The solver's proven guarantee, if its conditions hold here.")
    solver_details: dict[str, Any] = Field(
        description="Figures that are particular to the solver. `anchors` counts hubs that were seeded first."
    )
    networks: list[NetworkUse] = Field(description="The round's network, then the campaigns' own.")
    index: IndexUse = Field(description="The samples behind it.")
    timings: Timings = Field(description="Where the time went.")
    created_at: datetime = Field(description="When it was finished.")
    published_at: datetime | None = Field(default=None, description="When advertisers were last shown their parts.")
    reveal_seeds: bool = Field(default=False, description="Whether they are shown who their seeds are.")
    followed_by: str | None = Field(default=None, description="The published allocation that follows it.")


class PublishedAllocation(BaseModel):
    """An advertiser's own part of an allocation."""

    id: str = Field(description="The allocation's id.")
    network_id: str = Field(description="The round's network, or `hidden` if this advertiser may not see it.")
    model: Model = Field(description=MODEL)
    confidence: float = Field(description=_CONFIDENCE)
    published_at: datetime = Field(description="When the host published it.")
    campaigns: list[PublishedCampaign] = Field(description="The advertiser's own campaigns.")


class PublishedEvent(BaseModel):
    """Sent to an advertiser's `webhook_url`."""

    type: Literal["allocation.published"] = Field(description="The event.")
    timestamp: datetime = Field(description="When it happened.")
    data: PublishedAllocation = Field(description="The advertiser's own part.")


class CurvePoint(BaseModel):
    """What a campaign would get alone, with one of its limits replaced."""

    budget: ExactNumber | None = Field(description="The budget at this point.")
    max_seeds: int | None = Field(description="The limit on seeds at this point.")
    cost: ExactNumber = Field(description="What its seeds would cost.")
    seed_count: int = Field(description="How many seeds it would have.")
    expected_reach: Interval = Field(description="How many users would adopt, seeds included.")
    expected_revenue: Interval = Field(description="What it would pay for them.")
    expected_cost: float = Field(
        default_factory=lambda fields: float(fields["cost"]), description="What the seeds who agree would cost."
    )
    lift: Adoption | None = Field(default=None, description=f"How many more would adopt with those seeds. {_NEW}")


class Quote(CampaignForecast):
    """What a campaign would get alone, under the host's policy. In a round, rivals and its rules come on top."""

    label: str | None = Field(default=None, description=LABEL)
    curve: list[CurvePoint] = Field(default=[], description="A point for each of `budgets` or `seed_counts`.")
    network_id: str = Field(description="The network that was asked about.")
    model: Model = Field(description=MODEL)
    confidence: float = Field(description=_CONFIDENCE)
    stopped: Literal["requested"] | None = Field(default=None, description="Null unless the job was asked to finish.")
    warnings: list[str] = Field(description="What limits this quote.")


class AllocationJob(JobBase):
    """Makes an allocation."""

    kind: Literal["allocation"] = KIND
    result: Allocation | None = RESULT


class EvaluationJob(JobBase):
    """Simulates given seeds."""

    kind: Literal["evaluation"] = KIND
    result: Evaluation | None = RESULT


class QuoteJob(JobBase):
    """Prices one campaign."""

    kind: Literal["quote"] = KIND
    result: Quote | None = RESULT

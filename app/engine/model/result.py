"""What is answered. Users are the round's numbers, costs are millionths, and campaigns keep the problem's order."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from app.engine.model.limits import Limit, LimitKey
from app.engine.model.problem import Seeds

Stopped = Literal["target", "converged", "time_limit", "memory_limit", "requested"]
CacheUse = Literal["hit", "extended", "miss"]
Detail = float | int | bool | str | list[float] | None


@dataclass(frozen=True)
class Interval:
    """An estimate of an expected value, and its confidence interval."""

    mean: float
    low: float
    high: float

    # Each of these holds whenever both intervals do.
    def __add__(self, other: Interval) -> Interval:
        return Interval(self.mean + other.mean, self.low + other.low, self.high + other.high)

    def __sub__(self, other: Interval) -> Interval:
        return Interval(self.mean - other.mean, self.low - other.high, self.high - other.low)


NOTHING = Interval(0.0, 0.0, 0.0)


@dataclass(frozen=True)
class Split:
    """A figure in two parts: what it would be without seeds, and what they add to that."""

    anyway: Interval
    added: Interval


@dataclass(frozen=True)
class Overrun:
    """Under `overbook`: how often more agree than a limit allows, and the cost beyond the budgets, on average."""

    chance: float
    expected_cost: float  # in millionths


@dataclass(frozen=True)
class Percentiles:
    p5: float
    p50: float
    p95: float


@dataclass(frozen=True)
class OneRun:
    """Where a single real campaign will land, from this many simulated ones. Revenue is what is billed for adopters."""

    runs: int
    revenue: Percentiles
    reach: Percentiles


@dataclass(frozen=True)
class Seed:
    user: int
    cost: int
    # What the campaign earns by this seed on top of those listed before it.
    marginal_revenue: float


@dataclass(frozen=True)
class QuotaOutcome:
    reach: Interval
    met: bool
    waived: bool = False  # it could not be met, so the seeds were chosen as if it had not been asked for


@dataclass(frozen=True)
class CampaignOutcome:
    """One campaign's seeds, and what they are expected to achieve."""

    seeds: tuple[Seed, ...]
    cost: int
    revenue: Interval
    reach: Interval
    quotas: tuple[QuotaOutcome, ...] = ()
    audiences: tuple[Interval, ...] = ()
    # Under competition: what the same seeds would earn with no rival seeded, less `revenue`.
    lost_to_rivals: Interval | None = None
    one_run: OneRun | None = None
    warnings: tuple[str, ...] = ()  # its advertiser reads these
    expected_seeds: float = 0.0  # how many agree
    expected_cost: float = 0.0  # of those who agree, in millionths
    overrun: Overrun | None = None  # the chance is of any limit that it counts against, and the cost of its own budget
    # Each of these is None where seeds bring all of `reach` or `revenue`. Read them through the properties below.
    reach_split: Split | None = None
    payments_split: Split | None = None
    revenue_split: Split | None = None

    @property
    def adopters(self) -> Split:
        """All who adopt, whatever is paid for, against this campaign having no seeds. Rivals keep theirs."""
        return self.reach_split or Split(NOTHING, self.reach)

    @property
    def payments(self) -> Split:
        """The `payments` of those adopters, before any cap."""
        return self.payments_split or Split(NOTHING, self.revenue)

    @property
    def earned(self) -> Split:
        """`revenue`, against a round with no seeds at all."""
        return self.revenue_split or Split(NOTHING, self.revenue)


@dataclass(frozen=True)
class Certificate:
    """How near the optimum an allocation is proved to be. docs/certificate.md derives it."""

    bound: float  # in whole currency: on the revenue from above or, under `min_cost`, on the cost from below
    ratio: float
    confidence: float
    # The bound as it was proved. `bound` is moved to the allocation's own figure where noise puts that beyond it,
    # which would hide a broken proof from the tests.
    proved_bound: float
    worst_served_bound: float | None = None  # under `fair`: on the worst-served campaign's revenue, and behind `ratio`


@dataclass(frozen=True)
class BestSoFar:
    """The expected revenue of a running solve's answer, and its certificate."""

    revenue: float
    bound: float
    ratio: float


@dataclass(frozen=True)
class Worth:
    """About how much revenue a limit would add if it were raised by `step`: in seeds, campaigns or whole currency."""

    step: float
    revenue: float


@dataclass(frozen=True)
class BindingLimit:
    """A limit that leaves no room for another seed, or a cap on payments that some runs reach."""

    limit: Limit
    campaign: int | None = None  # for max_seeds, budget and max_payment
    group: int | None = None  # for group_cap
    users: int | None = None  # for user_cap: how many seeds are at their cap
    worth: Worth | None = None  # None if the objective is not revenue, or the time ran out

    @property
    def key(self) -> LimitKey:
        return self.limit, self.campaign, self.group


@dataclass(frozen=True)
class Baseline:
    """What seeding those with the most followers in each campaign's audience would give under the same rules."""

    revenue: Interval
    cost: int
    quotas_met: bool
    added: Interval  # the revenue, less what is earned with no seeds at all


@dataclass(frozen=True)
class Allocation:
    """The answer of a solve."""

    solver: str
    stopped: Stopped
    revenue: Interval
    cost: int
    certificate: Certificate
    campaigns: tuple[CampaignOutcome, ...]
    earned: Split  # the revenue, against a round with no seeds at all. The ratio is about what is added
    cache: CacheUse
    samples: int
    sampling_seconds: float
    solving_seconds: float
    # Best-served campaign's revenue over the worst-served one's; None where that earns nothing.
    fairness_ratio: float | None = None
    binding_limits: tuple[BindingLimit, ...] = ()
    baseline: Baseline | None = None
    one_run: OneRun | None = None
    quota_cost: float | None = None  # about how much more the host would earn without any quota
    # The source paper's guarantee, only where its conditions hold for this problem.
    guarantee: str | None = None
    # Figures that are particular to the solver.
    details: Mapping[str, Detail] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    overrun: Overrun | None = None  # of any limit, `shared_budget` too

    @property
    def seeds(self) -> Seeds:
        return tuple(tuple(seed.user for seed in campaign.seeds) for campaign in self.campaigns)


@dataclass(frozen=True)
class Evaluation:
    """The forecast for seeds that the caller chose."""

    revenue: Interval
    cost: int
    campaigns: tuple[CampaignOutcome, ...]
    earned: Split  # as in `Allocation`
    simulations: int
    warnings: tuple[str, ...] = ()
    one_run: OneRun | None = None
    overrun: Overrun | None = None  # as in `Allocation`

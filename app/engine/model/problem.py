"""What is asked: campaigns, the host's rules, and how hard to try.

Every per-user array has one entry for each user of the round, which is all the users of all its networks.
A flat table may be a `numpy.broadcast_to` view: the engine never writes to these arrays.
Costs and budgets are whole millionths, so that they add up exactly.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import NDArray

from app.engine.arrays import Bools, Floats, Ints, Ints32, Matrix
from app.engine.errors import Refusal
from app.engine.model.limits import SHARED, UNLIMITED, LimitKey, LimitTable, LinearLimit, Resource
from app.engine.model.network import Model, Network

MONEY_UNIT = 1_000_000
MAX_MONEY = 10**12 * MONEY_UNIT
NO_PRICE = -1  # the cost of a user who cannot be seeded
QUOTA_TOLERANCE = 0.99  # a quota is met when the low end of its forecast is this share of it

Objective = Literal["revenue", "fair", "min_cost"]  # the names in `objectives.OBJECTIVES`
# What a problem can ask for that not every solver and objective honours. The hard rules are kept by all.
Feature = Literal["competition", "quotas", "fatigue", "max_payment", "acceptance", "organic", "overbook"]
PaysFor = Literal["adopters", "referred"]
Seeds = tuple[tuple[int, ...], ...]  # users, for each campaign
Number = TypeVar("Number", bound=np.generic)


@dataclass(frozen=True, eq=False)
class Quota:
    """A promise of at least `min_reach` expected adopters among the `segment` [users]."""

    segment: Bools
    min_reach: float


@dataclass(frozen=True, eq=False)
class GroupCap:
    """At most `max_seeds` seeds among the `members` [users], counted over all campaigns."""

    members: Bools
    max_seeds: int


@dataclass(frozen=True)
class FitError:
    """One way in which fitted terms may be off: factors on the campaign's `virality`, `organic` and `acceptance`."""

    virality: float = 1.0
    organic: float = 1.0
    acceptance: float = 1.0


@dataclass(frozen=True, eq=False)
class Campaign:
    """One product: where it spreads, what it pays for each adopter and each seed, and its own limits."""

    name: str  # for messages, and to draw the order in which `auto` breaks ties
    network: Network
    payments: Floats  # in whole currency, as forecasts are
    costs: Ints
    max_seeds: int | None = None
    budget: int | None = None
    max_payment: int | None = None  # the most that it pays for its adopters in one run
    deadline: float | None = None
    quotas: tuple[Quota, ...] = ()
    best_effort: bool = True  # whether a quota that cannot be met is still pursued ahead of revenue
    committed: tuple[int, ...] = ()
    # The round's number for each user of `network`. None: they are the round's first users, in order.
    placement: Ints32 | None = None
    # Segments whose reach is reported. They do not affect the choice of seeds.
    audiences: tuple[Bools, ...] = ()
    virality: float = 1.0  # a factor on every edge's probability
    adopted: Bools | None = None  # users whose adoption has run its course
    acceptance: Floats | None = None  # the chance that an invited user agrees. None: 1. Committed seeds have agreed
    organic: Floats | None = None  # the chance that a user adopts unprompted, at the start. None: 0
    pays_for: PaysFor = "adopters"
    fit_errors: tuple[FitError, ...] = ()  # for single runs: equally likely, by rising virality, and as many for all
    key: str = ""  # orders campaigns of the same name
    has_sentinels: bool = False  # set by the engine alone: reverse searches end at the committed seeds

    @cached_property
    def payment_cap(self) -> float:
        """`max_payment` in whole currency; infinite if there is none, or if no run could pass it."""
        cap = np.inf if self.max_payment is None else self.max_payment / MONEY_UNIT
        return cap if cap < np.inf and cap < self.on_network(self.payments).sum() else np.inf

    @cached_property
    def agreeing(self) -> Floats | None:
        """[users]: the chance that each agrees if it is invited. None if all do."""
        if self.acceptance is None or compact(self.acceptance).min() >= 1:
            return None
        if not self.committed:
            return self.acceptance
        chances = np.array(self.acceptance)
        chances[list(self.committed)] = 1
        return chances

    def chances_of(self, seeds: Sequence[int]) -> Floats:
        """[seeds]: the chance that each agrees."""
        return np.ones(len(seeds)) if self.agreeing is None else self.agreeing[list(seeds)]

    @cached_property
    def has_organic(self) -> bool:
        return self.organic is not None and bool(compact(self.organic).any())

    @property
    def pays_for_unprompted(self) -> bool:
        return self.has_organic and self.pays_for == "adopters"

    def expected(self, amounts: Ints | int) -> Ints:
        """[users]: these amounts times the chance of agreeing, to the nearest whole one. Negative ones stay."""
        amounts = np.broadcast_to(amounts, len(self.costs))
        if self.agreeing is None:
            return amounts
        own = compact(amounts)
        weighted = np.rint(own * compact(self.agreeing)).astype(np.int64)
        return np.broadcast_to(np.where((own < 0) | (compact(self.agreeing) == 1), own, weighted), len(amounts))

    def on_network(self, values: NDArray[Number]) -> NDArray[Number]:
        """A per-user array of the round, cut down to this campaign's network and in its order."""
        return values[: self.network.users] if self.placement is None else values[self.placement]

    def in_round(self, values: NDArray[Number], users: int, absent: float = 0) -> NDArray[Number]:
        """The reverse of `on_network`."""
        if self.placement is None and users == len(values):
            return values
        spread = np.full(users, absent, values.dtype)
        spread[slice(len(values)) if self.placement is None else self.placement] = values
        return spread

    def network_numbers(self, seeds: Sequence[int]) -> Ints32:
        """The network's own numbers for users of the round, who must be in it."""
        if self.placement is None:
            return np.array(seeds, np.int32)
        numbers = np.arange(self.network.users, dtype=np.int32)
        return self.in_round(numbers, int(self.placement.max()) + 1)[list(seeds)]

    def cost_of(self, seeds: Sequence[int]) -> int:
        return int(sum(np.maximum(self.costs[list(seeds)], 0).tolist()))


@dataclass(frozen=True, eq=False)
class Problem:
    """One round: its campaigns, the diffusion model, the objective, and the limits that the campaigns share."""

    user_ids: Any  # anything with len() whose str(user_ids[n]) is user n's id; for messages only
    campaigns: tuple[Campaign, ...]
    model: Model = "ic"
    competition: bool = False
    objective: Objective = "revenue"
    user_cap: Ints | None = None  # None: 1 for everybody
    group_caps: tuple[GroupCap, ...] = ()
    shared_budget: int | None = None
    candidates: Bools | None = None  # None: everybody
    fatigue: tuple[float, ...] = ()
    overbook: bool = False  # `max_seeds`, `budget` and `shared_budget` hold on average over who agrees
    raised_by: Mapping[LimitKey, int] = field(default_factory=dict)  # set by the engine alone, with `raised`

    def stated_limits(self, costs: Resource) -> Iterator[LinearLimit]:
        """The one definition of each linear limit. `broken_rule` checks them again, from the fields."""
        heads = None
        if self.overbooks:
            heads = tuple(campaign.expected(MONEY_UNIT) for campaign in self.campaigns)
            costs = tuple(campaign.expected(campaign.costs) for campaign in self.campaigns)
        for number, campaign in enumerate(self.campaigns):
            if campaign.max_seeds is not None and heads and campaign.agreeing is not None:
                yield LinearLimit("max_seeds", campaign.max_seeds * MONEY_UNIT, heads, number, unit=MONEY_UNIT)
            elif campaign.max_seeds is not None:
                yield LinearLimit("max_seeds", campaign.max_seeds, campaign=number)
            if campaign.budget is not None:
                yield LinearLimit("budget", campaign.budget, costs, campaign=number, unit=MONEY_UNIT)
        if self.shared_budget is not None:
            yield LinearLimit("shared_budget", self.shared_budget, costs, unit=MONEY_UNIT)
        for number, group in enumerate(self.group_caps):
            yield LinearLimit("group_cap", group.max_seeds, group.members, group=number)

    @cached_property
    def limits(self) -> LimitTable:
        """The limits in force. `caps` is kept beside them, since it has a row for each user."""
        costs, more = tuple(campaign.costs for campaign in self.campaigns), self.raised_by
        stated = self.stated_limits(costs)
        rows = (replace(row, capacity=row.capacity + more[row.key]) if row.key in more else row for row in stated)
        return LimitTable([row for row in rows if row.capacity < UNLIMITED], costs)

    def raised(self, amounts: Mapping[LimitKey, int], caps_by: Ints | int = 0) -> Problem:
        """The problem with these limits, and each user's cap, raised by so much. `UNLIMITED` lifts a limit."""
        more = {key: self.raised_by.get(key, 0) + amount for key, amount in amounts.items()}
        caps = self.caps + caps_by if np.any(caps_by) else self.user_cap
        return replace(self, raised_by={**self.raised_by, **more}, user_cap=caps)

    @property
    def users(self) -> int:
        return len(self.user_ids)

    @property
    def committed(self) -> Seeds:
        return tuple(campaign.committed for campaign in self.campaigns)

    @property
    def has_quotas(self) -> bool:
        return any(campaign.quotas for campaign in self.campaigns)

    @property
    def has_fatigue(self) -> bool:
        return any(factor < 1 for factor in self.fatigue)

    @property
    def has_declines(self) -> bool:
        return any(campaign.agreeing is not None for campaign in self.campaigns)

    @property
    def overbooks(self) -> bool:
        return self.overbook and self.has_declines

    @property
    def has_organic(self) -> bool:
        return any(campaign.has_organic for campaign in self.campaigns)

    @property
    def earns_unseeded(self) -> bool:
        """Whether anything is earned with no seeds at all."""
        return any(campaign.pays_for_unprompted for campaign in self.campaigns)

    @cached_property
    def payment_caps(self) -> Floats:
        """[campaigns]"""
        return np.array([campaign.payment_cap for campaign in self.campaigns])

    @property
    def has_payment_caps(self) -> bool:
        return bool(np.isfinite(self.payment_caps).any())

    @property
    def features(self) -> set[Feature]:
        asked: dict[Feature, bool] = {
            "competition": self.competition,
            "quotas": self.has_quotas,
            "fatigue": self.has_fatigue,
            "max_payment": any(campaign.max_payment is not None for campaign in self.campaigns),
            "acceptance": self.has_declines,
            "organic": self.has_organic,
            "overbook": self.overbooks,
        }
        return {feature for feature, wanted in asked.items() if wanted}

    @cached_property
    def contests(self) -> list[list[int]]:
        """The campaigns that spread in one world and contend for its users: all rivals together, or each alone."""
        numbers = list(range(len(self.campaigns)))
        return [numbers] if self.competition else [[number] for number in numbers]

    def contest_of(self, campaign: int) -> list[int]:
        return self.contests[campaign if len(self.contests) > 1 else 0]

    def bearing_on_caps(self, seeds: Seeds) -> Seeds:
        """Only the seeds of capped campaigns and of their rivals. The others need not be simulated for those bills,
        unless they tire users.
        """
        capped = np.isfinite(self.payment_caps) | self.has_fatigue
        return tuple(own if capped[self.contest_of(number)].any() else () for number, own in enumerate(seeds))

    @cached_property
    def caps(self) -> Ints:
        """How many campaigns each user may be seeded with."""
        caps = np.ones(self.users, np.int64) if self.user_cap is None else self.user_cap
        return np.minimum(caps, len(self.contests))

    def adopters(self, campaign: Campaign) -> Bools:
        """Who is past adopting the campaign's product: its own earlier adopters and, under competition, any rival's."""
        masks = [c.adopted for c in (self.campaigns if self.competition else [campaign]) if c.adopted is not None]
        return np.logical_or.reduce(masks) if masks else np.zeros(self.users, np.bool_)

    def with_effective_networks(self) -> Problem:
        """The problem with `virality` and earlier adopters worked into each network and `organic`. Do this first."""
        made: dict[tuple[Network, float, bytes], Network] = {}
        campaigns = []
        for campaign in self.with_effective_organic().campaigns:
            adopted = campaign.on_network(self.adopters(campaign))
            name = campaign.network, campaign.virality, np.flatnonzero(adopted).tobytes()
            if name not in made:
                made[name] = campaign.network.scaled(campaign.virality).without(adopted, self.model, withstood=True)
            campaigns.append(replace(campaign, network=made[name], virality=1.0))
        return replace(self, campaigns=tuple(campaigns))

    def with_effective_organic(self) -> Problem:
        """Earlier adopters cannot adopt again, and a user's chances for all rivals are scaled down to 1 in all."""
        organics = list[Floats | None]()
        for contest in self.contests:
            campaigns = [self.campaigns[number] for number in contest]
            tables = [
                compact(own.organic) if own.organic is not None and own.has_organic else None for own in campaigns
            ]
            factors = 1 / np.maximum(sum(own for own in tables if own is not None), 1)
            if any(own is not None for own in tables) and (adopted := self.adopters(campaigns[0])).any():
                factors = factors * ~adopted
            organics += [None if own is None else np.broadcast_to(own * factors, self.users) for own in tables]
        pairs = zip(self.campaigns, organics, strict=True)
        return replace(self, campaigns=tuple(replace(campaign, organic=own) for campaign, own in pairs))

    def unprompted_chances(self, contest: Sequence[int]) -> Matrix:
        """[users of their network or 1, rivals]: running sums of `organic`. One draw picks a user's product, if any."""
        campaigns = (self.campaigns[number] for number in contest)
        tables = [np.zeros(1) if own.organic is None else compact(own.on_network(own.organic)) for own in campaigns]
        return np.cumsum(np.column_stack(np.broadcast_arrays(*tables)), axis=1)

    @cached_property
    def eligible(self) -> tuple[Bools, ...]:
        """For each campaign, the users that it could have as its only seed."""
        anyone = self.caps > 0 if self.candidates is None else (self.caps > 0) & self.candidates
        limits, masks = self.limits, list[Bools]()
        for members, capacity in limits.groups:
            if capacity == 0:
                anyone &= ~members
        for number, campaign in enumerate(self.campaigns):
            present = campaign.in_round(np.full(campaign.network.users, limits.seed_counts[number] != 0), self.users)
            mask = anyone & present & ~self.adopters(campaign)
            mask &= True if campaign.agreeing is None else campaign.agreeing > 0
            for resource, *budgets in zip(
                limits.resources, limits.budgets[number], limits.budgets[SHARED], strict=True
            ):
                weights = resource[number][:1] if resource[number].strides == (0,) else resource[number]  # tried once
                mask &= np.full(self.users, (weights >= 0) & (weights <= min(*budgets, MAX_MONEY)))
            masks.append(masks[-1] if masks and np.array_equal(masks[-1], mask) else mask)  # equal ones share memory
        return tuple(masks)

    def cost_of(self, seeds: Seeds) -> int:
        return sum(campaign.cost_of(users) for campaign, users in zip(self.campaigns, seeds, strict=True))

    def after_fatigue(self, seeds: Seeds) -> Problem:
        """The problem on the networks that these seeds leave, where no further fatigue applies."""
        if not self.has_fatigue:
            return self
        loads = np.bincount(seeded_users(seeds), minlength=self.users)
        factors = np.array([1.0, *self.fatigue])[np.minimum(loads, len(self.fatigue))]
        placed = {campaign.network: campaign for campaign in self.campaigns}
        fatigued = {network: network.fatigued(own.on_network(factors), self.model) for network, own in placed.items()}
        return replace(
            self, fatigue=(), campaigns=tuple(replace(c, network=fatigued[c.network]) for c in self.campaigns)
        )


@dataclass(frozen=True)
class Parameters:
    """How a problem is solved, and how hard to try. The fields mean what they do in the API."""

    solver: str = "auto"
    solver_options: Mapping[str, Any] = field(default_factory=dict)
    target_ratio: float = 0.95
    confidence: float = 0.99
    time_limit: float = 300.0
    random_seed: int = 0
    runs: int | None = None  # None: as many as a fixed amount of work allows
    measure_limits: bool = True  # whether to find what the binding limits are worth, and what the quotas cost
    target_stated: bool = False  # tells a stated 0.95 from the default

    @property
    def insists(self) -> bool:
        """Whether the target is the caller's own, and so is pursued however much work that takes."""
        return self.target_stated or self.target_ratio != Parameters.target_ratio


def compact(values: NDArray[Number]) -> NDArray[Number]:
    """A flat table as its one value, which broadcasts against any other."""
    return values[:1] if values.strides == (0,) else values


def seeded_users(seeds: Seeds) -> Ints:
    """Each user once for every campaign that seeds it."""
    return np.array([user for own in seeds for user in own], np.int64)


def campaign_fault(number: int, campaign: Campaign, fault: str) -> Refusal:
    """A refusal that points at the campaign. `fault` follows its name in a sentence."""
    return Refusal(f"Campaign {campaign.name!r} {fault}", f"/campaign_ids/{number}")

"""What is asked: campaigns, the host's rules, and how hard to try.

Every per-user array has one entry for each user of the round, which is all the users of all its networks.
A flat table may be a `numpy.broadcast_to` view: the engine never writes to these arrays.
Costs and budgets are whole millionths, so that they add up exactly.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from app.engine.arrays import Bools, Floats, Ints, Ints32
from app.engine.network import Model, Network

MONEY_UNIT = 1_000_000
MAX_MONEY = 10**12 * MONEY_UNIT
NO_PRICE = -1  # the cost of a user who cannot be seeded

Objective = Literal["revenue", "fair", "min_cost"]
Seeds = tuple[tuple[int, ...], ...]  # users, for each campaign


@dataclass(frozen=True, eq=False)
class Quota:
    segment: Bools
    min_reach: float


@dataclass(frozen=True, eq=False)
class GroupCap:
    members: Bools
    max_seeds: int


@dataclass(frozen=True, eq=False)
class Campaign:
    name: str  # for messages only
    network: Network
    payments: Floats  # in whole currency, as forecasts are
    costs: Ints
    max_seeds: int | None = None
    budget: int | None = None
    deadline: float | None = None
    quotas: tuple[Quota, ...] = ()
    committed: tuple[int, ...] = ()
    # The round's number for each user of `network`. None: they are the round's first users, in order.
    placement: Ints32 | None = None
    # Segments whose reach is reported. They do not affect the choice of seeds.
    audiences: tuple[Bools, ...] = ()


@dataclass(frozen=True, eq=False)
class Problem:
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

    @property
    def users(self) -> int:
        return len(self.user_ids)


@dataclass(frozen=True)
class Parameters:
    solver: str = "auto"
    solver_options: Mapping[str, Any] = field(default_factory=dict)
    target_ratio: float = 0.95
    confidence: float = 0.99
    time_limit: float = 300.0
    random_seed: int = 0

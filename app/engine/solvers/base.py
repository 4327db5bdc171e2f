"""What a solver is."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from app.engine.problem import Problem, Seeds
from app.engine.result import Detail
from app.engine.search.context import Search
from app.engine.search.optimiser import Optimised

# What a problem can ask for that not every solver honours. The hard rules are not here: every solver keeps them.
Feature = Literal["competition", "quotas", "fair", "min_cost", "fatigue"]
Options = Mapping[str, Any]


def features_of(problem: Problem) -> set[Feature]:
    asked: dict[Feature, bool] = {
        "competition": problem.competition,
        "quotas": problem.has_quotas,
        "fair": problem.objective == "fair",
        "min_cost": problem.objective == "min_cost",
        "fatigue": problem.has_fatigue,
    }
    return {feature for feature, wanted in asked.items() if wanted}


@dataclass(frozen=True)
class Option:
    """A number, or a switch if its default is a bool."""

    name: str
    description: str
    default: float | bool | None
    minimum: float | None = None
    maximum: float | None = None
    whole: bool = False


@dataclass(frozen=True)
class Choice:
    seeds: Seeds  # committed seeds first
    guarantee: str | None = None  # only if its conditions hold for this problem and this run
    details: Mapping[str, Detail] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    optimised: Optimised | None = None  # if the solver has called `optimise`, the certificate need not


@dataclass(frozen=True)
class Solver:
    """`run` is called once for each sample that the stopping rule looks at. It must not depend on anything else."""

    name: str
    summary: str
    accepts: str
    run: Callable[[Search, Options], Choice]
    handles: frozenset[Feature] = frozenset()
    needs: frozenset[Feature] = frozenset()
    # Any further reason to refuse, as words that follow "The solver `name` ". It runs before a job is made.
    objection: Callable[[Problem, Options], str | None] = lambda problem, options: None
    options: tuple[Option, ...] = ()
    guarantee: str | None = None  # with its conditions
    paper: str | None = None

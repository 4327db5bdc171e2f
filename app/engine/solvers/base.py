"""What a solver is."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, get_args

from app.engine.model.problem import Feature, Objective, Problem, Seeds
from app.engine.model.result import Detail
from app.engine.solvers.optimiser import Optimised
from app.engine.solvers.search import Search

Options = Mapping[str, Any]

EVERY_FEATURE: frozenset[Feature] = frozenset(get_args(Feature))
EVERY_OBJECTIVE: tuple[Objective, ...] = get_args(Objective)


def only_money_and_counts(problem: Problem, options: Options) -> str | None:
    """The objection of a solver that keeps its own account of the limits, and has no `Packing` to keep it right."""
    return problem.limits.not_of_cost and f"cannot honour `{problem.limits.not_of_cost}`"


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
    """A solver's answer on one sample."""

    seeds: Seeds  # committed seeds first
    guarantee: str | None = None  # only if its conditions hold for this problem and this run
    details: Mapping[str, Detail] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    optimised: Optimised | None = None  # if the solver has called `optimise`, the certificate need not
    steadied: Choice | None = None  # other seeds, which owe less to the sample's luck; the forecast's sets decide
    own_bytes: int = 0  # the memory that it took for samples of its own


@dataclass(frozen=True)
class Solver:
    """A way to choose seeds. `run` is called on each iteration's sample, and must depend on nothing else."""

    name: str
    summary: str
    accepts: str
    run: Callable[[Search, Options], Choice]
    handles: frozenset[Feature] = frozenset()
    needs: frozenset[Feature] = frozenset()
    objectives: tuple[Objective, ...] = ("revenue",)
    # Any further reason to refuse, as words that follow "The solver `name` ". It must do without edges where the
    # network is a `NetworkOutline`, as it is before a job is made. The job asks again, with them.
    objection: Callable[[Problem, Options], str | None] = lambda problem, options: None
    options: tuple[Option, ...] = ()
    guarantee: str | None = None  # with its conditions
    paper: str | None = None

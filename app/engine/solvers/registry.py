"""All solvers by name, and the check that one can honour a problem."""

from __future__ import annotations

import difflib
import math
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any

from app.engine.errors import Refusal
from app.engine.model.problem import Parameters, Problem
from app.engine.objectives import OBJECTIVES
from app.engine.solvers import auto, baselines, budgetmax, centrality, greedy, min_seed, shared_budget
from app.engine.solvers.base import Option, Options, Solver
from app.engine.solvers.revmax import combined, separate

SOLVERS: Mapping[str, Solver] = {
    solver.name: solver
    for solver in (
        auto.AUTO,
        greedy.GREEDY,
        greedy.FAIR_GREEDY,
        separate.REVMAX_SEPARATE,
        combined.REVMAX_COMBINED,
        shared_budget.RMG,
        shared_budget.PMCE,
        budgetmax.BUDGETMAX,
        min_seed.MS_GREEDY,
        min_seed.MS_INCREMENTAL,
        min_seed.MS_INDEPENDENT,
        baselines.RANDOM,
        baselines.DEGREE,
        baselines.ONE_LEVEL,
        centrality.CENTRALITY,
    )
}


def checked_solver(problem: Problem, parameters: Parameters) -> tuple[Solver, Options]:
    """The chosen solver and all its options, defaults included. Raises a `Refusal` otherwise."""
    if parameters.solver not in SOLVERS:
        raise Refusal(f"There is no solver {parameters.solver!r}.{_hint(parameters.solver, SOLVERS)}", "/solver")
    solver = SOLVERS[parameters.solver]
    known = {option.name: option for option in solver.options}
    options = {option.name: option.default for option in solver.options}
    for name, value in parameters.solver_options.items():
        pointer = "/solver_options/" + name.replace("~", "~0").replace("/", "~1")
        if name not in known:
            hint = _hint(name, known) if known else " It takes no options."
            raise Refusal(f"The solver `{solver.name}` would ignore the option {name!r}.{hint}", pointer)
        options[name] = _checked_value(known[name], value, pointer)
    if objection := _objection(solver, problem, options):
        raise Refusal(f"The solver `{solver.name}` {objection}. `auto` can solve this problem.", "/solver")
    return solver, options


def _objection(solver: Solver, problem: Problem, options: Options) -> str | None:
    features = problem.features.difference(OBJECTIVES[problem.objective].ignores)
    unhandled: dict[str, str] = {feature: f"`{feature}`" for feature in features - solver.handles - solver.needs}
    if problem.objective not in solver.objectives:
        if problem.objective == Problem.objective and not unhandled:  # the caller named no objective
            return f"is only for the `{solver.objectives[0]}` objective"
        if problem.objective != Problem.objective:
            unhandled[problem.objective] = f"the `{problem.objective}` objective"
    if unhandled:
        return f"cannot honour {unhandled[min(unhandled)]}"
    if missing := sorted(solver.needs - features):
        return f"is only for `{missing[0]}`"
    return solver.objection(problem, options)


def _hint(name: str, known: Iterable[str]) -> str:
    if nearest := difflib.get_close_matches(name, list(known), 1):
        return f" Did you mean `{nearest[0]}`?"
    return f" The choices are {', '.join(f'`{choice}`' for choice in known)}."


def _checked_value(option: Option, value: Any, pointer: str) -> float | bool:
    if isinstance(option.default, bool):
        if not isinstance(value, bool):
            raise Refusal(f"`{option.name}` must be true or false.", pointer)
        return value
    low = -math.inf if option.minimum is None else option.minimum
    high = math.inf if option.maximum is None else option.maximum
    is_number = isinstance(value, int | float | Decimal) and not isinstance(value, bool)
    number = float(Decimal(value)) if is_number else math.nan
    if not (math.isfinite(number) and low <= number <= high) or (option.whole and not number.is_integer()):
        kind = "a whole number" if option.whole else "a number"
        raise Refusal(f"`{option.name}` must be {kind} from {low:g} to {high:g}.", pointer)
    return int(number) if option.whole else number

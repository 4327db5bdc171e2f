"""Compares solvers on one sample and by a fixed number of simulations, so that tables repeat on any machine."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from app.engine.arrays import Floats
from app.engine.model.problem import Parameters, Problem, Seeds
from app.engine.model.rules import broken_rule
from app.engine.objectives import OBJECTIVES
from app.engine.runtime import Clock, Runtime
from app.engine.sampling.estimators import Estimators
from app.engine.sampling.source import ShardSource, level_for
from app.engine.search.sample import Sample
from app.engine.simulation.simulator import Simulator
from app.engine.solvers.base import Choice
from app.engine.solvers.registry import checked_solver
from app.engine.solvers.search import Search

_STANDARD_ERRORS = 2.58  # for 99%
_BATCHES = 4


@dataclass(frozen=True)
class Score:
    by_campaign: Floats  # mean revenues
    totals: Floats  # one for each simulation

    @property
    def mean(self) -> float:
        return float(self.totals.mean())

    def lead_over(self, other: Score) -> tuple[float, float]:
        """As a share of the other's revenue, and its margin of error. The simulations are paired."""
        differences = (self.totals - other.totals) / other.mean
        return float(differences.mean()), _STANDARD_ERRORS * float(differences.std()) / math.sqrt(len(differences))


def search_on(problem: Problem, sets: int, runtime: Runtime) -> Search:
    """The sample that `solve` would choose on, at a fixed size. The runtime's store keeps it for the next problem."""
    estimators, clock = Estimators(problem, 0, "selection"), Clock(runtime, math.inf)
    collections = ShardSource(runtime, clock).hold(estimators.collections, level_for(sets), math.inf)
    return Search(Sample(estimators, collections, runtime, clock), OBJECTIVES[problem.objective])


def choice_of(search: Search, solver: str, **options: float) -> Choice:
    found, checked = checked_solver(search.problem, Parameters(solver, options))
    choice = found.run(search, checked)
    if broken := broken_rule(search.problem, choice.seeds):
        raise RuntimeError(f"The solver {solver} broke a rule: {broken}.")
    return choice


def score(problem: Problem, seeds: Seeds, simulations: int) -> Score:
    simulator, count = Simulator(problem, seeds, ("benchmark",)), simulations // _BATCHES
    batches = Runtime().map(partial(simulator.run, count=count), range(0, _BATCHES * count, count))
    totals = np.vstack([batch.totals for batch in batches])
    return Score(totals[:, simulator.starts[:-1]].mean(axis=0), totals[:, -1])


def lead(one: Score, other: Score) -> str:
    return "{:+.1%} ± {:.1%}".format(*one.lead_over(other))


def auto_lead(scores: Mapping[str, Score]) -> str:
    """Over the best of the other solvers. In bold where `auto` is behind by more than the simulations' margin."""
    best = max((own for name, own in scores.items() if name != "auto"), key=lambda own: own.mean)
    shown = lead(scores["auto"], best)
    return f"**{shown}**" if sum(scores["auto"].lead_over(best)) < 0 else shown

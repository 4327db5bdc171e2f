"""Datta, Majumder and Shrivastava's two greedy algorithms for many products."""

from __future__ import annotations

from app.engine.model.problem import Feature, Problem
from app.engine.search.greedy import by_gain, fill, fill_fairly
from app.engine.search.plan import Plan
from app.engine.solvers.base import Choice, Options, Solver
from app.engine.solvers.search import Search

_PAPER = "Datta, Majumder and Shrivastava, Viral Marketing for Multiple Products (2010)"
_THIRD = "At least 1/3 of the optimum, less the sampling error (Theorem 4.1 and Lemma 6.2)."
_HANDLES: frozenset[Feature] = frozenset({"fatigue", "acceptance", "organic", "overbook"})


def _is_the_papers_problem(problem: Problem) -> bool:
    """Seed counts and user caps alone make the 2-system that the guarantee rests on."""
    return not (problem.limits.knapsacks or problem.limits.groups or problem.has_fatigue)


def _greedy(search: Search, options: Options) -> Choice:
    plan = Plan(search.everyone)
    fill(plan, by_gain(plan.instance.limits))
    holds = _is_the_papers_problem(search.problem) and not search.clock.interrupted
    return Choice(plan.packing.chosen(), guarantee=_THIRD if holds else None)


def _fair_greedy(search: Search, options: Options) -> Choice:
    plan = Plan(search.everyone)
    fill_fairly(plan, by_gain(plan.instance.limits))
    return Choice(plan.packing.chosen())


GREEDY = Solver(
    name="greedy",
    summary="Adds the (campaign, user) pair with the highest gain until none is allowed.",
    accepts="Independent campaigns under the `revenue` objective, without quotas.",
    run=_greedy,
    handles=_HANDLES,
    guarantee=f"{_THIRD} Only without budgets, group caps, fatigue and overbooking.",
    paper=_PAPER,
)

FAIR_GREEDY = Solver(
    name="fair_greedy",
    summary="The campaign that earns least so far takes its best user, until none can take one.",
    accepts="Independent campaigns under the `revenue` or `fair` objective, without quotas.",
    run=_fair_greedy,
    handles=_HANDLES,
    objectives=("revenue", "fair"),
    paper=_PAPER,
)

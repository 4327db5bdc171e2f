"""Many products under one budget: RMG (Chen et al., Algorithm 3), and PMCE as that paper describes it."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from app.engine.arrays import Floats, Ints
from app.engine.checkpoints import awaited
from app.engine.model.problem import Problem
from app.engine.search.greedy import add_while_scoring, by_gain, by_gain_per_cost, fill
from app.engine.search.plan import Plan
from app.engine.solvers.base import Choice, Option, Options, Solver
from app.engine.solvers.lower_bounds import lower_bounds
from app.engine.solvers.search import Search

_PAPER = "Chen et al., A Random Algorithm for Profit Maximization with Multiple Adoptions in Online Social Networks"
_ACCEPTS = "Independent campaigns under the `revenue` objective, without quotas or fatigue."
_GUARANTEE = "At least 1 - 1/e of the optimum, less the sampling error (Theorem 1)."
_START_SIZE = 3
# Work for restarts at an `effort` of 1, in the unit of `Plan.work`. There is more where it may buy the guarantee.
_RESTART_WORK, _ENUMERATION_WORK, _FEW_PAIRS = 150_000_000, 1_500_000_000, 60


def _rmg(search: Search, options: Options) -> Choice:
    plan = Plan(search.everyone)
    ranking, pairs = by_gain_per_cost(plan.instance.limits), _best_pairs_first(plan)
    fill(plan, ranking)
    best, best_value = plan.packing.chosen(), plan.value
    work_limit = plan.work + options["effort"] * (_ENUMERATION_WORK if len(pairs) <= _FEW_PAIRS else _RESTART_WORK)
    enumerated = restarts = 0
    plan.roll_back()

    def restart_with(last: int) -> bool:
        """Restarts greedy from every start that ends with this pair. False if the work or the time ran out first."""
        nonlocal best, best_value, restarts
        for _ in _starts(plan, pairs, last, _START_SIZE):
            if plan.work >= work_limit or search.clock.stops_optional_work():
                return False
            start = plan.checkpoint()
            fill(plan, ranking)
            restarts += 1
            if plan.value > best_value + plan.negligible:
                best, best_value = plan.packing.chosen(), plan.value
            plan.roll_back(start)
        return True

    while enumerated < len(pairs) and restart_with(enumerated):
        enumerated += 1
    complete = enumerated == len(pairs) and not search.clock.interrupted
    details = {"full_enumeration": complete, "pairs": len(pairs), "pairs_enumerated": enumerated, "restarts": restarts}
    holds = complete and _has_one_budget_only(search.problem)
    return Choice(best, _GUARANTEE if holds else None, {**details, **lower_bounds(search)})


def _best_pairs_first(plan: Plan) -> Ints:
    """A row for each pair that earns anything, by its better rank: by gain, or by gain per cost."""
    gains = np.array([plan.gains(c) * plan.packing.allowed(c) for c in range(len(plan.packing.seeds))])
    campaigns, users = np.nonzero(gains > plan.negligible)
    gains, costs = gains[campaigns, users], np.array(plan.instance.limits.costs)[campaigns, users]

    def by_better_rank() -> Ints:
        ranks = [np.argsort(np.argsort(-keys, kind="stable")) for keys in (gains, gains / np.maximum(costs, 1e-6))]
        return np.argsort(np.minimum(*ranks), kind="stable")

    order = awaited(by_better_rank)  # there may be millions
    return np.column_stack([campaigns[order], users[order]])


def _starts(plan: Plan, pairs: Ints, last: int, size: int) -> Iterator[None]:
    """Puts the plan in turn at each allowed set of up to `size` pairs whose latest in the list is `last`."""
    if not plan.packing.allows(*pairs[last].tolist()):
        return
    before = plan.checkpoint()
    plan.add(*pairs[last].tolist())
    yield
    if size > 1 and any(plan.packing.allowed(campaign).any() for campaign in range(len(plan.packing.seeds))):
        yield from itertools.chain.from_iterable(_starts(plan, pairs, earlier, size - 1) for earlier in range(last))
    plan.roll_back(before)


def _has_one_budget_only(problem: Problem) -> bool:
    """Whether a single knapsack is the only limit that could bind, as the guarantee needs."""
    limits, wanted_by = problem.limits, np.sum(problem.eligible, axis=0)
    owners = {row.campaign for row in limits.rows}
    only_money = len(limits.knapsacks) == len(limits.rows) and not limits.not_of_cost
    return only_money and (len(problem.campaigns) == 1 or owners <= {None}) and bool(np.all(wanted_by <= problem.caps))


def _pmce(search: Search, options: Options) -> Choice:
    by_ratio, by_size = Plan(search.everyone), Plan(search.everyone)
    limits = by_ratio.instance.limits

    def gains_per_cost(campaign: int) -> Floats:
        gains = by_ratio.gains(campaign)
        return np.where(gains > by_ratio.negligible, gains / np.maximum(limits.costs[campaign], 1e-6), 0.0)

    add_while_scoring(by_ratio, by_gain_per_cost(limits), gains_per_cost, 0.0)  # the ranking divides once more
    fill(by_size, by_gain(limits))
    rule, plan = ("gain", by_size) if by_size.value > by_ratio.value else ("gain_per_squared_cost", by_ratio)
    return Choice(plan.packing.chosen(), details={"chosen_by": rule})


RMG = Solver(
    name="rmg",
    summary="Greedy by gain per cost, restarted from every set of up to three (campaign, user) pairs; from those of "
    "the best few pairs where that would take too long.",
    accepts=_ACCEPTS,
    run=_rmg,
    options=(Option("effort", "How much work the restarts may take, as a multiple of the usual.", 1.0, 0, 1000),),
    guarantee=f"{_GUARANTEE} Only after a full enumeration, and where one budget is the only limit: no `max_seeds`, "
    "no group caps, and a `user_cap` of at least the number of campaigns.",
    paper=_PAPER,
)

PMCE = Solver(
    name="pmce",
    summary="The better of greedy by gain per squared cost and greedy by gain.",
    accepts=_ACCEPTS,
    run=_pmce,
    paper=f"Zhang et al. (2016), as described in {_PAPER}",
)

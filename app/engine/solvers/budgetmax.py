"""BudgetMax (Du, Liang, Balcan and Song, Algorithm 1): a budget for each product, under caps on users and groups."""

from __future__ import annotations

import math

import numpy as np

from app.engine.model.limits import COST, SHARED, UNLIMITED
from app.engine.model.result import Detail
from app.engine.search.limits import ShortlistLimits
from app.engine.search.threshold_greedy import ThresholdGreedy
from app.engine.solvers.base import Choice, Option, Options, Solver, only_money_and_counts
from app.engine.solvers.optimiser import maximise
from app.engine.solvers.search import Search


def _budgetmax(search: Search, options: Options) -> Choice:
    limits, delta = search.everyone.limits, options["delta"]
    campaigns, has_budget = range(len(limits.costs)), search.problem.limits.has_budget
    shared = limits.budgets[SHARED][COST] < UNLIMITED and len(campaigns) > 1
    # A budget with one price for all users is only a limit on their number: a matroid, where others are knapsacks.
    priced = [
        has_budget(c) and (limits.has_uneven_costs if shared else limits.differ([c], COST, False)) for c in campaigns
    ]
    counted = any(limits.max_seeds[c] < len(limits.users) or has_budget(c) > priced[c] for c in campaigns)
    matroids, knapsacks = 1 + counted, sum(priced)
    divisor = matroids + 2 * knapsacks + 1
    greedy = ThresholdGreedy(search.everyone, priced, delta)
    steps = int(math.log(max(greedy.pairs, 1)) / math.log1p(delta)) + 1
    densities = (2 * greedy.best_single / divisor * (1 + delta) ** np.arange(steps)) if knapsacks else np.zeros(1)

    best = run = greedy.run(densities[0])
    best_density = densities[0]
    for density in densities[1:]:
        if density > run.least_density and not search.clock.stops_optional_work():
            run = greedy.run(density)
            if run.gain > best.gain:
                best, best_density = run, density
    details: dict[str, Detail] = {
        "uniform_cost": not knapsacks,
        "density": float(best_density),
        "active_budgets": int(best.active[priced].sum()),
    }
    if shared or not _groups_nest(limits) or search.clock.interrupted:
        return Choice(greedy.seeds(best), details=details)

    optimised, active = None, 0
    if knapsacks > 1:
        # The theorem counts the active budgets at the density just below 2 * optimum / divisor, which need not be the
        # density that won. The optimum is known only within limits, so the fewest over that range are claimed.
        optimised = maximise(search, polish=False)
        low, high = (2 * gain / divisor for gain in (best.gain, optimised.bound.at_most - greedy.committed_value))
        in_doubt = densities[(densities >= low / (1 + delta) * (1 - 1e-9)) & (densities <= high * (1 + 1e-6))]
        active = min((int(greedy.run(density).active[priced].sum()) for density in in_doubt), default=0)
    ratio = max(active, 1) / (divisor * (1 + 2 * delta))
    guarantee = (
        f"At least {_rounded_down(ratio)} of the optimum, less the sampling error (Theorem {7 if knapsacks else 6})."
    )
    return Choice(greedy.seeds(best), guarantee, {**details, "guaranteed_ratio": ratio}, optimised=optimised)


def _groups_nest(limits: ShortlistLimits) -> bool:
    """Whether any two groups are apart or one holds the other. With the user caps they are then one matroid."""
    common = (limits.groups @ limits.groups.T).tocoo()
    sizes = common.diagonal()
    return bool(np.all(common.data == np.minimum(sizes[common.row], sizes[common.col])))


def _rounded_down(ratio: float) -> str:
    places = 2 - math.floor(math.log10(ratio))
    return f"{math.floor(ratio * 10**places) / 10**places:.{places}f}"


BUDGETMAX = Solver(
    name="budgetmax",
    summary="Adds pairs whose gain passes a falling threshold. Where costs differ it also asks for a least gain per "
    "share of the budget, and keeps the best result over a ladder of such densities.",
    accepts="Independent campaigns under the `revenue` objective, without quotas or fatigue.",
    run=_budgetmax,
    objection=only_money_and_counts,
    options=(
        Option("delta", "The step between thresholds, and between densities. Larger is quicker.", 0.01, 0.001, 1),
    ),
    guarantee="At least max(1, active budgets) / ((P + 2k + 1)(1 + 2 delta)) of the optimum, less the sampling error "
    "(Theorems 6 and 7). k campaigns have a budget and unequal costs; P is 2 if a seed count is limited, else 1. So "
    "it is about 1/3 with uniform costs. Only where group caps nest and no budget is shared.",
    paper="Du, Liang, Balcan and Song, Budgeted Influence Maximization for Multiple Products (2013)",
)

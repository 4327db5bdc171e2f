"""What a search needs forward simulation for under `max_payment`: how far single runs stray around each cap."""

from __future__ import annotations

import numpy as np

from app.engine.arrays import Floats
from app.engine.model.problem import Seeds
from app.engine.search.capped import width_for
from app.engine.search.instance import Instance
from app.engine.search.local_search import best_greedy
from app.engine.search.plan import Plan
from app.engine.simulation.simulator import Runs, Simulator
from app.engine.solvers.search import Search

# Set by hand. More runs and more fits follow the true bill more closely, which is flat near its best.
_WORK, _FEWEST_RUNS, _MOST_RUNS = 60_000_000, 32, 2000
_MOST_FITS, _NEAR_ENOUGH = 4, 0.05  # a fit stands once no cap's rounding ends more than this share further on
_LEAST_PAID = 0.01  # a seed is dropped if less than this share of what it adds is paid for


def _simulate(instance: Instance, seeds: Seeds, random_seed: int) -> tuple[Simulator, Runs]:
    problem = instance.problem
    spreading = tuple(
        own if problem.competition or cap < np.inf else () for own, cap in zip(seeds, problem.payment_caps, strict=True)
    )
    simulator = Simulator(problem, spreading, ("payment caps", random_seed))
    count = simulator.runs_within(_WORK, _FEWEST_RUNS, _MOST_RUNS)
    return simulator, simulator.run_many(count, instance.runtime, instance.clock)


def fitted_widths(plan: Plan, random_seed: int) -> Floats:
    """[campaigns]: the widths at which the plan's bills are those of its simulated runs."""
    instance, widths = plan.instance, plan.instance.cap_widths.copy()
    simulator, runs = _simulate(instance, plan.packing.chosen(), random_seed)
    for campaign, (mean, cap) in enumerate(
        zip(plan.revenue.uncapped.values, instance.problem.payment_caps, strict=True)
    ):
        bills = runs.totals[:, simulator.starts[campaign]]
        if mean > 0 and bills.min() < cap == bills.max():  # runs on one side of the cap say nothing of its width
            widths[campaign] = width_for(mean, cap, float(bills.mean()))
    return widths


def with_fitted_caps(search: Search, instance: Instance) -> Instance:
    """Fits the widths to a greedy plan, and again to the plan that those lead to, until they settle."""
    caps = instance.problem.payment_caps
    for _ in range(_MOST_FITS if instance.problem.has_payment_caps and search.objective.earns else 0):
        widths = fitted_widths(best_greedy(instance, search.goals, search.objective), search.random_seed)
        settled = np.all(np.abs(widths - instance.cap_widths) <= _NEAR_ENOUGH * caps)
        instance = instance.softened(widths)
        if settled or search.clock.stops_optional_work():
            break
    return instance


def drop_unpaid_seeds(plan: Plan, listed: Seeds, random_seed: int) -> Seeds:
    """Drops each campaign's last seeds, as `listed`, for as long as they add only adopters past its cap."""
    problem, limits = plan.instance.problem, plan.instance.limits
    if not problem.has_payment_caps:
        return listed
    runs, kept, start = _simulate(plan.instance, listed, random_seed)[1], list(listed), 0
    for campaign, own in enumerate(listed):
        if not (problem.competition or problem.payment_caps[campaign] < np.inf):
            continue
        paid, unpaid = runs.by_seed[start:], runs.unpaid_by_seed[start:]
        start += len(own)
        for place in reversed(range(len(limits.committed[campaign]), len(own))):
            if paid[place] >= _LEAST_PAID * unpaid[place]:
                break
            if plan.remove_if_quotas_allow(campaign, limits.positions((own[place],))[0]):
                kept[campaign] = kept[campaign][:place] + kept[campaign][place + 1 :]
    return tuple(kept)

"""What a search needs forward simulation for under `max_payment`: how far single runs stray around each cap."""

from __future__ import annotations

import numpy as np

from app.engine.arrays import Floats
from app.engine.errors import TimeUp
from app.engine.model.problem import Seeds
from app.engine.search.capped import width_for
from app.engine.search.instance import Instance
from app.engine.search.local_search import best_greedy
from app.engine.search.plan import Plan
from app.engine.simulation.simulator import Runs, Simulator
from app.engine.solvers.search import Search

_FEWEST_RUNS, _MOST_RUNS = 32, 2000


def _simulate(instance: Instance, seeds: Seeds, random_seed: int) -> tuple[Simulator, Runs]:
    simulator = Simulator(instance.problem, instance.problem.bearing_on_caps(seeds), ("payment caps", random_seed))
    count = simulator.runs_within(instance.tuning.cap_work, _FEWEST_RUNS, _MOST_RUNS)
    return simulator, simulator.run_many(count, instance.runtime, instance.clock)


def fitted_widths(plan: Plan, random_seed: int) -> Floats:
    """[campaigns]: the widths at which the plan's bills are those of its simulated runs."""
    instance, widths = plan.instance, plan.instance.cap_widths.copy()
    simulator, runs = _simulate(instance, plan.packing.chosen(), random_seed)
    for campaign, mean in enumerate(plan.revenue.uncapped.values):
        bills, cap = runs.totals[:, simulator.starts[campaign]], instance.problem.payment_caps[campaign]
        if mean > 0 and bills.min() < cap == bills.max():  # runs on one side of the cap say nothing of its width
            widths[campaign] = width_for(mean, cap, float(bills.mean()))
    return widths


def with_fitted_caps(search: Search, instance: Instance) -> Instance:
    """Fits the widths to a greedy plan, and again to the plan that those lead to, until they settle."""
    caps = instance.problem.payment_caps
    for _ in range(search.tuning.most_cap_fits if instance.problem.has_payment_caps else 0):
        try:
            with search.clock.within(0.4):  # the plan itself is yet to be made
                widths = fitted_widths(best_greedy(instance, search.goals, search.objective), search.random_seed)
        except TimeUp:
            break
        settled = np.all(np.abs(widths - instance.cap_widths) <= search.tuning.cap_fit_tolerance * caps)
        instance = instance.softened(widths)
        if settled or search.clock.stops_optional_work():
            break
    return instance


def drop_unpaid_seeds(plan: Plan, listed: Seeds, random_seed: int) -> Seeds:
    """Drops each campaign's last seeds, as `listed`, for as long as they add only adopters past its cap."""
    problem, limits = plan.instance.problem, plan.instance.limits
    if not problem.has_payment_caps or plan.instance.clock.stops_optional_work():
        return listed
    runs, kept, start = _simulate(plan.instance, listed, random_seed)[1], list(listed), 0
    for campaign, own in enumerate(problem.bearing_on_caps(listed)):
        paid, unpaid = runs.by_seed[start:], runs.unpaid_by_seed[start:]
        start += len(own)
        for place in reversed(range(len(limits.committed[campaign]), len(own))):
            if paid[place] >= plan.instance.tuning.least_paid * unpaid[place]:
                break
            if plan.remove_if_quotas_allow(campaign, limits.positions((own[place],))[0]):
                kept[campaign] = kept[campaign][:place] + kept[campaign][place + 1 :]
    return tuple(kept)

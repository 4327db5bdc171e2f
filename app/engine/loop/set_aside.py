"""Quotas and caps on payments make a search far slower, so they are set aside until an answer runs into them.

A bound on the round without them holds for the round with them, and every forecast is of the round as it was asked.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from app.engine.model.figures import FIRST_QUOTA, REVENUE
from app.engine.model.problem import QUOTA_TOLERANCE, Feature, Problem, Seeds
from app.engine.simulation.simulator import Simulator
from app.engine.solvers.search import Search

_WORK, _FEWEST_RUNS, _MOST_RUNS = 4_000_000, 20, 2000  # a wrong guess costs only time


def soft_limits(problem: Problem) -> set[Feature]:
    """Those that can be set aside."""
    present: dict[Feature, bool] = {"quotas": problem.has_quotas, "max_payment": problem.has_payment_caps}
    return {feature for feature, there in present.items() if there}


def without(problem: Problem, aside: set[Feature]) -> Problem:
    campaigns = problem.campaigns
    if "quotas" in aside:
        campaigns = tuple(replace(campaign, quotas=()) for campaign in campaigns)
    if "max_payment" in aside:
        campaigns = tuple(replace(campaign, max_payment=None) for campaign in campaigns)
    return replace(problem, campaigns=campaigns) if aside else problem


def run_into(problem: Problem, seeds: Seeds, search: Search) -> set[Feature]:
    """What a few simulated runs of these seeds show: a quota missed, or a cap that is often reached or costs much."""
    simulator = Simulator(problem, seeds, ("set aside", search.random_seed))
    count = simulator.runs_within(_WORK, _FEWEST_RUNS, _MOST_RUNS)
    runs, found = simulator.run_many(count, search.sample.runtime, search.clock), set[Feature]()
    for campaign, start in zip(problem.campaigns, simulator.starts, strict=False):
        reaches = runs.totals[:, start + FIRST_QUOTA :].mean(axis=0)
        if any(reach < QUOTA_TOLERANCE * own.min_reach for own, reach in zip(campaign.quotas, reaches, strict=False)):
            found.add("quotas")
        if np.mean(runs.totals[:, start + REVENUE] >= campaign.payment_cap) >= 0.05:
            found.add("max_payment")
    if runs.unpaid_by_seed.sum() > search.tolerance * runs.by_seed.sum():
        found.add("max_payment")
    return found

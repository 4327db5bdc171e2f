"""Sentinels for the cheapest cover, and its bound. They may add up to their own price to the cost."""

from __future__ import annotations

from itertools import chain

import numpy as np

from app.engine.bounds.dual import ValueBound, dual_bound
from app.engine.bounds.values import MinusCost
from app.engine.model.limits import UNLIMITED
from app.engine.model.problem import Problem
from app.engine.quotas.covering import cover
from app.engine.sampling.questions import large_sets
from app.engine.search.limits import Packing
from app.engine.search.local_search import improve
from app.engine.search.objective import SearchObjective
from app.engine.search.plan import CoverPlan, Goals, Plan
from app.engine.search.sample import Sample
from app.engine.sentinels.seeded import Sentinels, with_sentinels


def sentinels_for_quotas(sample: Sample, objective: SearchObjective) -> Problem | None:
    """The problem with sentinels among its committed seeds, or None where they would not pay."""
    problem, quotas, tuning = sample.problem, sample.estimators.quotas, sample.tuning
    sizes = [collection.mean_size for collection in sample.collections]
    heavy = [n for n, own in enumerate(quotas) if any(sizes[m.collection] > tuning.cover_sentinel_size for m in own)]
    if not heavy:
        return None
    # On so small a sample this underestimates the cost, which errs towards fewer sentinels.
    plan = CoverPlan(sample.everyone, [[quota.min_reach for quota in c.quotas] for c in problem.campaigns])
    cover(plan, objective.rankings(plan.instance.limits)[0])
    if problem.limits.groups or len(problem.campaigns) > 1:  # greedy alone can give a contested seat to the wrong seed
        improve(plan, objective)
    packing = Packing(plan.instance.limits)
    for number in heavy:
        collection = max((estimator.collection for estimator in quotas[number]), key=sizes.__getitem__)
        spend = plan.packing.spent(number) - packing.spent(number)
        if len(plan.packing.seeds[number]) - len(packing.seeds[number]) >= 1 / tuning.first_sentinel_share:
            _add_hubs(sample, collection, packing, plan.packing, number, spend)
    seeded = with_sentinels(problem, packing.chosen(), heavy)
    return seeded if any(campaign.has_sentinels for campaign in seeded.campaigns) else None


def _add_hubs(sample: Sample, collection: int, packing: Packing, beside: Packing, number: int, spend: int) -> None:
    """Seeds users that come early in the large sets with no sentinel yet, while they cut a good part of them.

    No solver can move a sentinel, so each must be in the cover `beside`, or keep the rules when added to it.
    """
    campaign, limits, before = sample.problem.campaigns[number], packing.limits, packing.spent(number)
    tuning = sample.tuning
    large = [*chain(*sample.collections[collection].ask(large_sets, tuning.hub_rank))]
    for count in range(tuning.most_cover_sentinels):
        seeded, savings = np.zeros(campaign.network.users, np.bool_), np.zeros(campaign.network.users)
        seeded[campaign.network_numbers(packing.chosen()[number])] = True
        large = [members for members in large if not seeded[members].any()]
        for members in large:
            savings[members[: tuning.hub_rank]] += len(members) / sample.sets
        share = tuning.all_sentinels_share if count else tuning.first_sentinel_share
        room = spend * share - (packing.spent(number) - before)
        fitting = (limits.costs[number] <= room) & (beside.taken[number] | beside.allowed(number))
        scores = campaign.in_round(savings, sample.problem.users)[limits.users] * fitting
        user, _ = packing.best(number, scores, floor=1)  # it must save a member of the mean set
        if user < 0:
            return
        packing.add(number, user)
        if not beside.taken[number, user]:
            beside.add(number, user)


def bound_on_cover(
    sentinels: Sentinels, sample: Sample, plan: Plan, found: ValueBound, floors: Goals | None, tolerance: float
) -> ValueBound:
    """The bound without sentinels: an allocation that meets the quotas still does with them added, at their price.

    It may then break a rule, so if there is one to break, the bound is of the problem without the rules.
    """
    problem, price = sample.problem, sample.problem.cost_of(sentinels.added)
    if not sentinels.count or not (problem.limits.rows or len(problem.campaigns) > 1):
        return found._replace(at_most=found.at_most + price)
    unruled = problem.raised({row.key: UNLIMITED for row in problem.limits.rows}, len(problem.campaigns))
    instance, value = sample.everyone.under(unruled), -plan.packing.spent()
    seeds = [instance.limits.positions(own) for own in plan.packing.chosen()]
    dual = dual_bound(instance, seeds, value, floors, tolerance, MinusCost)
    return found._replace(at_most=dual.relaxed.bound + price)

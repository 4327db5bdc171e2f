"""Makes networks of huge cascades affordable under `min_cost`.

Where one cascade takes a large part of the network, most RR sets hold that whole part. Yet a quota beyond it is
decided by the other, small sets, and takes very many of them. So a few hubs, the anchors, are seeded first, and every
reverse search ends where it meets one: that root is won whatever else the set holds.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from app.engine.arrays import Floats
from app.engine.certificate.dual import dual_bound
from app.engine.evaluation import Estimate
from app.engine.outcomes import Forecast
from app.engine.problem import Problem, Seeds
from app.engine.search.context import Search
from app.engine.search.covering import cover
from app.engine.search.exchange import improve
from app.engine.search.goals import LeastCost
from app.engine.search.greedy import useful_rankings
from app.engine.search.limits import Ledger
from app.engine.search.optimiser import Optimised, exchange_work
from app.engine.search.plan import Plan
from app.engine.solvers.base import Choice

_LARGE_SET = 48  # members, on average
_EARLY = 128  # users who come this early in many larger sets are hubs, which a search finds quickly
_LEAST_SAVING = 1.0  # members of the average set, for one anchor
# Anchors are not chosen for their reach, so they must be a small part of the cost: the first, and all together.
_FIRST_SHARE, _ALL_SHARE, _MOST_ANCHORS = 1 / 16, 1 / 40, 8
_SIMULATION_WORK = 100_000_000


def anchored(search: Search) -> Problem | None:
    """The problem with anchors among its committed seeds, or None where they would not pay."""
    problem, quotas = search.problem, search.measures.quotas
    if problem.objective != "min_cost" or problem.model != "ic" or problem.has_fatigue:
        return None
    sizes = [sum(len(shard.members) for shard in shards) / search.sets for shards in search.shards]
    heavy = [n for n, own in enumerate(quotas) if any(sizes[measure.pool] > _LARGE_SET for measure in own)]
    if not heavy:
        return None
    # On so small a sample this underestimates the cost, which errs towards fewer anchors.
    plan = Plan(search.everyone, [[quota.min_reach for quota in c.quotas] for c in problem.campaigns], earns=False)
    rankings = useful_rankings(plan.instance.limits)
    cover(plan, rankings[0])
    if problem.group_caps or len(problem.campaigns) > 1:  # greedy alone can give a contested seat to the wrong seed
        improve(plan, LeastCost(), rankings, exchange_work(plan))
    ledger, campaigns = Ledger(plan.instance.limits), list(problem.campaigns)
    for number in heavy:
        pool = max((measure.pool for measure in quotas[number]), key=sizes.__getitem__)
        spend = plan.ledger.spent[number] - ledger.spent[number]
        if len(plan.ledger.seeds[number]) - len(ledger.seeds[number]) >= 1 / _FIRST_SHARE:
            _add_hubs(search, pool, ledger, plan.ledger, number, spend)
        committed = ledger.chosen()[number]
        campaigns[number] = replace(campaigns[number], committed=committed, anchored=bool(committed))
    return replace(problem, campaigns=tuple(campaigns)) if any(c.anchored for c in campaigns) else None


def _add_hubs(search: Search, pool: int, ledger: Ledger, beside: Ledger, number: int, spend: int) -> None:
    """Those that come early in the large sets that hold no anchor yet, for as long as they cut a good part of them.

    No solver can move an anchor, so each must be in the cover `beside`, or keep the rules when added to it.
    """
    campaign, limits, before = search.problem.campaigns[number], ledger.limits, ledger.spent[number]
    large = [
        shard.members[shard.offsets[n] : shard.offsets[n + 1]]
        for shard in search.shards[pool]
        for n in np.flatnonzero(np.diff(shard.offsets) > _EARLY)
    ]
    for count in range(_MOST_ANCHORS):
        seeded, savings = np.zeros(campaign.network.users, np.bool_), np.zeros(campaign.network.users)
        seeded[campaign.network_numbers(ledger.chosen()[number])] = True
        large = [members for members in large if not seeded[members].any()]
        for members in large:
            savings[members[:_EARLY]] += len(members) / search.sets
        room = spend * (_ALL_SHARE if count else _FIRST_SHARE) - (ledger.spent[number] - before)
        fitting = (limits.costs[number] <= room) & (beside.taken[number] | beside.allowed(number))
        scores = campaign.in_round(savings, search.problem.users)[limits.users] * fitting
        user, _ = ledger.best(number, scores, floor=_LEAST_SAVING)
        if user < 0:
            return
        ledger.add(number, user)
        if not beside.taken[number, user]:
            beside.add(number, user)


def _simulated_marginals(plain: Search, seeds: Seeds) -> list[Floats]:
    """The selection sample is rooted in the quotas' segments, so it does not show what a seed earns outside them."""
    estimate = Estimate(plain.problem, seeds, 0.05, ("anchors", plain.random_seed))
    estimate.refine(0.01, plain.runtime, plain.clock, _SIMULATION_WORK)
    return [np.array([seed.marginal_revenue for seed in own.seeds]) for own in estimate.forecast().campaigns]


class Anchors:
    """Takes what was found with anchors back to the problem as it was asked."""

    def __init__(self, plain: Search, problem: Problem) -> None:
        leading = tuple(campaign.committed for campaign in problem.campaigns)
        self._cost = problem.cost_of(leading) - problem.cost_of(tuple(c.committed for c in plain.problem.campaigns))
        self._count = sum(map(len, leading)) - sum(len(c.committed) for c in plain.problem.campaigns)
        sharing = tuple(c.committed if c.anchored and len(c.committed) > 1 else () for c in problem.campaigns)
        self._marginals = _simulated_marginals(plain, sharing) if any(sharing) else [np.empty(0)] * len(sharing)

    def bound(self, search: Search, optimised: Optimised) -> float:
        """On minus the cost. Any allocation that meets the quotas still does with the anchors added, at their price.

        It may then break a rule, so if there is one to break, the bound is of the problem without the rules.
        """
        problem, plan = search.problem, optimised.plan
        limited = problem.group_caps or problem.has_budgets or len(problem.campaigns) > 1
        if not self._count or not (limited or any(c.max_seeds is not None for c in problem.campaigns)):
            return optimised.bound + self._cost
        unruled = replace(
            problem,
            campaigns=tuple(replace(campaign, max_seeds=None, budget=None) for campaign in problem.campaigns),
            user_cap=np.broadcast_to(np.int64(len(problem.campaigns)), problem.users),
            group_caps=(),
            shared_budget=None,
        )
        instance, value = search.everyone.under(unruled), -plan.ledger.cost
        seeds = [instance.limits.positions(own) for own in plan.ledger.chosen()]
        dual = dual_bound(instance, seeds, value, search.floors, search.immaterial)
        return dual.relaxed.bound + self._cost

    def disclosed(self, choice: Choice) -> Choice:
        """A named solver's answer is then not quite its own, and its guarantee is of the other seeds."""
        if not self._count:  # the searches end at the caller's own committed seeds
            return choice
        note = f"Cascades here are so large that the engine first seeded {self._count} of the hubs (`solver_details`)."
        return replace(
            choice,
            guarantee=choice.guarantee and f"{choice.guarantee} The anchors come on top of that.",
            details={**choice.details, "anchors": self._count},
            warnings=choice.warnings if choice.optimised else (*choice.warnings, f"{note} The solver chose the rest."),
        )

    def credited(self, forecast: Forecast) -> Forecast:
        """Cut sets all credit one anchor, so simulated cascades share out what the anchors earn."""
        campaigns = []
        for outcome, shares in zip(forecast.campaigns, self._marginals, strict=True):
            leading, seeds = outcome.seeds[: len(shares)], outcome.seeds
            if shares.any():
                amounts = shares / shares.sum() * sum(seed.marginal_revenue for seed in leading)
                credited = (replace(s, marginal_revenue=float(a)) for s, a in zip(leading, amounts, strict=True))
                seeds = (*credited, *seeds[len(shares) :])
            campaigns.append(replace(outcome, seeds=seeds))
        return replace(forecast, campaigns=tuple(campaigns))

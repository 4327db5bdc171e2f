"""Long and Wong's greedy algorithms for the fewest seeds that meet quotas (Algorithms 1 to 4)."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from app.engine.model.problem import QUOTA_TOLERANCE
from app.engine.model.result import Detail
from app.engine.quotas.covering import as_adopters, cover, quota_progress
from app.engine.search.greedy import cover_rankings
from app.engine.search.plan import CoverPlan, Goals, Plan
from app.engine.solvers.base import Choice, Options, Solver
from app.engine.solvers.search import Search

_PAPER = "Long and Wong, Viral Marketing for Dedicated Customers (2014)"
_CONDITIONS = "Only for one campaign with quotas, equal costs, no group caps and no fatigue."
_THIRD_TERM_WORK = 20_000_000  # steps times users


class _Run:
    """One greedy run towards some of the plan's goals, with what the paper's lemmas need to know of it."""

    def __init__(self, plan: Plan, goals: Goals) -> None:
        self._plan, self._campaign = plan, _lone_campaign(plan)
        self.gains: list[float] = []  # of each step, counting no quota past its goal
        self._most_shrinkage: float | None = 1.0  # of any user's gain, from the first step to a later one
        self._distance = 0.0
        whole, plan.goals = plan.goals, goals
        watch = None if self._campaign is None else self._watcher(self._campaign)
        cover(plan, cover_rankings(plan.instance.limits)[0], as_adopters(goals), watch)
        self.complete = watch is not None and not plan.shortfall and not plan.instance.clock.interrupted
        plan.goals = whole

    def _watcher(self, campaign: int) -> Callable[[int], None]:
        plan, weights = self._plan, as_adopters(self._plan.goals)[campaign]
        self._distance = sum(plan.deficits(campaign))
        first = quota_progress(plan, campaign, weights, slice(None))

        def watch(user: int) -> None:
            self.gains.append(float(quota_progress(plan, campaign, weights, np.array([user]))[0]))
            if self._most_shrinkage is None or len(self.gains) * len(first) > _THIRD_TERM_WORK:
                self._most_shrinkage = None
                return
            now = quota_progress(plan, campaign, weights, slice(None))
            gaining = (now > 1e-10 * self._distance) & plan.packing.allowed(campaign)
            self._most_shrinkage = float((first[gaining] / now[gaining]).max(initial=self._most_shrinkage))

        return watch

    def terms(self) -> tuple[float, float, float | None]:
        """Lemmas 3 to 5 share one form. The third term is left out where it would take too long to find."""
        first, second = (max(0.0, math.log(top / self.gains[-1])) for top in (self._distance, self.gains[0]))
        return first, second, None if self._most_shrinkage is None else math.log(self._most_shrinkage)

    def additive_bound(self) -> dict[str, Detail]:
        """Lemma 2. Its proof takes every seed to add a whole adopter, which one that is likely to adopt does not."""
        return {"additive_bound": self._distance / math.e + 1} if min(self.gains[:-1], default=1) >= 1 else {}


def _lone_campaign(plan: Plan) -> int | None:
    """The one campaign with quotas, if the problem is the paper's. Other rules can only end a run early."""
    problem, limits = plan.instance.problem, plan.instance.limits
    asking = [number for number, campaign in enumerate(problem.campaigns) if campaign.quotas]
    if len(asking) != 1 or problem.limits.groups or problem.limits.not_of_cost or problem.has_fatigue:
        return None
    quotas = zip(problem.campaigns[asking[0]].quotas, plan.instance.estimators.quotas[asking[0]], strict=True)
    if any(estimator.most < QUOTA_TOLERANCE * quota.min_reach for quota, estimator in quotas):
        return None
    prices = problem.campaigns[asking[0]].costs[limits.users]
    return asking[0] if len(np.unique(prices[prices >= 0])) == 1 else None


def _only(goals: Goals, campaign: int, quota: int) -> Goals:
    return [[goal * ((n, q) == (campaign, quota)) for q, goal in enumerate(own)] for n, own in enumerate(goals)]


def _choice(plan: Plan, run: _Run, copies: int, lemma: int) -> Choice:
    """The seeds, with the lemmas' bounds. With one quota all three algorithms are the paper's Greedy."""
    if not (run.complete and run.gains):
        return Choice(plan.packing.chosen())
    terms = run.terms()
    ratio = copies * (1 + min(term for term in terms if term is not None))
    details: dict[str, Detail] = {"ratio_bound": ratio, **dict(zip(("t1", "t2", "t3"), terms, strict=True))}
    if sum(map(len, plan.goals)) == 1:
        details, lemma = details | run.additive_bound(), 3
    guarantee = (
        f"The seeds added are at most {math.ceil(100 * ratio) / 100:g} times the fewest "
        f"that reach as far as was aimed on the selection sample (Lemma {lemma})."
    )
    return Choice(plan.packing.chosen(), guarantee, details)


def _ms_greedy(search: Search, options: Options) -> Choice:
    plan = CoverPlan(search.everyone, search.goals)
    return _choice(plan, _Run(plan, plan.goals), 1, lemma=5)


def _ms_incremental(search: Search, options: Options) -> Choice:
    plan = CoverPlan(search.everyone, search.goals)
    # Unlike the printed algorithm, it takes no seed for a quota that earlier seeds have met.
    runs = [_Run(plan, _only(plan.goals, n, quota)) for n, own in enumerate(plan.goals) for quota in range(len(own))]
    return _choice(plan, runs[0], 1, lemma=3) if len(runs) == 1 else Choice(plan.packing.chosen())


def _ms_independent(search: Search, options: Options) -> Choice:
    plan, runs, union_fits = CoverPlan(search.everyone, search.goals), [], True
    for campaign, own in enumerate(plan.goals):
        union: dict[int, None] = {}
        for quota in range(len(own)):
            start, before = plan.checkpoint(), len(plan.packing.seeds[campaign])
            runs.append(_Run(plan, _only(plan.goals, campaign, quota)))
            union |= dict.fromkeys(plan.packing.seeds[campaign][before:])
            plan.roll_back(start)
        for user in union:
            if plan.packing.allows(campaign, user):
                plan.add(campaign, user)
            else:
                union_fits = False
    if runs and union_fits and all(run.complete for run in runs):
        return _choice(plan, max(runs, key=lambda run: len(run.gains)), len(runs), lemma=4)
    _Run(plan, plan.goals)  # each part kept the rules, but a cap may have kept some of their union out
    return Choice(plan.packing.chosen())


def _solver(name: str, summary: str, run: Callable[[Search, Options], Choice], guarantee: str) -> Solver:
    return Solver(
        name=name,
        summary=summary,
        accepts="The `min_cost` objective. Where costs differ, gains are taken per cost.",
        run=run,
        handles=frozenset({"quotas", "fatigue"}),
        objectives=("min_cost",),
        guarantee=f"{guarantee} {_CONDITIONS}",
        paper=_PAPER,
    )


MS_GREEDY = _solver(
    "ms_greedy",
    "Adds the user who brings the most adopters towards all unmet quotas together, until they are met.",
    _ms_greedy,
    "At most `solver_details.ratio_bound` times the fewest seeds, on the sample (Lemmas 3 and 5).",
)
MS_INCREMENTAL = _solver(
    "ms_incremental",
    "Meets the quotas greedily in the order given, each starting from the seeds of those before it.",
    _ms_incremental,
    "With a single quota, at most `solver_details.ratio_bound` times the fewest seeds, on the sample (Lemma 3).",
)
MS_INDEPENDENT = _solver(
    "ms_independent",
    "Meets each quota greedily on its own, and takes the union of the seeds.",
    _ms_independent,
    "At most `solver_details.ratio_bound` times the fewest seeds, on the sample (Lemmas 3 and 4).",
)

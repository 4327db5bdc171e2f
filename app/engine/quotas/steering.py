"""Steers any solver towards its quotas, and says how large a sample they need."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from app.engine.arrays import Bools
from app.engine.forecasts.tally import Tally
from app.engine.model.figures import Forecast
from app.engine.model.problem import MONEY_UNIT, Problem, Seeds
from app.engine.quotas.covering import as_adopters, cover, drop_redundant
from app.engine.quotas.pilot import Pilot, Trial
from app.engine.sampling.concentration import least_likely_estimate, lower_confidence_bound
from app.engine.sampling.estimators import Estimators
from app.engine.search.greedy import cover_rankings
from app.engine.search.plan import CoverPlan, Goals, Plan
from app.engine.search.sample import Sample
from app.engine.tuning import Tuning


class QuotaTerms(NamedTuple):
    """What a solver is told of the quotas, on one sample."""

    goals: Goals
    floors: Goals
    pilot: Pilot | None = None


class _HasSeeds(Protocol):
    @property
    def seeds(self) -> Seeds: ...


OnPilot = Callable[[Seeds], tuple[Estimators, Tally]]
Answer = TypeVar("Answer", bound=_HasSeeds)


class QuotaSteering:
    """Carries what it has learned of the sample's flattery from one iteration to the next."""

    def __init__(self, tuning: Tuning) -> None:
        self._tuning = tuning
        self.worth_retrying = False
        self.plain_goals: Goals | None = None  # for seeds that the sample does not flatter, as it did not choose them
        self._sets = self._misses = self._bytes = 0
        self._losses = np.empty(0)  # for each quota, from the reach on the sample down to what is assured
        self._doubts = np.empty(0)  # how far apart sampling keeps each goal and its floor, as a share of the need
        self._short = self._hopeless = self._deciding = np.empty(0, np.bool_)

    def steer(
        self,
        sample: Sample,
        solver: Callable[[QuotaTerms], Answer],
        on_pilot: OnPilot,
        forecast_risk: float,
        bound_risk: float,
    ) -> tuple[Answer, QuotaTerms]:
        """Runs the solver until its seeds hold the quotas on the pilot. Gives its best answer and its terms."""
        if sample.sets != self._sets:
            self._misses = 0
        cushion = self._tuning.cushion + self._tuning.cushion_per_miss * self._misses
        try_out = partial(_try_out, sample, on_pilot, forecast_risk, cushion)
        pilot = Pilot(sample, try_out, partial(self._cost_of, sample.problem))
        quotas = list(zip(pilot.needs.tolist(), pilot.ceilings.tolist(), strict=True))
        floors = np.array([least_likely_estimate(*quota, sample.sets, bound_risk) for quota in quotas])
        if not self._sets:
            lows = [lower_confidence_bound(*quota, sample.sets, forecast_risk / 2) for quota in quotas]
            self._losses = (1 + cushion) * (pilot.needs - lows)
        elif not sample.problem.has_fatigue:  # that is a loss which no sample size removes
            self._losses *= (self._sets / sample.sets) ** 0.6  # noise falls with the root, and overfitting faster
        self._sets, self._bytes = sample.sets, sample.nbytes
        goals = pilot.nested(np.clip(pilot.needs + self._losses, 0, pilot.ceilings))
        goals, yardstick = self._yardstick(sample, QuotaTerms(goals, pilot.nested(floors)), pilot)
        answers: dict[Trial, Answer] = {}

        def attempt(own: Goals) -> Seeds:
            answer = solver(QuotaTerms(own, pilot.nested(floors), pilot))
            answers[pilot.trial(answer.seeds)] = answer
            return answer.seeds

        goals, trial = pilot.fit(attempt, goals)
        plain = np.minimum(pilot.needs + trial.reach - trial.assured, pilot.ceilings)
        self.plain_goals = goals if sample.problem.has_fatigue else pilot.nested(plain)
        self._short = trial.assured < pilot.needs
        self._hopeless = self._short & (trial.seen < floors)
        yardstick = yardstick or trial
        self._losses = np.maximum(yardstick.seen - yardstick.assured, 0)
        sampled = yardstick.reach - yardstick.assured if sample.problem.has_fatigue else self._losses
        self._doubts = pilot.shares(sampled + pilot.needs - floors)
        # Doubt about a quota that is passed by more than that costs nothing.
        self._deciding = ~self._short & (pilot.shares(trial.assured - pilot.needs) < self._doubts)
        return answers[trial], QuotaTerms(goals, pilot.nested(floors), pilot)

    def _cost_of(self, problem: Problem, seeds: Seeds) -> int:
        """What tells apart seeds that hold their quotas. Where the limits are used up anyway, nothing does."""
        return 0

    def _yardstick(self, sample: Sample, start: QuotaTerms, pilot: Pilot) -> tuple[Goals, Trial | None]:
        """The solver's first goals, and any other seeds than its own that should decide the sample's size."""
        return start.goals, None

    def note(self, forecast: Forecast) -> None:
        """A quota that passed the pilot and then missed was unlucky, and gets another try with more in hand."""
        met = np.array([quota.met for campaign in forecast.campaigns for quota in campaign.quotas], np.bool_)
        unlucky = bool((~self._short & ~met).any())
        self._misses += unlucky
        self.worth_retrying = unlucky and self._misses <= self._tuning.most_misses

    def _until_doubt(self, limit: float, quotas: Bools) -> float:
        return float(self._doubts[quotas].max(initial=0) / limit) ** 2

    def _until_decided(self, small: float) -> float:
        """Whether the quotas can be met at all is settled finely, whatever the target, unless one plainly cannot."""
        return self._until_doubt(5 * small if self._hopeless.any() else 0.005, self._short)

    def growth(self, small: float) -> float:
        """By what factor the sample should grow, if `small` is a share of the revenue that hardly matters."""
        return max(self._until_decided(small), self._until_doubt(2.5 * small, self._deciding))


class CoverSteering(QuotaSteering):
    """Steering for the cheapest cover, where all doubt about a quota is paid for in seeds."""

    _greedy_cost = 0
    _cost_at_stake = _cost_of_one = 0.0  # as shares of that

    def _cost_of(self, problem: Problem, seeds: Seeds) -> int:
        return problem.cost_of(seeds)

    def _yardstick(self, sample: Sample, start: QuotaTerms, pilot: Pilot) -> tuple[Goals, Trial]:
        """Plain greedy is the yardstick for every solver, so that all are given the same samples and `auto` need
        never be worse. What it saves by stopping at the floors is what a larger sample could save or certify.
        """
        plans: dict[Trial, Plan] = {}

        def attempt(goals: Goals) -> Seeds:
            plan = CoverPlan(sample.everyone, goals)
            cover(plan, cover_rankings(plan.instance.limits)[0], as_adopters(goals))
            plans[pilot.trial(plan.packing.chosen())] = plan
            return plan.packing.chosen()

        goals, trial = pilot.fit(attempt, start.goals)
        plan = plans[trial]
        self._greedy_cost, plan.goals = plan.packing.spent(), goals
        drop_redundant(plan)
        needed, plan.goals = set(plan.packing.movable()), start.floors
        drop_redundant(plan)
        costs, plan.goals = plan.instance.limits.costs, goals
        shares = [costs[n][user] / (self._greedy_cost or 1) for n, user in sorted(needed - set(plan.packing.movable()))]
        self._cost_at_stake, self._cost_of_one = sum(shares), max(shares, default=0.0)
        self._costly = np.array([gap > 0 for campaign in range(len(goals)) for gap in plan.deficits(campaign)])
        if sample.problem.has_fatigue:
            self._cost_of_one = self._cost_at_stake
        return goals, trial

    def growth_for_cost(self, small: float, target: float, least_cost: float) -> float:
        """By what factor the sample should grow. `least_cost` is the bound, in whole currency."""
        if not self._sets:
            return 0.0
        # Small problems are solved exactly, which takes goals within the tolerance of the quota.
        for_exactness = min(self._until_doubt(small, ~self._short), self._tuning.small_sample_bytes / 2 / self._bytes)
        growth = max(self._until_decided(small), for_exactness)
        lacking = target - least_cost * MONEY_UNIT / self._greedy_cost if self._greedy_cost else 0.0
        if lacking <= 0:
            return growth
        # What doubt may cost: little enough to certify the target or, if that is out of reach, to hardly matter.
        stake, bearable = self._cost_at_stake, max(0.85 * (self._cost_at_stake - lacking), 2 * small)
        # One seed can be at stake however large the sample is.
        for_last_seed = min((stake / bearable) ** 2, self._until_doubt(2.5 * small, self._costly))
        for_cost = max(((stake - self._cost_of_one) / bearable) ** 2, for_last_seed)
        return max(growth, for_cost if for_cost > self._tuning.near_enough else 0.0)


def _try_out(sample: Sample, on_pilot: OnPilot, risk: float, cushion: float, seeds: Seeds) -> Trial:
    quotas = [estimator for own in sample.estimators.quotas for estimator in own]
    parts = ((number, sample.collections[number]) for number in sample.estimators.quota_collections)
    on_sample = Tally(sample.estimators, seeds, parts)
    estimators, tally = on_pilot(seeds)
    reaches = [tally.interval(estimator, risk) for own in estimators.quotas for estimator in own]
    return Trial(
        seeds,
        np.array([on_sample.as_sampled(estimator) for estimator in quotas]),
        np.array([reach.mean for reach in reaches]),
        np.array([reach.low - cushion * (reach.mean - reach.low) for reach in reaches]),
    )

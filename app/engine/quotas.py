"""Steers any solver towards its quotas, and says how large a sample they need."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from app.engine.arrays import Bools
from app.engine.concentration import estimate_at_least, true_at_least
from app.engine.forecast import Tally
from app.engine.measures import Measures
from app.engine.outcomes import Forecast
from app.engine.problem import MONEY_UNIT, Seeds
from app.engine.search.context import Search
from app.engine.search.covering import as_adopters, cover, drop_redundant
from app.engine.search.greedy import useful_rankings
from app.engine.search.pilot import Pilot, Trial
from app.engine.search.plan import Aims, Plan
from app.engine.solvers.base import Choice

# The pilot and the judging sample differ by chance. This share of an interval's lower half is about two standard
# deviations of that difference, and is kept in hand.
_CUSHION, _CUSHION_PER_MISS = 0.7, 0.5
_MOST_MISSES = 4
_NEAR_ENOUGH = 1.2  # a sample is not grown by less for the sake of the cost
_SMALL_SAMPLE_BYTES = 24 << 20


class QuotaSteering:
    def __init__(self) -> None:
        self.worth_retrying = False
        self.plain_aims: Aims | None = None  # for seeds that the sample does not flatter, as it did not choose them
        self._sets = self._misses = self._bytes = 0
        self._losses = np.empty(0)  # for each quota, from the reach on the sample down to what is assured
        self._doubts = np.empty(0)  # how far apart sampling keeps each aim and its floor, as a share of the need
        self._short = self._hopeless = self._deciding = np.empty(0, np.bool_)
        self._greedy_cost = 0
        self._cost_at_stake = self._cost_of_one = 0.0  # as shares of that

    def steer(
        self,
        search: Search,
        solver: Callable[[], Choice],
        on_pilot: Callable[[Seeds], tuple[Measures, Tally]],
        forecast_risk: float,
        bound_risk: float,
    ) -> Choice:
        """Sets the search's aims and floors, and runs the solver until its seeds hold the quotas on the pilot."""
        if search.sets != self._sets:
            self._misses = 0
        cushion = _CUSHION + _CUSHION_PER_MISS * self._misses
        search.pilot = pilot = Pilot(
            search.measures, search.clock, lambda seeds: _try_out(search, seeds, on_pilot, forecast_risk, cushion)
        )
        quotas = list(zip(pilot.needs.tolist(), pilot.ceilings.tolist(), strict=True))
        floors = np.array([estimate_at_least(*quota, search.sets, bound_risk) for quota in quotas])
        search.floors = pilot.nested(floors)
        if not self._sets:
            lows = [true_at_least(*quota, search.sets, forecast_risk / 2) for quota in quotas]
            self._losses = (1 + cushion) * (pilot.needs - lows)
        elif not search.problem.has_fatigue:  # that is a loss which no sample size removes
            self._losses *= (self._sets / search.sets) ** 0.6  # noise falls with the root, and overfitting faster
        self._sets, self._bytes = search.sets, sum(shard.nbytes for shards in search.shards for shard in shards)
        aims = pilot.nested(np.clip(pilot.needs + self._losses, 0, pilot.ceilings))

        yardstick = None
        if search.problem.objective == "min_cost":
            aims, yardstick = self._fit_greedy(search, pilot, aims)
        choices: dict[Trial, Choice] = {}

        def attempt(own: Aims) -> Seeds:
            search.aims = own
            choice = solver()
            choices[pilot.trial(choice.seeds)] = choice
            return choice.seeds

        search.aims, trial = pilot.fit(attempt, aims)
        plain = np.minimum(pilot.needs + trial.reach - trial.assured, pilot.ceilings)
        self.plain_aims = search.aims if search.problem.has_fatigue else pilot.nested(plain)
        self._short = trial.assured < pilot.needs
        self._hopeless = self._short & (trial.seen < floors)
        yardstick = yardstick or trial
        self._losses = np.maximum(yardstick.seen - yardstick.assured, 0)
        sampled = yardstick.reach - yardstick.assured if search.problem.has_fatigue else self._losses
        self._doubts = pilot.shares(sampled + pilot.needs - floors)
        if search.problem.objective != "min_cost":  # doubt about a quota that is passed by more than that costs nothing
            self._deciding = ~self._short & (pilot.shares(trial.assured - pilot.needs) < self._doubts)
        return choices[trial]

    def _fit_greedy(self, search: Search, pilot: Pilot, start: Aims) -> tuple[Aims, Trial]:
        """Plain greedy is the yardstick for every solver, so that all are given the same samples and `auto` need
        never be worse. What it saves by stopping at the floors is what a larger sample could save or certify.
        """
        plans: dict[Trial, Plan] = {}

        def attempt(aims: Aims) -> Seeds:
            plan = Plan(search.everyone, aims, earns=False)
            cover(plan, useful_rankings(plan.instance.limits)[0], as_adopters(aims))
            plans[pilot.trial(plan.ledger.chosen())] = plan
            return plan.ledger.chosen()

        aims, trial = pilot.fit(attempt, start)
        plan = plans[trial]
        self._greedy_cost, plan.aims = plan.ledger.cost, aims
        drop_redundant(plan)
        needed, plan.aims = set(plan.ledger.movable()), search.floors or aims
        drop_redundant(plan)
        costs, plan.aims = plan.instance.limits.costs, aims
        shares = [costs[n][user] / (self._greedy_cost or 1) for n, user in sorted(needed - set(plan.ledger.movable()))]
        self._cost_at_stake, self._cost_of_one = sum(shares), max(shares, default=0.0)
        self._deciding = np.array([gap > 0 for campaign in range(len(aims)) for gap in plan.deficits(campaign)])
        if search.problem.has_fatigue:
            self._cost_of_one = self._cost_at_stake
        return aims, trial

    def note(self, forecast: Forecast) -> None:
        """A quota that passed the pilot and then missed was unlucky, and gets another try with more in hand."""
        met = np.array([quota.met for campaign in forecast.campaigns for quota in campaign.quotas], np.bool_)
        unlucky = bool((~self._short & ~met).any())
        self._misses += unlucky
        self.worth_retrying = unlucky and self._misses <= _MOST_MISSES

    def growth(self, small: float, target: float, least_cost: float | None) -> float:
        """By what factor the sample should grow, if `small` is a share of the objective that hardly matters.

        `least_cost` is the bound under `min_cost`, in whole currency.
        """

        def until_doubt(limit: float, quotas: Bools) -> float:
            return float(self._doubts[quotas].max(initial=0) / limit) ** 2

        if not self._sets:
            return 0.0
        # Whether the quotas can be met at all is settled finely, whatever the target, unless one plainly cannot.
        for_unmet = until_doubt(5 * small if self._hopeless.any() else 0.005, self._short)
        if least_cost is None:
            return max(for_unmet, until_doubt(2.5 * small, self._deciding))
        # Small problems are solved exactly, which takes aims within the tolerance of the quota.
        growth = max(for_unmet, min(until_doubt(small, ~self._short), _SMALL_SAMPLE_BYTES / 2 / self._bytes))
        lacking = target - least_cost * MONEY_UNIT / self._greedy_cost if self._greedy_cost else 0.0
        if lacking <= 0:
            return growth
        # What doubt may cost: little enough to certify the target or, if that is out of reach, to hardly matter.
        stake, bearable = self._cost_at_stake, max(0.85 * (self._cost_at_stake - lacking), 2 * small)
        # One seed can be at stake however large the sample is.
        for_last_seed = min((stake / bearable) ** 2, until_doubt(2.5 * small, self._deciding))
        for_cost = max(((stake - self._cost_of_one) / bearable) ** 2, for_last_seed)
        return max(growth, for_cost if for_cost > _NEAR_ENOUGH else 0.0)


def _try_out(
    search: Search, seeds: Seeds, on_pilot: Callable[[Seeds], tuple[Measures, Tally]], risk: float, cushion: float
) -> Trial:
    quotas = [measure for own in search.measures.quotas for measure in own]
    on_sample = Tally(search.measures, seeds, search.runtime)
    for pool in sorted({measure.pool for measure in quotas}):
        on_sample.add(pool, search.shards[pool])
    measures, tally = on_pilot(seeds)
    reaches = [tally.interval(measure, risk) for own in measures.quotas for measure in own]
    return Trial(
        seeds,
        np.array([on_sample.as_sampled(measure) for measure in quotas]),
        np.array([reach.mean for reach in reaches]),
        np.array([reach.low - cushion * (reach.mean - reach.low) for reach in reaches]),
    )

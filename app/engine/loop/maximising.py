"""The iterations of a solve that buys seeds for their revenue."""

from __future__ import annotations

import math
from dataclasses import replace

from app.engine.bounds.dual import ValueBound
from app.engine.forecasts.tally import Tally
from app.engine.loop import stopping
from app.engine.loop.dilution import signal_left
from app.engine.loop.iterations import Iteration, Iterations
from app.engine.loop.set_aside import run_into, soft_limits, without
from app.engine.loop.stopping import State
from app.engine.model.figures import Forecast
from app.engine.model.problem import Feature, Seeds
from app.engine.objectives.revenue import MostRevenue
from app.engine.search.interaction import Interaction
from app.engine.search.local_search import best_greedy
from app.engine.search.plan import Plan
from app.engine.search.shortlist import best_alone, first_breadth
from app.engine.sentinels.for_revenue import sentinels_for_revenue
from app.engine.sentinels.seeded import can_have_sentinels
from app.engine.solvers.auto import AUTO
from app.engine.solvers.base import Choice
from app.engine.solvers.optimiser import bound_beside, maximise
from app.engine.solvers.search import LEAST_TOLERANCE, Search, tolerance_for


class Maximising(Iterations):
    objective: MostRevenue

    def start(self) -> None:
        """Sentinels are chosen on probes of their own. A paper's solver is run as published, without them."""
        if can_have_sentinels(self.problem) and self.solver is AUTO:
            self.report("sampling", 0.0)
            random_seed, target = self.parameters.random_seed, self.parameters.target_ratio
            if seeded := sentinels_for_revenue(self.sample.estimators, random_seed, target, self.runtime, self.clock):
                self._pose_with(seeded)
        if self._may_set_aside:
            self._set_aside(self._may_set_aside)
        self._draw_first_sample()
        if self.aside:
            self._take_up(run_into(self.problem, self._greedy().packing.chosen(), self.search()))

    @property
    def _may_set_aside(self) -> set[Feature]:
        return soft_limits(self.problem) if self.solver is AUTO else set()

    @property
    def _bound_risk(self) -> float:
        """The samples decide what is set aside, so each choice has its own share."""
        return super()._bound_risk / (1 << len(self._may_set_aside))

    def _take_up(self, limits: set[Feature]) -> bool:
        """Brings these limits into the search. Returns whether any had been set aside."""
        if not limits & self.aside:
            return False
        self.forecaster.mark_seen("selection", self.sample.level)
        self._set_aside(self.aside - limits)
        self._draw_first_sample()
        return True

    def iterate(self) -> Iteration:
        found = super().iterate()
        missed: set[Feature] = set() if found.forecast.quotas_met else {"quotas"}
        if "max_payment" in self.aside and not self.clock.stops_optional_work():
            missed |= run_into(self.problem, found.choice.seeds, self.search())
        return self.iterate() if self._take_up(missed) else found

    def _greedy(self) -> Plan:
        instance = self.sample.among(best_alone(self.sample, first_breadth(self.sample)))
        return best_greedy(instance, None, self.objective)

    def _draw_first_sample(self) -> None:
        """Past the sentinels a seed may win few users, and only many sets then tell which wins most."""
        (sets, nbytes), tuning = self._first_size(), self.tuning
        if not self.sentinels:
            self._grow_to(sets, nbytes)
            return
        self._grow_to(sets / 4, nbytes)
        plan = self._greedy()
        units = [plan.instance.unit(each) or 1 for each in self.sample.estimators.revenue]
        losses = plan.revenue.uncapped.losses
        wins = min((losses(n, [user])[0] / units[n] for n, user in plan.packing.movable()), default=math.inf)
        wanted = self.sample.sets * tuning.least_wins / max(wins * (1 - 2 / max(wins, 1) ** 0.5), 1)  # less its luck
        enough = tuning.roots_per_user * self.problem.users / len(self.sample.collections) ** 0.5
        self._grow_to(self._first_scale * min(wanted, enough), 8 * nbytes)

    def search(self) -> Search:
        looser = without(self.sentinels.for_free, self.aside) if self.sentinels and self.sentinels.count else None
        return replace(super().search(), looser=looser)

    def _sets_to_forecast(self, choice: Choice, risk: float) -> int:
        """As many as chose the seeds, but for a first sample with sentinels, which is larger than the proof needs."""
        if self._earlier or not (self.sentinels and choice.optimised) or self.sample.problem.has_quotas:
            return self.sample.sets
        ceiling, collections, _ = self.sample.estimators.total_revenue_range()
        share = choice.optimised.plan.value / (ceiling * collections or 1)
        half_width = self.tuning.forecast_share * max(1 - self.parameters.target_ratio, 1e-3)
        sets = 2 * math.log(2 / risk) * max(1 - share, 0.1) / (max(share, 1e-9) * half_width**2 * collections)
        return min(self.sample.sets, math.ceil(sets))

    def _bounded(self, found: Iteration, search: Search, uncapped: Forecast) -> Iteration:
        optimised, forecast = found.choice.optimised, found.forecast
        if optimised is None or (optimised.bound.assumes_quotas and not forecast.quotas_met):
            optimised = maximise(search, polish=False, assume_quotas=forecast.quotas_met)
        if total := self.objective.total:
            on_sample = maximise(replace(search, objective=total, earlier=None), False, False).bound
            found = replace(found, total_bound=self._bounds(total, on_sample, forecast)[0])
        self._earlier, seen = optimised.warm_start, self._as_sampled(found.choice.seeds, forecast, uncapped)
        if seen > 0 and not (optimised.searched_exactly or search.quotas or self.problem.has_fatigue):
            doubt = 1 - self.objective.added(forecast).low / seen
            found = replace(found, doubt=doubt * (self.tuning.steadied_doubt if self._steady else 1))
        if self._steady:  # such seeds leave the sample's luck to others, and that part of the gap is noise too
            seen = max(seen, optimised.objective.value(optimised.plan))
        return self._with_bound(found, optimised.bound, seen)

    def prove(self, iteration: Iteration) -> Iteration:
        """The seeds have not seen the new sets, so those can forecast them. The bound needs no independence of that."""
        risk, seeds, sample = self._next_forecast_risk(), iteration.choice.seeds, self.sample
        self.report("forecasting", 0.3)
        fresh = self.forecaster.unseen("selection", math.ceil(self.tuning.proving_share * sample.sets), sample.level)
        forecast, _ = self.forecaster.forecast(seeds, fresh, risk)

        self.report("solving", 0.6)
        seen = self.objective.added(forecast).mean
        on_sample, self._earlier = bound_beside(self.search(), seeds, seen)
        self.table_bytes = sample.instance_bytes
        return self._with_bound(replace(iteration, forecast=forecast, forecast_sets=fresh), on_sample, seen)

    def _bounds(self, objective: MostRevenue, on_sample: ValueBound, forecast: Forecast) -> tuple[float, float]:
        """`bound` and `added_bound`. The noise of what is earned anyway is kept out of the second where it can be."""
        sample, risk = self.sample, self._bound_risk
        unseeded = objective.combined(sample.unseeded.tolist())
        if not self._bounds_added(objective):
            return objective.bound(on_sample._replace(at_most=on_sample.at_most + unseeded), sample, risk), math.inf
        added = objective.bound(on_sample._replace(at_most=on_sample.at_most + 1e-6 * unseeded), sample, risk)
        most = objective.bound(on_sample._replace(at_most=math.inf), sample, risk)
        return min(added + objective.unseeded(forecast).high, most), added

    def _bounds_added(self, objective: MostRevenue) -> bool:
        problem = self.problem
        return problem.earns_unseeded and objective.only_adds(problem) and not self.sample.problem.has_payment_caps

    def _with_bound(self, found: Iteration, on_sample: ValueBound, seen: float) -> Iteration:
        """`seen` is the seeds' value on the sample. This also sets how fine the next iteration's bound must be."""
        # A cap takes more off the true bill with no seeds than off the sample's mean, which leaves more to add.
        sampled, true = self.objective.combined(self.sample.unseeded.tolist()), self.objective.unseeded(found.forecast)
        more = max(sampled - true.high, 0.0) * self.sample.problem.has_payment_caps
        ratio = min(1.0, (seen + more) / (on_sample.at_most + more)) if on_sample.at_most + more > 0 else 1.0
        target = self.parameters.target_ratio
        close_call = self._forecasts > 1 and 0 < ratio - target < self.tuning.close_call
        self._tolerance = LEAST_TOLERANCE if close_call else tolerance_for(target)
        bound, added = self._bounds(self.objective, on_sample, found.forecast)
        return replace(
            found, bound=bound, added_bound=added, assumes_quotas=on_sample.assumes_quotas, ratio_on_sample=ratio
        )

    def _as_sampled(self, seeds: Seeds, forecast: Forecast, uncapped: Forecast) -> float:
        """The objective's value on the selection sample."""
        tally, seen = Tally(self.sample.estimators, seeds, enumerate(self.sample.collections)), []
        for estimator, cap in zip(self.sample.estimators.revenue, self.sample.problem.payment_caps, strict=True):
            billed, fresh = (each.campaigns[estimator.campaign].revenue.mean for each in (forecast, uncapped))
            if self.problem.has_fatigue:  # which the sample does not show
                seen.append(billed)
            elif cap < math.inf:  # the sample flatters the bill as much as it does the capped mean
                seen.append(billed * min(tally.as_sampled(estimator), cap) / (min(fresh, cap) or 1))
            else:
                seen.append(tally.as_sampled(estimator))
        unseeded = self.objective.combined(self.sample.unseeded.tolist())
        return self.objective.combined(seen) - (
            self.objective.unseeded(forecast).mean if self.problem.has_fatigue else unseeded
        )

    def with_needs(self, state: State, latest: Iteration, best: Iteration, bound: float, ratio: float) -> State:
        target, tuning, on_sample = self.parameters.target_ratio, self.tuning, latest.ratio_on_sample
        small = stopping.small_share(target)
        for_quotas = self.steering.growth(small)

        def to_settle(small: float, interaction: Interaction) -> float:
            bearable = max(small, interaction.bearable_noise(tuning, on_sample, small))
            return max(for_quotas, stopping.growth_to_settle(on_sample - ratio, bearable, tuning))

        if not latest.forecast.quotas_met:  # the ratio then says little, and is not worth refining much
            return replace(state, to_settle=to_settle(3 * small, Interaction()))
        is_trifle = best.forecast.earned.added.mean <= tuning.least_added * best.forecast.earned.anyway.mean
        if is_trifle and self.sample.sets >= tuning.sets_to_find_any:
            return replace(state, to_settle=for_quotas)  # no sample lifts a ratio of 0, or one that is all noise
        # A target that nobody stated is worth only the sets that it would take without declines and `organic`.
        insists, random_seed = self.parameters.insists, self.parameters.random_seed
        discount = (
            1.0 if insists or state.on_target else math.sqrt(signal_left(self.problem, best.forecast, random_seed))
        )
        if discount < 1 and (ratio := on_sample - (on_sample - ratio) * discount) >= target:
            return replace(state, to_settle=for_quotas)
        to_target = stopping.growth_to_target(ratio, on_sample, target)
        settling, settled = to_settle(small, self.sample.interaction), best.doubt * discount <= small
        chase = math.inf if insists else tuning.most_chase
        done = settled and self._forecasts > 1  # many times a first sample is still little work
        if to_target and to_target > chase * (discount if done else max(settling, 1)):
            to_target = None
        if done and not insists:
            settling = 0.0
        certified = self.objective.added(best.forecast)
        sets = stopping.forecast_sets_to_target(certified, best.forecast_sets.count, target * bound)
        worthwhile = discount == 1 and sets <= min(tuning.most_forecast_growth, chase) * self.sample.sets
        return replace(
            state,
            to_settle=settling,
            to_target=None if to_target is None else max(for_quotas, to_target),
            to_search=stopping.growth_to_search(best.doubt * discount, small, tuning),
            forecast_sets=int(sets) if worthwhile and not self.sample.problem.has_quotas else 0,
        )

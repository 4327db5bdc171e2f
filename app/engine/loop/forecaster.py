"""Forecasts on sets that nothing has used before, so that whatever led to the seeds cannot colour them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from app.engine.forecasts.capped import capped
from app.engine.forecasts.possible import held_to_possible
from app.engine.forecasts.tally import Tally
from app.engine.index import Purpose, sets_before, shards_for
from app.engine.model.figures import Forecast, with_splits
from app.engine.model.problem import Problem, Seeds
from app.engine.model.result import Split
from app.engine.quotas.steering import OnPilot
from app.engine.sampling.estimators import Estimators
from app.engine.sampling.source import ShardSource
from app.engine.sentinels.seeded import Sentinels


@dataclass(frozen=True)
class FreshSets:
    """Shards that were unused when a forecast took them."""

    index: Purpose
    shards: range

    @property
    def count(self) -> int:
        return sets_before(self.shards.stop) - sets_before(self.shards.start)

    def last(self, sets: int) -> FreshSets:
        """The fewest at the end that hold this many sets, or all."""
        spare = sets_before(self.shards.stop) - sets
        first = max((shard for shard in self.shards if sets_before(shard) <= spare), default=self.shards.start)
        return FreshSets(self.index, range(first, self.shards.stop))


def _against_rested(problem: Problem, seeds: Seeds, forecast_of: Callable[[Seeds], Forecast]) -> Forecast:
    """Without a campaign's seeds, those users would not be tired. So what happens anyway needs sets of its own."""
    tired, unseeded, outcomes = forecast_of(seeds), forecast_of(((),) * len(seeds)), []
    for number, (campaign, outcome) in enumerate(zip(problem.campaigns, tired.campaigns, strict=True)):
        if campaign.has_organic:
            rested = forecast_of((*seeds[:number], (), *seeds[number + 1 :])).campaigns[number]
            anyway = rested.adopters.anyway, rested.payments.anyway, unseeded.campaigns[number].earned.anyway
            wholes = *(own.anyway + own.added for own in (outcome.adopters, outcome.payments)), outcome.revenue
            parts = [part for own, whole in zip(anyway, wholes, strict=True) for part in (own, whole - own)]
            outcome = with_splits(campaign, outcome, parts)
        outcomes.append(outcome)
    split = tired.revenue_split and Split(unseeded.earned.anyway, tired.revenue - unseeded.earned.anyway)
    return Forecast(tired.revenue, tuple(outcomes), split)


class Forecaster:
    """Forecasts seeds for one problem. `first_unseen` has each index's first unused shard, for the whole solve."""

    def __init__(
        self,
        problem: Problem,
        sentinels: Sentinels | None,
        random_seed: int,
        source: ShardSource,
        first_unseen: dict[Purpose, int],
        easy_quotas: bool = False,
    ) -> None:
        self._problem, self._sentinels, self._random_seed = problem, sentinels, random_seed
        self._source, self._first_unseen, self._easy_quotas = source, first_unseen, easy_quotas
        self._estimators: dict[Purpose, Estimators] = {}

    def mark_seen(self, index: Purpose, shards: int) -> None:
        self._first_unseen[index] = max(self._first_unseen.get(index, 0), shards)

    def unseen(self, index: Purpose, sets: int, least_end: int = 0) -> FreshSets:
        """Takes at least this many unused sets, and all up to the shard `least_end`. They then count as seen."""
        first = self._first_unseen.get(index, 0)
        self.mark_seen(index, max(shards_for(sets_before(first) + sets), least_end))
        return FreshSets(index, range(first, self._first_unseen[index]))

    def uncapped(self, seeds: Seeds, fresh: FreshSets, risk: float) -> Forecast:
        """The forecast without caps on payments, which needs no simulation."""

        def of(seeds: Seeds) -> Forecast:
            return self._tally(self._estimators_for(seeds, fresh.index), seeds, fresh.shards).forecast(risk)

        is_tired = self._problem.has_fatigue and self._problem.has_organic
        return _against_rested(self._problem, seeds, of) if is_tired else of(seeds)

    def forecast(
        self, seeds: Seeds, fresh: FreshSets, risk: float, uncapped: Forecast | None = None
    ) -> tuple[Forecast, Forecast]:
        """What is billed, and the same without caps on payments. See `intervals_in` for what fails with that `risk`."""
        uncapped = uncapped or self.uncapped(seeds, fresh, risk)
        uncapped = self._sentinels.credited(uncapped) if self._sentinels else uncapped
        return self._capped(seeds, uncapped, fresh, risk), uncapped

    def without_sentinels(self, seeds: Seeds, fresh: FreshSets, risk: float) -> Forecast:
        """The forecast of seeds that may lack this round's sentinels. They then act as sentinels themselves."""
        pairs = list(zip(self._problem.campaigns, seeds, strict=True))
        if all(set(c.committed) <= set(own) for c, own in pairs):
            return self.forecast(seeds, fresh, risk)[0]
        own_way = replace(self._problem, campaigns=tuple(replace(c, committed=own) for c, own in pairs))
        tally = self._tally(Estimators(own_way, self._random_seed, "forecast"), seeds, fresh.shards)
        return self._capped(seeds, tally.forecast(risk), fresh, risk)

    def pilot(self, level: int) -> OnPilot:
        """Tallies quotas on the leading forecast shards. Earlier forecasts may have used them; no later one will."""
        self.mark_seen("forecast", level)

        def on_pilot(seeds: Seeds) -> tuple[Estimators, Tally]:
            estimators = self._estimators_for(seeds, "forecast")
            return estimators, self._tally(estimators, seeds, range(level), estimators.quota_collections)

        return on_pilot

    def _estimators_for(self, seeds: Seeds, index: Purpose) -> Estimators:
        if self._problem.has_fatigue or index not in self._estimators:
            fatigued = self._problem.after_fatigue(seeds)
            self._estimators[index] = Estimators(fatigued, self._random_seed, "forecast", index, self._easy_quotas)
        return self._estimators[index]

    def _tally(self, estimators: Estimators, seeds: Seeds, shards: range, only: Sequence[int] = ()) -> Tally:
        specs, batches = estimators.collections, self._source.batches
        return Tally(
            estimators, seeds, ((n, part) for n in only or range(len(specs)) for part in batches(specs[n], shards))
        )

    def _capped(self, seeds: Seeds, uncapped: Forecast, fresh: FreshSets, risk: float) -> Forecast:
        """The simulated worlds are named after the sets, and so are as fresh."""
        labels = "capped", self._random_seed, fresh.index, fresh.shards.start
        billed = capped(self._problem, seeds, uncapped, risk, labels, self._source.runtime, self._source.clock)
        return held_to_possible(self._problem, seeds, billed)

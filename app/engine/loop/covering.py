"""The iterations of a solve that seeks the cheapest cover of its quotas."""

from __future__ import annotations

from dataclasses import replace

from app.engine.loop.iterations import Iteration, Iterations
from app.engine.loop.stopping import State, small_share
from app.engine.model.figures import Forecast
from app.engine.quotas.steering import CoverSteering
from app.engine.sampling.estimators import CoverEstimators
from app.engine.sentinels.for_quotas import bound_on_cover, sentinels_for_quotas
from app.engine.sentinels.seeded import can_have_sentinels
from app.engine.solvers.optimiser import cheapest_cover
from app.engine.solvers.search import Search


class Covering(Iterations):
    estimators_type, steering_type = CoverEstimators, CoverSteering
    steering: CoverSteering

    def start(self) -> None:
        """Sentinels are chosen on a first sample. A paper's solver gets them too: it could not afford to do without."""
        self._draw_first_sample()
        if can_have_sentinels(self.problem) and (seeded := sentinels_for_quotas(self.sample[:], self.objective)):
            self._pose_with(seeded)
            self._draw_first_sample()

    def _bounded(self, found: Iteration, search: Search, uncapped: Forecast) -> Iteration:
        optimised = found.choice.optimised or cheapest_cover(search, polish=False)
        self._earlier, bound = optimised.warm_start, optimised.bound
        if self.sentinels:
            bound = bound_on_cover(self.sentinels, self.sample, optimised.plan, bound, search.floors, search.tolerance)
        return replace(found, bound=self.objective.bound(bound, self.sample, self._bound_risk))

    def with_needs(self, state: State, latest: Iteration, best: Iteration, bound: float, ratio: float) -> State:
        """Doubt about a quota is paid for in seeds, so the least cost is pursued until that doubt is small."""
        target = self.parameters.target_ratio
        least_cost = self.objective.reported(latest.bound, latest.forecast, latest.cost)
        growth = self.steering.growth_for_cost(small_share(target), target, least_cost)
        return replace(state, pursues_more=ratio < 1, to_settle=growth)

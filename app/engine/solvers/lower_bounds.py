"""Chen et al.'s two lower bounds on the optimum (Algorithms 4 and 5).

Each is the revenue of an allocation within the rules. That is chosen on one half of the sample and measured on the
other, since a sample flatters the seeds that were chosen on it.
"""

from __future__ import annotations

from app.engine.forecasts.tally import Tally
from app.engine.index import shards_for
from app.engine.model.problem import Seeds
from app.engine.sampling.concentration import lower_confidence_bound
from app.engine.sampling.source import LEVELS
from app.engine.search.greedy import add_while_scoring, by_gain_per_cost, fill
from app.engine.search.plan import Plan
from app.engine.search.sample import Sample
from app.engine.solvers.search import Search

_RISK = 0.001  # that either bound is wrong, at any of the sizes that a sample can have


def lower_bounds(search: Search) -> dict[str, float]:
    half = min(shards_for(search.sample.sets // 2), search.sample.level - 1)
    alone = split = 0.0
    if half:
        plan = Plan(search.sample[:half].everyone)
        alone, split = (_at_least(search.sample[half:], choose(plan)) for choose in (_best_product_alone, _split))
    return {"optimum_lower_bound": alone, "refined_lower_bound": max(alone, split)}


def _best_product_alone(plan: Plan) -> Seeds:
    """The whole budget goes to one campaign."""

    def spent_on(only: int) -> tuple[float, Seeds]:
        ranking = by_gain_per_cost(plan.instance.limits)
        add_while_scoring(plan, ranking, lambda c: plan.gains(c) if c == only else None, plan.negligible)
        outcome = plan.value, plan.packing.chosen()
        plan.roll_back()
        return outcome

    return max(map(spent_on, range(len(plan.packing.seeds))))[1]


def _split(plan: Plan) -> Seeds:
    """Each campaign gets its seed set of the best ratio of profit to cost, the best ratio first.

    As gains diminish, that set is always a single seed. The paper stops there; here the rest is spent too.
    """
    ranking = by_gain_per_cost(plan.instance.limits)
    served = [len(own) for own in plan.packing.seeds]
    add_while_scoring(
        plan, ranking, lambda c: plan.gains(c) if len(plan.packing.seeds[c]) == served[c] else None, plan.negligible
    )
    fill(plan, ranking)
    return plan.packing.chosen()


def _at_least(sample: Sample, seeds: Seeds) -> float:
    tally = Tally(sample.estimators, seeds, enumerate(sample.collections))
    ceiling, collections, _ = sample.estimators.total_revenue_range()
    seen = sum(map(tally.as_sampled, sample.estimators.revenue)) * (1 - 1e-6)  # root weights are 32-bit floats
    risk = _RISK / 2 / len(LEVELS)
    return collections * lower_confidence_bound(seen / collections, ceiling, sample.sets * collections, risk)

"""Chen et al.'s two lower bounds on the optimum (Algorithms 4 and 5).

Each is the revenue of an allocation within the rules. That is chosen on one half of the sample and measured on the
other, since a sample flatters the seeds that were chosen on it.
"""

from __future__ import annotations

from app.engine.concentration import true_at_least
from app.engine.forecast import Tally
from app.engine.index import shards_for
from app.engine.problem import Seeds
from app.engine.samples import LEVELS
from app.engine.search.context import Search
from app.engine.search.greedy import add_while_scoring, by_gain_per_cost, fill
from app.engine.search.instance import Instance
from app.engine.search.plan import Plan

_RISK = 0.001  # that either bound is wrong, at any of the sizes that a sample can have


def lower_bounds(search: Search) -> dict[str, float]:
    half = min(shards_for(search.sets // 2), len(search.shards[0]) - 1)
    alone = split = 0.0
    if half:
        leading = [shards[:half] for shards in search.shards]
        plan = Plan(Instance(search.measures, leading, search.eligible_users, search.runtime, search.clock))
        alone, split = (_at_least(search, choose(plan), half) for choose in (_best_product_alone, _split))
    return {"optimum_lower_bound": alone, "refined_lower_bound": max(alone, split)}


def _best_product_alone(plan: Plan) -> Seeds:
    """The whole budget goes to one campaign."""

    def spent_on(only: int) -> tuple[float, Seeds]:
        ranking = by_gain_per_cost(plan.instance.limits)
        add_while_scoring(plan, ranking, lambda c: plan.gains(c) if c == only else None, plan.negligible)
        outcome = plan.value, plan.ledger.chosen()
        plan.roll_back()
        return outcome

    return max(map(spent_on, range(len(plan.ledger.seeds))))[1]


def _split(plan: Plan) -> Seeds:
    """Each campaign gets its seed set of the best ratio of profit to cost, the best ratio first.

    As gains diminish, that set is always a single seed. The paper stops there; here the rest is spent too.
    """
    ranking = by_gain_per_cost(plan.instance.limits)
    served = [len(own) for own in plan.ledger.seeds]
    add_while_scoring(
        plan, ranking, lambda c: plan.gains(c) if len(plan.ledger.seeds[c]) == served[c] else None, plan.negligible
    )
    fill(plan, ranking)
    return plan.ledger.chosen()


def _at_least(search: Search, seeds: Seeds, first_shard: int) -> float:
    measures = search.measures
    tally = Tally(measures, seeds, search.runtime)
    for pool, shards in enumerate(search.shards):
        tally.add(pool, shards[first_shard:])
    ceiling, pools, _ = measures.total_revenue_range()
    seen, sets = sum(map(tally.as_sampled, measures.revenue)), sum(s.sets for s in search.shards[0][first_shard:])
    # The kernels hold worths as 32-bit floats.
    return pools * true_at_least(seen * (1 - 1e-6) / pools, ceiling, sets * pools, _RISK / 2 / len(LEVELS))

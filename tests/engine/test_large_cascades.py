"""Sentinels for campaigns that earn, on a network whose cascades are certain, so that every answer can be counted."""

import numpy as np
import pytest

from app.engine.model.problem import Parameters, Quota
from app.engine.precompute import precompute
from app.engine.runtime import Clock, Runtime
from app.engine.sampling.estimators import Estimators
from app.engine.sentinels.for_revenue import sentinels_for_revenue
from app.engine.solve import solve
from app.engine.tuning import Tuning
from tests.engine.tiny import campaign_of, mask, network_of, problem_of

pytestmark = pytest.mark.slow

# Any of the first 1,000 users sets off them all. Users 1,000 to 1,005 lead 12, 10, 8, 6, 4 and 2 others of their own.
_RING = [(user, (user + step) % 1000, 1) for user in range(1000) for step in (1, 31)]
_LEADERS = np.repeat(np.arange(1000, 1006), [12, 10, 8, 6, 4, 2])
NETWORK = network_of(_RING + [(leader, 1006 + n, 1) for n, leader in enumerate(_LEADERS)])
USERS = NETWORK.users


def run(*campaigns, runtime=None, **rules):
    """Whole sets would not fit in this memory."""
    return solve(problem_of(*campaigns, **rules), Parameters(), runtime or Runtime(memory_limit=32 << 20))


def outside_the_core(seeds):
    return sorted(user for user in seeds if user >= 1000)


def test_one_campaign_gets_the_core_and_the_best_of_the_rest():
    result = run(campaign_of(NETWORK, max_seeds=4))
    assert (result.stopped, result.details, outside_the_core(result.seeds[0])) == (
        "target",
        {"anchors": 1},
        [1000, 1001, 1002],
    )
    assert result.revenue.low <= 1033 <= min(result.revenue.high, result.certificate.proved_bound)
    assert result.baseline.revenue.low <= 40 <= result.baseline.revenue.high < 50  # the four leaders, with no sentinel


def test_campaigns_under_a_cap_each_get_their_own():
    result = run(*(campaign_of(NETWORK, payment, max_seeds=2) for payment in (1, 2, 3)))
    assert (result.stopped, [outside_the_core(own) for own in result.seeds]) == ("target", [[1002], [1001], [1000]])
    assert result.revenue.low <= 1009 + 2 * 1011 + 3 * 1013 <= result.certificate.proved_bound


def test_under_a_budget_the_sentinel_is_a_cheap_one():
    costs = np.where(mask(USERS, [500]) | (np.arange(USERS) >= 1000), 1, 3)
    result = run(campaign_of(NETWORK, costs=costs, budget=4))
    assert sorted(result.seeds[0]) == [500, 1000, 1001, 1002] and result.certificate.ratio >= 0.95


def test_a_cap_on_payments_stops_at_the_sentinel():
    result = run(campaign_of(NETWORK, max_seeds=4, max_payment=600))
    assert (len(result.seeds[0]), result.revenue.mean, result.certificate.bound) == (1, 600, 600)


def test_a_committed_hub_serves_as_the_sentinel():
    result = run(campaign_of(NETWORK, max_seeds=2, committed=(7,)))
    assert (result.seeds, result.stopped, result.details) == (((7, 1000),), "target", {})


def test_a_quota_is_still_met():
    result = run(campaign_of(NETWORK, max_seeds=20, quotas=(Quota(mask(USERS, [1005, 1047]), 2),)))
    assert result.campaigns[0].quotas[0].met and result.details["anchors"] == 1


def test_a_precomputed_index_is_small_and_is_all_that_a_round_needs():
    hub = [(0, user, 1) for user in range(2, 1000) if user != 31]  # so that the baseline has the sentinel too
    network, runtime = network_of(_RING + hub, 1100), Runtime(memory_limit=32 << 20)
    assert not precompute(network, "ic", None, 500_000, 0, runtime).stopped_early
    assert run(campaign_of(network, max_seeds=10), runtime=runtime).cache == "hit"


def test_campaigns_go_on_sharing_whole_sets_where_sentinels_would_cut_too_little():
    # 20 separate rings of 30 users. Each campaign's committed seed would cut one set in 20, in a collection of its own.
    rings = network_of([(user, user // 30 * 30 + (user + 1) % 30, 1) for user in range(600)])
    campaigns = [campaign_of(rings, max_seeds=2, committed=(30 * n,)) for n in range(4)]
    runtime = Runtime()
    posed = [
        sentinels_for_revenue(Estimators(problem_of(*own), 0, "selection"), 0, 0.95, runtime, Clock(runtime, 60))
        for own in (campaigns[:1], campaigns)
    ]
    assert posed[0].campaigns[0].has_sentinels and posed[1] is None


def test_no_sentinel_is_sought_where_whole_sets_take_less_than_a_sweep_of_the_edges():
    def seeded(first_sets, wins):
        runtime = Runtime(tuning=Tuning(first_sets=first_sets, users_per_first_set=USERS, wins_to_certify=wins))
        estimators = Estimators(problem_of(campaign_of(NETWORK, max_seeds=4)), 0, "selection")
        return sentinels_for_revenue(estimators, 0, 0.95, runtime, Clock(runtime, 60))

    assert seeded(first_sets=100, wins=2) and seeded(first_sets=4, wins=100) and not seeded(first_sets=4, wins=2)

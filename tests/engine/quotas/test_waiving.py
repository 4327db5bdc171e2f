"""A quota that cannot be met gives no priority to a campaign that gets no best effort."""

import pytest

from app.engine.model.problem import Parameters, Quota
from app.engine.solve import solve
from tests.engine.solvers.test_optimiser import stars
from tests.engine.tiny import campaign_of, frozen, mask, problem_of

HUBS = stars(39, 29, 19, 9, 4)  # they reach 40, 30, 20, 10 and 5
EVERYBODY = mask(105, range(105))


def asking(*reaches, seeds=1, best_effort=False, **fields):
    quotas = tuple(Quota(EVERYBODY, reach) for reach in reaches)
    return campaign_of(HUBS, 0.01, max_seeds=seeds, quotas=quotas, best_effort=best_effort, **fields)


def verdicts(result):
    return [(quota.met, quota.waived) for campaign in result.campaigns for quota in campaign.quotas]


@pytest.mark.parametrize("time_limit", [300, 0])
def test_an_impossible_quota_takes_nothing_from_a_campaign_that_pays(time_limit):
    problem = problem_of(asking(100, seeds=2), campaign_of(HUBS, max_seeds=2))
    result = solve(problem, Parameters(time_limit=time_limit), frozen())
    assert (verdicts(result), result.quota_cost) == ([(False, True)], 0)
    assert set(result.seeds[1]) == {0, 1} if time_limit else 0 in result.seeds[1]  # with no time, the sample is tiny
    assert any("no priority" in warning for warning in result.warnings)


def test_the_hosts_own_campaign_keeps_the_best_effort():
    result = solve(problem_of(asking(100, seeds=2, best_effort=True), campaign_of(HUBS, max_seeds=2)))
    assert (set(result.seeds[0]), verdicts(result)) == ({0, 1}, [(False, False)])
    assert result.quota_cost == pytest.approx(0.99 * 40, abs=1)


def test_its_other_quotas_and_its_audiences_keep_their_places():
    result = solve(problem_of(asking(100, 25, 90, audiences=(mask(105, [1]),)), campaign_of(HUBS, max_seeds=1)))
    assert (result.seeds, verdicts(result)) == (((1,), (0,)), [(False, True), (True, False), (False, True)])
    assert [audience.mean for audience in result.campaigns[0].audiences] == [1]


def test_of_two_quotas_that_need_the_same_user_one_is_met():
    result = solve(problem_of(asking(38), asking(35), campaign_of(HUBS, max_seeds=1)))
    assert sorted(verdicts(result)) == [(False, True), (True, False)] and result.seeds[2] == (1,)


@pytest.mark.parametrize("solver", ["auto", "ms_greedy", "ms_independent", "ms_incremental", "degree"])
def test_the_cheapest_cover_spends_nothing_on_it(solver):
    result = solve(problem_of(asking(100), objective="min_cost"), Parameters(solver))
    assert (result.seeds, verdicts(result), result.certificate.ratio) == (((),), [(False, True)], 0)

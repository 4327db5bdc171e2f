"""No figure lies outside what the seeds can do, by a search of the edges that is written here."""

from dataclasses import replace

import numpy as np
import pytest

from app.engine.evaluation import evaluate
from app.engine.model.problem import MONEY_UNIT, Parameters
from app.engine.solve import solve
from tests.engine.tiny import (
    campaign_of,
    mask,
    network_of,
    one_thread,
    problem_of,
    random_problem,
    with_payment_caps,
    with_quotas_scaled,
)

ROUNDING = 1e-9


def within_reach(campaign, seeds, blocked):
    edges = list(zip(campaign.network.sources.tolist(), campaign.network.targets().tolist(), strict=True))
    reached = set(seeds)
    for _ in range(campaign.network.users if campaign.deadline is None else campaign.deadline):
        reached |= {target for source, target in edges if source in reached and target not in blocked}
    return list(reached)


def assert_within(interval, least, most):
    assert least - ROUNDING <= interval.low <= interval.mean <= interval.high <= most + ROUNDING


def assert_possible(problem, result):
    seeds = [[seed.user for seed in outcome.seeds] for outcome in result.campaigns]
    offers, sure, possible = np.full((len(seeds), problem.users), -1.0), 0, 0
    for number, (campaign, outcome, own) in enumerate(zip(problem.campaigns, result.campaigns, seeds, strict=True)):
        adopted = set(np.flatnonzero(problem.adopters(campaign)))
        users = within_reach(campaign, own, adopted.union(*seeds) if problem.competition else adopted)
        cap = np.inf if campaign.max_payment is None else campaign.max_payment / MONEY_UNIT
        least, most, alone = (
            min(campaign.payments[adopters].sum(), cap)
            for adopters in (own, users, within_reach(campaign, own, adopted))
        )
        assert_within(outcome.revenue, least, most)
        assert_within(outcome.reach, len(own), len(users))
        segments = [*(quota.segment for quota in campaign.quotas), *campaign.audiences]
        for segment, reach in zip(segments, [*(q.reach for q in outcome.quotas), *outcome.audiences], strict=True):
            assert_within(reach, segment[own].sum(), segment[users].sum())
        if problem.competition:
            assert_within(outcome.lost_to_rivals, 0, alone - least)
            assert outcome.lost_to_rivals.mean + outcome.revenue.mean <= alone + ROUNDING
        assert sum(seed.marginal_revenue for seed in outcome.seeds) == pytest.approx(outcome.revenue.mean)
        offers[number, users], sure, possible = campaign.payments[users], sure + least, possible + most
    if problem.competition:
        possible = min(possible, offers.max(axis=0).clip(0).sum())
        assert sum(o.reach.mean for o in result.campaigns) <= (offers.max(axis=0) >= 0).sum() + ROUNDING
    assert_within(result.revenue, sure, possible)
    assert sum(outcome.revenue.mean for outcome in result.campaigns) == pytest.approx(result.revenue.mean)


@pytest.mark.parametrize("random_seed", range(8))
def test_two_rivals_reach_no_more_than_three_users_between_them(random_seed):
    network = network_of([(0, 2, 1), (1, 2, 1)])
    problem = problem_of(*(campaign_of(network, max_seeds=1, name=name) for name in "ab"), competition=True)
    result = solve(problem, Parameters(random_seed=random_seed), one_thread())
    assert_possible(problem, result)
    assert_within(result.baseline.revenue, 2, 3)


@pytest.mark.parametrize("seed", range(48))
def test_allocations_and_evaluations_keep_to_what_is_possible(seed):
    problem = with_quotas_scaled(random_problem(seed, 6, 7, quotas=seed % 3 == 0, competition=seed % 2 > 0), 0.5)
    problem = with_payment_caps(problem, seed) if seed % 5 == 0 else problem
    more = {"audiences": (mask(6, [1, 2, 3]),), "adopted": mask(6, [5] if seed % 4 > 1 else [])}
    problem = replace(problem, campaigns=tuple(replace(campaign, **more) for campaign in problem.campaigns))
    result = solve(problem, Parameters(target_ratio=0.3, random_seed=seed, measure_limits=False), one_thread())
    assert_possible(problem, result)
    assert_possible(problem, evaluate(problem, result.seeds, tolerance=0.3, runtime=one_thread()))

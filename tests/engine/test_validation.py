from dataclasses import replace

import pytest

from app.engine.errors import Refusal
from app.engine.model.network import NetworkOutline
from app.engine.model.problem import GroupCap, Parameters, Quota
from app.engine.solve import solve
from app.engine.solvers.registry import SOLVERS
from app.engine.validation import check, check_evaluation
from tests.engine.tiny import campaign_of, mask, network_of, problem_of, random_problem

NETWORK = network_of([(0, 1, 0.5), (1, 2, 0.5)])
EVERYBODY = mask(3, range(3))


def campaign(**fields):
    return campaign_of(NETWORK, **({"max_seeds": 2} | fields))


def outlined(problem):
    def outline(network):
        return NetworkOutline(network.key, network.users, network.edges, network.has_delays)

    return replace(problem, campaigns=tuple(replace(c, network=outline(c.network)) for c in problem.campaigns))


@pytest.mark.parametrize(
    ("problem", "pointer", "words"),
    [
        (problem_of(campaign(), campaign(max_seeds=None)), "/campaign_ids/1", "no limit"),
        (problem_of(campaign(max_seeds=None, budget=5, costs=0)), "/campaign_ids/0", "no limit"),
        (problem_of(campaign(payments=0)), "/campaign_ids/0", "pays for no user"),
        (problem_of(campaign(quotas=(Quota(mask(3, [0, 1]), 3),))), "/campaign_ids/0", "segment has 2 users"),
        (problem_of(campaign(), objective="min_cost"), "/objective", "needs a campaign with `quotas`"),
        (problem_of(campaign(), model="continuous"), "/model", "needs delays"),
        (problem_of(campaign(), fatigue=(1.5,)), "/fatigue", "from 0 to 1"),
        (
            problem_of(campaign(quotas=(Quota(EVERYBODY, 1),)), competition=True, objective="min_cost"),
            "/competition",
            "`min_cost`",
        ),
        (problem_of(campaign(), campaign_of(network_of([(0, 2, 1)])), competition=True), "/competition", "one network"),
        (problem_of(campaign(committed=(0, 1, 2))), "/committed", "3 seeds, over its `max_seeds` of 2"),
        (problem_of(campaign(committed=(0, 0))), "/committed", "listed twice"),
        (problem_of(campaign(committed=(0,), costs=0.3, budget=0.2)), "/committed", "costs 0.3, over its `budget`"),
        (problem_of(campaign(committed=(0,), costs=[None, 1, 1])), "/committed", "no price"),
        (problem_of(campaign(committed=(0,)), candidates=mask(3, [1])), "/committed", "`candidates`"),
        (problem_of(campaign(committed=(0,)), campaign(committed=(0,))), "/committed", "`user_cap`"),
        (problem_of(campaign(committed=(0, 1)), group_caps=(GroupCap(EVERYBODY, 1),)), "/committed", "`group_caps`"),
        (problem_of(campaign(committed=(0, 1)), shared_budget=1), "/committed", "`shared_budget`"),
    ],
)
def test_a_fault_is_named(problem, pointer, words):
    with pytest.raises(Refusal, match=words) as refusal:
        check(outlined(problem), Parameters())
    assert refusal.value.pointer == pointer


@pytest.mark.parametrize(
    ("parameters", "pointer", "words"),
    [
        (Parameters("gredy"), "/solver", "Did you mean `greedy`"),
        (Parameters("auto", {"delta": 0.1}), "/solver_options/delta", "would ignore"),
        (Parameters("greedy"), "/solver", "cannot honour `competition`. `auto` can"),
    ],
)
def test_a_solver_refuses_what_it_would_ignore(parameters, pointer, words):
    with pytest.raises(Refusal, match=words) as refusal:
        check(problem_of(campaign(), competition=True), parameters)
    assert refusal.value.pointer == pointer


def test_only_a_group_cap_on_every_candidate_bounds_a_campaign():
    unbounded, caps = campaign(max_seeds=None), (GroupCap(mask(3, [0, 1]), 1),)
    check(problem_of(unbounded, group_caps=caps, candidates=mask(3, [0, 1])), Parameters())
    with pytest.raises(Refusal, match="no limit"):
        check(problem_of(unbounded, group_caps=caps), Parameters())


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_problem_gets_the_same_verdict_without_its_edges(solver):
    def verdict(problem):
        try:
            check(problem, Parameters(solver))
            check_evaluation(problem, ((0,), (1,)))
        except Refusal as refusal:
            return refusal.detail

    kinds = [{}, {"competition": True}, {"quotas": True, "objective": "min_cost"}, {"model": "continuous"}]
    problems = [random_problem(seed, **kind) for seed in range(12) for kind in kinds]
    verdicts = [verdict(problem) for problem in problems]
    assert None in verdicts
    assert [verdict(outlined(problem)) for problem in problems] == verdicts


def test_nothing_is_solved_without_edges():
    with pytest.raises(AttributeError):
        solve(outlined(problem_of(campaign())))

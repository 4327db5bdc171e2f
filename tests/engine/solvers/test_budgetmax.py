import itertools
from dataclasses import replace

import numpy as np
import pytest

from app.engine.errors import Refusal
from app.engine.model.problem import GroupCap, Parameters
from app.engine.search.plan import Plan
from app.engine.search.threshold_greedy import ThresholdGreedy
from app.engine.solve import solve
from tests.engine.search.test_plan import search_of
from tests.engine.solvers.on_sample import choice_for, choose, loners, share_of_optimum, value_of
from tests.engine.tiny import campaign_of, mask, network_of, one_thread, problem_of, random_problem

NESTED = (GroupCap(mask(5, [0, 1]), 1), GroupCap(mask(5, [0, 1, 2, 3]), 3))


def papers_problem(seed, uniform):
    """A network of Weibull delays for each product, with a deadline, under nested caps."""
    generator, campaigns = np.random.default_rng(seed), []
    for _ in range(2):
        pairs = generator.permutation(list(itertools.permutations(range(5), 2)))[:7]
        shape, scale = generator.uniform(1, 10, (2, 7))
        network = network_of([(u, v, 1) for u, v in pairs], 5, shape=shape, scale=scale)
        costs = 0.5 if uniform else generator.integers(1, 11, 5) / 10
        campaigns.append(campaign_of(network, generator.uniform(0.5, 2), costs, budget=1, deadline=5))
    return problem_of(*campaigns, model="continuous", user_cap=1 + seed % 2, group_caps=NESTED)


def scanned(search, density, delta):
    """Algorithm 2 as printed: every pair is looked at, at every threshold."""
    plan = Plan(search.everyone)
    packing, costs = plan.packing, plan.instance.limits.costs
    pairs = list(itertools.product(range(len(costs)), range(len(plan.instance.users))))
    least = [density * own / max(packing.headroom(campaign)[0], 1) for campaign, own in enumerate(costs)]

    def gain(campaign, user):
        found = plan.gains(campaign)[user]
        return found if packing.allows(campaign, user) and found >= max(least[campaign][user], 1e-7) else 0

    threshold = max(itertools.starmap(gain, pairs))
    while any(itertools.starmap(gain, pairs)):
        for pair in pairs:
            if gain(*pair) >= threshold * (1 - 1e-9):
                plan.add(*pair)
        threshold /= 1 + delta
    return packing.chosen(), plan.value


@pytest.mark.parametrize("seed", range(25))
def test_the_kernel_chooses_what_the_printed_algorithm_does(seed):
    drawn = random_problem(seed, users=8, edges=12, campaigns=3)
    roomy = tuple(replace(campaign, max_seeds=4, budget=2_300_000) for campaign in drawn.campaigns)
    search = search_of(replace(drawn, campaigns=roomy), 6)
    for density, delta in ((0, 0.05), (0, 1), (2.1, 0.3), (6.1, 0.3)):
        greedy = ThresholdGreedy(search.everyone, [True] * 3, delta)
        run, (seeds, value) = greedy.run(density), scanned(search, density, delta)
        assert greedy.seeds(run) == seeds
        assert greedy.committed_value + run.gain == pytest.approx(value)


@pytest.mark.parametrize("delta", [0.01, 0.4])
@pytest.mark.parametrize("uniform", [True, False])
@pytest.mark.parametrize("seed", range(8))
def test_it_is_within_its_guarantee_of_brute_force(seed, uniform, delta):
    search = search_of(papers_problem(seed, uniform), 6)
    choice = choose(search, "budgetmax", delta=delta)
    ratio = choice.details["guaranteed_ratio"]
    assert choice.details["uniform_cost"] == uniform
    assert ratio >= ((1 - 2 * delta) / 3 if uniform else 1 / (6 * (1 + 3 * delta)))  # Theorems 3 and 4
    assert share_of_optimum(search, choice.seeds) >= ratio


@pytest.mark.parametrize("seed", range(20))
def test_any_rules_are_kept_any_claim_holds_and_auto_earns_no_less(seed):
    search = search_of(random_problem(seed, users=5), 6)
    choice = choose(search, "budgetmax")
    assert share_of_optimum(search, choice.seeds) >= choice.details.get("guaranteed_ratio", 0)
    assert value_of(search, choose(search, "auto").seeds) >= value_of(search, choice.seeds) * (1 - search.tolerance)


def test_a_density_keeps_out_the_dear_user_that_gain_alone_would_take():
    problem = problem_of(campaign_of(loners(5), [3, 2, 2, 2, 2], [4, 1, 1, 1, 1], budget=4))
    choice = choice_for(problem, "budgetmax")
    assert set(choice.seeds[0]) == {1, 2, 3, 4}
    assert choice.details["density"] == pytest.approx(3, rel=0.05)


@pytest.mark.parametrize(("users", "active"), [(8, 3), (3, 0)])
def test_active_budgets_raise_the_guarantee(users, active):
    campaigns = [campaign_of(loners(users), costs=[1.01] + [1] * (users - 1), budget=4)] * 3
    choice = choice_for(problem_of(*campaigns, user_cap=3), "budgetmax")
    assert choice.details["active_budgets"] == active
    assert choice.details["guaranteed_ratio"] == pytest.approx(max(active, 1) / (8 * 1.02))
    assert ("0.367" if active else "0.122") in choice.guarantee


def test_budgets_that_are_active_only_at_the_winning_density_do_not_count():
    # Two poor campaigns spend their budgets at low densities, yet are next to nothing of the optimum.
    rich = campaign_of(loners(40), costs=[0.02] + [0.01] * 39, budget=1)
    poor = campaign_of(loners(40), 0.9, costs=[0.6] + [0.7] * 39, budget=1)
    details = choice_for(problem_of(rich, poor, poor, user_cap=3), "budgetmax").details
    assert (details["active_budgets"], details["guaranteed_ratio"]) == (2, pytest.approx(1 / (8 * 1.02)))


@pytest.mark.parametrize(
    "rules",
    [{"shared_budget": 1.5}, {"group_caps": (GroupCap(mask(5, [0, 1]), 1), GroupCap(mask(5, [1, 2]), 1))}],
    ids=["a shared budget", "groups that cross"],
)
def test_nothing_is_claimed_outside_the_papers_problem(rules):
    choice = choice_for(problem_of(*[campaign_of(loners(5), max_seeds=2)] * 2, **rules), "budgetmax")
    assert choice.guarantee is None and "guaranteed_ratio" not in choice.details


@pytest.mark.parametrize("solver", ["budgetmax", "rmg", "pmce"])
@pytest.mark.parametrize("limits", [{"budget": 0.5}, {"budget": 1, "committed": (1,)}, {"max_seeds": 0}])
def test_a_round_without_room_gets_only_its_committed_seeds(solver, limits):
    problem = problem_of(*[campaign_of(loners(3), costs=[2, 1, 1], **limits)] * 2, user_cap=2)
    assert solve(problem, Parameters(solver), one_thread()).seeds == (limits.get("committed", ()),) * 2


class TestDegreePerGroup:
    network = network_of([(hub, fan, 1) for hub in range(5) for fan in range(5, 10 - hub)])
    groups = (GroupCap(mask(10, [0, 1, 2]), 3), GroupCap(mask(10, [3, 4]), 3))

    @pytest.mark.parametrize(("per_group", "seeds"), [(False, (0, 1, 2)), (True, (0, 3, 1))])
    def test_groups_take_turns(self, per_group, seeds):
        campaign = campaign_of(self.network, max_seeds=3)
        problem = problem_of(campaign, group_caps=self.groups, candidates=mask(10, range(5)))
        assert choice_for(problem, "degree", per_group=per_group).seeds == (seeds,)

    def test_it_needs_groups(self):
        with pytest.raises(Refusal, match="needs `group_caps`"):
            choice_for(problem_of(campaign_of(self.network, max_seeds=3)), "degree", per_group=True)

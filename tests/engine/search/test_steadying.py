"""Spreads with the luck taken out, against enumeration, known means and forward simulation."""

import numpy as np
import pytest

from app.engine.evaluation import evaluate
from app.engine.model.network import Network
from app.engine.model.problem import Parameters
from app.engine.search.steadying import count_walks, steadied
from app.engine.solve import solve
from app.engine.solvers import auto
from tests.engine.tiny import campaign_of, exact_revenue, network_of, one_thread, problem_of


def many_cheap_seeds(users=4000):
    """Prices rise with followers, so most users are about equally good for theirs."""
    ends = np.random.default_rng(0).integers(users, size=(2, 3 * users))
    targets, sources = np.divmod(np.unique(np.r_[ends[0] * users + ends[1], ends[1] * users + ends[0]]), users)
    targets, sources = targets[targets != sources], sources[targets != sources]
    network = Network.from_edges("cheap", users, sources, targets, 0.6 / np.bincount(targets)[targets])
    return problem_of(campaign_of(network, costs=5 + network.out_degrees() / 2, budget=800))


def test_on_a_tree_the_walks_give_the_exact_spread():
    edges = [(0, 1, 0.5), (1, 0, 0.3), (1, 2, 0.9), (2, 1, 0.4), (3, 1, 0.7), (2, 4, 0.2), (4, 2, 0.6), (4, 5, 0.8)]
    network, payments = network_of(edges), np.arange(1.0, 7)
    problem = problem_of(campaign_of(network, payments, max_seeds=1))
    walks = count_walks(network.offsets, network.sources, network.probability, payments)
    assert walks[-1] == pytest.approx([exact_revenue(problem, ((user,),)) for user in range(6)], rel=1e-5)


@pytest.mark.parametrize(("misfit", "most_error"), [(0.02, 0.05), (0.3, 0.8), (1.5, 1.1)])
def test_counts_come_nearer_to_their_means_as_far_as_the_walks_tell(misfit, most_error):
    generator = np.random.default_rng(0)
    walks = np.vstack([np.ones(5000), 1 + generator.exponential(2, 5000)])
    means = 5 * walks[1] * generator.lognormal(0, misfit, 5000)
    counts = generator.poisson(means).astype(np.float64)
    assert np.mean((steadied(counts, walks) - means) ** 2) < most_error * np.mean((counts - means) ** 2)


def test_a_first_answer_earns_more_than_the_samples_own_best(monkeypatch):
    problem, quick = many_cheap_seeds(), Parameters(target_ratio=0.4)
    steady = solve(problem, quick, one_thread())
    monkeypatch.setattr(auto, "can_steady", lambda sample: False)
    plain = solve(problem, quick, one_thread())
    earned, other = (evaluate(problem, each.seeds, tolerance=0.005).revenue for each in (steady, plain))
    assert earned.low > 1.05 * other.high
    assert steady.revenue.low <= earned.mean <= steady.revenue.high

"""The baselines' order, on more users than they sort at first."""

import numpy as np

from app.engine.network import Network
from app.engine.solvers.baselines import most_followed
from tests.engine.search.test_plan import search_of
from tests.engine.tiny import campaign_of, problem_of


def test_campaigns_take_turns_down_the_whole_list_of_the_most_followed():
    generator, users = np.random.default_rng(0), 3000
    sources, targets = np.unique(generator.integers(users, size=(2, 30_000)), axis=1)
    sources, targets = sources[sources != targets], targets[sources != targets]
    network = Network.from_edges("many", users, sources, targets, np.full(len(sources), 0.01))
    followers = np.bincount(sources, minlength=users)
    ranked = sorted(range(users), key=lambda user: -followers[user])
    problem = problem_of(campaign_of(network, max_seeds=users), campaign_of(network, max_seeds=1200))
    first, second = most_followed(search_of(problem, shards=1))
    assert (list(first), list(second)) == (ranked[:2400:2] + ranked[2400:], ranked[1:2400:2])

"""Singleton spreads, against adding up its sets."""

from dataclasses import replace

import numpy as np
import pytest

from app.engine.sampling.collection import RRCollection
from app.engine.search.sample import Sample
from tests.engine.search.test_plan import search_of, shards_of
from tests.engine.tiny import campaign_of, network_of, problem_of


def test_a_users_singleton_spread_is_the_same_on_any_number_of_threads():
    network = network_of([(user, (user + step) % 20, 0.3) for user in range(20) for step in (1, 3)])
    search = search_of(problem_of(campaign_of(network, np.linspace(1, 1.3, 20), max_seeds=1)), shards=7)
    estimator, sums = search.sample.estimators.revenue[0], np.zeros(20)
    for shard in shards_of(search.sample):
        for members in np.split(shard.members, shard.offsets[1:-1]):
            sums[members] += estimator.root_weights[min(members[0], len(estimator.root_weights) - 1)]
    runtime = replace(search.sample.runtime, threads=3)
    threaded = Sample(
        search.sample.estimators, [RRCollection(shards_of(search.sample), runtime)], runtime, search.clock
    )
    assert search.sample.singleton_spreads(estimator) == pytest.approx(sums * estimator.ceiling / search.sample.sets)
    assert np.array_equal(threaded.singleton_spreads(estimator), search.sample.singleton_spreads(estimator))

"""What each user is worth alone, against adding up its sets."""

from dataclasses import replace

import numpy as np
import pytest

from app.engine.search.context import Search
from tests.engine.search.test_plan import search_of
from tests.engine.tiny import campaign_of, network_of, problem_of


def test_a_users_worth_alone_is_the_same_on_any_number_of_threads():
    network = network_of([(user, (user + step) % 20, 0.3) for user in range(20) for step in (1, 3)])
    search = search_of(problem_of(campaign_of(network, np.linspace(1, 1.3, 20), max_seeds=1)), shards=7)
    measure, sums = search.measures.revenue[0], np.zeros(20)
    for shard in search.shards[0]:
        for members in np.split(shard.members, shard.offsets[1:-1]):
            sums[members] += measure.worth[min(members[0], len(measure.worth) - 1)]
    threaded = Search(search.measures, search.shards, replace(search.runtime, threads=3), search.clock)
    assert search.singles(measure) == pytest.approx(sums * measure.ceiling / search.sets)
    assert np.array_equal(threaded.singles(measure), search.singles(measure))

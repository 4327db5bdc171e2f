"""The two kinds of index that cheapest covers use: sets cut short at sentinels, and roots that take turns."""

import numpy as np
import pytest

from app.engine.index import IndexSpec, shards_for
from app.engine.model.network import Network
from tests.engine.sampling.test_shards import assert_near, sampled
from tests.engine.tiny import campaign_of, exact_adoption, mask, network_of, problem_of, random_network


@pytest.mark.parametrize("deadline", [None, 0, 1, 2])
@pytest.mark.parametrize("seed", range(3))
def test_seeds_that_include_the_sentinels_win_cut_sets_as_often_as_they_do_forwards(seed, deadline):
    network = random_network(np.random.default_rng(seed), 7, 12)
    spec = IndexSpec(network, "ic", deadline, sentinels=mask(7, [1, 4]), in_turn=True)
    sets, members, _, roots = sampled(spec, range(shards_for(50_000)))
    problem = problem_of(campaign_of(network, deadline=deadline))
    for seeds in [(1, 4), (1, 4, 0), (1, 4, 2, 6)]:
        won = np.bincount(roots[np.unique(sets[np.isin(members, seeds)])], minlength=7)
        assert_near(won / np.bincount(roots), exact_adoption(problem, (seeds,))[0], len(roots) // 7)


@pytest.mark.parametrize(("least", "most"), [(0, 0.02), (0, 0.5), (0.3, 0.3), (0.8, 1)])
def test_edges_are_each_live_with_their_own_chance_in_one_batch_or_many(least, most):
    chances = np.random.default_rng(0).uniform(least, most, 150)
    network = network_of([(source, 150, chance) for source, chance in enumerate(chances)], 152)
    spec = IndexSpec(network, "ic", roots=mask(152, [150]) * 1.0, sentinels=mask(152, [151]))
    sets, members, _, roots = sampled(spec, range(shards_for(30_000)))
    assert_near(np.bincount(members)[:150] / len(roots), chances, len(roots))
    assert np.bincount(sets).var() == pytest.approx(chances @ (1 - chances), rel=0.05)  # and independently


def test_a_set_without_a_sentinel_is_whole_even_if_it_outgrows_the_scratch_space():
    users = 1_100_000
    chain = Network.from_edges("long-chain", users, range(1, users - 1), range(2, users), 1.0)
    spec = IndexSpec(
        chain, "ic", roots=mask(users, [*range(63), users - 1]) / 64, sentinels=mask(users, [0]), in_turn=True
    )
    sets, _, _, roots = sampled(spec, [0])
    assert np.array_equal(np.bincount(sets), np.maximum(roots, 1))


@pytest.mark.parametrize("audience", [range(10), [2, 3, 7]])
def test_roots_that_take_turns_come_equally_often(audience):
    chances = None if len(audience) == 10 else mask(10, audience) / 3
    *_, roots = sampled(IndexSpec(network_of([], 10), "ic", roots=chances, in_turn=True), range(4))
    users, counts = np.unique(roots, return_counts=True)
    assert users.tolist() == list(audience) and np.ptp(counts) <= 1

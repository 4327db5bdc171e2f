"""The sampler against exact values: the chance that a user is in a set, and that it comes first."""

import math

import numpy as np
import pytest

from app.engine.errors import Cancelled, MemoryFull
from app.engine.index import FULL_SHARD_SETS, IndexSpec, sets_before, shards_for
from app.engine.model.network import Network
from app.engine.runtime import Runtime
from app.engine.sampling.shards import sample_shards
from tests.engine.tiny import campaign_of, exact_adoption, mask, network_of, one_thread, problem_of, random_network

SHARDS = range(shards_for(2 * FULL_SHARD_SETS))


def sampled(spec, numbers=SHARDS):
    """Each member's set, the members, their times, and each set's root."""
    shards = sample_shards(spec, numbers, one_thread())
    lengths = np.concatenate([np.diff(shard.offsets) for shard in shards])
    members = np.concatenate([shard.members for shard in shards])
    roots = members[np.cumsum(lengths) - lengths]
    return np.repeat(np.arange(len(lengths)), lengths), members, np.concatenate([s.times for s in shards]), roots


def first_seed_shares(spec, seeds):
    """[seeds, users]: the share of each root's sets in which that seed comes before the others."""
    sets, members, _, roots = sampled(spec)
    hits = np.flatnonzero(np.isin(members, seeds))
    firsts = hits[np.unique(sets[hits], return_index=True)[1]]
    users = spec.network.users
    won = [np.bincount(roots[sets[firsts[members[firsts] == seed]]], minlength=users) for seed in seeds]
    return won / np.maximum(np.bincount(roots, minlength=users), 1), np.bincount(roots).max()


def assert_near(shares, expected, draws):
    expected = np.asarray(expected)
    assert np.all(np.abs(shares - expected) <= 5 * np.sqrt(np.abs(expected * (1 - expected)) / draws) + 1e-7)


@pytest.mark.parametrize("model", ["ic", "lt"])
@pytest.mark.parametrize("seed", range(6))
def test_the_first_seed_in_a_set_wins_as_often_as_it_does_forwards(model, seed):
    network, deadline = random_network(np.random.default_rng(seed), 7, 12), [None, 2, 1][seed % 3]
    rivals = problem_of(*[campaign_of(network, deadline=deadline)] * 3, model=model, competition=True)
    shares, draws = first_seed_shares(IndexSpec(network, model, deadline), [0, 1, 2])
    assert_near(shares, exact_adoption(rivals, ((0,), (1,), (2,))), draws)


@pytest.mark.parametrize(
    "chances",
    [[0.3] * 3, [0.9, 0.05, 0.3], [0.6, 0.01, 0.2], [1, 1, 1], [1, 0.5, 0], [0.8] * 3, [0.001, 0.002, 0.0005]],
    ids=str,
)
def test_ties_fall_evenly_however_the_edges_are_drawn(chances):
    network = network_of([(source, 3, chance) for source, chance in enumerate(chances)])
    rivals = problem_of(*[campaign_of(network)] * 3, competition=True)
    shares, draws = first_seed_shares(IndexSpec(network, "ic"), [0, 1, 2])
    assert_near(shares, exact_adoption(rivals, ((0,), (1,), (2,))), draws)


@pytest.mark.parametrize("scale", [0.002, 0.02, 0.3])
@pytest.mark.parametrize("even", [True, False])
def test_a_hubs_edges_are_live_independently(scale, even):
    chances = np.full(200, scale) if even else scale * np.random.default_rng(0).uniform(0.1, 2, 200)
    network = network_of([(source, 200, chance) for source, chance in enumerate(chances)])
    sets, members, _, roots = sampled(IndexSpec(network, "ic", roots=mask(201, [200]) * 1.0), SHARDS[:-2])
    assert_near(np.bincount(members)[:200] / len(roots), chances, len(roots))
    assert np.bincount(sets).var() == pytest.approx((chances * (1 - chances)).sum(), rel=0.05)


def test_roots_follow_the_given_chances():
    chances = np.array([0.5, 0, 0.3, 0.199, 0.001])
    *_, roots = sampled(IndexSpec(network_of([], 5), "ic", roots=chances))
    assert_near(np.bincount(roots) / len(roots), chances, len(roots))


@pytest.mark.parametrize("model", ["ic", "lt"])
def test_times_are_steps_from_the_root(model):
    sets, members, times, roots = sampled(IndexSpec(network_of([(0, 1, 1), (1, 2, 1)]), model, timed=True), [0])
    assert np.array_equal(times, roots[sets] - members)


@pytest.mark.parametrize("seed", range(4))
def test_sets_for_a_least_fatigue_hold_a_seed_as_often_as_any_fatigue_would(seed):
    network = random_network(np.random.default_rng(seed), 6, 14)
    shares, draws = first_seed_shares(IndexSpec(network, "lt", least_fatigue=0.2), [0])
    problem = problem_of(*[campaign_of(network)] * 3, model="lt", fatigue=(1, 0.2))
    for tired in [(1, 2, 3, 4, 5), (1,), (2, 4), ()]:
        assert np.all(shares[0] >= exact_adoption(problem, ((0,), tired, tired))[0] - 2.5 / math.sqrt(draws))


class TestContinuous:
    def reach(self, network, deadline, seeds=(0,)):
        return first_seed_shares(IndexSpec(network, "continuous", deadline), list(seeds))

    def test_delays_add_up_along_a_chain(self):
        shares, draws = self.reach(network_of([(0, 1, 1), (1, 2, 1)], scale=1), 1.5)
        assert_near(shares[0], [1, 1 - math.exp(-1.5), 1 - 2.5 * math.exp(-1.5)], draws)

    def test_the_quicker_of_two_paths_counts(self):
        shares, draws = self.reach(network_of([(0, 1, 1), (1, 3, 1), (0, 2, 1), (2, 3, 1)], scale=0.5), 1)
        assert_near(shares[0, 3], 1 - (3 * math.exp(-2)) ** 2, draws)

    @pytest.mark.parametrize("shape", [0.5, 3])
    def test_a_weibull_edge_with_a_probability(self, shape):
        shares, draws = self.reach(network_of([(0, 1, 0.7)], shape=shape, scale=2), 1.5)
        assert_near(shares[0, 1], 0.7 * (1 - math.exp(-((1.5 / 2) ** shape))), draws)

    def test_the_first_to_arrive_comes_first(self):
        shares, draws = self.reach(network_of([(0, 2, 1), (1, 2, 1)], scale=[1, 1 / 3]), None, (0, 1))
        assert_near(shares[:, 2], [0.25, 0.75], draws)


def dense_network(key="dense", users=1500):
    generator = np.random.default_rng(0)
    sources = np.repeat(np.arange(users), 4)
    targets = (sources + np.tile([1, 7, 50, 333], users)) % users
    return Network.from_edges(key, users, sources, targets, generator.uniform(0.5, 0.9, len(sources)), 1, 1)


@pytest.mark.parametrize("model", ["ic", "continuous"])
def test_shards_depend_on_neither_threads_nor_company_nor_the_networks_key(model):
    together = sample_shards(IndexSpec(dense_network(), model), range(6), Runtime(threads=3))
    (alone,) = sample_shards(IndexSpec(dense_network("another"), model), [5], one_thread())
    assert len(alone.members) > 1 << 20, "the shard should be too large for one pass of the kernel"
    assert np.array_equal(alone.offsets, together[5].offsets)
    assert np.array_equal(alone.members, together[5].members)
    assert all(len(set(own)) == len(own) for own in np.split(alone.members, alone.offsets[1:-1])[::20])


@pytest.mark.parametrize(
    "fields",
    [
        {"model": "ic", "timed": True},
        {"model": "lt", "in_turn": True},
        {"model": "ic", "sentinels": mask(6, [2])},
        {"model": "continuous", "deadline": 0.5, "kept": mask(6, [0]), "tilt": 3.0},
    ],
    ids=["timed", "in turn", "sentinels", "tilted"],
)
def test_a_shard_that_threads_share_is_the_same(fields):
    edges = [(0, 1, 0.7), (1, 2, 0.6), (0, 2, 0.2), (2, 3, 0.9), (3, 4, 0.5), (1, 5, 0.4)]
    spec = IndexSpec(network_of(edges, scale=1), **fields)
    for shared, alone in zip(*(sample_shards(spec, [3, 9], Runtime(threads=n)) for n in (3, 1)), strict=True):
        assert all(np.array_equal(own, vars(alone)[name]) for name, own in vars(shared).items())


def test_each_part_of_a_spec_changes_its_key_and_its_sets():
    network = random_network(np.random.default_rng(0))
    changes = [{}, {"deadline": 9}, {"random_seed": 1}, {"purpose": "forecast"}, {"roots": np.full(6, 1 / 6)}]
    specs = [IndexSpec(network, "ic", **change) for change in changes]
    assert len({spec.key for spec in specs}) == len({sampled(spec, [0])[1].tobytes() for spec in specs}) == len(specs)


def test_only_roots_and_kept_users_are_stored():
    chain = network_of([(user, user + 1, 1) for user in range(5)])
    sets, members, _, roots = sampled(IndexSpec(chain, "ic", kept=mask(6, [1, 3])), [0])
    for number, root in enumerate(roots):
        assert members[sets == number].tolist() == [root, *(user for user in (3, 1) if user < root)]


def test_sampling_stops_at_the_byte_limit_and_when_cancelled():
    spec = IndexSpec(dense_network(), "ic")
    with pytest.raises(MemoryFull):
        sample_shards(spec, [20], one_thread(), byte_limit=1 << 20)
    with pytest.raises(Cancelled):
        sample_shards(spec, [20], one_thread(cancelled=lambda: True))


@pytest.mark.parametrize("sets", [1, 64, 65, 4096, 65_536, 65_537, 1_000_000])
def test_shards_for_gives_just_enough(sets):
    assert sets_before(shards_for(sets) - 1) < sets <= sets_before(shards_for(sets))

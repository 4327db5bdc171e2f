from dataclasses import replace

import numpy as np
import pytest
from rq import Queue
from rq.serializers import JSONSerializer

from app.engine.errors import MemoryFull
from app.engine.index import IndexSpec
from app.engine.runtime import Clock, Runtime
from app.engine.sampling.shards import sample_shards
from app.engine.sampling.source import ShardSource
from app.networks.index_cache import IndexCache
from app.networks.storage import load_network
from app.networks.tables import NetworkRow
from tests.harness.api import COIN_FLIPS
from workers import batch_sampling
from workers.index_store import SharedStore, WarmIndexes
from workers.shard_batches import SHARD_QUEUE, offered

ONE_THREAD = Runtime(threads=1)
LARGE = range(11, 21)


@pytest.fixture
def spec(site):
    network_id = site.host.network(COIN_FLIPS.replace("probability", "probability,rate").replace("0.3", "0.3,2"))
    with site.database.read() as session:
        return IndexSpec(load_network(site.services, session.get(NetworkRow, network_id)).graph, "ic")


def invitations(site):
    return [job.args[0] for job in Queue(SHARD_QUEUE, site.services.redis, serializer=JSONSerializer).jobs]


def stored(site, spec):
    return IndexCache(site.services.redis, 1 << 30).present(spec)


def store_among(site, workers, limit=1 << 30):
    return SharedStore(WarmIndexes(site.services), site.services.redis, limit, bool, count_workers=lambda: workers)


def contents(shards):
    return [(shard.offsets.tobytes(), shard.members.tobytes(), shard.times.tobytes()) for shard in shards]


EVEN = np.arange(40) % 2 == 0
KINDS = {
    "plain": {},
    "targeted": {"roots": np.arange(40) / 780, "kept": EVEN, "random_seed": 2**53 + 1, "purpose": "forecast"},
    "timed": {"model": "lt", "deadline": 3, "timed": True, "least_fatigue": 0.7},
    "sentinels": {"sentinels": np.arange(40) == 4, "in_turn": True},
    "importance": {"model": "continuous", "deadline": 1.5, "kept": EVEN, "tilt": np.float64(0.7)},
}


@pytest.mark.parametrize("fields", KINDS.values(), ids=KINDS)
def test_another_worker_samples_the_very_same_shards(site, make_site, spec, fields):
    spec, own = replace(spec, **fields), []

    def sample(numbers):
        own.extend(numbers)
        for batch_id in invitations(site):
            make_site(threads=2).runner.sample_batch(batch_id)
        return sample_shards(spec, numbers, ONE_THREAD)

    shards, found = store_among(site, 2).fetch(spec, LARGE, sample)
    assert contents(shards) == contents(sample_shards(spec, LARGE, ONE_THREAD))
    assert (own, found) == ([18, 19, 20], 0)


def test_a_job_whose_batch_nobody_takes_samples_it_all_and_leaves_nothing_behind(site, spec):
    redis, seen = site.services.redis, []
    before = set(redis.keys())

    def sample(numbers):
        seen.append(len(invitations(site)))
        return sample_shards(spec, numbers, ONE_THREAD)

    assert len(store_among(site, 3).fetch(spec, LARGE, sample)[0]) == len(LARGE)
    assert set(seen) == {2}
    assert [key for key in set(redis.keys()) - before if not key.startswith(b"seedbed:index")] == []


@pytest.mark.parametrize("case", ["one worker", "small", "fatigued", "cache too small"])
def test_no_batch_is_open_where_it_could_not_help(site, spec, case):
    if case == "fatigued":
        spec = replace(spec, network=spec.network.fatigued(np.full(40, 0.5), "ic"))
    store = store_among(site, 1 if case == "one worker" else 2, 1000 if case == "cache too small" else 1 << 30)
    seen = []

    def sample(numbers):
        seen.append(len(invitations(site)))
        return sample_shards(spec, numbers, ONE_THREAD)

    store.fetch(spec, range(8) if case == "small" else LARGE, sample)
    assert seen == ([1, 0] if case == "cache too small" else [0])


def test_the_memory_limit_holds_over_all_of_a_jobs_claims(site, spec):
    limit = 4.5 * sample_shards(spec, [11], ONE_THREAD)[0].nbytes
    runtime = Runtime(store_among(site, 2), threads=1)
    with pytest.raises(MemoryFull):
        list(ShardSource(runtime, Clock(runtime, 600)).batches(spec, LARGE, limit))
    assert len(stored(site, spec)) <= 4


def test_a_worker_leaves_a_batch_in_mid_shard_for_a_queued_job_and_can_come_back(site, spec, monkeypatch):
    jobs = []

    def sample_as_a_job_arrives(*arguments, **options):
        jobs.append(site.host.upload())
        return sample_shards(*arguments, **options)

    with offered(site.services.redis, spec, range(4), 2):
        (batch_id,) = invitations(site)
        with monkeypatch.context() as patch:
            patch.setattr(batch_sampling, "_LOOK_SECONDS", 0)
            patch.setattr(batch_sampling, "sample_shards", sample_as_a_job_arrives)
            site.runner.sample_batch(batch_id)
        assert [site.host.job(job)["status"] for job in jobs] == ["succeeded"]
        assert (stored(site, spec), invitations(site)) == (set(), [batch_id] * 2)
        site.runner.sample_batch(batch_id)
    assert stored(site, spec) == {0, 1, 2, 3}


def test_a_withdrawn_batch_or_one_from_another_release_is_not_sampled(site, spec, monkeypatch):
    with offered(site.services.redis, spec, range(4), 2):
        (batch_id,) = invitations(site)
        with monkeypatch.context() as patch:
            patch.setattr("app.engine.index.INDEX_FORMAT", -1)
            site.runner.sample_batch(batch_id)
    site.runner.sample_batch(batch_id)
    assert site.services.redis.keys("seedbed:index:*") == []

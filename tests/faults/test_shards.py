"""Workers that sample one index together give one worker's result, whatever is lost on the way."""

import os
import signal
from contextlib import ExitStack

import pytest

from tests.harness.deployment import Deployment
from tests.harness.waiting import until

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("shards")]

# Cascades die out slowly on this ring, so sampling is most of the work.
RING = "source,target,probability\n" + "".join(f"{n},{(n + k) % 3000},0.3\n" for n in range(3000) for k in (1, 7, 49))
HUBS = "".join(f"hub{n % 3},{n},0.2\n" for n in range(0, 3000, 100))  # evident seeds, which are quickly found
INDEX = {"samples": 6_000_000}


class Pair:
    """A service with two workers, and what the first gave while it was alone."""

    def __init__(self, deployment):
        self.deployment, self.host = deployment, deployment.host
        deployment.serve()
        self.workers = {worker.pid: worker for worker in [deployment.worker()]}
        self.network, self.campaign = self.host.network(RING + HUBS), self.host.campaign(max_seeds=3)
        self.indexes = f"/v1/networks/{self.network}/indexes"
        self.allocation = self.allocate()
        self.host.delete(self.indexes)
        self.index = self.host.result(self.host.post(self.indexes, INDEX))
        self.shards = self.cached_shards()

    def restore(self):
        self.workers = {pid: worker for pid, worker in self.workers.items() if worker.poll() is None}
        while len(self.workers) < 2:
            worker = self.deployment.worker()
            self.workers[worker.pid] = worker
        until(lambda: self.host.get("/readyz")["workers"] == 2)
        self.host.delete(self.indexes)

    def allocate(self):
        made = self.host.allocate(self.network, self.campaign, target_ratio=0.97)
        return made["campaigns"], made["certificate"], made["index"]["cache"], made["index"]["samples"]

    def cached_shards(self):
        """Each by its checksum."""
        redis = self.deployment.redis.client
        names = redis.keys("seedbed:index:*")
        return {(name, field): stored[:4] for name in names for field, stored in redis.hscan_iter(name)}

    def sampled_by(self, pid, since=0):
        lines = self.deployment.logged("shards sampled", pid=pid)[since:]
        return [(line["index"], number) for line in lines for number in line["shards"]]

    def marks(self):
        return {pid: len(self.deployment.logged("shards sampled", pid=pid)) for pid in self.workers}

    def start_shared(self, request=INDEX):
        """Gives the job and the worker that does not own it, once that worker has sampled for it."""
        marks, job = self.marks(), self.host.post(self.indexes, request)
        (other,) = set(self.workers) - {self.deployment.running(job)}
        until(lambda: self.sampled_by(other, marks[other]))
        return job, self.workers[other]

    def ends_as_alone(self, job):
        job = self.host.ended(job)
        assert (job["attempts"], job["result"] | {"warnings": []}) == (1, self.index)


@pytest.fixture(scope="module")
def started():
    with Deployment(threads=1, log_level="debug") as deployment:
        yield Pair(deployment)


@pytest.fixture
def pair(started):
    started.restore()
    return started


def test_two_workers_sample_each_shard_once_and_the_index_is_one_workers(pair):
    marks = pair.marks()
    pair.ends_as_alone(pair.host.post(pair.indexes, INDEX))
    one, other = (pair.sampled_by(pid, since) for pid, since in marks.items())
    assert one
    assert other
    assert len(one) + len(other) == len({*one, *other})
    assert pair.cached_shards() == pair.shards


def test_an_allocation_is_shared_and_is_one_workers(pair):
    marks = pair.marks()
    assert pair.allocate() == pair.allocation
    assert all(pair.sampled_by(pid, since) for pid, since in marks.items())


@pytest.mark.parametrize("fault", ["flushed", "full"])
def test_shards_that_redis_loses_are_sampled_again(pair, fault):
    job, _ = pair.start_shared()
    with ExitStack() as outage:
        if fault == "full":
            outage.enter_context(pair.deployment.redis.full())
        else:
            pair.deployment.redis.client.flushall()
        pair.ends_as_alone(job)
    assert pair.cached_shards().items() < pair.shards.items()


def test_a_queued_job_goes_before_another_jobs_shards(pair):
    job, other = pair.start_shared({"samples": 100_000_000})
    queued = pair.host.upload()
    pair.host.result(queued)
    assert pair.deployment.running(queued) == other.pid
    since = pair.marks()[other.pid]
    until(lambda: pair.sampled_by(other.pid, since))
    assert pair.host.job(job)["status"] == "running"
    pair.host.post(f"/v1/jobs/{job['id']}/cancel")
    until(lambda: pair.deployment.logged("job abandoned", job_id=job["id"]))


def test_a_killed_workers_shards_are_sampled_again(pair):
    marks, redis = pair.marks(), pair.deployment.redis.client
    job, other = pair.start_shared()

    def frozen_with_unfinished_shards():
        other.send_signal(signal.SIGSTOP)
        os.waitpid(other.pid, os.WUNTRACED)
        claims = {name.decode(): redis.get(name) for name in redis.keys("seedbed:sampling:*")}
        claimed = {(name.split(":")[2], int(name.split(":")[3])) for name in claims}
        both_hold_some = len(set(claims.values()) - {None}) == 2
        if both_hold_some and claimed.isdisjoint(pair.sampled_by(other.pid, marks[other.pid])):
            return claimed
        return other.send_signal(signal.SIGCONT)

    claimed = until(frozen_with_unfinished_shards)
    other.kill()
    other.wait()
    pair.ends_as_alone(job)
    owner = pair.deployment.running(job)
    assert claimed <= set(pair.sampled_by(owner, marks[owner]))
    assert pair.cached_shards() == pair.shards

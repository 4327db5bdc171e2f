"""Whichever process is killed, an accepted job ends exactly once."""

import os
import signal

import pytest

from app.core.database import Database
from app.jobs.tables import JobRow
from tests.faults.checks import ends_once
from tests.harness.api import COIN_FLIPS
from tests.harness.deployment import Deployment, group_is_gone, kill_group
from tests.harness.waiting import until

pytestmark = pytest.mark.slow


def slow_job(deployment, receiver, seconds=4):
    host = deployment.host
    return host.start_slow_job(host.network(COIN_FLIPS), seconds, callback_url=receiver.url)


def test_a_killed_workers_job_runs_again_on_its_replacement(deployment, receiver):
    deployment.serve(workers=1)
    job = slow_job(deployment, receiver)
    os.kill(deployment.running(job), signal.SIGKILL)
    assert ends_once(deployment, receiver, job)["attempts"] == 2


def test_a_job_that_keeps_killing_workers_fails_and_others_go_on(deployment, receiver):
    deployment.serve(workers=1)
    job = slow_job(deployment, receiver, seconds=3600)
    for attempt in (1, 2, 3):
        os.kill(deployment.running(job, attempt), signal.SIGKILL)
    assert "3 attempts" in ends_once(deployment, receiver, job, "failed")["error"]["detail"]
    deployment.host.network()


def test_a_frozen_worker_that_wakes_does_not_finish_the_job_again(deployment, receiver):
    deployment.serve()
    frozen = deployment.worker()
    job = slow_job(deployment, receiver)
    deployment.running(job)
    database = Database(deployment.database_url)
    with database.write() as session:  # so that it is not frozen while it holds the job's lock itself
        session.get(JobRow, job["id"], with_for_update=True)
        frozen.send_signal(signal.SIGSTOP)
        os.waitpid(frozen.pid, os.WUNTRACED)
    database.engine.dispose()
    deployment.worker()
    ended = deployment.host.ended(job)
    frozen.send_signal(signal.SIGCONT)
    until(lambda: any(deployment.logged(m, pid=frozen.pid, job_id=job["id"]) for m in ("job abandoned", "job ended")))
    assert ends_once(deployment, receiver, job) == ended


def test_sigterm_hands_running_work_back(receiver):
    with Deployment(lease_seconds=3600, threads=1) as deployment:
        deployment.serve()
        worker = deployment.worker()
        job = slow_job(deployment, receiver)
        deployment.running(job)
        worker.terminate()
        assert worker.wait() == 0
        assert (deployment.host.job(job)["status"], deployment.status("/readyz")) == ("queued", 503)
        deployment.worker()
        assert ends_once(deployment, receiver, job)["attempts"] == 1


def test_a_job_ends_while_the_api_is_dead_and_its_webhook_follows(deployment, receiver):
    api = deployment.serve()
    deployment.worker()
    job = slow_job(deployment, receiver, seconds=2)
    kill_group(api)
    until(lambda: deployment.logged("job ended", job_id=job["id"]))
    deployment.serve()
    assert ends_once(deployment, receiver, job)["attempts"] == 1


def test_a_webhook_in_flight_survives_the_api(deployment, receiver):
    api = deployment.serve()
    receiver.open.clear()
    job = deployment.host.upload(callback_url=receiver.url)
    deployment.host.post(f"/v1/jobs/{job['id']}/cancel")
    receiver.wait_for(1)
    kill_group(api)
    receiver.open.set()
    deployment.serve()
    ends_once(deployment, receiver, job, "cancelled")
    assert len(receiver.received) >= 2


def test_killing_the_whole_group_loses_neither_running_nor_queued_jobs(deployment, receiver):
    del deployment.environment["SEEDBED_REDIS_URL"]  # so that Redis is in the group too
    group = deployment.serve(workers=1)
    running, queued = slow_job(deployment, receiver), deployment.host.upload(callback_url=receiver.url)
    deployment.running(running)
    kill_group(group)
    until(lambda: group_is_gone(group))
    deployment.serve(workers=1)
    assert [ends_once(deployment, receiver, job)["attempts"] for job in (running, queued)] == [2, 1]
    assert len(deployment.host.get("/v1/networks")["items"]) == 2

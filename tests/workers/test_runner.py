"""Leases, step by step. tests/faults has the same with real processes."""

import errno
import time

import pytest
from sqlalchemy import text, update
from sqlalchemy.exc import OperationalError

from app.jobs import leases
from app.jobs.tables import JobRow
from app.networks.tables import NetworkRow
from app.webhooks.tables import DeliveryRow
from tests.harness.stores import POSTGRES
from workers.tasks.networks import make_network

HOOKED = {"callback_url": "https://receiver.test/"}


def fall_silent(site):
    site.execute(update(JobRow).values(heartbeat=JobRow.heartbeat - 1000))


def reclaim(site):
    fall_silent(site)
    reclaimer = leases.Reclaimer(site.database, 20)
    reclaimer.look()
    reclaimer.look()


def claim(site, job):
    with site.database.write() as session:
        return leases.claim(session, job["id"])


def test_a_worker_that_was_given_up_for_dead_cannot_finish_the_job_again(site, host):
    def overtaken(work):
        commit = make_network(work)
        reclaim(site)
        site.work()
        return commit

    job = host.upload(**HOOKED)
    site.new_runner(network=overtaken).run(job["id"])
    assert (host.job(job)["status"], host.job(job)["attempts"]) == ("succeeded", 2)
    assert (site.count(NetworkRow), site.count(DeliveryRow)) == (1, 1)


def test_a_job_fails_after_three_silent_attempts(site, host):
    job = host.upload(**HOOKED)
    for status in ("queued", "queued", "failed"):
        assert claim(site, job)
        assert not claim(site, job)
        reclaim(site)
        assert host.job(job)["status"] == status
    assert "3 attempts" in host.job(job)["error"]["detail"]
    assert [delivery["type"] for delivery in host.get("/v1/deliveries")["items"]] == ["job.failed"]


def test_a_worker_that_speaks_between_two_looks_keeps_its_job(site, host):
    job, reclaimer = host.upload(), leases.Reclaimer(site.database, 20)
    lease = claim(site, job)
    fall_silent(site)
    reclaimer.look()
    with site.database.write() as session:
        assert leases.renew(session, lease, "reading", 0.5)
    reclaimer.look()
    assert host.job(job)["progress"] == {"stage": "reading", "fraction": 0.5, "best": None}


def test_handing_back_costs_no_attempt(site, host):
    def interrupted(work):
        runner.hand_back()
        return make_network(work)

    job, runner = host.upload(), site.new_runner(network=interrupted)
    runner.run(job["id"])
    assert (host.job(job)["status"], host.job(job)["attempts"]) == ("queued", 0)
    assert host.ended(job)["attempts"] == 1


def test_a_result_that_arrives_after_a_cancellation_is_dropped(site, host):
    def cancelled_meanwhile(work):
        host.post(f"/v1/jobs/{job['id']}/cancel")
        return make_network(work)

    job = host.upload(**HOOKED)
    site.new_runner(network=cancelled_meanwhile).run(job["id"])
    assert site.count(NetworkRow) == 0
    assert [delivery["type"] for delivery in host.get("/v1/deliveries")["items"]] == ["job.cancelled"]


def test_a_crash_fails_the_job_without_showing_its_insides(site, host):
    job = host.upload()
    site.new_runner(network=lambda work: {}["secret"]).run(job["id"])
    error = host.job(job)["error"]
    assert (error["status"], "secret" in error["detail"]) == (500, False)


def test_the_result_and_its_webhook_are_stored_together_or_not_at_all(site, host):
    faults = [OperationalError("", None, ConnectionError())]

    def flaky(work):
        commit = make_network(work)

        def store(session):
            result = commit(session)
            session.flush()
            if faults:
                raise faults.pop()
            return result

        return store

    job = host.upload(**HOOKED)
    site.new_runner(network=flaky).run(job["id"])
    assert (host.job(job)["status"], host.job(job)["attempts"], faults) == ("succeeded", 1, [])
    assert (site.count(NetworkRow), site.count(DeliveryRow)) == (1, 1)


@pytest.mark.skipif(not POSTGRES, reason="only Postgres ends a transaction that stalls")
def test_a_result_outlasts_a_transaction_that_postgres_ended(site, host):
    stalls = [0.3]

    def stalling(work):
        commit = make_network(work)

        def store(session):
            if stalls:
                session.execute(text("SET LOCAL idle_in_transaction_session_timeout = 1"))
                time.sleep(stalls.pop())
            return commit(session)

        return store

    job = host.upload()
    site.new_runner(network=stalling).run(job["id"])
    assert (host.job(job)["status"], stalls) == ("succeeded", [])


def test_a_job_that_runs_too_long_is_failed(make_site):
    def endless(work):
        runner.beat()
        return make_network(work)

    site = make_site(max_job_seconds=1e-9)
    job, runner = site.host.upload(), site.new_runner(network=endless)
    runner.run(job["id"])
    assert "SEEDBED_MAX_JOB_SECONDS" in site.host.job(job)["error"]["detail"]


def test_a_full_disk_is_named_and_memory_is_not_blamed(site, host):
    def fills_the_database(work):
        with site.database.write() as session:
            if POSTGRES:
                session.execute(text("DO $$ BEGIN RAISE disk_full; END $$"))
            session.execute(text("PRAGMA max_page_count=1"))
            try:
                session.execute(text("CREATE TABLE filler AS SELECT zeroblob(10000000)"))
            finally:
                session.execute(text("PRAGMA max_page_count=1000000"))

    def fills_its_folder(work):
        raise OSError(errno.ENOSPC, "No space left on device")

    for task, words in ((fills_the_database, "the database's disk was full"), (fills_its_folder, "temporary folder")):
        site.runner = site.new_runner(network=task)
        detail = host.ended(host.upload())["error"]["detail"]
        assert words in detail and "memory" not in detail

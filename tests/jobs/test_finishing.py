from dataclasses import replace

import pytest

from app.jobs import leases
from app.jobs.schemas import BestSoFar
from tests.harness.api import COIN_FLIPS
from tests.workers.test_runner import claim, reclaim
from workers.tasks import rounds

ENDLESS = {"target_ratio": 1, "time_limit": 3600}


def finish(caller, job, **options):
    return caller.post(f"/v1/jobs/{job['id']}/finish", **options)


@pytest.fixture
def at_each_answer(site, monkeypatch):
    """Takes a function, which is called between two heartbeats whenever the engine has an answer."""
    solve = rounds.solve

    def install(act):
        def watched(problem, parameters, runtime, clock):
            def answered(best):
                runtime.answered(best)
                site.runner.beat()
                act()
                site.runner.beat()

            return solve(problem, parameters, replace(runtime, answered=answered), clock)

        monkeypatch.setattr(rounds, "solve", watched)

    return install


def start(host):
    return host.start_allocation(host.network(COIN_FLIPS), host.campaign(max_seeds=3), **ENDLESS)


def start_quote(caller, network, **request):
    return caller.post("/v1/quotes", {"network_id": network, "campaign_id": caller.campaign(max_seeds=2), **request})


def test_a_running_job_ends_with_the_answer_that_it_showed(host, at_each_answer):
    job, shown = start(host), []
    assert job["progress"]["best"] is None
    at_each_answer(lambda: shown.append(finish(host, job)["progress"]["best"]))
    result = host.result(job)
    proof = result["certificate"]
    assert shown == [{"revenue": result["expected_revenue"]["mean"], "bound": proof["bound"], "ratio": proof["ratio"]}]
    assert (result["stopped"], host.job(job)["progress"]["best"]) == ("requested", None)
    assert "asked to finish early" in host.send("GET", f"/v1/allocations/{result['id']}/report").text


def test_a_queued_job_ends_at_its_first_answer_however_often_it_is_asked(host, at_each_answer):
    job, answers, key = start(host), [], {"Idempotency-Key": "once"}
    at_each_answer(lambda: answers.append(None))
    assert finish(host, job, headers=key) == finish(host, job) == job
    result = host.result(job)
    assert (result["stopped"], result["campaigns"][0]["seed_count"], len(answers)) == ("requested", 3, 1)
    assert finish(host, job) == host.job(job)
    assert finish(host, job, headers=key) == job


def test_the_request_outlives_a_worker_and_its_answer_does_not(site, host):
    job = start(host)
    lease = claim(site, job)
    with site.database.write() as session:
        leases.renew(session, lease, "solving", 0.5, BestSoFar(revenue=1, bound=2, ratio=0.5))
    assert finish(host, job)["progress"]["best"] == {"revenue": 1, "bound": 2, "ratio": 0.5}
    reclaim(site)
    assert host.job(job)["progress"] == {"stage": "queued", "fraction": 0, "best": None}
    assert (host.result(job)["stopped"], host.job(job)["attempts"]) == ("requested", 2)


def test_a_job_that_can_give_no_answer_says_why(host):
    cancelled = start(host)
    host.post(f"/v1/jobs/{cancelled['id']}/cancel")
    assert "`cancelled`" in finish(host, cancelled, expect=409)["detail"]
    evaluation = host.start_evaluation(host.network(), {host.campaign(): ["big"]})
    assert "`evaluation`" in finish(host, evaluation, expect=409)["detail"]
    assert "`network`" in finish(host, host.upload(), expect=409)["detail"]


def test_an_advertiser_can_finish_its_quote_but_never_sees_a_bound(host, at_each_answer):
    acme, shown = host.advertiser(may_quote=True), []
    job = start_quote(acme, host.network(COIN_FLIPS), seed_counts=[1, 3])
    finish(host.advertiser(), job, expect=404)
    at_each_answer(lambda: shown.append(finish(acme, job)["progress"]["best"]))
    quote = acme.result(job)
    assert shown == [None] * 3
    assert (quote["stopped"], [point["seed_count"] for point in quote["curve"]]) == ("requested", [1, 3])
    assert "cut short" in quote["warnings"][0]


def test_the_best_of_a_hosts_quote_is_not_that_of_a_point_on_its_curve(host, at_each_answer):
    network, shown = host.network(COIN_FLIPS), []
    assert host.result(start_quote(host, network))["stopped"] is None
    job = start_quote(host, network, seed_counts=[1, 9])
    at_each_answer(lambda: shown.append(finish(host, job)["progress"]["best"]["revenue"]))
    quote = host.result(job)
    assert shown == [quote["expected_revenue"]["mean"]] * 3

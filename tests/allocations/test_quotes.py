import json
import re
from datetime import timedelta

from sqlalchemy import update

from app.allocations.tables import QuoteChargeRow
from app.core.ids import now
from app.engine.errors import Refusal
from tests.harness.api import STAR_USERS, holds


def test_a_quote_forecasts_one_campaign_and_names_no_user(host):
    advertiser = host.advertiser(may_quote=True)
    campaign = advertiser.campaign(budget=5, costs=2.5, payments={"default": 1, "users": {"ghost": 1}})
    job = advertiser.ended(advertiser.post("/v1/quotes", {"network_id": host.network(), "campaign_id": campaign}))
    quote = job["result"]
    assert (quote["cost"], quote["seed_count"], quote["warnings"]) == (5, 2, [])
    assert holds(quote["expected_reach"], 11)
    assert not re.search(r'big|mid|ghost|"seeds"', json.dumps(job))
    assert host.get("/v1/allocations")["items"] == []


def test_quotes_need_the_hosts_grant(host):
    advertiser = host.advertiser()
    request = {"network_id": host.network(), "campaign_id": advertiser.campaign(max_seeds=1)}
    advertiser.post("/v1/quotes", request, expect=403)
    host.patch(f"/v1/advertisers/{advertiser.id}", {"may_quote": True})
    advertiser.post("/v1/quotes", request, expect=202)


def test_a_refusal_gives_no_size_away_and_counts_against_the_allowance(site, host):
    advertiser, network = host.advertiser(may_quote=True, quotes_per_hour=2), host.network(users=STAR_USERS)
    greedy = advertiser.campaign(max_seeds=1, quotas=[{"where": {"country": "AT"}, "min_reach": 99}])
    refused = {"network_id": network, "campaign_id": greedy}
    fine = {"network_id": network, "campaign_id": advertiser.campaign(max_seeds=1)}
    assert "3 users" in host.refusal("/v1/quotes", refused)[1]
    assert not re.search(r"\d", advertiser.refusal("/v1/quotes", refused)[1])
    advertiser.post("/v1/quotes", fine, expect=202)
    for request in (refused, fine):
        reply = advertiser.send("POST", "/v1/quotes", request)
        assert reply.status_code == 429
        assert 3000 < int(reply.headers["Retry-After"]) <= 3600
    site.execute(update(QuoteChargeRow).values(created_at=now() - timedelta(minutes=61)))
    advertiser.post("/v1/quotes", fine, expect=202)


def test_a_refusal_while_solving_gives_nothing_away_either(host, monkeypatch):
    def refuse(*_):
        raise Refusal("User 'big' is one of 13.")

    monkeypatch.setattr("workers.tasks.rounds.solve", refuse)
    advertiser = host.advertiser(may_quote=True)
    job = advertiser.post("/v1/quotes", {"network_id": host.network(), "campaign_id": advertiser.campaign(max_seeds=1)})
    error = advertiser.ended(job)["error"]
    assert error["status"] == 422
    assert not re.search("big|13", json.dumps(error))


def test_open_quotes_are_limited_and_wait_behind_the_hosts_jobs(make_site):
    site = make_site(advertiser_open_jobs=1)
    host, advertiser = site.host, site.host.advertiser(may_quote=True)
    request = {"network_id": host.network(), "campaign_id": advertiser.campaign(max_seeds=1)}
    quote = advertiser.post("/v1/quotes", request)
    assert advertiser.send("POST", "/v1/quotes", request).headers["Retry-After"]
    upload = host.upload()
    site.runner.run_waiting(-1)
    assert (host.job(upload)["status"], host.job(quote)["status"]) == ("succeeded", "queued")


def test_a_curve_has_a_point_for_each_limit_in_the_order_given(host):
    advertiser, network = host.advertiser(may_quote=True, quotes_per_hour=2), host.network()
    host.set_policy(costs=2)
    campaign = advertiser.campaign(max_seeds=2)
    quote = advertiser.quote(network, campaign, budgets=[6, 1, 2.5], label="options")
    points = [(p["budget"], p["max_seeds"], p["cost"], p["seed_count"]) for p in quote["curve"]]
    assert points == [(6, 2, 4, 2), (1, 2, 0, 0), (2.5, 2, 2, 1)]
    assert all(holds(point["expected_reach"], reach) for point, reach in zip(quote["curve"], (11, 0, 7), strict=True))
    assert (quote["budget"], quote["seed_count"], quote["label"]) == (None, 2, "options")
    assert holds(quote["expected_bill"], 4 + 11)

    undecided = advertiser.quote(network, advertiser.campaign(), seed_counts=[3, 1])
    assert [undecided["max_seeds"], *(point["seed_count"] for point in undecided["curve"])] == [3, 3, 1]


def test_a_curve_is_short_and_of_one_kind(host):
    request = {"network_id": host.network(), "campaign_id": host.campaign(max_seeds=1)}
    assert host.refusal("/v1/quotes", request | {"budgets": [1] * 21})[0] == "/budgets"
    assert "not both" in host.refusal("/v1/quotes", request | {"budgets": [1], "seed_counts": [1]})[1]


def test_a_curve_keeps_every_point_when_the_time_is_gone(host, time_is_gone):
    quota = {"where": {}, "min_reach": 5}
    quote = host.quote(host.network(), host.campaign(max_seeds=1, quotas=[quota]), seed_counts=[1, 2])
    assert [point["max_seeds"] for point in quote["curve"]] == [1, 2]
    assert "Quota 1 is not met, but may be within reach." in quote["warnings"]
    assert any(warning.startswith("Points 1, 2 of the curve: Its plan is unfinished") for warning in quote["warnings"])

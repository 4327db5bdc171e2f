import math
from datetime import datetime, timedelta

import pytest

from tests.engine.learning.planted import exponential, one_step, spread

CHAIN = {(0, 1): 0.5, (1, 2): 0.4}
SMALL = "cascade,user,time\nx,ann,0\nx,bob,2\ny,ann,0\ny,bob,1\n"


def as_csv(cascades, written=str):
    rows = (f"c{n},{user},{written(time)}\n" for n, events in enumerate(cascades) for user, time in events)
    return "cascade,user,time\n" + "".join(rows)


def upload(cascades=SMALL, edges=None, users=None, **parts):
    files = {"cascades": cascades, "edges": edges, "users": users}
    return {"files": {name: (f"{name}.csv", text) for name, text in files.items() if text is not None}, "data": parts}


def learn(host, *files, **parts):
    return host.result(host.post("/v1/networks/learn", **upload(*files, **parts), expect=202))


def reach(host, network, model="ic", **terms):
    evaluation = host.evaluate(network["id"], {host.campaign(**terms): ["0"]}, model=model)
    return evaluation["expected_revenue"]["mean"]


def test_learned_probabilities_forecast_the_true_reach(host):
    network = learn(host, as_csv(spread(CHAIN, 3000, one_step, root=0)), method="discrete", holdout=0.2)
    assert reach(host, network) == pytest.approx(1 + 0.5 + 0.5 * 0.4, rel=0.03)
    learning = network["learning"]
    assert (learning["step"], learning["cascades"], learning["holdout"]["cascades"]) == (1, 2400, 600)
    assert learning["holdout"]["network"]["mean_size"] == pytest.approx(1.7, rel=0.05)
    assert host.get(f"/v1/networks/{network['id']}") == network


def test_rates_learned_from_dates_are_in_the_stated_unit(host):
    def written(days):
        return (datetime(2024, 3, 1) + timedelta(days=days)).isoformat()

    log = as_csv(spread({(0, 1): 0.5}, 3000, exponential, 4, root=0), written)
    for parts, unit, day in (({"time_unit": "days"}, "days", 1), ({}, "seconds", 86400)):
        network = learn(host, log, window=4 * day, **parts)
        assert (network["has_delays"], network["learning"]["time_unit"]) == (True, unit)
        assert reach(host, network, "continuous", deadline=2 * day) == pytest.approx(2 - math.exp(-1), rel=0.03)


def test_only_listed_links_are_learned_and_attributes_can_be_targeted(host):
    log = as_csv([[(0, 0), (1, 1), (2, 2)]] * 50) + "c0,3,never\n"
    network = learn(host, log, "follower,followee\n2,0\n", "user,vip\n2,true\n9,true\n", method="frequency")
    assert (network["users"], network["edges"], network["read_as"]["skipped_records"]) == (4, 1, 1)
    payments = {"segments": [{"where": {"vip": True}, "value": 1}]}
    assert reach(host, network, payments=payments) == pytest.approx(1, abs=0.02)


def test_an_advertiser_sees_nothing_of_the_learning(host):
    network = learn(host)
    assert set(host.advertiser().get(f"/v1/networks/{network['id']}")) == {"id", "name", "attributes"}


@pytest.mark.parametrize(
    "part",
    [
        {"method": "magic"},
        {"window": "0"},
        {"window": "nan"},
        {"holdout": "1"},
        {"step": "1"},
        {"windw": "3"},
        {"time_unit": "moons"},
        {"direction": "reversed"},
        {"users_key": "id"},
        {"min_support": "0"},
    ],
)
def test_a_bad_part_is_refused_before_a_job_is_made(host, part):
    assert host.refusal("/v1/networks/learn", **upload(**part))[0] == "/" + next(iter(part))
    assert host.get("/v1/jobs")["items"] == []


@pytest.mark.parametrize(
    ("log", "piece"), [("cascade,user,time\nx,a,soon\n", "line 2"), ("cascade,user,time\nx,a,1\n", "nobody followed")]
)
def test_a_log_that_teaches_nothing_fails_the_job_and_stores_nothing(host, log, piece):
    error = host.ended(host.post("/v1/networks/learn", **upload(log)))["error"]
    assert (error["status"], error["errors"][0]["pointer"]) == (422, "/cascades")
    assert piece in error["detail"]
    assert host.get("/v1/networks")["items"] == []

"""Every field of a request reaches the engine, on networks whose answers can be worked out by hand."""

import pytest

from app.allocations import rounds
from app.engine.model.problem import Parameters
from tests.harness.api import STAR_USERS, holds, seeds_of


@pytest.fixture(scope="module")
def host(live):
    return live.host


@pytest.fixture(scope="module")
def stars(host):
    return host.network(users=STAR_USERS)


def test_an_allocation_is_stored_and_adds_up(host, stars):
    rich, poor = host.campaign("rich", max_seeds=1, payments=3, costs=2), host.campaign("poor", budget=1)
    allocation = host.allocate(stars, rich, poor)
    assert seeds_of(allocation) == [["big"], ["mid"]]
    assert holds(allocation["expected_revenue"], 25)
    assert allocation["certificate"]["bound"] >= 25 - 1e-6
    assert allocation["profit"] == pytest.approx(allocation["expected_revenue"]["mean"] - 3)
    first, second = allocation["campaigns"]
    assert (first["name"], first["max_seeds"], second["budget"]) == ("rich", 1, 1)
    assert (first["cost_share"], first["profit_share"]) == pytest.approx((2 / 3, 19 / 22), abs=0.02)
    limits = {(binding["limit"], binding["campaign_id"]) for binding in allocation["binding_limits"]}
    assert {("max_seeds", rich), ("budget", poor)} <= limits
    assert host.get(f"/v1/allocations/{allocation['id']}") == allocation
    assert host.get("/v1/allocations", params={"network_id": stars})["items"][0] == allocation
    host.delete(f"/v1/allocations/{allocation['id']}", expect=204)
    host.get(f"/v1/allocations/{allocation['id']}", expect=404)


@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        ({"user_cap": 2}, [["big"], ["big"]]),
        ({"user_cap": {"users": {"big": 0}}}, [["mid"], ["small"]]),
        ({"user_cap": 2, "fatigue": [1, 0]}, [["big"], ["mid"]]),
        ({"user_cap": 2, "competition": True}, [["big"], ["mid"]]),
        ({"candidates": {"country": ["AT", "FR"]}}, [["mid"], ["small"]]),
        ({"group_caps": [{"where": {"age": {"max": 45}}, "max_seeds": 1}]}, [["big"], ["small"]]),
        ({"shared_budget": 1}, [["big"], []]),
    ],
)
def test_the_hosts_rules_decide_the_seeds(host, stars, rules, expected):
    allocation = host.allocate(stars, host.campaign(max_seeds=1, payments=2), host.campaign(max_seeds=1), **rules)
    assert seeds_of(allocation) == expected


def test_a_fair_round_evens_the_campaigns_out(host, stars):
    campaigns, hubs = [host.campaign(max_seeds=2) for _ in range(2)], {"user": ["big", "mid", "small"]}
    allocation = host.allocate(stars, *campaigns, objective="fair", solver="fair_greedy", model="lt", candidates=hubs)
    assert (allocation["solver"], sorted(seeds_of(allocation))) == ("fair_greedy", [["big"], ["mid", "small"]])
    assert allocation["fairness_ratio"] == pytest.approx(7 / 6, rel=0.05)


def test_committed_seeds_stay_and_numbers_are_ids(host):
    network, campaign = host.network("source,target\n007,1\n007,2\n7,3\n"), host.campaign(max_seeds=2)
    assert seeds_of(host.allocate(network, campaign, committed={campaign: [7]})) == [["007", "7"]]


def test_audiences_and_quotas_are_reported_with_their_selectors(host, stars):
    austria = {"country": "AT"}
    targeted = host.campaign(max_seeds=1, payments={"segments": [{"where": austria, "value": 2}]})
    (outcome,) = host.allocate(stars, targeted)["campaigns"]
    assert outcome["audiences"][0]["where"] == austria
    assert holds(outcome["audiences"][0]["reach"], 3)
    assert holds(outcome["expected_reach"], 4)
    cheapest = host.allocate(stars, host.campaign(quotas=[{"where": austria, "min_reach": 2.5}]), objective="min_cost")
    assert seeds_of(cheapest) == [["mid"]]
    assert {"where": austria, "min_reach": 2.5, "met": True}.items() <= cheapest["campaigns"][0]["quotas"][0].items()


def test_a_campaign_spreads_on_its_own_network_and_shares_caps_by_id(host, stars):
    other = host.network("source,target,probability\nnew,x,1\nbig,y,1\nbig,z,1\n")
    allocation = host.allocate(stars, host.campaign(max_seeds=1), host.campaign(max_seeds=1, network_id=other))
    assert seeds_of(allocation) == [["big"], ["new"]]


def test_tables_quotas_and_committed_seeds_follow_ids_onto_a_campaigns_own_network(host, stars):
    other = host.network("source,target,probability\nsmall,new,1\nnew,mid0,1\nbig0,mid,1\nzed,big,1\n")
    campaign = host.campaign(
        network_id=other,
        max_seeds=2,
        payments={"segments": [{"where": {"country": "AT"}, "value": 10}], "users": {"new": 1, "mid": 100}},
        costs={"default": 1, "users": {"small": 0.25, "big0": 0.5, "mid": 9}},
        budget=1,
        quotas=[{"where": {"country": "DE"}, "min_reach": 0.5}],
    )
    allocation = host.allocate(stars, campaign, committed={campaign: ["small"]})
    assert (seeds_of(allocation), allocation["cost"]) == ([["big0", "small"]], 0.75)
    for answer in (allocation, host.evaluate(stars, {campaign: ["small", "big0"]})):
        (outcome,) = answer["campaigns"]
        assert holds(outcome["expected_revenue"], 111)
        assert holds(outcome["expected_reach"], 5)
        assert holds(outcome["audiences"][0]["reach"], 2)
        assert holds(outcome["quotas"][0]["reach"], 1)


@pytest.mark.parametrize(
    ("edges", "parts", "terms", "asked", "seeds", "reach"),
    [
        ("0 2\n1 2\n", {}, {}, {}, [0], 1.5),
        ("0 1 0.1\n", {}, {}, {"model": "lt"}, [0], 1.1),
        ("a c 0.5\nb c 0.5\n", {}, {}, {}, ["a", "b"], 2.75),
        ("0 1 0.9\n1 0 0.1\n", {}, {}, {}, [1], 1.1),
        ("30 5\n", {"direction": "undirected"}, {}, {}, [5], 2),
        ("0 1\n1 2\n", {}, {"deadline": 1}, {}, [0], 2),
        ("source,target,rate\na,b,1\nb,c,1\n", {}, {"deadline": 1.5}, {"model": "continuous"}, ["a"], 2.2190),
    ],
)
def test_evaluations_match_closed_forms(host, edges, parts, terms, asked, seeds, reach):
    evaluation = host.evaluate(
        host.network(edges, **parts), {host.campaign(**terms): seeds}, confidence=0.9999, **asked
    )
    assert holds(evaluation["campaigns"][0]["expected_reach"], reach)
    assert evaluation["expected_revenue"]["mean"] == pytest.approx(reach, rel=0.02)


@pytest.mark.parametrize(
    ("terms", "rules", "pointer", "words"),
    [
        ({"max_seeds": None}, {}, "/campaign_ids/0", "no limit"),
        ({"payments": {"users": {"ghost": 1}}}, {}, "/campaign_ids/0", "payments"),
        (
            {"costs": {"segments": [{"where": {"ag": 1}, "value": 1}]}},
            {},
            "/campaign_ids/0",
            "/costs/segments/0/where/ag",
        ),
        ({"quotas": [{"where": {"country": "AT"}, "min_reach": 9}]}, {}, "/campaign_ids/0", "3 users"),
        ({}, {"network_id": "net_none"}, "/network_id", "no such"),
        ({}, {"campaign_ids": ["cmp_none"]}, "/campaign_ids/0", "no such"),
        ({}, {"campaign_ids": ["x"] * 257}, "/campaign_ids", "256"),
        ({}, {"committed": {"cmp_other": []}}, "/committed/cmp_other", "campaign_ids"),
        ({}, {"candidates": {"contry": "DE"}}, "/candidates/contry", "'country'"),
        ({}, {"candidates": {"country": "XX"}}, "/candidates", "nobody"),
        ({}, {"solver": "gredy"}, "/solver", "greedy"),
        ({}, {"solver_options": {"delta": 0.1}}, "/solver_options/delta", "delta"),
        ({}, {"model": "continuous"}, "/model", "delays"),
        ({}, {"fatigue": [1, 1.5]}, "/fatigue/1", "1"),
        ({}, {"confidence": 1}, "/confidence", "less than"),
    ],
)
def test_what_can_be_told_without_solving_is_refused_at_once(host, stars, terms, rules, pointer, words):
    request = {"network_id": stars, "campaign_ids": [host.campaign(**{"max_seeds": 1} | terms)]} | rules
    found, detail = host.refusal("/v1/allocations", request)
    assert found == pointer
    assert words in detail


def test_seed_lists_are_checked(host, stars):
    campaign = host.campaign(max_seeds=1)
    request = {"network_id": stars, "campaign_ids": [campaign]}
    assert host.refusal("/v1/allocations", request | {"campaign_ids": [campaign] * 2})[0] == "/campaign_ids/1"
    assert host.refusal("/v1/allocations", request | {"committed": {campaign: ["big", "mid"]}})[0] == "/committed"
    for seeds in (["big", "ghost"], ["big", "big"]):
        found, _ = host.refusal("/v1/evaluations", {"network_id": stars, "seeds": {campaign: seeds}})
        assert found == f"/seeds/{campaign}/1"


def test_a_segment_that_matches_nobody_is_warned_of(host, stars):
    campaign = host.campaign(
        "typo", max_seeds=1, payments={"default": 1, "segments": [{"where": {"country": "de"}, "value": 9}]}
    )
    expected = "Campaign 'typo', at /payments/segments/0/where: the selector matches nobody."
    assert expected in host.allocate(stars, campaign)["warnings"]


def test_a_campaign_is_warned_of_what_its_own_network_lacks_though_another_has_it(host, stars):
    other = host.network("source,target,probability\nnew,x,1\nbig,y,1\n")
    payments = {"default": 1, "segments": [{"where": {"country": "FR"}, "value": 9}], "users": {"mid": 3, "x": 2}}
    here = host.campaign("here", max_seeds=1, payments=payments)
    there = host.campaign("there", max_seeds=1, payments=payments, network_id=other)
    assert host.evaluate(stars, {here: [], there: []})["warnings"] == [
        "Campaign 'here', at /payments/users: 1 of 2 ids are not in the network, such as 'x'.",
        "Campaign 'there', at /payments/segments/0/where: the selector matches nobody.",
        "Campaign 'there', at /payments/users: 1 of 2 ids are not in the network, such as 'mid'.",
    ]


def test_a_campaign_that_can_seed_nobody_is_warned_of(host, stars):
    priced_out = host.campaign("priced out", max_seeds=1, costs={"users": {"big": 1}})
    others = host.campaign(max_seeds=1), host.campaign("paused", max_seeds=0)
    allocation = host.allocate(stars, priced_out, *others, candidates={"country": "AT"})
    assert seeds_of(allocation) == [[], ["mid"], []]
    assert [each.partition(" can")[0] for each in allocation["warnings"] if "nobody" in each] == [
        "Campaign 'priced out'"
    ]


def test_a_round_whose_tables_outgrow_the_engine_is_refused(make_site):
    host = make_site(engine_memory=100).host
    request = {"network_id": host.network(), "campaign_ids": [host.campaign(max_seeds=1, costs={"default": 1})]}
    assert "SEEDBED_ENGINE_MEMORY" in host.refusal("/v1/allocations", request)[1]


SOLVERS = {
    **dict.fromkeys(
        ("auto", "greedy", "budgetmax", "random", "degree", "one_level", "centrality"), ({"max_seeds": 1}, {})
    ),
    "fair_greedy": ({"max_seeds": 1}, {"objective": "fair"}),
    **dict.fromkeys(("rmg", "pmce"), ({}, {"shared_budget": 1})),
    **dict.fromkeys(("revmax_separate", "revmax_combined"), ({"max_seeds": 1}, {"competition": True})),
    **dict.fromkeys(
        ("ms_greedy", "ms_incremental", "ms_independent"), ({"quotas": [{"min_reach": 6}]}, {"objective": "min_cost"})
    ),
}


def test_every_solver_is_listed(host):
    assert {solver["name"] for solver in host.get("/v1/solvers")["items"]} == set(SOLVERS)


@pytest.mark.parametrize("solver", SOLVERS)
def test_every_solvers_answer_can_be_stored_and_reported(host, stars, solver):
    terms, rules = SOLVERS[solver]
    allocation = host.allocate(stars, host.campaign(**terms), solver=solver, target_ratio=0.5, **rules)
    assert solver == "random" or seeds_of(allocation) == [["big"]]
    assert host.get(f"/v1/allocations/{allocation['id']}") == allocation
    assert f"<code>{solver}</code>" in host.send("GET", f"/v1/allocations/{allocation['id']}/report").text


@pytest.mark.parametrize("stated", [{}, {"target_ratio": 0.95}])
def test_the_engine_learns_whether_the_target_was_stated(site, monkeypatch, stated):
    host, seen = site.host, []
    monkeypatch.setattr(rounds, "Parameters", lambda **fields: seen.append(Parameters(**fields)) or seen[-1])
    assert host.allocate(host.network(), host.campaign(max_seeds=1), **stated)["target_ratio"] == 0.95
    assert len(seen) > 1 and {each.insists for each in seen} == {bool(stated)}  # the API's check, and the job

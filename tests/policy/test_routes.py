import json

import pytest

from tests.harness.api import STAR_USERS, holds, seeds_of

OFF = {"costs": None, "never_seed": None, "approval": False, "acceptance": 1, "overbook": False}


def costs_of(allocation):
    return [campaign["cost"] for campaign in allocation["campaigns"]]


def test_the_policy_starts_off_and_a_patch_replaces_only_what_it_names(host):
    assert host.get("/v1/policy") == OFF
    assert "sets the `costs`" in host.post("/v1/advertisers", {"name": "early"})["warnings"][0]
    rules = {"costs": 0, "never_seed": {"not": {"age": {"min": 18}}}}
    assert host.set_policy(**rules) == OFF | rules
    assert host.set_policy(approval=True) == host.get("/v1/policy") == OFF | rules | {"approval": True}
    assert host.post("/v1/advertisers", {"name": "late"})["warnings"] == []
    assert host.refusal("/v1/policy", {"approval": None}, method="PATCH")[0] == "/approval"
    assert host.set_policy(**OFF) == OFF


def test_the_price_list_prices_all_but_what_the_host_priced_itself(host):
    advertiser, network = host.advertiser(), host.network()
    cheap, filed, deal, retaken = (advertiser.campaign(max_seeds=1, costs=0.01) for _ in range(4))
    advertiser.put(f"/v1/campaigns/{filed}/costs", content="user,value\nbig,0\n")
    for campaign in (deal, retaken):
        host.patch(f"/v1/campaigns/{campaign}", {"costs": 3})
    advertiser.patch(f"/v1/campaigns/{retaken}", {"costs": 0.02})
    campaigns = [cheap, filed, deal, retaken, host.campaign(max_seeds=1), host.campaign(max_seeds=1, costs=1)]
    host.set_policy(costs=10)
    assert costs_of(host.allocate(network, *campaigns, user_cap=6)) == [10, 10, 3, 10, 10, 1]
    assert host.evaluate(network, {cheap: ["big", "mid"]})["cost"] == 20
    shown = [advertiser.get(f"/v1/campaigns/{campaign}") for campaign in (cheap, deal)]
    assert [each["costs"] for each in shown] == [{"held_by": "policy"}, 3]
    host.patch(f"/v1/campaigns/{cheap}", {"costs": shown[0]["costs"]}, expect=422)  # sent back, it sets no price
    host.patch(f"/v1/campaigns/{deal}", {"costs": {"users": {"big": 3}}})
    assert advertiser.get(f"/v1/campaigns/{deal}")["costs"] == {"held_by": "host"}
    assert host.patch(f"/v1/campaigns/{deal}", {"costs": None})["costs"] == {"held_by": "policy"}


def test_an_advertiser_cannot_send_costs_while_there_is_a_price_list(host):
    advertiser = host.advertiser()
    path = f"/v1/campaigns/{advertiser.campaign()}"
    host.set_policy(costs=10)
    advertiser.post("/v1/campaigns", {"name": "cheap", "costs": 1}, expect=403)
    for costs in (0.01, None):
        advertiser.patch(path, {"costs": costs, "budget": 5}, expect=403)
    advertiser.put(f"{path}/costs", content="user,value\nbig,0\n", expect=403)
    assert (len(advertiser.get("/v1/campaigns")["items"]), advertiser.get(path)["version"]) == (1, 1)


def test_a_queued_job_keeps_the_policy_that_it_was_given(host):
    network, campaign = host.network(), host.campaign(max_seeds=1)
    host.put("/v1/policy/costs", content="user,value\nmid,2.5\nghost,1\n", params={"default": 4})
    host.put("/v1/policy/never_seed", content="user\nbig\n")
    job = host.start_allocation(network, campaign)
    host.set_policy(**OFF)
    allocation = host.result(job)
    assert (seeds_of(allocation), allocation["cost"]) == ([["mid"]], 2.5)
    assert allocation["warnings"] == ["The policy, at /costs: 1 of 2 ids are not in the network, such as 'ghost'."]
    frozen = host.get(f"/v1/allocations/{allocation['id']}/terms")["policy"]
    assert (frozen["costs"]["default"], frozen["never_seed"]["file"]["users"]) == (4, 1)


def test_opt_outs_hold_whatever_else_a_round_says(host):
    network, campaign = (
        host.network(users=STAR_USERS),
        host.campaign(max_seeds=1, costs={"users": {"big": 0, "mid": 1}}),
    )
    host.set_policy(never_seed={"country": "DE"})
    assert seeds_of(host.allocate(network, campaign, candidates={"user": ["big", "mid"]})) == [["mid"]]
    nobody = host.allocate(network, campaign, candidates={"user": "big"})
    assert (seeds_of(nobody), "can seed nobody" in nobody["warnings"][0]) == ([[]], True)
    assert holds(host.quote(network, campaign)["expected_reach"], 4)


def test_a_committed_seed_that_opted_out_stays_with_that_campaign_alone(host):
    network, running, new = host.network(), host.campaign(max_seeds=1), host.campaign(max_seeds=1)
    host.set_policy(never_seed={"user": "big"})
    allocation = host.allocate(network, running, new, committed={running: ["big"]}, user_cap=2)
    assert seeds_of(allocation) == [["big"], ["mid"]]
    for result in (allocation, host.evaluate(network, {running: ["big"]})):
        assert "1 of 1 seeds have opted out" in result["warnings"][0]


@pytest.mark.parametrize(
    "rule", [{"never_seed": {"complained": True}}, {"costs": {"segments": [{"where": {"complained": 1}, "value": 1}]}}]
)
def test_a_policy_that_does_not_fit_the_network_stops_the_round_and_tells_only_the_host_why(host, rule):
    advertiser, network = host.advertiser(may_quote=True), host.network()
    campaign = advertiser.campaign(max_seeds=1)
    host.set_policy(**rule)
    request = {"network_id": network, "campaign_ids": [campaign], "skip_unusable": True}
    assert "no attribute 'complained'" in host.refusal("/v1/allocations", request)[1]
    refusal = advertiser.post("/v1/quotes", {"network_id": network, "campaign_id": campaign}, expect=422)
    assert "complained" not in json.dumps(refusal)


def test_files_come_back_as_safe_csv_that_uploads_to_the_same_users(host):
    network = host.network("source,target\n@ann,a\n@ann,b\n'=x,c\n'=x,d\n007,e\n")
    host.put("/v1/policy/costs", content="user;price\n@ann;2,50\n007;0,000001\n", params={"default": "7"})
    host.put("/v1/policy/never_seed", content="id,since\n@ann,May\n''=x,May\n@ann,June\n")
    expected = {
        "costs": 'user,value\r\n"\'@ann",2.5\r\n"007",0.000001\r\n',
        "never_seed": 'user\r\n"\'@ann"\r\n"\'\'=x"\r\n',
    }
    assert host.send("GET", "/v1/policy/costs").headers["X-Table-Default"] == "7"
    for name, text in expected.items():
        assert host.send("GET", f"/v1/policy/{name}").text == text
        host.put(f"/v1/policy/{name}", content=text)
        assert host.send("GET", f"/v1/policy/{name}").text == text
    assert seeds_of(host.allocate(network, host.campaign(max_seeds=1, costs=1))) == [["007"]]


def test_rules_written_as_json_are_csv_only_where_they_list_users(host):
    host.get("/v1/policy/costs", expect=404)
    assert host.send("GET", "/v1/policy/never_seed").text == "user\r\n"
    host.set_policy(costs={"users": {"a": 0.5}}, never_seed=[{"user": [7, "b"]}, {"user": "c"}])
    assert host.send("GET", "/v1/policy/costs").text == 'user,value\r\n"a",0.5\r\n'
    assert host.send("GET", "/v1/policy/never_seed").text.split() == ["user", '"7"', '"b"', '"c"']
    host.set_policy(costs={"segments": [{"where": {}, "value": 1}]}, never_seed={"user": "a", "age": 1})
    for name in ("costs", "never_seed"):
        assert "as JSON" in host.get(f"/v1/policy/{name}", expect=409)["detail"]


@pytest.mark.parametrize(
    ("content", "users"),
    [
        ("ann\nbob\ncy\n", ["ann", "bob", "cy"]),
        ("007\n12\n", ["007", "12"]),
        ("ann\n", ["ann"]),
        ("Opt-outs\n\nUser ID;Reason\nann;spam\n", ["ann"]),
        ("user\nZo\u00eb\n".encode("utf-16"), ["Zo\u00eb"]),
    ],
)
def test_no_opt_out_is_lost_to_the_shape_of_its_file(host, content, users):
    host.put("/v1/policy/never_seed", content=content)
    assert host.send("GET", "/v1/policy/never_seed").content.decode("utf-8-sig").split()[1:] == [
        f'"{u}"' for u in users
    ]


def test_a_bad_file_changes_nothing(host):
    before = host.set_policy(costs=2, never_seed={"user": "a"})
    assert host.put("/v1/policy/costs", content="user,value\na,1\nb,-2\n", expect=422)["errors"][0]["line"] == 3
    assert "user_column" in host.refusal("/v1/policy/never_seed", method="PUT", content="1,2\n3,4\n")[1]
    host.put("/v1/policy/never_seed", content="", expect=422)
    assert "PATCH" in host.refusal("/v1/policy/never_seed", {"country": ["DE"]}, method="PUT")[1]
    assert host.get("/v1/policy") == before

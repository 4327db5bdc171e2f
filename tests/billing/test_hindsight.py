"""A hub with 200 leaves reaches 1 + Binomial(200, p * virality) users, so every figure has a closed form."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import binom

pytestmark = pytest.mark.slow

LEAVES, CHANCE = 200, 0.2
ROUGHLY = {"target_ratio": 0.5, "runs": 0}


def star(hub):
    return "".join(f"{hub},{hub}{n},{CHANCE}\n" for n in range(LEAVES))


def adoptions(count, hub="a"):
    return "user\n" + "".join(f"{hub}{n}\n" for n in range(count))


@pytest.fixture
def network(host):
    return host.network("source,target,probability\n" + star("a") + star("b") + "c,d,0\n")


@pytest.mark.parametrize("count", [18, 37, 45, 90])
def test_the_percentile_and_the_virality_match_the_binomial(host, network, count):
    allocation = host.allocate(network, host.campaign(max_seeds=1), candidates={"user": "a"})
    (bill,) = host.report_outcomes(allocation, adoptions(count), time_limit=600)["campaigns"]
    below = binom.cdf(count - 1, LEAVES, CHANCE) + binom.pmf(count, LEAVES, CHANCE) / 2
    assert bill["forecast_percentile"] == pytest.approx(100 * below, abs=5)
    low = brentq(lambda p: binom.sf(count - 1, LEAVES, p) - 0.05, 0, 1)
    high = brentq(lambda p: binom.cdf(count, LEAVES, p) - 0.05, 0, 1)
    fitted = [bill["virality"][name] * CHANCE for name in ("low", "estimate", "high")]
    assert fitted == pytest.approx([low, count / LEAVES, high], rel=0.15)
    assert (bill["organic"]["estimate"], bill["acceptance"], bill["lift"]["estimate"]) == (0, 1, 1 + count)


def test_a_seed_that_declined_lowers_the_percentile_and_not_the_virality(host, network):
    allocation = host.allocate(network, host.campaign(max_seeds=2, virality=2))
    rows = "user,event\nb,declined\n" + "".join(f"a{n},adopted\n" for n in range(80))
    (bill,) = host.report_outcomes(allocation, rows, time_limit=600)["campaigns"]
    assert (bill["forecast_percentile"], bill["virality"]["estimate"]) == (0, pytest.approx(2, rel=0.04))
    (bill,) = host.report_outcomes(allocation, "user,event\na,declined\n")["campaigns"]
    assert bill["lift"] == {"estimate": 0, "low": 0, "high": 0, "basis": "model", "p_value": None}


def test_rivals_get_one_virality(host, network):
    campaigns = [host.campaign(max_seeds=1) for _ in range(2)]
    committed = dict(zip(campaigns, (["a"], ["b"]), strict=True))
    allocation = host.allocate(network, *campaigns, competition=True, committed=committed)
    rows = "campaign,user\n" + "".join(f"{campaigns[0]},a{n}\n" for n in range(40))
    one, other = host.report_outcomes(allocation, rows, time_limit=600)["campaigns"]
    assert one["virality"] == other["virality"] and one["virality"]["estimate"] == pytest.approx(0.5, rel=0.1)


def test_it_says_when_there_was_no_time(host, network):
    allocation = host.allocate(network, campaign := host.campaign(max_seeds=2), candidates={"user": "a"})
    (bill,) = host.report_outcomes(allocation, adoptions(LEAVES) + "d\n", time_limit=0)["campaigns"]
    assert (bill["total"], bill["forecast_percentile"], bill["lift"]["estimate"]) == (203, None, None)
    assert "time_limit" in bill["virality"]["note"]
    later = host.allocate(network, campaign, follows=allocation["id"], calibrate=True)
    assert later["campaigns"][0]["assumed"] == {"virality": 1, "organic": 0, "acceptance": 1, "waves": 0}
    assert any("calibrated without" in warning and "time_limit" in warning for warning in later["warnings"])
    (bill,) = host.report_outcomes(allocation, "user\n", time_limit=600)["campaigns"]
    assert bill["forecast_percentile"] == 100 and bill["virality"]["low"] > 4


@pytest.mark.parametrize(("near", "far", "virality", "organic"), [(80, 0, 2, 0), (40, 40, 0, 0.2), (56, 20, 1, 0.1)])
def test_about_as_many_adopters_mean_other_things_near_the_seed_and_far_from_it(host, near, far, virality, organic):
    """A leaf of the seed adopts with a chance of 1 - (1 - organic) (1 - virality / 5), and a loner of `organic`."""
    loners = "user\na\n" + "".join(f"b{n}\n" for n in range(LEAVES))
    network = host.network("source,target,probability\n" + star("a"), loners)
    allocation = host.allocate(network, host.campaign(max_seeds=1))
    rows = adoptions(near) + adoptions(far, "b").removeprefix("user\n")
    (bill,) = host.report_outcomes(allocation, rows, time_limit=600)["campaigns"]
    assert bill["virality"]["estimate"] == pytest.approx(virality, abs=0.1 if virality else 0.4)
    assert bill["organic"]["estimate"] == pytest.approx(organic, abs=0.03)
    assert bill["organic"]["low"] <= organic <= bill["organic"]["high"]
    assert bill["lift"]["estimate"] == pytest.approx(1 + near - far, abs=4 if virality else 13)


def test_a_few_adopters_who_follow_no_other_rule_out_that_nobody_buys_unprompted(host):
    """The seed's cascade is so uncertain that twelve more adopters are lost in its noise."""
    edges = "a,b,0.9\nb,c,0.5\nb,d,0.5\n" + star("c") + star("d") + "".join(f"x,x{n},0\n" for n in range(12))
    allocation = host.allocate(
        host.network("source,target,probability\n" + edges), host.campaign(max_seeds=1), candidates={"user": "a"}
    )
    rows = adoptions(30, "c") + adoptions(12, "x").removeprefix("user\n") + "b\nc\n"
    (bill,) = host.report_outcomes(allocation, rows, time_limit=600)["campaigns"]
    assert (
        bill["organic"]["low"] > 0
        and bill["lift"]["low"] <= 33 <= bill["lift"]["high"]
        and bill["lift"]["estimate"] < 43
    )


def test_outcomes_that_say_little_leave_the_fit_near_what_was_stated(host):
    campaign = host.campaign(max_seeds=1, virality=0.8, organic=0.05, acceptance=0.5)
    allocation = host.allocate(host.network("source,target,probability\na,b,0.1\nc,d,0\n"), campaign)
    (bill,) = host.report_outcomes(allocation, "user,event\na,accepted\n", time_limit=600)["campaigns"]
    fit = bill["virality"]
    assert 0.7 < fit["estimate"] < 0.85 and fit["high"] > 8 * fit["low"] and "say little" in fit["note"]
    assert 0.02 < bill["organic"]["estimate"] < 0.06 and bill["organic"]["high"] > 0.1
    assert bill["acceptance"]["default"] == pytest.approx(0.6, abs=0.01)  # one yes, beside four that were stated


def hubs(count, leaves):
    return "".join(f"h{leaves}-{hub},l{leaves}-{hub}-{n},0.5\n" for hub in range(count) for n in range(leaves))


def test_calibrating_plans_the_next_wave_on_what_the_chain_shows(host):
    """Of hubs with 2 leaves three in four agree, and of those with 16 one in four. The true virality is 0.5."""
    network = host.network("source,target,probability\n" + hubs(200, 2) + hubs(80, 16))
    campaign = host.campaign(max_seeds=120)
    asked = [f"h2-{n}" for n in range(80)] + [f"h16-{n}" for n in range(40)]
    first = host.allocate(network, campaign, candidates={"user": asked}, target_ratio=0.5)
    agreed = {2: range(60), 16: range(10)}
    rows = [f"{hub},declined" for hub in asked if int(hub.split("-")[1]) not in agreed[int(hub[1:].split("-")[0])]]
    told = [f"l{size}-{hub}-{n}" for size, own in agreed.items() for hub in own for n in range(size)]
    outcomes = "user,event\n" + "".join(f"{row}\n" for row in [*rows, *(f"{leaf},adopted" for leaf in told[::4])])
    (bill,) = host.report_outcomes(first, outcomes, time_limit=600)["campaigns"]
    by_followers = {each["where"]["followers"]["min"]: each["value"] for each in bill["acceptance"]["segments"]}
    assert (by_followers[2], by_followers[16]) == pytest.approx((0.75, 0.25), abs=0.15)

    request = {"follows": first["id"], "candidates": {"user": [f"h16-{n}" for n in range(40, 80)]}}
    second = host.allocate(network, campaign, calibrate=True, **request)
    (own,), stated = second["campaigns"], host.get(f"/v1/campaigns/{campaign}")
    assert own["assumed"] == {
        "virality": pytest.approx(0.5, abs=0.03),
        "organic": 0,
        "acceptance": bill["acceptance"],
        "waves": 1,
    }
    lift = 40 * by_followers[16] * (1 + 16 * own["assumed"]["virality"] / 2)
    assert own["lift"]["reach"]["mean"] == pytest.approx(lift, rel=0.03)
    assert (stated["virality"], stated["version"]) == (1, 1)

    sent_back = {
        "virality": bill["virality"]["estimate"],
        "acceptance": bill["acceptance"],
        "organic": bill["organic"]["estimate"],
    }
    (plain,) = host.allocate(network, campaign, overrides={campaign: sent_back}, **request)["campaigns"]
    assert plain["lift"] == own["lift"] and plain["assumed"] is None
    assert np.ptp([*own["one_run"]["reach"].values()]) > 1.1 * np.ptp([*plain["one_run"]["reach"].values()])

    accepted = "user,event\n" + "".join(f"h16-{n},accepted\n" for n in range(40, 53))
    leaves = [f"l16-{hub}-{n},adopted\n" for hub in range(40, 53) for n in range(4)]
    (bill,) = host.report_outcomes(second, accepted + "".join(leaves), time_limit=600)["campaigns"]
    assert 15 < bill["forecast_percentile"] < 75  # against the calibrated forecast, where the stated one had 360
    (third,) = host.allocate(network, campaign, follows=second["id"], calibrate=True, runs=0)["campaigns"]
    assert (third["assumed"]["waves"], third["assumed"]["virality"]) == (2, pytest.approx(0.5, abs=0.03))


def leaves(hubs, each):
    return "".join(f"l8-{hub}-{n}\n" for hub in range(hubs) for n in range(each))


@pytest.fixture
def first_wave(host):
    """Twenty of a hundred hubs with eight leaves each are invited. It gives the network, the campaign and the wave."""

    def plan(**terms):
        network, campaign = (
            host.network("source,target,probability\n" + hubs(100, 8)),
            host.campaign(max_seeds=40, **terms),
        )
        asked = {"user": [f"h8-{n}" for n in range(20)]}
        return network, campaign, host.allocate(network, campaign, candidates=asked, **ROUGHLY)

    return plan


def fitted(host, allocation, rows):
    return host.report_outcomes(allocation, rows, time_limit=600)["campaigns"][0]


def test_users_whose_stated_organic_rate_is_0_can_be_found_to_adopt_unprompted(host, first_wave):
    bill = fitted(host, first_wave(organic={"users": {"h8-99": 0.5}})[2], "user\n" + leaves(100, 2))
    assert bill["lift"]["low"] <= 20 <= bill["lift"]["high"] < 40 and "say little" not in str(bill["virality"]["note"])
    assert bill["organic"]["estimate"] == pytest.approx(200 / 880, abs=0.04)


def test_a_list_of_only_the_referred_is_not_taken_for_all_adopters(host, first_wave):
    rows = "user,referrer\n" + "".join(f"l8-{hub}-0,h8-{hub}\n" for hub in range(20))
    bill = fitted(host, first_wave(organic=0.2, pays_for="referred")[2], rows)
    assert (bill["adopters"], bill["lift"]["estimate"]) == (40, None) and "all adopters" in bill["virality"]["note"]


def test_outcomes_that_no_terms_explain_get_no_lift(host, first_wave):
    rows = "user\n" + leaves(100, 8).removeprefix(leaves(20, 8))  # all leaves but the seeds'
    bill = fitted(host, first_wave()[2], rows)
    assert bill["lift"]["estimate"] is None and "No virality and organic rate" in bill["virality"]["note"]


def test_those_whom_an_earlier_wave_referred_are_not_fitted_as_unprompted(host, first_wave):
    network, campaign, first = first_wave()
    host.report_outcomes(first, "user\n", time_limit=0)
    second = host.allocate(network, campaign, follows=first["id"], candidates={"user": "h8-20"}, **ROUGHLY)
    bill = fitted(host, second, "user,referrer\n" + "".join(f"l8-{hub}-1,h8-{hub}\n" for hub in range(21)))
    assert (bill["adopters"], bill["organic"]["estimate"]) == (22, 0)


def test_calibrating_keeps_a_stated_acceptance_that_the_answers_bear_out(host, first_wave):
    fans = {"where": {"user": [f"h8-{n}" for n in range(20)]}, "value": 0.9}
    network, campaign, first = first_wave(acceptance={"default": 0.05, "segments": [fans]})
    host.report_outcomes(first, "user,event\n" + "".join(f"h8-{n},accepted\n" for n in range(18)), time_limit=0)
    (own,) = host.allocate(network, campaign, follows=first["id"], calibrate=True, **ROUGHLY)["campaigns"]
    assert own["expected_seeds"] == pytest.approx(0.05 * own["seed_count"], rel=0.02) and own["seed_count"] == 22


def test_calibrating_yields_to_overrides_and_passes_over_a_fit_on_other_probabilities(host, first_wave):
    network, campaign, first = first_wave()
    fitted(host, first, "user\n" + leaves(20, 2))
    again, halved = (
        host.network("source,target,probability\n" + hubs(100, 8).replace("0.5", p)) for p in ("0.5", "0.25")
    )

    def virality(network, **request):
        planned = host.allocate(network, campaign, follows=first["id"], calibrate=True, **ROUGHLY, **request)
        return planned["campaigns"][0]["assumed"]["virality"], "other probabilities" in str(planned["warnings"])

    assert virality(again) == (pytest.approx(0.5, abs=0.03), False)
    assert virality(halved) == (1, True)
    assert virality(network, overrides={campaign: {"virality": 0.2}}) == (0.2, False)


def test_rivals_are_calibrated_to_one_virality_and_each_to_its_own_organic_rate(host, network):
    campaigns = [host.campaign(max_seeds=2) for _ in range(2)]
    first = host.allocate(network, *campaigns, competition=True, candidates={"user": "c"})
    rows = "campaign,user\n" + "".join(f"{campaigns[n % 4 == 0]},{hub}{n}\n" for hub in "ab" for n in range(40))
    host.report_outcomes(first, rows, time_limit=600)
    second = host.allocate(network, *campaigns, competition=True, follows=first["id"], calibrate=True, target_ratio=0.5)
    one, other = (own["assumed"] for own in second["campaigns"])
    assert one["virality"] == other["virality"]
    assert 2 < one["organic"] / other["organic"] < 4.5 and one["organic"] + other["organic"] == pytest.approx(
        0.17, abs=0.05
    )


@pytest.mark.parametrize(("request_", "at"), [({}, "/calibrate"), ({"solver": "budgetmax"}, "/solver")])
def test_calibrating_needs_a_chain_and_a_solver_that_can_honour_it(host, network, request_, at):
    campaign = host.campaign(budget=1)
    request = request_ and request_ | {"follows": host.allocate(network, campaign)["id"]}
    body = {"network_id": network, "campaign_ids": [campaign], "calibrate": True, **request}
    assert host.post("/v1/allocations", body, expect=422)["errors"][0]["pointer"] == at

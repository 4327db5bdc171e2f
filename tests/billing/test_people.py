"""Bills by who accepted and who was referred, worked out by hand. On STARS the seeds are `big`, `mid`, `small`."""

import csv
import io
import itertools

import numpy as np
import pytest

from app.outcomes.referrals import STRANGER, Referrals
from tests.billing.test_statements import bills
from tests.erasures.world import erase, places_of

HEADER = "user,event,referrer\n"


def told(result, words):
    return sum(words in warning for warning in result["warnings"])


def test_only_those_lead_back_whose_every_line_of_referrers_does():
    random = np.random.default_rng(0)
    for _ in range(200):
        origins, pairs = random.random(7) < 0.3, random.integers([0, STRANGER], 7, (8, 2))
        leading = set(np.flatnonzero(origins))
        for _, user in itertools.product(range(7), repeat=2):
            named = {referrer for adopter, referrer in pairs if adopter == user != referrer}
            leading |= {user} if named and named <= leading else set()
        assert set(np.flatnonzero(Referrals().plus(Referrals(*pairs.T)).leading_to(origins))) == leading
    line = np.arange(100_000)
    assert Referrals(line[1:], line[:-1]).leading_to(line == 5).sum() == len(line) - 5


def test_a_seed_has_agreed_only_once_it_is_reported_to(host):
    network, campaign = host.network(), host.campaign(max_seeds=3, costs=10, acceptance=0.5)
    first = host.allocate(network, campaign, committed={campaign: ["small"]})
    statement = host.report_outcomes(first, HEADER + "mid,adopted,\n")
    assert bills(statement, "seeds", "declined", "adopters", "total") == [(1, 2, 2, 12)]
    assert told(statement, "no row says `accepted`") == told(statement, "without an `accepted` row") == 1
    host.clear_outcomes(first)
    statement = host.report_outcomes(first, HEADER + "mid,accepted,\nmid,declined,\nbig0,accepted,\n")
    assert bills(statement, "seeds", "adopters", "total") == [(1, 1, 11)]
    assert told(statement, "also declined") == told(statement, "said to have accepted") == 1
    (second,) = host.allocate(network, campaign, follows=first["id"])["campaigns"]
    assert second["max_seeds"] == 2 and not {"big", "mid"} & {seed["user"] for seed in second["seeds"]}


def test_the_host_bears_what_overbooked_seeds_cost_beyond_the_budget(host):
    network, campaign = host.network(), host.campaign(budget=15, costs=10, acceptance=0.5)
    first = host.allocate(network, campaign, overbook=True)
    host.patch(f"/v1/campaigns/{campaign}", {"budget": 25})
    second = host.allocate(network, campaign, follows=first["id"], overbook=True)
    assert second["campaigns"][0]["budget"] == 10 and told(second, "Fewer are likely to agree") == 1
    statement = host.report_outcomes(first, HEADER + "big,accepted,\nmid,accepted,\n")
    assert bills(statement, "seeds", "seed_cost", "waived") == [(2, 15, 5)]
    assert (told(statement, "cost 5 more than its `budget`"), told(statement, "earlier waves")) == (1, 0)


def test_referrers_lead_back_through_uploads_waves_and_networks(host):
    quotas = [{"where": {}, "min_reach": 1}]
    campaign = host.campaign(max_seeds=1, pays_for="referred", quotas=quotas)
    first = host.allocate(host.network(), campaign)
    newer = host.network("source,target\nmid,7\n7,8\n8,9\n")
    second = host.allocate(newer, campaign, follows=first["id"])
    statement = host.report_outcomes(second, HEADER + "8,,7.0\n7,,big1\n9,,NA\nmid,,nobody\n")
    assert bills(statement, "adopters", "unreferred") == [(0, 4)] and told(statement, "referrer of 1 adopter") == 1
    assert told(host.report_outcomes(first, "user\nbig0\nbig1\n"), "no column of referrers") == 1
    statement = host.report_outcomes(first, "user,by\nbig1,big0\nbig0,big\nbig2,big2\n", referrer_column="by")
    assert bills(statement, "adopters", "unreferred") == [(3, 1)]
    assert statement["campaigns"][0]["quotas"][0]["delivered"] == 3
    (row,) = csv.DictReader(io.StringIO(host.send("GET", f"/v1/allocations/{second['id']}/statement.csv").text))
    assert (row["adopters"], row["unreferred"]) == ("2", "2")
    assert list(row)[-5:] == ["in_doubt", "unreferred", "lift", "lift_low", "lift_high"]


@pytest.mark.slow
@pytest.mark.parametrize("network_is_kept", [True, False])
def test_an_erased_referrer_is_gone_and_every_amount_stays(site, host, network_is_kept):
    network = host.network("source,target,probability\nhub,annabellesmith,1\nhub,bob,1\nhub,cy,1\ndee,eve,0\n")
    campaign = host.campaign(max_seeds=1, pays_for="referred")
    first = host.allocate(network, campaign)
    second = host.allocate(network, campaign, follows=first["id"])
    files = [(first, "annabellesmith,,hub\nbob,,annabellesmith\n"), (second, "cy,,annabellesmith\ndee,,eve\n")]
    assert [host.report_outcomes(wave, HEADER + rows)["total"] for wave, rows in files] == [4, 1]
    erase(host, "annabellesmith")
    assert places_of(["annabellesmith"], site.database) == set()
    if not network_is_kept:
        host.delete(f"/v1/networks/{network}")
    assert host.report_outcomes(first, HEADER + "bob,,annabellesmith\n")["total"] == 4
    assert host.report_outcomes(second, HEADER + "cy,,annabellesmith\n")["total"] == 1
    assert "ledgers.content" not in places_of(["annabellesmith"], site.database) or not network_is_kept


@pytest.mark.slow
@pytest.mark.parametrize(("terms", "event"), [({}, "declined"), ({"acceptance": 0.5}, "accepted")])
def test_nobody_is_billed_on_the_word_of_an_erased_seed_whose_answer_is_in_doubt(host, terms, event):
    allocation = host.allocate(host.network(), host.campaign(max_seeds=1, pays_for="referred", **terms))
    host.report_outcomes(allocation, HEADER + "big0,,big\n")
    erase(host, "big")
    statement = host.report_outcomes(allocation, HEADER + f"big,{event},\n")
    assert bills(statement, "total", "in_doubt") == [(0, 1)] and told(statement, "can no longer be known")

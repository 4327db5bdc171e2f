"""Work that was begun with the second release goes on with today's code. `market.py` has the prices and the past."""

import pytest

from tests.erasures.world import erase
from tests.harness.api import holds
from tests.release.filling import read
from tests.release.market import DATES
from tests.release.releases import RELEASES, each_of

pytestmark = [pytest.mark.slow, pytest.mark.parametrize("commit", each_of(RELEASES[1:]), indirect=True)]


@pytest.fixture
def host(upgraded):
    return upgraded.host


@pytest.fixture
def stories(stored):
    return stored.record.stories


def amounts(statement):
    """Adopters, the cost of the seeds and the payments, for each campaign."""
    bills = statement["campaigns"]
    assert statement["total"] == round(sum(bill["seed_cost"] + bill["payments"] for bill in bills), 6)
    return [(bill["adopters"], bill["seed_cost"], bill["payments"]) for bill in bills]


def upload(host, story, wave, *rows, **parts):
    return host.report_outcomes(wave, story.outcomes(*rows), **parts)


def both_waves(host, story):
    return [bill for wave in story.waves[:2] for bill in amounts(host.statement(wave))]


def follow(host, story, wave):
    return host.result(host.post("/v1/allocations", story.round(follows=wave["id"])))


CHAIN = [(2, 3.1, 5 + 2), (3, 2.2, 4 + 2 + 0.25)]  # ann and amy; bob, abe and bea


def test_more_outcomes_add_to_a_statement(host, stories):
    story = stories["billed"]
    assert amounts(upload(host, story, story.waves[0])) == [(3, 3.1, 5 + 2 + 0.25)]
    # abe was late, and now has an earlier time. amy keeps hers, and bob stays declined.
    statement = upload(host, story, story.waves[0], "abe,,4", "amy,,8", "ada,,3", "ben,,1", "cal,,6")
    assert amounts(statement) == [(6, 3.1, 12)]
    (bill,) = statement["campaigns"]
    assert (bill["waived"], bill["declined"], bill["late"], bill["quotas"][0]["delivered"]) == (0.25, 1, 1, 4)


def test_outcomes_are_cleared_and_uploaded_again(host, stories):
    story = stories["corrected"]
    (wave,) = story.waves
    assert amounts(upload(host, story, wave, "ben,,2026-03-05T10:00Z", **DATES)) == [(3, 2.2, 4 + 0.25 + 1)]
    host.clear_outcomes(wave)
    host.statement(wave, expect=404)
    statement = upload(host, story, wave, "bob,declined", "amy,,2026-03-03T10:00Z", "abe,,2026-03-09T10:00Z", **DATES)
    assert amounts(statement) == [(2, 3.1, 5 + 2)]


def test_first_outcomes_are_billed_by_the_frozen_terms(stored, upgraded, host, stories):
    story = stories["unbilled"]
    published, what_if = story.waves
    statement = upload(host, story, published, "amy", "ada", "bea")  # the request named ada as an adopter
    assert amounts(statement) == [(4, 5.3, 5 + 4 + 0.5 + 0.25)]
    assert amounts(stored.caller(upgraded, "acme").statement(published)) == amounts(statement)
    stored.caller(upgraded, "bolt").statement(published, expect=404)
    assert amounts(upload(host, story, what_if, "amy")) == [(2, 3.1, 5.25)]
    host.publish(what_if, expect=409)


def test_rivals_still_share_no_adopter(host, stories):
    story = stories["rivals"]
    (wave,) = story.waves
    assert host.ended(host.start_outcomes(wave, story.outcomes("amy,,,1")))["status"] == "failed"
    statement = upload(host, story, wave, "bea,,,1", "ann,declined,,0")
    assert amounts(statement) == [(2, 0, 2 + 1), (3, 2.2, 4 + 2 + 0.25)]


def test_a_round_is_billed_without_its_network_and_its_campaign(host, stories):
    story = stories["orphan"]
    assert amounts(upload(host, story, story.waves[0], "amy", "abe")) == [(3, 3.1, 3 + 3 + 0.5)]


def test_a_chain_is_followed(host, stories):
    story = stories["followed"]
    _, second, draft = story.waves
    host.publish(draft, expect=409)
    third = follow(host, story, second)
    assert story.seeds(third) == [["dee"]]  # ann and bob have adopted, cy declined, and oz opted out
    (plan,) = third["campaigns"]
    assert (plan["max_seeds"], plan["budget"], plan["max_payment"]) == (1, 1.7, 16.75)
    assert plan["used"].items() >= {"seeds": 2, "adopters": 5, "cost": 5.3, "payments": 13.25}.items()
    assert host.publish(third)["follows"] == second["id"]
    assert amounts(upload(host, story, third, "ann", "amy", "bea", "ada", "dan")) == [(3, 1.5, 1 + 2 + 1)]
    assert both_waves(host, story) == CHAIN


def test_a_correction_bills_the_later_wave_again(host, stories):
    story = stories["rebilled"]
    first = story.waves[0]
    upload(host, story, first, "abe")
    assert both_waves(host, story) == [(3, 3.1, 5 + 2 + 2), (2, 2.2, 4 + 0.25)]
    host.clear_outcomes(first)
    upload(host, story, first)
    assert both_waves(host, story) == [(1, 3.1, 5), (4, 2.2, 4 + 2 + 2 + 0.25)]


def test_users_are_erased_from_a_chain_and_its_amounts_stay(stored, host, stories):
    story = stories["erasing"]
    first, second, _ = story.waves
    gone = story.users("ann", "amy", "cy", "bea")  # a seed, an adopter of both waves, a refusal and an adopter
    paths = [path for (name, path), reply in stored.record.replies.items() if name == "host" and gone[0] in str(reply)]
    assert f"/v1/allocations/{first['id']}/terms" in paths
    assert erase(host, *gone)["users_found"] == 4
    assert [path for path in paths if any(user in str(read(host, path)) for user in gone)] == []
    assert story.seeds(host.get(f"/v1/allocations/{first['id']}")) == [[None]]
    assert both_waves(host, story) == CHAIN
    upload(host, story, first, "ada")
    upload(host, story, second, "ben")
    assert both_waves(host, story) == [(3, 3.1, 5 + 2 + 2), (4, 2.2, 4 + 2 + 0.25 + 1)]


def test_a_chain_goes_on_from_which_the_release_erased_a_seed_and_an_adopter(host, stories):
    story = stories["erased"]
    first, second, _ = story.waves
    upload(host, story, first, "amy,,1")  # the same file again
    assert both_waves(host, story) == CHAIN
    upload(host, story, first, "abe")
    assert both_waves(host, story) == [(3, 3.1, 5 + 2 + 2), (2, 2.2, 4 + 0.25)]
    third = follow(host, story, second)
    assert story.seeds(third) == [["dee"]]
    assert third["campaigns"][0]["used"].items() >= {"seeds": 2, "cost": 5.3, "payments": 13.25}.items()


def test_a_seed_that_the_release_erased_pays_what_everybody_pays(host, stories):
    story = stories["flat"]
    assert amounts(upload(host, story, story.waves[0], "amy")) == [(2, 3.1, 10 + 10)]


def test_a_seed_that_the_release_erased_pays_no_more_than_its_own_price(host, stories):
    story = stories["forgotten"]
    assert amounts(upload(host, story, story.waves[0], "amy")) == [(2, 3.1, 0 + 10)]


def test_a_seed_that_is_erased_before_its_first_bill_pays_its_own_price(host, stories):
    story = stories["unpriced"]
    erase(host, story.user("ann"))
    assert amounts(upload(host, story, story.waves[0], "amy")) == [(2, 3.1, 0 + 10)]


def test_queued_outcomes_are_billed_before_a_queued_erasure_and_a_queued_wave_follows_both(host, stories):
    story = stories["queued"]
    statement, erasure, wave = (host.result(story.jobs[kind]) for kind in ("outcomes", "erasure", "allocation"))
    assert amounts(statement) == amounts(host.statement(story.waves[0])) == [(3, 3.1, 5 + 2 + 2)]
    assert erasure["users_found"] == 2
    assert story.seeds(wave) == [["bob"]]
    assert holds(wave["campaigns"][0]["expected_revenue"], 4 + 0.25)  # without ben
    assert amounts(upload(host, story, wave, "abe", "bea")) == [(2, 2.2, 4 + 0.25)]


def reach(host, network, *seeds):
    campaign = host.campaign()
    return host.evaluate(network, {campaign: seeds}, confidence=1 - 1e-9, tolerance=0.01)["campaigns"][0]


def test_a_changed_network_is_changed_again_by_its_weights_and_options(stored, host):
    parent = stored.record.networks["changed"]
    changes = {"add": "from;to;weight\nfar;right;5\n", "remove": "from;to\nfar;left\n"}
    child = host.result(host.post(f"/v1/networks/{parent}/changes", files=changes))
    assert (child["users"], child["edges"], child["visible_to"]) == (6, 4, [])  # the user without edges stays
    assert holds(reach(host, parent, "hub")["expected_reach"], 1 + 3 / 4 + 1 / 5)
    assert holds(reach(host, child["id"], "hub")["expected_reach"], 1 + 3 / 3 + 1 / 10)


def test_a_learned_network_keeps_its_evidence_through_a_change(stored, host):
    learned = stored.record.networks["learned"]
    (old,) = [result["campaigns"][0] for sent, result in stored.record.evaluations if sent["network_id"] == learned]
    child = host.result(host.post(f"/v1/networks/{learned}/changes", files={"add": "source,target,rate\n3,new,1\n"}))
    assert old["evidence"]["by_seed"][0]["cascades"] == 160  # the other 40 were held out
    for network in (learned, child["id"]):
        assert reach(host, network, "0")["evidence"].items() >= old["evidence"].items()

"""A round takes the model and the window that its network was learned for, and warns when it goes beyond them."""

import math
import random

import pytest

from app.allocations.orders import AllocationOrder
from app.allocations.rounds import AllocationRound
from app.allocations.tables import AllocationRow
from tests.engine.learning.planted import exponential, one_step, spread
from tests.ingest.edges.test_listed_once import FRIENDS
from tests.networks.test_learning_routes import as_csv, learn
from tests.report.reading import fetch

# User 0 sways user 1 at a rate of 0.1 a day, and is watched for 4 days. Given for ever, it always would.
LOG = as_csv(spread({(0, 1): 0.1}, 2000, exponential, 4, root=0))
IN_WINDOW = pytest.approx(2 - math.exp(-0.4), rel=0.04)
OTHER_MODEL, TOO_LONG, IN_STEPS = "was learned for `continuous`", "further ahead than the window of 4 days", "in steps"


@pytest.fixture
def learned(host):
    return learn(host, LOG, window=4, time_unit="days", prior="false")["id"]


def told(result, piece):
    return sum(piece in warning for warning in result["warnings"])


def assert_within_the_window(part):
    assert (part["deadline"], part["deadline_is_window"], part["time_unit"], part["warnings"]) == (4, True, "days", [])
    assert part["expected_reach"]["mean"] == IN_WINDOW


def test_every_kind_of_round_takes_the_networks_model_and_window(host, learned):
    campaign = host.campaign(max_seeds=1)
    files = {"add": ("add.csv", "source,target,rate\n8,9,0.001\n")}
    child = host.result(host.post(f"/v1/networks/{learned}/changes", files=files))["id"]
    for result in (
        host.allocate(learned, campaign),
        host.allocate(learned, campaign, model="continuous"),
        host.allocate(child, campaign),
        host.allocate(host.network(), host.campaign(max_seeds=1, network_id=learned)),
        host.allocate(learned, campaign, overrides={campaign: {"deadline": None}}),
        host.evaluate(learned, {campaign: ["0"]}),
    ):
        assert (result["model"], result["warnings"]) == ("continuous", [])
        assert_within_the_window(result["campaigns"][0])
    quote = host.quote(learned, campaign, seed_counts=[1])
    assert_within_the_window(quote)
    assert (quote["model"], quote["curve"][0]["expected_reach"]["mean"]) == ("continuous", IN_WINDOW)
    assert host.get(f"/v1/campaigns/{campaign}")["deadline"] is None


def test_an_index_is_sampled_for_the_rounds_that_name_no_model(host, learned):
    path = f"/v1/networks/{learned}/indexes"
    index = host.result(host.post(path, {}))
    assert (index["model"], index["deadline"], index["warnings"]) == ("continuous", 4, [])
    assert host.allocate(learned, host.campaign(max_seeds=1))["index"]["cache"] != "miss"
    assert told(host.result(host.post(path, {"model": "ic", "samples": 100})), OTHER_MODEL)


def test_the_window_is_frozen_and_billed_as_it_was_forecast(host, learned):
    campaign = host.campaign(max_seeds=1)
    allocation = host.allocate(learned, campaign)
    terms = host.get(f"/v1/allocations/{allocation['id']}/terms")
    assert (terms["request"]["model"], terms["campaigns"][0]["deadline"]) == ("continuous", 4)
    assert not fetch(host, allocation).lacks("counted up to 4 days", "Later adopters are not forecast, and not billed")
    (bill,) = host.report_outcomes(allocation, f"campaign,user,time\n{campaign},1,4.5\n")["campaigns"]
    assert (bill["adopters"], bill["late"]) == (1, 1)


def test_a_later_wave_takes_its_own_networks_model(host, learned):
    first = host.allocate(host.network(), host.campaign(max_seeds=1))
    second = host.allocate(learned, host.campaign(max_seeds=1), follows=first["id"])
    assert (first["model"], second["model"]) == ("ic", "continuous")
    assert_within_the_window(second["campaigns"][0])


def test_stored_terms_are_posed_as_they_stand(site, host, learned):
    """An earlier release solved in continuous time with no deadline, and its statements simulate that again."""
    allocation = host.allocate(learned, host.campaign(max_seeds=1))
    with site.database.read() as session:
        terms = session.get(AllocationRow, allocation["id"]).terms
    del terms["windowed"]
    terms["campaigns"][0]["terms"]["deadline"] = None
    for model in ("ic", "continuous"):
        terms["request"]["model"] = model
        problem = AllocationRound(site.services, AllocationOrder.model_validate(terms)).problem
        assert (problem.model, problem.campaigns[0].deadline) == (model, None)


@pytest.mark.parametrize(
    ("terms", "asked", "piece"),
    [({}, {"model": "ic"}, OTHER_MODEL), ({}, {"model": "lt"}, OTHER_MODEL), ({"deadline": 5}, {}, TOO_LONG)],
)
def test_going_beyond_what_was_learned_is_told_to_the_advertiser_too(site, host, learned, terms, asked, piece):
    site.names["hooks.example"] = ["203.0.114.1"]  # the event is only written down: nothing sends it
    acme = host.advertiser(may_quote=True)
    acme.patch("/v1/me", {"webhook_url": "https://hooks.example/"})
    campaign = acme.campaign("Acme", max_seeds=1, **terms)
    allocation = host.allocate(learned, campaign, host.campaign("Zenith", max_seeds=1, **terms), **asked)
    assert told(allocation, piece) == told(allocation, "Campaigns 'Acme', 'Zenith': ") == 1
    host.publish(allocation)
    (part,) = acme.get(f"/v1/allocations/{allocation['id']}")["campaigns"]
    assert (told(part, piece), part["deadline"], part["deadline_is_window"]) == (1, terms.get("deadline"), False)
    assert site.events()[-1]["data"]["campaigns"][0]["warnings"] == part["warnings"]
    assert acme.quote(learned, campaign, **asked)["warnings"] == part["warnings"]
    for reader in (host, acme):
        assert fetch(reader, allocation).text.count(piece.replace("`", "")) == 1
    assert "Zenith" not in fetch(acme, allocation).text


def test_a_shorter_deadline_stays(host, learned):
    (part,) = host.allocate(learned, host.campaign(max_seeds=1, deadline=2))["campaigns"]
    assert (part["deadline"], part["deadline_is_window"], part["warnings"]) == (2, False, [])
    assert part["expected_reach"]["mean"] == pytest.approx(2 - math.exp(-0.2), rel=0.04)


def test_a_deadline_in_another_unit_is_doubted_and_a_rounded_window_is_not(host, learned):
    assert told(host.quote(learned, host.campaign(max_seeds=1, deadline=0.001)), "as 0.001 days, a tiny part") == 1
    assert host.quote(learned, host.campaign(max_seeds=1, deadline=4.00001))["warnings"] == []


def test_a_round_that_cannot_use_the_networks_model_still_succeeds(host, learned):
    own, other = host.campaign(max_seeds=1), host.campaign(max_seeds=1, network_id=host.network())
    by_solver = host.allocate(learned, own, solver="revmax_combined", competition=True)
    by_network = host.allocate(learned, own, other, skip_unusable=True)
    for result in (by_solver, by_network):
        assert (result["model"], result["skipped"], result["campaigns"][0]["deadline"]) == ("ic", [], None)
        assert told(result["campaigns"][0], OTHER_MODEL) == told(result, "needs the `continuous` model") == 1
    assert by_network["campaigns"][1]["warnings"] == []


def test_a_skipped_campaign_has_no_say_in_the_model(host, learned):
    unusable = host.campaign(max_seeds=1, network_id=host.network(), quotas=[{"min_reach": 1000}])
    result = host.allocate(learned, host.campaign(max_seeds=1), unusable, skip_unusable=True)
    assert [each["campaign_id"] for each in result["skipped"]] == [unusable]
    assert_within_the_window(result["campaigns"][0])


def test_a_network_that_was_learned_in_steps_keeps_ic_and_no_deadline(host):
    network = learn(host, as_csv(spread({(0, 1): 0.5}, 500, one_step, root=0)), method="discrete")["id"]
    campaign = host.campaign(max_seeds=1)
    quote = host.quote(network, campaign)
    assert (quote["model"], quote["deadline"], quote["warnings"]) == ("ic", None, [])
    assert told(host.quote(network, campaign, model="lt"), "was learned for `ic`")


def test_a_deadline_in_steps_is_told_from_the_bills_time(host):
    network, campaign = host.network("source,target,rate\na,b,1\n"), host.campaign(max_seeds=1, deadline=7)
    found = [told(host.quote(network, campaign, model=model), IN_STEPS) for model in ("ic", "lt", "continuous")]
    assert found == [1, 1, 0]


def test_a_log_with_next_to_no_word_of_mouth_says_so(host):
    rng = random.Random(0)
    log = [[(user, rng.uniform(0, 10)) for user in rng.sample(range(60), 6)] for _ in range(400)]
    links = "source,target\n" + "".join(f"{n},{(n + 1) % 60}\n" for n in range(60))
    network, acme = learn(host, as_csv(log), links), host.advertiser(may_quote=True)
    for result in (network, acme.quote(network["id"], acme.campaign(max_seeds=1))):
        assert told(result, "next to no word of mouth") == 1
    assert "organic" not in str(acme.get(f"/v1/networks/{network['id']}")) + str(result["warnings"])
    organic = network["learning"]["organic"]
    assert organic == pytest.approx(6 / 60, rel=0.15)
    for terms, words in (({}, "in no forecast"), ({"organic": organic}, "in the forecast")):
        quote = host.quote(network["id"], host.campaign(max_seeds=1, **terms))
        assert (told(quote, words), told(quote, f"The log implies {organic:.6f}")) == (1, not terms)
    assert told(acme.quote(network["id"], acme.campaign(max_seeds=1, pays_for="referred")), "are not billed") == 1


def test_doubt_about_direction_reaches_the_host_alone(host):
    edges = "node_1,node_2\n" + "".join(f"{a},{b}\n" for a, b in FRIENDS)
    network, acme = host.network(edges), host.advertiser(may_quote=True)
    child = host.result(host.post(f"/v1/networks/{network}/changes", files={"add": ("add.csv", "0,99\n")}))["id"]
    taught = learn(host, as_csv([[(a, 0), (b, 1)] for a, b in FRIENDS]), edges)["id"]
    campaign, piece = acme.campaign(max_seeds=1), "each mutual link once"
    for each in (taught, child, network):
        allocation = host.allocate(each, campaign)
        assert told(allocation, piece) == 1
    assert (told(host.quote(network, campaign), piece), acme.quote(network, campaign)["warnings"]) == (1, [])
    host.publish(allocation)
    assert not fetch(host, allocation).lacks("The links may have been misread", "Its links were read as directed")
    assert "read as" not in fetch(acme, allocation).text
    stated = host.allocate(host.network(edges, direction="undirected"), campaign)
    assert (told(stated, piece), stated["networks"][0]["direction"]) == (0, "undirected")
    assert fetch(host, stated).lacks("read as undirected", "misread") == ["misread"]


def test_a_window_keeps_its_own_unit_on_the_bill_and_a_stated_deadline_is_warned_of(host, learned):
    def statement(**terms):
        allocation = host.allocate(learned, host.campaign(max_seeds=1, **terms))
        return host.report_outcomes(allocation, "user,time\n1,2026-03-05\n", start="2026-03-02", time_unit="hours")

    by_window, stated = statement(), statement(deadline=4)
    assert (by_window["campaigns"][0]["late"], by_window["warnings"]) == (0, [])
    assert (stated["campaigns"][0]["late"], told(stated, "counts hours on this bill, but counted days")) == (1, 1)

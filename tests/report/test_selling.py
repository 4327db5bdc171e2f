"""Bills, single runs, and what limits and quotas cost."""

import re

import pytest

from app.allocations.results import Allocation
from app.report.page import report_page
from tests.report.reading import Page, fetch

# One seed and six fair coins: 1 + Binomial(6, 1/2) adopters, of whom 2, 4 and 6 are the three percentiles.
COINS = "source,target,probability\n" + "".join(f"{hub},{hub}{n},0.5\n" for hub in "xy" for n in range(6))
TERMS = {"max_seeds": 1, "costs": 8.25, "payments": 10}


@pytest.fixture(scope="module")
def coins(host):
    return host.network(COINS)


def pages(host, network, *terms, **request):
    """The host's and the advertiser's."""
    acme = host.advertiser()
    campaigns = [acme.campaign(f"Acme {number}", **own) for number, own in enumerate(terms)]
    allocation = host.allocate(network, *campaigns, **{"runs": 4000} | request)
    host.publish(allocation)
    return fetch(host, allocation), fetch(acme, allocation)


def test_an_advertiser_reads_what_one_run_brings_and_that_nothing_caps_it(host, coins):
    hosts, own = pages(host, coins, TERMS)
    assert "You will probably get 2 to 6 adopters and owe 28.2 to 68.3" in own.text
    assert not own.lacks("can oweNo cap", "Nothing caps your bill for Acme 0.")
    assert float(re.search(r"You pay about ([\d.]+) for each", own.text)[1]) == pytest.approx(48.25 / 4, 0.02)
    assert not hosts.lacks("Probable revenue20 to 60", "4,000 simulated runs", "no cap")
    start, width = re.search(r'class="runs" x="([\d.]+)%" y="20%" width="([\d.]+)%"', hosts.html).groups()
    assert float(width) / float(start) == pytest.approx((60 - 20) / 20, 0.01)
    assert ['class="span"' in page.html for page in (hosts, own)] == [True, False]  # the range of an average


def test_no_bill_is_shown_above_its_cap(host, coins):
    hosts, own = pages(host, coins, TERMS | {"max_payment": 45})
    assert not own.lacks("owe 28.2 to 53.25", "can owe53.25 8.25 for seeds, plus at most 45 for adopters")
    assert "Nothing caps" not in own.text
    assert not hosts.lacks("Probable revenue20 to 45", "capped at 53.25", "Payments can reach their cap of 45")


def test_the_spreads_of_several_campaigns_are_not_added_up(host, coins):
    hosts, own = pages(host, coins, TERMS | {"max_payment": 45}, TERMS)
    assert "On average, your 2 campaigns will get" in own.text
    assert not own.lacks("Nothing caps your bill for Acme 1.", "28.2 to 53.25", "28.2 to 68.3")
    assert "All campaigns" in hosts.text
    assert "can owe116.5 " in pages(host, coins, TERMS | {"max_payment": 45}, TERMS | {"max_payment": 55})[1].text


@pytest.mark.parametrize(("runs", "why"), [(0, "no single runs"), (5, "too few single runs")])
def test_without_enough_runs_nothing_is_called_probable(host, coins, runs, why):
    for page in pages(host, coins, TERMS, runs=runs):
        assert not page.lacks(why, "can land far")
        assert not re.search(r"[Pp]robabl[ey]|nine r", page.text)


def test_a_limit_is_told_with_what_raising_it_adds(host, stars):
    page = fetch(host, host.allocate(stars, host.campaign("Cola", max_seeds=1, payments=100)))
    worth = re.search(r"The limit on seeds is reached in Cola\. 1 seed (\d+)", page.text)
    assert int(worth[1]) == pytest.approx(400, 0.05)


def test_the_host_reads_what_a_quota_costs_and_both_read_that_one_was_waived(host, stars):
    austrians = host.campaign(max_seeds=1, payments=100, quotas=[{"where": {"country": "AT"}, "min_reach": 2}])
    page = fetch(host, host.allocate(stars, austrians))
    told = re.search(r"dear here\. The quotas cost about (\d+) in average revenue: (\d+)%", page.text)
    assert (int(told[1]), int(told[2])) == pytest.approx((300, 100 * 3 / 7), 0.06)

    hosts, own = pages(host, stars, {"max_seeds": 1, "quotas": [{"min_reach": 13}]})
    for page in (hosts, own):
        assert not page.lacks("It could not be met, and was waived", "quota of 13 waived")
    assert ("The quotas cost no revenue" in hosts.text, "quotas cost" in own.text) == (True, False)


def test_a_what_if_says_so_and_what_it_tried(host, stars):
    campaign = host.campaign("Cola", max_seeds=1)
    page = fetch(host, host.allocate(stars, campaign, overrides={campaign: {"max_seeds": None, "budget": 2.5}}))
    assert page.text.startswith("What if: 2 seeds")
    assert not page.lacks("cannot be published", "Cola: max_seeds removed, budget set to 2.5.")


@pytest.fixture(scope="module")
def result(host, stars):
    return host.allocate(stars, host.campaign("Cola", max_seeds=1, quotas=[{"min_reach": 2}]))


def test_a_result_of_the_first_release_is_told_without_the_newer_figures(result):
    newer = {"one_run", "worth", "quota_cost", "waived", "label", "skipped", "overrides", "campaign_version"}
    newer |= {"max_payment", "max_bill", "expected_bill", "committed", "used", "virality", "follows", "followed_by"}
    newer |= {"lift", "without_seeds", "added_revenue", "unseeded_revenue", "expected_seeds", "expected_cost"}

    def older(part):
        if isinstance(part, dict):
            return {name: older(value) for name, value in part.items() if name not in newer}
        return [older(each) for each in part] if isinstance(part, list) else part

    page = Page(report_page(Allocation.model_validate(older(result))))
    assert not page.lacks("no single runs", "limit on seeds is reached in Cola.", "was not measured", "no cap")
    assert not re.search("quotas cost|newly chosen|added adopter", page.text)


def test_an_erased_seed_keeps_its_row(result):
    allocation = Allocation.model_validate(result)
    allocation.campaigns[0].seeds[0].user = None
    assert "1erased1" in Page(report_page(allocation)).text


@pytest.mark.parametrize("limit", ["time", "memory"])
@pytest.mark.parametrize("objective", ["revenue", "min_cost"])
@pytest.mark.parametrize(("ratio", "met"), [(0.5, True), (0.5, False), (0.96, True)])
def test_a_limit_that_ended_the_search_is_told_whatever_was_proven(result, limit, objective, ratio, met):
    quota = {"where": {}, "min_reach": 1, "reach": {"mean": 1, "low": 1, "high": 1}, "met": met}
    limited = result | {
        "stopped": f"{limit}_limit",
        "objective": objective,
        "competition": objective == "revenue",
        "certificate": result["certificate"] | {"ratio": ratio},
        "campaigns": [campaign | {"quotas": [quota]} for campaign in result["campaigns"]],
    }
    text = Page(report_page(Allocation.model_validate(limited))).text
    assert text.count(f"The {limit} limit ended the search") == 1
    assert ("falls short" in text) == (ratio < 0.95 and (met or objective == "revenue"))

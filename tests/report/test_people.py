"""What seeding adds, what a forecast assumes, and who declined."""

import re

import pytest

from app.allocations.results import Allocation
from app.outcomes.schemas import Statement
from app.report.page import report_page
from tests.report.reading import Page, fetch


def figures(page, pattern):
    return [float(each) for each in re.search(pattern.replace("#", r"([\d.]*\d)"), page.text).groups()]


@pytest.fixture(scope="module")
def week(host, stars):
    """`mid` and its three followers buy anyway. `big` and `small` would bring 7 and 2, at even odds of agreeing."""
    acme = host.advertiser()
    campaign = acme.campaign("Acme", budget=4, costs=4, payments=10)
    host.patch(f"/v1/campaigns/{campaign}", {"acceptance": 0.5, "organic": {"users": {"mid": 1}}})
    allocation = host.allocate(stars, campaign, overbook=True, candidates={"user": ["big", "small"]})
    host.publish(allocation)
    pages = fetch(host, allocation), fetch(acme, allocation)
    statement = host.report_outcomes(allocation, "user,event\nbig,accepted\nbig0,adopted\nmid,adopted\n", time_limit=0)
    return acme, allocation, statement, pages


def test_both_pages_lead_with_the_lift_and_its_cost(week):
    hosts, own = week[3]
    bill = 10 * (4 + 4.5) + 4 * 3 / 4  # one seed is paid for, unless both decline
    for page in (hosts, own):
        told = figures(page, "^2 invitations should add about # adopters, at a cost of # each.*Adopters anyway#")
        assert told == pytest.approx([4.5, bill / 4.5, 4], 0.05)
        assert "assumes that" not in page.text
    assert figures(hosts, "passed in #% of rounds.*which is # on average") == pytest.approx([25, 1], 0.1)
    compared = figures(hosts, "leaves out the # which.*Proven upper limit *# *This plan *#")
    assert compared == pytest.approx([40, 45, 45], 0.1)
    assert "4 for seeds, plus payments without a limit" in own.text
    assert not re.search(
        "(?i)revenue|profit|earn|overbook|bear|organic|mid", own.text.replace("middle", "").replace("learn", "")
    )


@pytest.mark.parametrize(
    ("has_acceptance", "has_organic", "assumed"),
    [
        (False, False, "everybody who is invited agrees, and that nobody buys unprompted."),
        (False, True, "everybody who is invited agrees."),
        (True, False, "nobody buys unprompted."),
    ],
)
def test_a_page_says_what_its_forecast_assumes(week, has_acceptance, has_organic, assumed):
    allocation = Allocation.model_validate(week[1])
    allocation.campaigns[0].has_acceptance, allocation.campaigns[0].has_organic = has_acceptance, has_organic
    assert f"The forecast assumes that {assumed}" in Page(report_page(allocation)).text


def test_a_seed_that_never_accepted_is_marked_for_whoever_sees_the_seeds(host, week):
    acme, allocation, *_ = week
    assert not re.search(r"big|small\b", fetch(acme, allocation).text)
    host.publish(allocation, reveal_seeds=True)
    for reader in (host, acme):
        assert not fetch(reader, allocation).lacks("1big4", "2small declined4")


def test_a_statement_leads_with_its_lift_as_an_estimate(week):
    _, allocation, statement, _ = week
    fitted = {
        "lift": {"estimate": 2, "low": 1, "high": 2.5},
        "organic": {"estimate": 0.08, "low": 0.01, "high": 0.2},
        "acceptance": {"default": 0.6, "segments": [{"where": {"followers": {"min": 4}}, "value": 0.25}]},
    }
    statement = Statement.model_validate(statement | {"campaigns": [statement["campaigns"][0] | fitted]})
    page = Page(report_page(Allocation.model_validate(allocation), statement))
    assert page.text.startswith("So far, seeding has added about 2 adopters, at a cost of 17 each")
    assert not page.lacks(
        "probably 1 to 2.5",
        "Adopters anyway1 ",
        "an estimate, and no proof",
        "8% (1 to 20%)",
        "0.25 for followers 4 or more; 0.6 for all others",
    )

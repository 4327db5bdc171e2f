"""Statements, and the waves before and after."""

import re

import pytest

from tests.report.reading import fetch

MARKUP = "<i>Acme</i>"


@pytest.fixture(scope="module")
def week(host, stars):
    """Acme seeds `big` and `mid`, of whom `mid` declines. Zenith seeds `small`."""
    acme = host.advertiser()
    quotas = [{"where": {"country": "DE"}, "min_reach": 2.5}]
    own = acme.campaign(MARKUP, max_seeds=2, costs=3, payments=10.125, quotas=quotas)
    rival = host.campaign("Zenith", max_seeds=1, costs=4321, max_payment=1.5)
    first = host.allocate(stars, own, rival, committed={own: ["mid"], rival: ["small"]})
    host.publish(first, reveal_seeds=True)
    rows = (f"{own},mid,declined", f"{own},big0,", f"{own},big5,", f"{rival},small0,", f"{rival},stranger,")
    host.report_outcomes(first, "\n".join(["campaign,user,event", *rows]))
    return acme, own, first


def test_the_host_reads_what_was_delivered_against_the_forecast(host, week):
    page = fetch(host, week[2])
    assert not page.lacks(
        "So far the round has won 5 adopters, and its bills come to 4,355.875",
        "4,324 for seeds, plus 31.875 for adopters",
        "1 more declined",
        "its limits took off 0.5",
        f"{MARKUP}: country is DE 2 short of 2.5",
        f"{MARKUP} 3 forecast 11",
        "All campaigns 31.875 forecast",
        "planned at 1",
        "stranger",
    )
    assert "i" not in page.tags


def test_an_advertiser_reads_its_own_statement_alone(week):
    acme, _, first = week
    page = fetch(acme, first)
    assert "So far you have 3 adopters, and owe 33.375" in page.text
    assert not page.lacks(f"{MARKUP} 33.375 forecast 117.375", "mid committed declined", "big new3")
    assert not re.search(r"Zenith|4,3|31\.875|irality|stranger|small\b", page.text)
    # Adopters are drawn last. Every run of the forecast has 11.
    delivered = re.findall(r'<svg x="([\d.]+)%" y="50%">', page.html)[-1]
    forecast = re.findall(r'class="median" x1="([\d.]+)%"', page.html)[-1]
    assert float(delivered) / float(forecast) == pytest.approx(3 / 11, 0.01)


def test_a_wave_names_its_neighbours_to_the_host_and_says_what_was_used(host, stars, week):
    acme, own, first = week
    second = host.allocate(stars, own, follows=first["id"])
    host.publish(second)
    used = f"{MARKUP}: 1 seed for 3, and 3 adopters for 30.375."
    assert not fetch(host, second).lacks(f"This wave follows {first['id']}.", used, "All are newly chosen")
    assert f"The next wave is {second['id']}." in fetch(host, first).text
    assert not fetch(acme, second).lacks("This is a later wave", used)
    assert second["id"] not in fetch(acme, first).text


def test_a_statement_is_told_without_single_runs_and_goes_with_its_outcomes(host, stars):
    campaign = host.campaign(max_seeds=1)
    allocation = host.allocate(stars, campaign, runs=0)
    host.report_outcomes(allocation, f"campaign,user\n{campaign},big0\n")
    assert not fetch(host, allocation).lacks("won 2 adopters", "The spread is not known")
    host.clear_outcomes(allocation)
    assert "statement" not in fetch(host, allocation).text


def test_rivals_are_shown_one_virality_for_all(host, stars):
    rivals = [host.campaign(name, max_seeds=1) for name in ("Acme", "Zenith")]
    allocation = host.allocate(stars, *rivals, competition=True)
    host.report_outcomes(allocation, f"campaign,user\n{rivals[0]},big0\n")
    text = fetch(host, allocation).text
    assert (text.count("planned at"), text.count("All rivals together, planned at 1")) == (1, 1)
    assert "for one product" not in text

import re
from html.parser import HTMLParser

import pytest

from tests.harness.api import STAR_USERS

MARKUP = "<script>alert(1)</script></title></svg><img src=x>{{7*7}}"


class Page(HTMLParser):
    """What a reader sees of a report, and the elements that it is made of."""

    def __init__(self, caller, allocation):
        super().__init__()
        self.reply = caller.send("GET", f"/v1/allocations/{allocation['id']}/report")
        assert self.reply.status_code == 200, self.reply.text
        self.tags, self.addresses, self._pieces = [], set(), []
        self.feed(self.reply.text)
        self.text = " ".join("".join(self._pieces).split())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses |= {value for name, value in attributes if name in ("href", "src")}

    def handle_data(self, data):
        if self.tags[-1:] != ["style"]:
            self._pieces.append(data)

    def lacks(self, *phrases):
        return [phrase for phrase in phrases if phrase not in self.text]


@pytest.fixture(scope="module")
def host(live):
    return live.host


@pytest.fixture(scope="module")
def stars(host):
    return host.network(users=STAR_USERS, name="Three stars")


def test_the_page_gives_the_figures_of_the_json(host, stars):
    payments = {"segments": [{"where": {"country": "AT"}, "value": 1000}]}
    allocation = host.allocate(stars, host.campaign("Alpine", payments=payments, costs=12.5, budget=20))
    page = Page(host, allocation)
    headline = re.search(r"1 seed for 1 campaign is expected to earn ([\d,]+)", page.text)
    assert (
        int(headline[1].replace(",", "")) == round(allocation["expected_revenue"]["mean"]) == pytest.approx(3000, 0.03)
    )
    limit = re.search(r"no plan within the same rules earns more than ([\d,]+)", page.text)
    assert 0 <= int(limit[1].replace(",", "")) - allocation["certificate"]["bound"] + 0.01 <= 1.01
    assert not page.lacks(
        "The most-followed users would earn 0.",
        "12.5 of 20",
        "country is AT",
        "The budget pays for no further seed in Alpine.",
        "Revenue against the number of seeds",
        "In Three stars (13 users, 10 edges) they were given in the uploaded file.",
        "1mid12.5",
    )


def test_the_page_needs_nothing_else_and_users_text_stays_text(host):
    network = host.network(f"source,target\n{MARKUP},a\n", f"user,<i>\na,{MARKUP}\n", name=MARKUP)
    audience = {"<i>": MARKUP}
    campaign = host.campaign(MARKUP, max_seeds=1, quotas=[{"where": audience, "min_reach": 1}])
    page = Page(host, host.allocate(network, campaign, group_caps=[{"where": audience, "max_seeds": 0}]))
    assert not {"script", "img", "i"} & set(page.tags)
    assert not page.lacks(f"<i> is {MARKUP}", f"In {MARKUP} (", f"1{MARKUP}1")
    assert all(address.startswith(("#", "data:")) for address in page.addresses)
    assert page.reply.headers["Content-Security-Policy"].startswith("default-src 'none'")


def test_an_advertiser_gets_its_own_part_alone(host, stars):
    acme = host.advertiser()
    own, rival = (
        acme.campaign("Acme", max_seeds=1, costs=3),
        host.campaign("Zenith", max_seeds=1, payments=9, costs=4321),
    )
    allocation = host.allocate(stars, own, rival, competition=True)
    path = f"/v1/allocations/{allocation['id']}"
    assert not Page(host, allocation).lacks("Zenith", "4,324", "lost to rivals", "big", "mid")
    assert "cap on campaigns" not in Page(host, allocation).text
    acme.get(f"{path}/report", expect=404)

    for revealed in (False, True):
        host.post(f"{path}/publish", {"reveal_seeds": revealed})
        page = Page(acme, allocation)
        assert not page.lacks("1 seed for your campaign", "Acme")
        for secret in ("Zenith", rival, "4,32", "rival", "1big", "13 users", "Proven", "most-followed"):
            assert secret not in page.text
        assert ("1mid3" in page.text, "has not revealed" in page.text) == (revealed, not revealed)
    host.advertiser().get(f"{path}/report", expect=404)


def test_the_cheapest_plan_is_told_by_its_cost(host, stars):
    campaign = host.campaign(costs=5, quotas=[{"where": {"country": "AT"}, "min_reach": 2}])
    page = Page(host, host.allocate(stars, campaign, objective="min_cost"))
    assert not page.lacks(
        "meets every quota at a cost of 5", "quota of 2 met", "would cost 10. This plan costs 50% less."
    )


@pytest.mark.parametrize("objective", ["revenue", "fair", "min_cost"])
def test_a_missed_quota_and_an_empty_plan_are_said_at_the_top(host, stars, objective):
    campaign = host.campaign("Broke", budget=0, quotas=[{"where": {"country": "AT"}, "min_reach": 2}])
    page = Page(host, host.allocate(stars, campaign, objective=objective))
    assert not page.lacks("This plan seeds nobody", "1 quota is missed, in Broke.", "quota of 2 missed")
    assert "meets every quota" not in page.text


def test_the_page_can_be_asked_for_as_a_file(host, stars):
    allocation = host.allocate(stars, host.campaign(max_seeds=1))
    reply = host.send("GET", f"/v1/allocations/{allocation['id']}/report?download=true")
    assert reply.headers["Content-Disposition"] == f'attachment; filename="{allocation["id"]}-report.html"'

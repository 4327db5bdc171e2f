"""Bills after an erasure, worked out by hand. On STARS the seeds are `big`, then `mid`, then `small`."""

import pytest
from sqlalchemy import delete

from app.erasures.ledgers import LedgerEraser
from app.outcomes.tables import LedgerRow
from tests.billing.test_statements import bills
from tests.erasures.world import erase, places_of
from tests.harness.api import STAR_USERS

pytestmark = pytest.mark.slow

SAYS_SO = "can no longer be known"


@pytest.fixture
def network(host):
    return host.network(users=STAR_USERS)


def says_so(statement):
    return any(SAYS_SO in warning for warning in statement["warnings"])


@pytest.mark.parametrize("has_ledgers", [True, False])
@pytest.mark.parametrize(
    ("payments", "owed"),
    [({"default": 10, "users": {"big": 0}}, 10), ({"default": 1, "segments": [{"where": {"age": 30}, "value": 7}]}, 8)],
)
def test_an_erased_seed_keeps_its_price_and_its_audiences(site, host, network, has_ledgers, payments, owed):
    quotas = [{"where": {"country": "DE"}, "min_reach": 1}]
    allocation = host.allocate(network, host.campaign(max_seeds=1, payments=payments, quotas=quotas))
    if not has_ledgers:  # as it was stored before seeds were priced
        site.execute(delete(LedgerRow))
    erase(host, "big")
    for _ in range(2):
        statement = host.report_outcomes(allocation, "user\nbig2\n")
        assert bills(statement, "payments", "in_doubt") == [(owed, 0)] and statement["warnings"] == []
        assert statement["campaigns"][0]["quotas"][0]["delivered"] == 1
        host.clear_outcomes(allocation)


def test_a_decline_that_may_be_an_erased_seeds_takes_off_the_dearest(site, host, network):
    costs = {"default": 1, "users": {"mid": 4}}
    allocation = host.allocate(network, host.campaign(max_seeds=3, payments=10, costs=costs))
    erase(host, "small", "mid")
    statement = host.report_outcomes(allocation, "user,event\nsmall,declined\n")
    assert bills(statement, "seeds", "declined", "in_doubt", "seed_cost", "payments") == [(2, 1, 1, 2, 20)]
    assert says_so(statement) and says_so(host.report_outcomes(allocation, "user\nbig0\n"))
    assert "ledgers.content" not in places_of(["small"], site.database) and "small" not in str(statement)
    host.clear_outcomes(allocation)
    assert bills(host.report_outcomes(allocation, "user\n"), "in_doubt", "total") == [(0, 36)]


def test_a_misspelt_decline_is_not_held_against_a_seed_who_is_erased_later(host, network):
    allocation = host.allocate(network, host.campaign(max_seeds=1))
    host.report_outcomes(allocation, "user,event\nbug,declined\n")
    erase(host, "big")
    assert bills(host.report_outcomes(allocation, "user\nbig0\n"), "in_doubt", "total") == [(0, 3)]


@pytest.mark.parametrize("stand_in", [None, "from before", "from after"])
def test_an_erased_adopter_is_not_billed_again_once_the_network_is_gone(host, network, stand_in):
    allocation, older = host.allocate(network, host.campaign(max_seeds=1)), host.network()
    assert host.report_outcomes(allocation, "user\nbig0\nbig1\n")["total"] == 4
    erase(host, "big0")
    host.delete(f"/v1/networks/{network}")
    parts = {"network_id": older if stand_in == "from before" else host.network()} if stand_in else {}
    statement = host.report_outcomes(allocation, "user\nbig0\nbig1\n", **parts)
    assert bills(statement, "adopters", "total") == [(3, 4)] and says_so(statement)


@pytest.mark.parametrize("how", ["users", "file", "segment", "adopted"])
def test_one_who_paid_nothing_does_not_come_back_at_the_full_price(host, network, how):
    payments = {"default": 10, "users": {"big0": 0} if how == "users" else {}}
    payments["segments"] = [{"where": {"user": "big0"}, "value": 0}] if how == "segment" else []
    campaign = host.campaign(max_seeds=1, payments=payments)
    if how == "file":
        host.put(f"/v1/campaigns/{campaign}/payments?default=10", content="user,value\nbig0,0\n")
    allocation = host.allocate(network, campaign, adopted={campaign: ["big0"] if how == "adopted" else []})
    erase(host, "big0")
    host.delete(f"/v1/networks/{network}")
    assert bills(host.report_outcomes(allocation, "user\nbig0\n"), "payments", "in_doubt") == [(10, 1)]


@pytest.mark.parametrize(("adopter", "already_adopted", "payments"), [("big0", 0, 1), ("mid", 1, 0)])
def test_an_erased_seed_is_a_repeat_only_if_it_adopted_before(host, network, adopter, already_adopted, payments):
    campaign = host.campaign(max_seeds=1)
    first = host.allocate(network, campaign)
    host.patch(f"/v1/campaigns/{campaign}", {"max_seeds": 2})
    second = host.allocate(network, campaign, follows=first["id"], candidates={"user": "mid"})
    host.report_outcomes(first, f"user\n{adopter}\n")
    erase(host, adopter, "mid")
    statement = host.report_outcomes(second, "user\n")
    assert bills(statement, "already_adopted", "payments", "in_doubt") == [(already_adopted, payments, 0)]
    host.clear_outcomes(first)
    assert bills(host.statement(second), "already_adopted", "payments") == [(0, 1)]


def test_on_a_newer_network_only_newcomers_may_be_an_erased_adopter(host, network):
    campaign = host.campaign(max_seeds=1)
    first = host.allocate(network, campaign)
    host.report_outcomes(first, "user\nbig0\n")
    erase(host, "big0")
    second = host.allocate(host.network(), campaign, follows=first["id"])
    assert bills(host.report_outcomes(second, "user\nbig1\n"), "payments", "in_doubt") == [(1, 0)]
    assert bills(host.report_outcomes(second, "user\nbig0\n"), "payments", "in_doubt") == [(1, 1)]


def test_those_whom_an_erased_user_invited_keep_their_price(site, host):
    edges = "source,target,probability\nhub,bob,1\nhub,cy,1\nannabellesmith,cy,0\n"
    network = host.network(edges, "user,invited_by\nbob,annabellesmith\ncy,hub\n")
    payments = {"default": 10, "segments": [{"where": {"invited_by": "annabellesmith"}, "value": 2}]}
    allocation = host.allocate(network, host.campaign(max_seeds=1, payments=payments))
    erase(host, "annabellesmith")
    assert places_of(["annabellesmith"], site.database) == set()
    for _ in range(2):
        assert bills(host.report_outcomes(allocation, "user\nbob\ncy\n"), "adopters", "payments") == [(3, 22)]
        host.clear_outcomes(allocation)


def test_dates_of_erased_adopters_cannot_be_held_against_a_start_that_comes_later(host, network):
    allocation = host.allocate(network, host.campaign(max_seeds=1))
    assert host.report_outcomes(allocation, "user,time\nbig0,2019-01-01\n")["total"] == 3
    erase(host, "big0")
    statement = host.report_outcomes(allocation, "user,time\nbig1,2026-03-03\n", start="2026-03-02", time_unit="days")
    assert bills(statement, "payments", "in_doubt") == [(2, 1)]


def test_a_seed_that_was_erased_before_it_had_a_price_pays_nothing(site, host, network, monkeypatch):
    allocation = host.allocate(network, host.campaign(max_seeds=1, payments={"default": 10, "users": {"big": 0}}))
    site.execute(delete(LedgerRow))
    monkeypatch.setattr(LedgerEraser, "run", lambda *_: 0)  # as it was before seeds were priced
    erase(host, "big")
    statement = host.report_outcomes(allocation, "user\n")
    assert bills(statement, "seed_cost", "payments", "in_doubt") == [(1, 0, 1)]
    assert "no longer known" in statement["warnings"][-1]


def test_one_who_was_priced_by_a_mail_address_does_not_come_back_dearer(host):
    users = "user,mail\nbig0,anna@mail.test\nbig1,bert@mail.test\n"
    payments = {"default": 10, "segments": [{"where": {"mail": "anna@mail.test"}, "value": 0}]}
    allocation = host.allocate(network := host.network(users=users), host.campaign(max_seeds=1, payments=payments))
    erase(host, "big0")
    host.delete(f"/v1/networks/{network}")
    statement = host.report_outcomes(allocation, "user\nbig0\n", network_id=host.network(users=users))
    assert bills(statement, "payments", "in_doubt") == [(10, 1)]


def test_one_who_had_adopted_a_rival_does_not_come_back_to_be_billed(host, network):
    tea, coffee = host.campaign("tea", max_seeds=1), host.campaign("coffee", max_seeds=1)
    allocation = host.allocate(network, tea, coffee, competition=True, adopted={tea: ["small0"]})
    erase(host, "small0")
    host.delete(f"/v1/networks/{network}")
    assert bills(host.report_outcomes(allocation, "campaign,user\ncoffee,small0\n"), "payments") == [(1,), (1,)]


@pytest.mark.parametrize("erased", [False, True])
def test_a_stand_in_of_another_size_tells_nothing_of_erasures(host, network, erased):
    allocation = host.allocate(network, host.campaign(max_seeds=1))
    if erased:
        erase(host, "mid0")
    host.delete(f"/v1/networks/{network}")
    edges = "source,target\n" + "".join(f"big,new{n}\n" for n in range(30 if erased else 1))
    statement = host.report_outcomes(allocation, "user\nmid0\n", network_id=host.network(edges))
    assert (says_so(statement), "mid0" in str(statement)) == (erased, not erased)


def test_users_of_a_changed_network_are_as_old_as_its_first_upload(host, network):
    campaign = host.campaign(max_seeds=1)
    first = host.allocate(network, campaign)
    host.report_outcomes(first, "user\nbig0\n")
    erase(host, "big0")
    files = {"add": "source,target,probability\nbig,big0,1\n"}
    child = host.result(host.post(f"/v1/networks/{network}/changes", files=files))["id"]
    host.delete(f"/v1/networks/{network}")
    second = host.allocate(child, campaign, follows=first["id"])
    assert bills(host.report_outcomes(second, "user\nbig1\n"), "payments", "in_doubt") == [(1, 0)]
    assert bills(host.report_outcomes(second, "user\nbig0\n"), "payments", "in_doubt") == [(1, 1)]

"""Billing one round. On STARS the seeds are `big`, then `mid`, then `small`."""

import csv
import io
import json
from decimal import Decimal

import pyarrow as pa
import pytest
from sqlalchemy import select, update

from app.allocations.tables import AllocationRow
from app.outcomes.tables import LedgerRow, StatementRow
from tests.erasures.world import erase
from tests.harness.api import STAR_USERS
from workers.tasks.billing import bill_outcomes

pytestmark = pytest.mark.usefixtures("without_fits")

HEADER = "campaign,user,event\n"
BY_COUNTRY = {"default": 0.1, "segments": [{"where": {"country": "DE"}, "value": 2}], "users": {"mid0": 0.2}}


def bills(statement, *fields):
    return [tuple(bill[field] for field in fields) for bill in statement["campaigns"]]


def failure(host, allocation, text, **parts):
    job = host.ended(host.start_outcomes(allocation, text, **parts))
    assert job["status"] == "failed"
    return job["error"]


@pytest.fixture
def network(host):
    return host.network(users=STAR_USERS)


def test_a_statement_follows_the_terms_that_were_solved_on(host, network):
    quotas = [{"where": {"country": "DE"}, "min_reach": 2}]
    campaign = host.campaign("tea", payments=BY_COUNTRY, costs=1.5, max_seeds=2, quotas=quotas)
    allocation = host.allocate(network, campaign)
    host.patch(f"/v1/campaigns/{campaign}", {"payments": 99, "name": "coffee"})
    host.delete(f"/v1/campaigns/{campaign}")
    host.statement(allocation, expect=404)

    rows = f"tea,big0,adopted\n{campaign},big2,\nTEA,mid0,Adopted\ntea,mid,declined\ntea,big0,adopted\n"
    statement = host.report_outcomes(allocation, HEADER + rows)
    # big and big0 pay 2, big2 pays 0.1 and mid0 0.2.
    assert bills(statement, "adopters", "declined", "seed_cost", "payments", "total") == [(4, 1, 1.5, 4.3, 5.8)]
    assert statement["campaigns"][0]["quotas"] == [quotas[0] | {"delivered": 2}]
    assert (statement["total"], statement["warnings"]) == (5.8, [])
    assert host.statement(allocation) == statement == host.report_outcomes(allocation, HEADER + rows)


def test_uploads_add_up_and_can_be_cleared(site, host, network):
    allocation = host.allocate(network, host.campaign("tea", max_seeds=2))
    assert bills(host.report_outcomes(allocation, HEADER), "adopters", "total") == [(2, 4)]
    host.report_outcomes(allocation, HEADER + "tea,big0,\ntea,mid,declined\n")
    # A seed that said no may still adopt by word of mouth.
    statement = host.report_outcomes(allocation, "user\nbig0\nbig1\nmid\n")
    assert bills(statement, "seeds", "adopters", "total") == [(1, 4, 5)]
    host.clear_outcomes(allocation)
    host.clear_outcomes(allocation)
    host.statement(allocation, expect=404)
    assert bills(host.report_outcomes(allocation, "user\nbig5\n"), "adopters", "declined") == [(3, 0)]
    host.delete(f"/v1/allocations/{allocation['id']}")
    assert site.count(StatementRow) == site.count(LedgerRow) == 0


def test_amounts_keep_every_digit_and_do_not_overflow(host, network):
    terms = '{"name": "tea", "payments": 999999999999.999999, "costs": 0.000001, "max_seeds": 3}'
    campaign = host.post("/v1/campaigns", content=terms, headers={"content-type": "application/json"})
    allocation = host.allocate(network, campaign["id"])
    leaves = [*(f"big{n}" for n in range(6)), "mid0", "mid1"]
    host.report_outcomes(allocation, "\n".join(["user", *leaves]))
    path, total = f"/v1/allocations/{allocation['id']}/statement", Decimal("10999999999999.999992")
    assert json.loads(host.send("GET", path).text, parse_float=Decimal)["total"] == total
    assert Decimal(next(csv.DictReader(io.StringIO(host.send("GET", f"{path}.csv").text)))["total"]) == total


def test_payments_stop_at_the_cap_and_come_from_an_uploaded_table_that_was_since_replaced(host, network):
    campaign = host.campaign("=tea", max_seeds=1, max_payment=7)
    host.put(f"/v1/campaigns/{campaign}/payments", content="user,value\nbig,1\nbig0,2.5\nbig1,4\n")
    allocation = host.allocate(network, campaign)
    host.put(f"/v1/campaigns/{campaign}/payments", content="user,value\nbig,100\n")
    assert bills(host.report_outcomes(allocation, "user\nbig0\nbig2\n"), "payments", "waived") == [(3.5, 0)]
    assert bills(host.report_outcomes(allocation, "campaign,user\n'=tea,big1\n"), "payments", "waived") == [(7, 0.5)]
    assert '"\'=tea"' in host.send("GET", f"/v1/allocations/{allocation['id']}/statement.csv").text


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("coffee,big1,adopted", "'coffee' is no campaign of this allocation"),
        ("tea,big1,clicked", "the event 'clicked' is unknown"),
        ("twin,big1,adopted", "several campaigns are named 'twin'"),
        ("tea,,adopted", "the user's id is missing"),
        (",big1,adopted", "the campaign is missing"),
    ],
)
def test_a_bad_row_fails_with_its_line_and_stores_nothing(host, network, rows, words):
    allocation = host.allocate(network, *(host.campaign(name, max_seeds=1) for name in ("tea", "twin", "twin")))
    error = failure(host, allocation, f"{HEADER}tea,big0,adopted\n{rows}\ntea,big2,adopted\n")
    assert words in error["detail"] and "line 3" in error["detail"]
    host.statement(allocation, expect=404)


def test_unknown_users_and_declines_of_others_are_counted_and_not_billed(host, network):
    allocation = host.allocate(network, host.campaign("tea", max_seeds=1))
    statement = host.report_outcomes(allocation, HEADER + "tea,x,\ntea,y,\ntea,x,\ntea,mid,declined\n")
    assert bills(statement, "adopters", "declined") == [(1, 0)]
    assert "line 2: passed over 2 users whom" in statement["warnings"][0]
    assert "line 5: passed over 1 user said to have declined" in statement["warnings"][1]


def test_a_campaign_with_its_own_network_pays_only_for_that_networks_users(host, network):
    own = host.network("source,target,probability\nbig,new,1\n")
    allocation = host.allocate(network, host.campaign(max_seeds=1, network_id=own))
    assert bills(host.report_outcomes(allocation, "user\nnew\nmid\n"), "adopters") == [(2,)]


DATES = "user,time\nbig0,2026-03-03T09:00:00Z\nbig1,2026-03-04\nbig2,2026-03-04T09:00:01Z\n"


@pytest.mark.parametrize(
    ("text", "parts", "adopters", "late", "untimed"),
    [
        ("user,time\nbig,9\nbig0,2\nbig1,3\nbig2,5\nbig2,1\nbig3,\nbig4,NA\n", {}, 5, 1, True),
        ("user,time\nbig0,102\nbig1,103\n", {"start": "100"}, 2, 1, False),
        (DATES, {}, 4, 0, True),
        (DATES, {"start": "2026-03-02T10:00:00+01:00", "time_unit": "days"}, 3, 1, False),
        ("user,time\nbig0,1772445600000\n", {}, 2, 0, True),
        ("user,time\nbig0,1772445600000\n", {"start": "2026-03-02", "time_unit": "hours"}, 1, 1, False),
    ],
)
def test_late_adoptions_are_not_billed_where_the_times_can_tell(host, network, text, parts, adopters, late, untimed):
    allocation = host.allocate(network, host.campaign(max_seeds=1, deadline=2))
    statement = host.report_outcomes(allocation, text, **parts)
    assert bills(statement, "adopters", "late", "payments") == [(adopters, late, adopters)]
    assert any("could not be held against it" in warning for warning in statement["warnings"]) == untimed


def test_adoptions_before_the_start_are_not_billed_whichever_upload_gave_it(host, network):
    allocation, calendar = host.allocate(network, host.campaign(max_seeds=1)), {"start": "2026-03-02"}
    host.report_outcomes(allocation, "user,time\nbig0,2019-05-01\nbig,2019-05-01\n")
    host.report_outcomes(allocation, "user,time\nbig1,2020-05-01\nbig2,2026-03-02\n", **calendar, time_unit="days")
    host.report_outcomes(allocation, "user,time\nbig3,2021-05-01\nbig4,2026-04-01\n")
    statement = host.report_outcomes(allocation, "user\nbig1\n")
    assert bills(statement, "adopters", "early", "late", "payments") == [(3, 3, 0, 3)]
    assert "3 users adopted before the start" in statement["warnings"][0]
    erase(host, "big3")
    statement = host.report_outcomes(allocation, "user,time\nbig1,2020-05-01\n", start="2020-01-01", time_unit="hours")
    assert bills(statement, "adopters", "early") == [(5, 1)] and "differs from an earlier" in statement["warnings"][0]


@pytest.mark.parametrize("model", ["ic", "continuous"])
def test_it_says_when_a_deadline_counted_steps_and_is_billed_in_days(host, model):
    network = host.network("source,target,rate\nbig,big0,1\n")
    allocation = host.allocate(network, host.campaign(max_seeds=1, deadline=2), model=model)
    host.report_outcomes(allocation, "user,time\nbig0,2026-03-03\n", start="2026-03-02", time_unit="days")
    warnings = host.report_outcomes(allocation, "user\nbig0\n")["warnings"]
    assert any("counts days on this bill, but counted steps" in each for each in warnings) == (model == "ic")


def test_times_that_do_not_fit_are_refused(host, network):
    allocation = host.allocate(network, host.campaign(max_seeds=1, deadline=2))
    for parts in ({"start": "soon"}, {"start": "2026-03-02"}, {"time_unit": "days"}, {"delimiter": "xx"}):
        host.start_outcomes(allocation, DATES, expect=422, **parts)
    assert "must be a date too" in failure(host, allocation, DATES, start="3")["detail"]
    assert "line 3: the time 'soon'" in failure(host, allocation, "user,time\nbig0,1\nbig1,soon\n")["detail"]


def test_under_competition_a_user_adopts_one_product(host, network):
    tea, coffee = host.campaign("tea", max_seeds=1, payments=2), host.campaign("coffee", max_seeds=1)
    allocation = host.allocate(network, tea, coffee, competition=True)
    assert "line 3" in failure(host, allocation, HEADER + "tea,small,\ncoffee,small,\n")["detail"]
    before = host.report_outcomes(allocation, HEADER + "tea,small,\n")
    assert (
        "'small' would have adopted 'tea', 'coffee'" in failure(host, allocation, HEADER + "coffee,small,\n")["detail"]
    )
    assert "being a seed" in failure(host, allocation, HEADER + "coffee,big,\n")["detail"]
    assert host.statement(allocation) == before
    statement = host.report_outcomes(allocation, HEADER + "coffee,big,\ntea,big,declined\n")
    assert bills(statement, "adopters") == [(1,), (2,)]


def test_an_advertiser_gets_its_own_part_once_published_and_hears_when_it_changes(site, host, network):
    ann, bob = (host.advertiser(webhook_url=f"https://{name}.test/") for name in ("ann", "bob"))
    tea, coffee = ann.campaign("tea", max_seeds=1, payments=2), bob.campaign("coffee", max_seeds=1)
    allocation = host.allocate(network, tea, coffee)

    def heard():
        events = [event for event in site.events() if event["type"].startswith("statement")]
        return sorted((event["type"].split(".")[1], event["data"]["total"]) for event in events)

    host.report_outcomes(allocation, HEADER + "tea,big0,\n")
    ann.statement(allocation, expect=404)
    assert heard() == []
    host.publish(allocation)
    own = ann.statement(allocation)
    assert (own["total"], bills(own, "name"), set(own)) == (5, [("tea",)], {"allocation_id", "total", "campaigns"})
    assert own in [event["data"] for event in site.events()]
    assert coffee not in ann.send("GET", f"/v1/allocations/{allocation['id']}/statement.csv").text
    host.report_outcomes(allocation, HEADER + "tea,big0,\ntea,big1,\n")
    assert heard() == [("issued", 2), ("issued", 5), ("issued", 7)]
    host.clear_outcomes(allocation)
    assert heard()[3:] == [("withdrawn", 0)] * 2


def test_a_round_is_billed_after_its_network_was_deleted(host, network):
    flat = host.allocate(network, host.campaign(max_seeds=1))
    by_country = host.allocate(network, host.campaign(max_seeds=1, payments=BY_COUNTRY))
    newer = host.network(users=STAR_USERS)
    host.start_outcomes(flat, "user\nbig0\n", expect=422, network_id=newer)
    host.delete(f"/v1/networks/{network}")
    statement = host.report_outcomes(flat, "user\nbig0\n", time_limit=600)
    assert statement["total"] == 3 and "has been deleted" in statement["warnings"][0]
    assert bills(statement, "forecast_percentile") == [(None,)]
    assert "need its attributes" in failure(host, by_country, "user\nbig0\n")["detail"]
    assert host.report_outcomes(by_country, "user\nbig0\nx\n", network_id=newer)["total"] == 5


def test_an_allocation_without_terms_is_followed_but_not_billed(site, host, network):
    campaign = host.campaign(max_seeds=1)
    allocation = host.allocate(network, campaign)
    site.execute(update(AllocationRow).values(terms=None))
    host.start_outcomes(allocation, "user\nbig0\n", expect=409)
    assert host.allocate(network, campaign, follows=allocation["id"])["campaigns"][0]["seeds"] == []


def test_two_uploads_that_run_at_once_both_count(site, host, network):
    allocation = host.allocate(network, host.campaign(max_seeds=1))
    first, _ = (host.start_outcomes(allocation, f"user\n{user}\n") for user in ("big0", "big1"))
    host.delete(f"/v1/allocations/{allocation['id']}", expect=409)

    def overtaken(work):
        outcome = bill_outcomes(work)
        site.work()
        return outcome

    site.new_runner(outcomes=overtaken).run(first["id"])
    assert bills(host.job(first)["result"], "adopters") == bills(host.statement(allocation), "adopters") == [(3,)]


def test_erased_users_leave_the_outcomes_and_every_amount_stays(site, host, network):
    campaign = host.campaign("tea", max_seeds=1, payments=BY_COUNTRY, quotas=[{"where": {"age": 20}, "min_reach": 1}])
    first = host.allocate(network, campaign)
    second = host.allocate(network, campaign, follows=first["id"])
    host.report_outcomes(first, "user\nbig0\nmid0\n")
    host.report_outcomes(second, "user\nbig0\nbig1\n")
    fields = ("adopters", "already_adopted", "total", "quotas")
    before = [bills(host.statement(wave), *fields) for wave in (first, second)]

    assert [erase(host, "big", "big0")["outcomes"] for _ in range(2)] == [3, 0]
    with site.database.read() as session:
        tables = [pa.ipc.open_stream(content).read_all() for content in session.scalars(select(LedgerRow.content))]
    assert sorted(table["users"].chunk(0).buffers()[2].to_pybytes() for table in tables) == [b"big1", b"mid0"]
    host.report_outcomes(first, "user\nmid0\n")  # bills both again
    assert [bills(host.statement(wave), *fields) for wave in (first, second)] == before


def test_a_seed_that_was_erased_before_the_outcomes_is_still_billed_and_used(host, network):
    campaign = host.campaign(max_seeds=2, payments=3)
    allocation = host.allocate(network, campaign)
    erase(host, "mid")
    assert host.send("GET", f"/v1/allocations/{allocation['id']}/seeds.xlsx").is_success
    assert bills(host.report_outcomes(allocation, "user\nbig0\n"), "adopters", "total") == [(3, 11)]
    assert host.allocate(network, campaign, follows=allocation["id"])["campaigns"][0]["max_seeds"] == 0

"""What publishing does to a bill. On STARS the seeds are `big`, then `mid`, then `small`."""

import re

import pytest
from sqlalchemy import text

from app.allocations.tables import AllocationRow
from app.core.migrate import migrate
from app.outcomes.tables import StatementRow
from tests.billing.test_statements import bills
from tests.erasures.world import erase
from tests.harness.api import STAR_USERS, seeds_of

pytestmark = pytest.mark.usefixtures("without_fits")


@pytest.fixture
def network(host):
    return host.network(users=STAR_USERS)


@pytest.fixture
def owner(host):
    return host.advertiser(webhook_url="https://owner.test/")


def part(owner, allocation):
    return owner.get(f"/v1/allocations/{allocation['id']}")


def shown_seeds(owner, allocation):
    return [seed["user"] for seed in part(owner, allocation)["campaigns"][0]["seeds"]]


@pytest.mark.parametrize("how", ["id", "attribute", "file"])
def test_a_seed_who_opted_out_since_the_solve_is_withdrawn(site, host, network, owner, how):
    campaign = owner.campaign(max_seeds=2, costs=3)
    allocation = host.allocate(network, campaign)
    if how == "file":
        host.put("/v1/policy/never_seed", content="user\nmid\n")
    else:
        host.set_policy(never_seed={"user": "mid"} if how == "id" else {"country": "AT"})
    published, path = host.publish(allocation, reveal_seeds=True), f"/v1/allocations/{allocation['id']}"
    assert "as if declined: 'mid'." in published["warnings"][-1]
    assert [seed.get("withdrawn") for seed in published["campaigns"][0]["seeds"]] == [None, True]
    assert shown_seeds(owner, allocation) == ["big"]
    assert "withdrew 1 seed" in part(owner, allocation)["campaigns"][0]["warnings"][-1]
    assert '"mid"' not in host.send("GET", f"{path}/seeds.csv").text and "'mid'" not in str(site.events())
    assert (
        ">mid<" not in owner.send("GET", f"{path}/report").text and ">big<" in owner.send("GET", f"{path}/report").text
    )
    assert "withdrawn" in host.send("GET", f"{path}/report").text
    assert host.allocate(network, campaign, follows=allocation["id"])["campaigns"][0]["used"]["cost"] == 3
    for _ in range(2):
        assert bills(host.report_outcomes(allocation, "user\nbig0\n"), "seeds", "declined", "total") == [(1, 1, 5)]
        host.clear_outcomes(allocation)


def test_it_is_withdrawn_from_a_statement_that_was_already_made_even_if_it_has_been_erased(host, network, owner):
    allocation = host.allocate(network, owner.campaign(max_seeds=2))
    host.report_outcomes(allocation, "user\n")
    host.set_policy(never_seed={"user": "mid"})
    erase(host, "mid")
    assert host.statement(allocation)["total"] == 4
    assert "an erased user" in host.publish(allocation)["warnings"][-1]
    assert owner.statement(allocation)["total"] == 2


@pytest.mark.parametrize(("has_run", "shown", "total"), [(False, ["big"], 2), (True, ["big", None], 4)])
def test_revealing_later_hands_over_nobody_who_has_opted_out(host, network, owner, has_run, shown, total):
    allocation = host.allocate(network, owner.campaign(max_seeds=2))
    host.publish(allocation)
    if has_run:
        host.report_outcomes(allocation, "user\n")
    host.set_policy(never_seed={"user": "mid"})
    assert "'mid'" in host.publish(allocation, reveal_seeds=True)["warnings"][-1]
    assert shown_seeds(owner, allocation) == shown and "opted_out" not in str(part(owner, allocation))
    assert host.report_outcomes(allocation, "user\n")["total"] == total


def test_an_opt_out_outlasts_an_unknown_attribute_beside_it_and_the_erasure_of_whom_it_names(host, owner):
    network = host.network(users="user,invited_by\nmid,annabellesmith\nannabellesmith,\n")
    allocation = host.allocate(network, owner.campaign(max_seeds=3))
    host.set_policy(never_seed=[{"invited_by": "annabellesmith"}, {"minor": "yes"}, {"user": "small"}])
    assert "no longer picks them" in erase(host, "annabellesmith")["warnings"][0]
    assert "needs attributes" in host.publish(allocation, reveal_seeds=True)["warnings"][-2]
    assert shown_seeds(owner, allocation) == ["big"]


def test_a_committed_seed_stays_with_a_warning(host, network, owner):
    campaign = owner.campaign(max_seeds=1)
    allocation = host.allocate(network, campaign, committed={campaign: ["mid"]})
    host.set_policy(never_seed={"user": "mid"})
    assert "committed them: 'mid'" in host.publish(allocation, reveal_seeds=True)["warnings"][-1]
    assert seeds_of(part(owner, allocation)) == [["mid"]]


@pytest.mark.parametrize(("rule", "words"), [({"user": "big"}, "as if declined"), ({"age": 30}, "needs attributes")])
def test_a_round_is_still_published_once_its_network_is_gone(host, network, owner, rule, words):
    allocation = host.allocate(network, owner.campaign(max_seeds=1))
    host.delete(f"/v1/networks/{network}")
    host.set_policy(never_seed=rule)
    assert words in host.publish(allocation)["warnings"][-1]


def test_a_second_round_that_does_not_follow_the_first_is_warned_of(host, network, owner):
    def warned(allocation):
        return re.findall(r"also in the published allocation (\w+)", " ".join(allocation["warnings"]))

    campaign = owner.campaign(max_seeds=1)
    first, second = (host.allocate(network, campaign) for _ in range(2))
    assert warned(second) == warned(host.publish(first)) == []
    wave = host.allocate(network, campaign, follows=first["id"])
    assert warned(wave) == warned(host.allocate(network, host.campaign(max_seeds=1))) == []
    assert warned(host.allocate(network, campaign)) == warned(host.publish(second)) == [first["id"]]
    assert warned(host.publish(wave)) == [second["id"]]


def test_a_new_owner_cannot_tell_what_the_first_one_used(host, network, owner):
    quotas = [{"where": {"country": ["DE", "AT"]}, "min_reach": 4}]
    campaign, heir = owner.campaign(max_seeds=1, budget=50, max_payment=70, costs=7, quotas=quotas), host.advertiser()
    first = host.allocate(network, campaign)
    host.report_outcomes(first, "user\nbig0\n")
    host.patch(f"/v1/campaigns/{campaign}", {"advertiser_id": heir.id, "max_seeds": 2})

    def limits(reader, allocation):
        own = part(reader, allocation)["campaigns"][0]
        return own["used"], own["max_seeds"], own["budget"], own["max_payment"], own["quotas"][0]["min_reach"]

    second = host.publish(host.allocate(network, campaign, follows=first["id"]))
    used = {"seeds": 1, "adopters": 2, "cost": 7, "payments": 2}
    assert (limits(host, second), limits(heir, second)) == ((used, 1, 43, 68, 2), (None, 2, 50, 70, 4))
    assert part(heir, second)["campaigns"][0]["max_bill"] == 77
    host.report_outcomes(second, "user\n")
    assert heir.statement(second)["campaigns"][0]["quotas"][0]["min_reach"] == 4
    third = host.publish(host.allocate(network, campaign, follows=second["id"]))
    assert limits(heir, third) == ({"seeds": 1, "adopters": 1, "cost": 7, "payments": 1}, 1, 43, 69, 3)


def test_the_migration_hides_it_in_waves_that_were_stored_before(site, host, network, owner):
    campaign, heir = (
        owner.campaign(max_seeds=2, budget=50.000001, costs=7, quotas=[{"where": {}, "min_reach": 2}]),
        host.advertiser(),
    )
    first = host.publish(host.allocate(network, campaign))
    host.patch(f"/v1/campaigns/{campaign}", {"advertiser_id": heir.id})
    second = host.publish(host.allocate(network, campaign, follows=first["id"]))
    host.report_outcomes(second, "user\n")
    before = part(owner, first), part(heir, second), heir.statement(second)
    with site.database.write() as session:
        row = session.get(AllocationRow, second["id"])
        row.document = row.document | {
            "campaigns": [row.document["campaigns"][0] | {"shown_to_owner": None, "warnings": []}]
        }
        statement = session.get(StatementRow, second["id"])
        (bill,) = statement.document["campaigns"]
        statement.document = statement.document | {
            "campaigns": [bill | {"quotas": [bill["quotas"][0] | {"min_reach": 0}]}]
        }
        session.execute(text("ALTER TABLE erasure_count DROP COLUMN latest"))
        session.execute(text("UPDATE alembic_version SET version_num = '0005'"))
    assert part(heir, second)["campaigns"][0]["used"]["cost"] == 14
    migrate(site.database, "0006")
    assert (part(owner, first), part(heir, second), heir.statement(second)) == before


def test_an_unfinished_plan_is_published_with_warnings_for_both_sides(host, time_is_gone):
    advertiser = host.advertiser()
    allocation = host.allocate(host.network(), advertiser.campaign(max_seeds=2))
    assert any("plan is unfinished" in warning for warning in allocation["warnings"])
    assert "published with an unfinished plan" in host.publish(allocation)["warnings"][-1]
    (own,) = advertiser.get(f"/v1/allocations/{allocation['id']}")["campaigns"]
    assert "plan is unfinished" in own["warnings"][0]

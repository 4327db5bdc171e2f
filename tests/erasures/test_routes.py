import json
from contextlib import suppress
from itertools import count

import pytest
from sqlalchemy import update

from app.allocations.rounds import RequestedRound
from app.jobs import leases
from app.jobs.housekeeping import CacheMinder
from app.jobs.tables import JobRow
from migrations.models import Row
from tests.erasures.world import EDGES, LEAVER, MAIL, USERS, erase, keyed, places_of
from tests.harness.api import seeds_of
from tests.networks.test_change_routes import as_the_release_stored, edges_of
from workers.tasks.registry import TASKS

WORDS = (LEAVER, MAIL)


def traces(site):
    return places_of(WORDS, site.database, site.services.redis)


def without_names(value):
    """All that an erasure must leave as it is."""
    if isinstance(value, dict):
        named = ("user", "where", "name", "label", "warnings")
        return {key: without_names(each) for key, each in value.items() if key not in named}
    return list(map(without_names, value)) if isinstance(value, list) else value


def test_afterwards_the_user_is_nowhere_and_every_amount_is_as_it_was(site, host, world):
    waiting = host.start_allocation(world.child, world.campaign, world.tied, **world.request)
    with site.database.write() as session:
        leases.report_alive(session, "wrk_1")
    empty = {name for name, table in Row.metadata.tables.items() if not site.count(table)}
    assert empty <= {"secrets"}, "World must give every table a row, with the user in it if it can hold one"
    assert {"ledgers.content", "jobs.snapshot", "jobs.error", "idempotency_keys.reply", "a blob"} <= traces(site)
    before = [host.get(path) for path in (world.path, f"{world.path}/statement")]

    touched = erase(host, LEAVER, **keyed("erasure"))
    assert traces(site) == set()
    counts = {"users": 1, "users_found": 1, "networks": 3, "tables": 5, "policy": 1, "campaigns": 2, "allocations": 1}
    assert counts.items() <= touched.items()
    assert min(touched[name] for name in ("edges", "outcomes", "jobs", "webhooks", "other_records")) > 0
    after = [host.get(path) for path in (world.path, f"{world.path}/statement")]
    assert without_names(after) == without_names(before)
    assert [seed["user"] for seed in after[0]["campaigns"][0]["seeds"]].count(None) == 1
    assert LEAVER not in json.dumps(host.result(waiting))
    for reader in (host, world.owner):
        for view in ("", "/seeds.csv", "/seeds.xlsx", "/report", "/statement", "/statement.csv"):
            reply = reader.send("GET", world.path + view)
            assert reply.is_success
            assert LEAVER not in reply.text
            assert view == "/seeds.xlsx" or "None" not in reply.text
    assert host.get(f"/v1/campaigns/{world.tied}")["payments"]["file"]["users"] == 1
    assert host.get(f"{world.path}/terms")["campaigns"][0]["payments"]["users"] == {"ann": 2}
    assert host.allocate(world.child, world.campaign, follows=world.allocation["id"])["campaigns"][0]["seed_count"] == 0
    assert traces(site) == set()


class Killed(BaseException):
    pass


@pytest.mark.slow
def test_an_erasure_that_is_cut_off_again_and_again_still_finishes(site, host, world, monkeypatch):
    """Each attempt dies one transaction later than the one before."""
    statement, write = host.get(f"{world.path}/statement"), site.database.write
    job = host.post("/v1/erasures", {"users": [LEAVER]})
    for allowed in count(1):
        writes = count()

        def dying(writes=writes, allowed=allowed):
            if next(writes) >= allowed:
                raise Killed
            return write()

        with monkeypatch.context() as patch, suppress(Killed):
            patch.setattr(site.database, "write", dying)
            site.runner.run(job["id"])
            break
        site.execute(update(JobRow).filter_by(id=job["id"]).values(status="queued", lease=None))
    assert allowed > 5
    assert host.result(job)["users_found"] == 1
    assert traces(site) == set()
    assert without_names(host.get(f"{world.path}/statement")) == without_names(statement)


def test_a_round_that_was_running_starts_again_without_the_user(site, host):
    job = host.start_allocation(host.network(EDGES), host.campaign(max_seeds=1), candidates={"user": [LEAVER, "cy"]})

    def overtaken(work):
        commit = TASKS["allocation"](work)
        with site.database.read() as session:  # which is rolled back
            assert commit(session).campaigns[0].seeds[0].user == LEAVER
        assert site.runner.run(host.post("/v1/erasures", {"users": [LEAVER]})["id"])
        return commit

    site.new_runner(allocation=overtaken).run(job["id"])
    assert seeds_of(host.result(job)) == [["cy"]]
    assert host.job(job)["attempts"] == 1
    assert traces(site) == set()


def test_earlier_uploads_run_before_an_erasure_and_all_else_after_it(site, host):
    network, campaign = host.network(EDGES), host.campaign(max_seeds=1)
    round_, upload = host.start_allocation(network, campaign), host.upload(EDGES, USERS)
    erasure, later = host.post("/v1/erasures", {"users": [LEAVER]}), host.upload()
    assert [site.runner.run(job["id"]) for job in (round_, erasure, later, upload)] == [False, False, False, True]
    assert [site.runner.run(job["id"]) for job in (round_, later, erasure, round_)] == [False, False, True, True]
    assert traces(site) == set()


def test_a_second_erasure_reaches_an_upload_between_the_two(site, host):
    host.post("/v1/erasures", {"users": [LEAVER]})
    host.upload(EDGES)
    assert erase(host, LEAVER)["users_found"] == 1
    assert traces(site) == set()


def test_a_request_that_was_checked_before_an_erasure_makes_no_job_after_it(site, host, monkeypatch):
    network, campaign = host.network(EDGES), host.campaign(max_seeds=1, payments={"users": {LEAVER: 1, "cy": 1}})
    erasure = host.post("/v1/erasures", {"users": [LEAVER]})
    monkeypatch.setattr(RequestedRound, "check", lambda _: site.runner.run(erasure["id"]))
    host.post("/v1/allocations", {"network_id": network, "campaign_ids": [campaign]}, expect=409)
    assert traces(site) == set()


def test_only_an_erasure_that_has_not_begun_can_be_cancelled(site, host):
    waiting, begun = (host.post("/v1/erasures", {"users": ["ann"]}) for _ in range(2))
    assert host.post(f"/v1/jobs/{waiting['id']}/cancel")["status"] == "cancelled"

    def interrupted(work):
        host.post(f"/v1/jobs/{begun['id']}/cancel", expect=409)
        return TASKS["erasure"](work)

    site.new_runner(erasure=interrupted).run(begun["id"])
    assert "No network had 1 of the 1 ids" in host.result(begun)["warnings"][0]


def test_other_processes_forget_the_user_and_redis_its_indexes(make_site):
    one, other = make_site(), make_site()
    network, campaign, minder = one.host.network(EDGES), one.host.campaign(max_seeds=1), CacheMinder(other.services)
    minder.look()
    other.host.allocate(network, campaign)
    assert other.host.get(f"/v1/networks/{network}/indexes")["items"]
    erase(one.host, LEAVER)
    assert not other.host.get(f"/v1/networks/{network}/indexes")["items"]
    assert seeds_of(other.host.allocate(network, campaign)) == [["ann"]]
    erase(one.host, "ann")
    minder.look()
    assert not other.services.networks.keys()


def test_a_short_id_is_taken_only_where_it_is_an_id(host):
    network = host.network("source,target\n7,17\n7,007\n17,77\n70,17\n", "user,age\n7,30\n17,7\n77,7\n", name="7")
    terms = {
        "name": "7",
        "max_seeds": 7,
        "payments": {"default": 7, "users": {"7": 7, "17": 7, "007": 0.7}},
        "quotas": [{"where": {"user": [7, 17, "77"], "age": 7}, "min_reach": 0.7}],
    }
    campaign = host.post("/v1/campaigns", terms)
    allocation = host.allocate(network, campaign["id"], label="week 7", committed={campaign["id"]: [7]})
    erase(host, 7)
    del campaign["payments"]["users"]["7"], campaign["quotas"][0]["where"]["user"][0]
    assert host.get(f"/v1/campaigns/{campaign['id']}") == campaign
    (part,) = allocation["campaigns"]
    next(seed for seed in part["seeds"] if seed["user"] == "7")["user"] = None
    del part["quotas"][0]["where"]["user"][0]
    assert host.get(f"/v1/allocations/{allocation['id']}") == allocation
    left = host.get(f"/v1/networks/{network}")
    assert (left["name"], left["users"], left["edges"], left["attributes"]["age"]["values"]) == ("7", 4, 2, ["7"])


def test_an_id_that_is_a_word_goes_from_selectors_unless_it_is_an_ordinary_value_too(host):
    users = "user,invited_by,team\nbob,ann,marketing\ncy,marketing,sales\ndee,bob,ann\n"
    host.network("source,target\nann,bob\nmarketing,cy\nannabellesmith,dee\n", users)
    words = ["ann", "annabellesmith", "marketing", "bob"]
    selector = {"Invited By": words, "not": {"team": words}, "mentor": "annabellesmith"}
    host.set_policy(never_seed=selector)
    erase(host, *words[:3])
    left = {"Invited By": ["bob"], "not": {"team": ["ann", "marketing", "bob"]}, "mentor": []}
    assert host.get("/v1/policy")["never_seed"] == left


@pytest.mark.parametrize("by_the_release", [False, True])
def test_probabilities_are_as_if_the_user_had_never_been_there(site, host, by_the_release):
    edges = "source,target,weight\nann,cy,1\nbob,cy,3\ndee,cy,4\n"
    rules = ("weighted_cascade", "normalized", "trivalency")
    cascade, normalized, drawn = networks = [host.network(edges, probability=rule) for rule in rules]
    for network in networks if by_the_release else ():
        as_the_release_stored(site, network)
    draws = edges_of(site, drawn)
    erase(host, "ann")
    assert edges_of(site, cascade) == {("bob", "cy"): 0.5, ("dee", "cy"): 0.5}
    assert edges_of(site, normalized) == {("bob", "cy"): round(3 / 7, 6), ("dee", "cy"): round(4 / 7, 6)}
    assert edges_of(site, drawn) == {pair: chance for pair, chance in draws.items() if "ann" not in pair}


def test_a_network_may_lose_every_edge_and_every_user(host):
    network, campaign = host.network("source,target\nann,bob\n"), host.campaign(max_seeds=1)
    erase(host, "ann")
    assert seeds_of(host.allocate(network, campaign)) == [["bob"]]
    erase(host, "bob")
    host.post("/v1/allocations", {"network_id": network, "campaign_ids": [campaign]}, expect=422)


@pytest.mark.parametrize("users", [[], [" "], [None], "ann"])
def test_a_request_must_list_ids(host, users):
    assert host.refusal("/v1/erasures", {"users": users})[0].startswith("/users")

"""What users stored with a release opens whole with today's code."""

import json
import shutil
from dataclasses import replace

import pytest
from alembic.script import ScriptDirectory
from sqlalchemy import MetaData, NullPool, create_engine, make_url

from app.core.migrate import alembic_config
from tests.erasures.world import erase
from tests.harness.stores import POSTGRES
from tests.harness.waiting import until
from tests.release.releases import RELEASES, ROOT, TODAY, each_of
from tests.release.stored import differences

pytestmark = pytest.mark.slow


def substance(result):
    """The part of a job's result that any right engine gives, without estimates that have no interval."""
    kept = ("name", "users", "edges", "has_delays", "attributes", "model", "deadline", "cost", "expected_revenue")
    found = {key: result[key] for key in (*kept, "campaign_id", "expected_reach", "audiences") if key in result}
    if "seeds" in result:
        found["seeds"] = sorted((seed["user"], seed["cost"]) for seed in result["seeds"])
    return found | {key: [substance(part) for part in result.get(key) or []] for key in ("campaigns", "curve")}


def test_the_release_was_given_every_kind_of_data(stored):
    url = make_url(stored.database_url or f"sqlite:///{stored.data_dir}/seedbed.db")
    engine = create_engine(url.set(drivername="postgresql+psycopg") if POSTGRES else url, poolclass=NullPool)
    with engine.connect() as connection:
        (schema := MetaData()).reflect(connection)
        empty = {name for name, table in schema.tables.items() if not connection.execute(table.select()).first()}
    assert empty <= {"workers"}
    record = stored.record
    schemas = record.document["components"]["schemas"]
    queued = {job["kind"] for job in record.replies["host", "/v1/jobs?limit=200"]["items"] if job["status"] == "queued"}
    assert queued == set(schemas["Job"]["discriminator"]["mapping"])
    types = [schema["properties"]["type"] for name, schema in schemas.items() if name.endswith("Event")]
    events = {event for each in types for event in each.get("enum") or [each["const"]]}
    assert {each["type"] for each, _ in record.pending} == events
    assert record.answered == set(record.readable)


def test_everything_reads_back_and_keys_and_retries_work_as_before(stored):
    with stored.opened_by(TODAY) as service:
        for name, path, arguments, reply in stored.record.posts:
            again = stored.caller(service, name).post(path, **arguments)
            if reply["id"].startswith("job_"):  # which may have ended since
                assert again["id"] == reply["id"]
            else:
                assert list(differences(reply, again, path)) == []
        for key in stored.record.withdrawn_keys:
            service.host.with_key(key).get("/v1/me", expect=401)
        unread = stored.unread(service)
    assert not unread, "\n".join(unread)


def test_queued_jobs_run_and_stored_networks_and_tables_give_the_same_figures(stored, upgraded):
    pairs = [(old, stored.caller(upgraded, name).result(job)) for name, job, old in stored.record.queued]
    for request, old in stored.record.evaluations:
        pairs.append((old, upgraded.host.result(upgraded.host.post("/v1/evaluations", request))))
    assert [line for old, new in pairs for line in differences(substance(old), substance(new), resampled=True)] == []
    # By hand, from the uploaded payments: the stars of `big` and `small`, in which seven users pay the default.
    _, by_hand = pairs[len(stored.record.queued)]
    assert by_hand["campaigns"][0]["expected_revenue"]["mean"] == pytest.approx(2.500001 + 7 + 11 + 7 * 0.25)


def test_a_stored_network_is_changed(stored, upgraded):
    host, stars = upgraded.host, stored.record.networks["stars"]
    changes = {"add": "source,target,probability\nsmall,mid,1\n", "remove_users": "user\n007\n"}
    child = host.result(host.post(f"/v1/networks/{stars}/changes", files=changes))["id"]
    campaign = host.campaign(payments={"default": 1, "segments": [{"where": {"country": "AT"}, "value": 10}]})
    # small, small0, Zoë and mid2 pay 1, and the rest of mid's star 10.
    assert host.evaluate(child, {campaign: ["small"]})["expected_revenue"]["mean"] == pytest.approx(34)


@pytest.mark.parametrize("commit", each_of(RELEASES[:1]), indirect=True)
def test_a_seed_of_the_first_release_is_erased_and_the_amounts_stay(stored):
    before = stored.record.replies["host", "/v1/allocations?limit=200"]["items"]
    with stored.opened_by(TODAY) as service:
        for _, job, _ in stored.record.queued:  # they would add allocations
            service.host.post(f"/v1/jobs/{job['id']}/cancel")
        service.worker()
        erase(service.host, "big")
        after = [service.host.get(f"/v1/allocations/{each['id']}") for each in before]
    changes = {line.split(".")[-1] for line in differences(before, after)}
    assert changes == {"user was 'big' and is None"}


def test_pending_webhooks_arrive_signed_with_the_old_secrets(stored, upgraded, monkeypatch):
    stored.receiver.received.clear()
    monkeypatch.setattr(stored.receiver, "status", 204)
    for delivery, body in stored.record.pending:
        path = f"/v1/deliveries/{delivery['id']}"
        until(lambda path=path: upgraded.host.get(path)["status"] == "delivered")
        arrival = next(each for each in stored.receiver.received if each.headers["webhook-id"] == delivery["id"])
        event = arrival.verified(stored.record.secrets[delivery["advertiser_id"]])
        assert list(differences(json.loads(body), event)) == []


BAD_MIGRATION = """
from alembic import op

revision, down_revision = "bad", {head!r}

def upgrade():
    op.execute("UPDATE advertisers SET quotes_per_hour = 60")
    op.execute("DELETE FROM publications")
    op.execute("UPDATE campaigns SET terms = replace(terms, '1.25', '1.2')")
"""


def test_a_migration_that_harms_the_data_is_caught(stored, tmp_path):
    for package in ("app", "workers", "migrations"):
        shutil.copytree(ROOT / package, tmp_path / package)
    head = ScriptDirectory.from_config(alembic_config()).get_current_head()
    (tmp_path / "migrations/versions/bad.py").write_text(BAD_MIGRATION.format(head=head))
    with stored.opened_by(replace(TODAY, source=tmp_path)) as service:
        unread = "\n".join(stored.unread(service, only="?limit=200"))
    for harm in (".quotes_per_hour was 17 and is 60", "acme: /v1/allocations", ".value was 1.25 and is 1.2"):
        assert harm in unread

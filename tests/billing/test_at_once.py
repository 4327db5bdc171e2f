"""Two workers that bill waves of one chain at the same moment, on a Postgres with other defaults than its own."""

from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest
from sqlalchemy import func, make_url, select, text

from tests.harness.site import Site
from tests.harness.stores import POSTGRES, pgbouncer
from tests.harness.waiting import until

pytestmark = pytest.mark.skipif(not POSTGRES, reason="needs Postgres")

WAITING = "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'"


@pytest.fixture(params=["repeatable read", "serializable", "repeatable read, pooled"])
def site(request, cleanup, database_url, redis_server):
    level, *pooled = request.param.split(", ")
    with psycopg.connect(database_url) as connection:
        name = make_url(database_url).database
        connection.execute(f"ALTER DATABASE {name} SET default_transaction_isolation = '{level}'")
    url = cleanup.enter_context(pgbouncer(database_url)) if pooled else database_url
    return cleanup.enter_context(Site(url, redis_server.url))


def test_two_waves_that_are_billed_at_once_bill_a_shared_adopter_once(site, host, database_url):
    network, campaign = host.network(), host.campaign(max_seeds=1)
    first = host.allocate(network, campaign)
    host.patch(f"/v1/campaigns/{campaign}", {"max_seeds": 2})
    waves = [first, host.allocate(network, campaign, follows=first["id"])]
    jobs = [host.start_outcomes(wave, "user\nsmall0\n") for wave in waves]
    with (
        ThreadPoolExecutor(2) as pool,
        psycopg.connect(database_url) as holder,
        psycopg.connect(database_url, autocommit=True) as watcher,
    ):
        # Both have begun their transactions before either may go on, the earlier wave first.
        holder.execute("SELECT FROM allocations WHERE id = %s FOR UPDATE", [first["id"]])
        for waiting, job in enumerate(jobs, 1):
            pool.submit(site.new_runner().run, job["id"])
            until(lambda waiting=waiting: watcher.execute(WAITING).fetchone() == (waiting,))
    assert [(host.job(job)["status"], host.job(job)["attempts"]) for job in jobs] == [("succeeded", 1)] * 2
    # The first has its seed and the shared adopter, and the second only its seed.
    assert [host.statement(wave)["campaigns"][0]["adopters"] for wave in waves] == [2, 1]


def test_every_kind_of_transaction_is_read_committed(site):
    level = select(func.current_setting("transaction_isolation"))
    for _ in range(2):  # also on a connection that has been back in the pool
        for begin in (site.database.read, site.database.write):
            with begin() as session:
                assert session.scalar(level) == "read committed"
                assert session.scalar(text("SHOW default_transaction_isolation")) != "read committed"
        assert site.database.look_up(level) == ("read committed",)

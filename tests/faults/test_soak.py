import pytest

from benchmarks.soak import soak


@pytest.mark.slow
@pytest.mark.long
def test_random_kills_lose_no_job_finish_none_twice_and_drop_no_webhook(database_url):
    tally = soak(database_url=database_url)
    assert (tally.lost, tally.made_or_finished_twice, tally.webhooks_missing) == (0, 0, 0)
    assert tally.succeeded >= 190
    assert tally.run_again > 0, "no kill hit a running job"

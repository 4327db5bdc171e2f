"""Which collections a round reads."""

from dataclasses import replace

from app.engine.forecasts.tally import Tally
from app.engine.sampling.collection import RRCollection
from app.engine.sampling.estimators import Estimators
from app.engine.sampling.shards import sample_shards
from tests.engine.tiny import campaign_of, network_of, one_thread, problem_of


def test_the_total_holds_for_campaigns_on_separate_uploads_of_one_file():
    star, runtime, misses = network_of([(0, user, 1) for user in range(1, 101)], 200), one_thread(), 0
    uploads = [replace(star, key=f"upload {n}") for n in range(8)]
    problem = problem_of(*(campaign_of(own, max_seeds=1) for own in [*uploads, uploads[3]]), user_cap=9)
    for random_seed in range(40):
        estimators = Estimators(problem, random_seed, "forecast")
        assert len(estimators.collections) == len({spec.stream_key for spec in estimators.collections}) == 8
        parts = (RRCollection(sample_shards(spec, range(3), runtime), runtime) for spec in estimators.collections)
        tally = Tally(estimators, ((0,),) * 9, enumerate(parts))
        revenue = tally.forecast(0.01).revenue
        misses += not revenue.low <= 9 * 101 <= revenue.high
    assert misses <= 1

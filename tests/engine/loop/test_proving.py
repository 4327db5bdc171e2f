"""Seeds that are kept while the sample grows, and the sets that may forecast them."""

import pytest

from app.engine.index import sets_before
from app.engine.loop.forecaster import FreshSets
from app.engine.loop.maximising import Maximising
from app.engine.model.problem import Parameters
from app.engine.objectives.revenue import MostRevenue
from app.engine.runtime import Clock
from app.engine.sampling.source import ShardSource
from tests.engine.tiny import campaign_of, network_of, one_thread, problem_of


def test_a_proof_samples_once_for_bound_and_forecast_and_no_set_forecasts_twice():
    network, runtime = network_of([(0, user, 0.5) for user in range(1, 21)], 60), one_thread()
    samples = ShardSource(runtime, Clock(runtime, 60))
    iterations = Maximising(problem_of(campaign_of(network, max_seeds=1)), Parameters(), samples, MostRevenue())
    iterations.grow(6)
    found, used = iterations.iterate(), []
    for level in (9, 10):
        before = samples.sets
        iterations.grow(level)
        proved = iterations.prove(found)
        used.append((proved.forecast_sets, samples.sets - before))
        assert proved.choice.seeds == ((0,),)
        assert found.forecast.revenue.low < proved.forecast.revenue.low <= 11 <= proved.bound
    assert used[0] == (FreshSets("selection", range(6, 9)), sets_before(9) - sets_before(6))
    assert used[1][0] == FreshSets("selection", range(9, 11))  # past the sample, whose new half would be too few


@pytest.mark.parametrize(("sets", "first"), [(1, 4), (512, 4), (513, 3), (10**6, 2)])
def test_the_last_of_some_fresh_sets(sets, first):
    assert FreshSets("forecast", range(2, 5)).last(sets) == FreshSets("forecast", range(first, 5))

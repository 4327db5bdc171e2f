"""The vectorised cascade against a plain search of the same world."""

import numpy as np
import pytest
from scipy import sparse

from app.engine.kernels.primitives import STRIDE, stream_for
from app.engine.model.network import Network
from app.engine.simulation.outgoing import outgoing
from app.engine.simulation.simulator import Simulator
from tests.engine.tiny import campaign_of, problem_of

USERS = 3000


def splitmix(stream, numbers):
    word = stream + np.asarray(numbers).astype(np.uint64) * STRIDE
    word = (word ^ word >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ word >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return word ^ word >> np.uint64(31)


@pytest.mark.parametrize("deadline", [None, 2])
@pytest.mark.parametrize("model", ["ic", "lt"])
def test_users_with_few_edges_and_with_thousands_reach_whom_their_live_edges_lead_to(model, deadline):
    generator = np.random.default_rng(0)
    linked = generator.random((USERS, USERS)) < 1 / np.arange(1, USERS + 1)[:, None] ** 0.8
    sources, targets = np.nonzero(linked & ~np.eye(USERS, dtype=bool))
    network = Network.from_edges("hubs", USERS, sources, targets, generator.uniform(0, 0.2, len(sources)))
    seeds, edges = (900, 40, 0, 7), outgoing(network, model)
    problem = problem_of(campaign_of(network, deadline=deadline), model=model)
    runs, count, by_seed = Simulator(problem, (seeds,), ("test",)).run(0, 3), network.edges, np.zeros(len(seeds))
    for world, total in zip(splitmix(stream_for("test", 0), range(3)), runs.totals[:, -1], strict=True):
        draws = (splitmix(world, edges.targets[:count] if model == "lt" else range(count)) >> np.uint64(33)).astype(int)
        draws -= edges.starts[:count] if model == "lt" else 0
        graph = sparse.csr_array(
            ((draws >= 0) & (draws < edges.widths[:count]), edges.targets[:count].copy(), edges.offsets.copy()),
            (USERS, USERS),
        )
        graph.eliminate_zeros()
        steps = sparse.csgraph.shortest_path(graph, unweighted=True, indices=seeds)
        reached = np.logical_or.accumulate(steps <= (deadline or USERS)).sum(axis=1)
        assert total == reached[-1] > 200
        by_seed += np.diff(reached, prepend=0)
    assert runs.by_seed.tolist() == by_seed.tolist()

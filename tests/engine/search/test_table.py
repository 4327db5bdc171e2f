"""Each user's list of sets, against sorting the members."""

import numpy as np
import pytest

from app.engine.index import Shard
from app.engine.runtime import Runtime
from app.engine.sampling.collection import RRCollection
from app.engine.search.table import build_table


@pytest.mark.parametrize("threads", [1, 2, 3])
def test_a_large_table_lists_each_users_sets_in_order_on_any_number_of_threads(threads):
    generator, users = np.random.default_rng(0), 5000
    lengths = generator.integers(1, 12, 150_000)
    offsets = np.concatenate([[0], np.cumsum(lengths)]).astype(np.int32)
    members = generator.integers(1, users - 1, offsets[-1], np.int32)  # the first and the last user are in no set
    shard = Shard(offsets, members, np.empty(0, np.float32))
    runtime, positions = Runtime(threads=threads), np.arange(users, dtype=np.int32)
    table, _ = build_table(RRCollection([shard], runtime), positions, users, np.empty(0), False, runtime)
    sets = np.repeat(np.arange(len(lengths)), lengths)
    assert np.array_equal(table.user_sets, sets[np.argsort(members, kind="stable")])
    assert np.array_equal(table.user_offsets, np.searchsorted(np.sort(members), np.arange(users + 1)))

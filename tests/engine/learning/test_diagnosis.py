import random
import re

import pytest

from app.engine.errors import Refusal
from tests.engine.learning.planted import learned

pytestmark = pytest.mark.slow

ONE = [[(0, 0), (1, 5)]]


def strangers(cascades, users, size):
    """Adoptions that owe nothing to one another."""
    rng = random.Random(0)
    return [list(zip(rng.sample(range(users), size), range(size), strict=True)) for _ in range(cascades)]


@pytest.mark.parametrize(
    ("cascades", "parameters", "blamed"),
    [
        (ONE, {"window": 1}, "window"),
        (ONE, {"window": 1, "links": [(0, 1)]}, "window"),
        (ONE, {"window": 1, "prior": False}, "window"),
        (ONE, {"min_support": 2}, "min_support"),
        (ONE, {"method": "discrete", "step": 1}, "step"),
        (ONE, {"links": [(1, 0)]}, "direction"),
        (ONE, {"links": [(1, 0)], "window": 1}, "direction"),
        ([[(2, 0)], [(0, 1), (1, 5)]], {"holdout": 0.5, "holdout_by": "latest"}, "holdout"),
        (strangers(300, 30, 15), {"window": 20}, "edges"),
    ],
)
def test_only_the_true_cause_of_finding_no_edge_is_named(cascades, parameters, blamed):
    with pytest.raises(Refusal, match="support no edge") as refusal:
        learned(cascades, **parameters)
    assert re.findall("`(.+?)`", refusal.value.detail) == [blamed]

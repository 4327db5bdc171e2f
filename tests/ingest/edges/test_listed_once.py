"""Mutual links that are written once look like directed edges, and give quite other seeds."""

import json
import random
from itertools import combinations

import pytest

from app.ingest.network import read_network
from app.ingest.options import NetworkOptions, ReadLimits

_rng = random.Random(0)
FRIENDS = _rng.sample(list(combinations(range(60), 2)), 150)  # the smaller id first
NAMES = _rng.sample(range(60), 60)
ANY_WAY = [_rng.sample(pair, 2) for pair in _rng.sample(list(combinations(range(60), 2)), 400)]


def read(tmp_path, pairs, head="source,target", tail="", **options):
    path = tmp_path / "edges.csv"
    path.write_text("\n".join([head, *(f"{source},{target}{tail}" for source, target in pairs)]))
    network = read_network(path, None, NetworkOptions.from_form(options), ReadLimits())
    warned = any("written once" in warning for warning in network.warnings)
    assert warned == network.read_as.get("direction_in_doubt", False)
    return warned


@pytest.mark.parametrize(
    "pairs", [FRIENDS, [pair[::-1] for pair in FRIENDS], [(NAMES[a], NAMES[b]) for a, b in FRIENDS], ANY_WAY]
)
def test_pairs_that_are_listed_once_are_doubted_in_whatever_order(tmp_path, pairs):
    assert read(tmp_path, pairs)


@pytest.mark.parametrize(("stated", "doubted"), [({}, True), ({"directed": True}, False)])
def test_a_graph_file_is_doubted_unless_it_declares_its_direction(tmp_path, stated, doubted):
    graph = {"nodes": [{"id": n} for n in range(60)], "links": [{"source": a, "target": b} for a, b in FRIENDS]}
    assert read(tmp_path, [], head=json.dumps(graph | stated)) == doubted


@pytest.mark.parametrize(
    "stated",
    [
        {"direction": "directed"},
        {"direction": "reversed"},
        {"direction": "undirected"},
        {"head": "follower,followee"},
        {"head": "# Directed graph: votes"},
        {"head": "source,target,type", "tail": ",Directed"},
    ],
)
def test_a_stated_direction_is_not_doubted(tmp_path, stated):
    assert not read(tmp_path, FRIENDS, **stated)


@pytest.mark.parametrize(
    "pairs",
    [
        pytest.param([*FRIENDS, FRIENDS[0][::-1]], id="a pair runs both ways"),
        pytest.param([(n // 3, n) for n in range(1, 500)], id="invitations"),
        pytest.param([(star, fan) for star in range(10) for fan in range(10, 60)], id="stars and fans"),
        pytest.param([(n, (n + k) % 40) for n in range(40) for k in (1, 7)], id="sparse, with cycles"),
        pytest.param([(0, 1), (0, 2), (1, 2)], id="too small to tell"),
    ],
)
def test_a_file_that_may_well_be_directed_is_not_doubted(tmp_path, pairs):
    assert not read(tmp_path, pairs)

"""A small grid of ordinary rounds may not take a third more work than is recorded. Counts repeat, so nothing is timed.

To record a change that is meant, run this file with RECORD_WORK=1 and without `-n`, and commit the counts.
"""

import json
import os
from functools import cache
from pathlib import Path

import pytest

from app.engine.counting import work_so_far
from benchmarks.grid_rounds import GridRound, crossed_rounds, in_groups, pose, upload
from benchmarks.scale import power_law_network

USERS = {"small": 600, "middling": 6000, "large": 100_000}
PEOPLE = {"max_seeds": 20, "acceptance": 0.3, "organic": 0.01}
ROUNDS = [
    *crossed_rounds({"small": 600, "middling": 6000}),
    GridRound("large, plain", "large", [{"max_seeds": 50}]),
    GridRound(
        "middling, real people", "middling", [PEOPLE, PEOPLE | {"pays_for": "referred"}], rules={"overbook": True}
    ),
]
RECORD = Path(__file__).with_name("counted_work.json")
TRIFLES = {"sets": 5000, "members": 50_000, "dual steps": 10, "simulated edges": 1_000_000}  # a few milliseconds each


class InProcess:
    """The benchmarks' client, on the test's own service."""

    def __init__(self, host):
        self.host, self.call = host, host.call

    def run_job(self, path, **options):
        return self.host.result(self.host.post(path, **options))


@cache
def graph_of(name):
    return in_groups(power_law_network(USERS[name]))


def test_every_round_is_recorded():
    assert set(json.loads(RECORD.read_text())) == {each.name for each in ROUNDS}


@pytest.mark.slow
@pytest.mark.parametrize("round_", ROUNDS, ids=lambda each: each.name)
def test_a_round_takes_no_third_more_work_than_is_recorded(host, round_):
    client, graph = InProcess(host), graph_of(round_.graph)
    request, before = pose(client, round_, graph, upload(client, graph, round_.probability)), work_so_far()
    client.run_job("/v1/allocations", json=request)
    work, recorded = work_so_far() - before, json.loads(RECORD.read_text())
    if os.environ.get("RECORD_WORK"):
        recorded[round_.name] = {unit: work[unit] for unit in TRIFLES}
        lines = (f"  {json.dumps(name)}: {json.dumps(recorded[name])}" for name in sorted(recorded))
        RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    assert work["sets"] and work["simulated edges"], "The work is no longer counted."
    most = {unit: count * 4 // 3 + TRIFLES[unit] for unit, count in recorded[round_.name].items()}
    assert {unit: (work[unit], most[unit]) for unit in most if work[unit] > most[unit]} == {}

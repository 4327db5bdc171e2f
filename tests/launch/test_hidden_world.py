import csv
import io
from collections import Counter

import pytest

from app.ingest.network import read_network
from app.ingest.options import NetworkOptions, ReadLimits
from app.launch.hidden_world import HiddenWorld


@pytest.fixture
def network(tmp_path):
    edges = "".join(f"{hub},u{n},1\nu{n},v{n},0.5\n" for hub in "ab" for n in range(400))
    (path := tmp_path / "edges.csv").write_text("source,target,probability\n" + edges)
    return read_network(path, None, NetworkOptions(), ReadLimits())


def play(world, **seeds):
    return list(csv.DictReader(io.StringIO(world.play(seeds).decode())))


def count(rows):
    return Counter((row["campaign"], row["event"], row["time"]) for row in rows)


def test_rivals_share_ties_and_nobody_adopts_twice(network):
    counts = count(play(world := HiddenWorld(network, 0, 0), tea=["a"], coffee=["b"]))
    assert counts["tea", "adopted", "1"] + counts["coffee", "adopted", "1"] == 400
    assert 160 < counts["tea", "adopted", "1"] < 240 and 70 < counts["tea", "adopted", "2"] < 130
    assert counts.total() - 2 == world.adopted.sum() == sum(world.lifts.values())
    assert count(play(world, tea=["b"])) == {("tea", "accepted", "0"): 1}
    assert count(play(HiddenWorld(network, 1, 0), tea=["a"])) == {("tea", "declined", "0"): 1}


def test_the_followed_decline_more_often(network):
    for kind, agreeing in (("u", 0.4), ("v", 0.8)):
        rows = play(HiddenWorld(network, 0.2, 0, aloof_at=1 / 3), tea=[f"{kind}{n}" for n in range(400)])
        assert count(rows)["tea", "accepted", "0"] / 400 == pytest.approx(agreeing, abs=0.06)


def test_unprompted_buyers_pass_the_word_on_and_are_no_part_of_the_lift(network):
    seeded, unseeded = (HiddenWorld(network, 0, 0, organic=0.05, virality=0.5) for _ in range(2))
    rows, anyway = play(seeded, tea=["a"]), play(unseeded, tea=[])
    assert seeded.lifts == {"tea": seeded.adopted.sum() - len(anyway)} and 160 < seeded.lifts["tea"] < 280
    assert 25 < count(anyway)["tea", "adopted", "0"] < 55 and any(row["referrer"] for row in anyway)
    times = {row["user"]: int(row["time"]) for row in rows}
    assert all(times.get(row["referrer"], -1) == times[row["user"]] - 1 for row in rows)
    assert count(play(unseeded, tea=[]))["tea", "adopted", "0"] > 20  # afresh in each wave

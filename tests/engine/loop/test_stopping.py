"""The stopping rule as a table. Level 9 has 16,384 sets, and each level up to 12 doubles that."""

import pytest

from app.engine.loop.stopping import ForecastAgain, Grow, Prove, State, Stop, decide, memory_decides, time_decides

TABLE = {
    "on target": ({"on_target": True, "to_settle": 9}, Stop("target"), ""),
    "cut short, even on target": ({"on_target": True, "interrupted": True}, Stop("time_limit"), ""),
    "a cheaper cover is pursued": ({"on_target": True, "pursues_more": True, "to_settle": 2}, Grow(10), ""),
    "until it has settled": ({"on_target": True, "pursues_more": True}, Stop("target"), ""),
    "the target is in reach": ({"to_target": 3, "to_settle": 9}, Grow(11), ""),
    "by at most 16 times a step": ({"to_target": 1000}, Grow(14), ""),
    "seeds that have settled are kept": ({"to_target": 3, "to_search": 5}, Prove(11), ""),
    "unless the growth is worth a new search": ({"to_target": 3, "to_search": 4}, Grow(11), ""),
    "out of reach, and noisy": ({"to_settle": 2}, Grow(10), ""),
    "out of reach, and settled": ({}, Stop("converged"), ""),
    "a forecast is the last try": ({"forecast_sets": 500}, ForecastAgain(500), ""),
    "but not while growing will do": ({"forecast_sets": 500, "to_target": 2}, Grow(10), ""),
    "an unlucky quota is tried again": ({"retry": True}, Grow(9), ""),
    "even with the memory full": ({"retry": True, "to_settle": 4, "memory_room": 1}, Grow(9), "memory"),
    "memory to spare": ({"to_target": 4, "memory_room": 4}, Grow(11), ""),
    "memory for half of it": ({"to_target": 4, "memory_room": 2}, Grow(10), "memory"),
    "a forecast needs none": ({"to_target": 4, "memory_room": 2, "forecast_sets": 9}, ForecastAgain(9), "memory"),
    "a target far past the memory": ({"to_target": 9, "memory_room": 2}, Stop("memory_limit"), "memory"),
    "no memory to settle": ({"to_settle": 4, "memory_room": 1.5}, Stop("memory_limit"), "memory"),
    "time for part of it": ({"to_target": 8, "time_room": 5}, Grow(11), "time"),
    "time that seems too short is still used": ({"to_target": 8, "time_room": 0.5}, Grow(10), "time"),
}


@pytest.mark.parametrize(("fields", "decision", "decided_by"), TABLE.values(), ids=TABLE)
def test_the_decision(fields, decision, decided_by):
    state = State(level=9, **fields)
    assert (type(decide(state)), decide(state)) == (type(decision), decision)
    assert (memory_decides(state), time_decides(state)) == (decided_by == "memory", decided_by == "time")

"""The stopping rule: after each iteration, whether to grow the sample, to forecast again, or to stop.

Everything here is a pure function of a few numbers. Noise falls with the square root of a sample's size.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from app.engine.index import sets_before
from app.engine.model.result import Interval, Stopped
from app.engine.sampling.source import LEVELS, level_for, level_within
from app.engine.tuning import Tuning


class Stop(NamedTuple):
    reason: Stopped


class Grow(NamedTuple):
    """Iterate again at this level. It is the present one if a quota only needs another try."""

    level: int


class Prove(NamedTuple):
    """Keep the seeds, and grow the sample to this level. Its new sets tighten the bound and make the forecast."""

    level: int


class ForecastAgain(NamedTuple):
    """Keep the seeds and the bound, and forecast on this many fresh sets. Those need not fit in memory."""

    sets: int


Decision = Stop | Grow | Prove | ForecastAgain


@dataclass(frozen=True)
class State:
    """All that the decision rests on. Growths and rooms are factors on the present sample's size."""

    level: int
    on_target: bool = False  # the target is certified and the quotas are met
    pursues_more: bool = False  # whether a larger sample can still improve the answer itself, once on target
    to_settle: float = 0.0  # the growth at which noise is a small part of what is left uncertified
    to_target: float | None = None  # the growth that would certify the target; None if none would
    forecast_sets: int = 0  # how large a forecast would certify the target by itself; 0 if none is worth trying
    to_search: float = 0.0  # with less growth than this, a new search would hardly improve the seeds
    retry: bool = False  # a quota was missed by bad luck
    memory_room: float = math.inf
    time_room: float = math.inf
    most_growth: float = Tuning.most_growth
    interrupted: bool = False  # the time limit cut the latest iteration short


def decide(state: State) -> Decision:
    if state.interrupted:
        return Stop("time_limit")
    if state.on_target and not state.pursues_more:
        return Stop("target")
    to_target = math.inf if state.to_target is None else state.to_target
    if state.forecast_sets and (state.to_target is None or to_target > state.memory_room):
        return ForecastAgain(state.forecast_sets)

    # A target that the memory cannot hold is not chased. A larger forecast does about half of the work.
    growth = to_target if state.to_target is not None and to_target <= 2 * state.memory_room else state.to_settle
    if growth <= 1 and not state.retry:
        return Stop("target" if state.on_target else "converged" if state.to_target is None else "memory_limit")
    sets = sets_before(state.level)
    level = min(level_for(sets * min(growth, state.most_growth)), level_within(sets * state.memory_room))
    if level <= state.level:
        return Grow(state.level) if state.retry else Stop("memory_limit")
    # Time is taken to grow with the sample, which overstates it. So the next level is tried even if it seems too large.
    level = min(level, max(level_within(sets * state.time_room), LEVELS[LEVELS.index(state.level) + 1]))
    return Prove(level) if sets_before(level) < state.to_search * sets else Grow(level)


def memory_decides(state: State) -> bool:
    """Whether more memory would lead to another decision."""
    return decide(state) != decide(replace(state, memory_room=math.inf))


def time_decides(state: State) -> bool:
    """Whether more time would lead to another decision."""
    return decide(state) != decide(replace(state, time_room=math.inf))


def small_share(target: float) -> float:
    """A share of the objective that hardly matters to somebody with this target."""
    return max((1 - target) / 5, 0.001)


def growth_to_settle(noise: float, bearable: float, tuning: Tuning) -> float:
    """The growth that would make `noise`, which sampling takes off the certified ratio, bearable."""
    return 0.0 if noise <= tuning.near_enough * bearable else (noise / bearable) ** 2


def growth_to_search(doubt: float, small: float, tuning: Tuning) -> float:
    """The growth that clears up as much of the seeds' `doubt` as the largest would of a `small` one."""
    if doubt <= small:
        return math.inf
    return 1 / (1 - small / doubt * (1 - 1 / math.sqrt(tuning.most_growth))) ** 2


def growth_to_target(ratio: float, ratio_on_sample: float, target: float) -> float | None:
    """The growth that would safely certify the target. None if that is out of reach without noise, or nearly so."""
    noise, headroom = ratio_on_sample - ratio, ratio_on_sample - target
    return (noise / (0.85 * headroom)) ** 2 if headroom > small_share(target) / 2 else None


def forecast_sets_to_target(revenue: Interval, sets: int, needed: float) -> float:
    """How many sets would lift the low end of a forecast from `sets` sets to `needed`."""
    headroom = revenue.mean - needed
    return sets * ((revenue.mean - revenue.low) / 0.7 / headroom) ** 2 if headroom > 0 else math.inf

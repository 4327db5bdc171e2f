"""Simulates a round again, to hold its outcomes against its forecast. No amount rests on this, so it may give up."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from app.allocations.history import Wave
from app.allocations.orders import AllocationOrder
from app.allocations.rounds import Round
from app.billing.hindsight import Hindsight, fit_keys, no_fit, rivals_of
from app.billing.virality import fit_virality
from app.core.errors import ApiError
from app.core.schemas import in_millionths
from app.core.services import Services
from app.engine.arrays import Floats
from app.engine.errors import TimeUp
from app.engine.model.figures import REACH, REVENUE
from app.engine.model.problem import Problem, Seeds
from app.engine.runtime import Clock, Runtime
from app.engine.simulation.simulator import Simulator
from app.networks.storage import load_network
from app.outcomes.schemas import ViralityFit

# Edges looked at, and the fewest and the most runs: for the percentile, and for each virality that is tried.
_FORECAST_EFFORT, _FIT_EFFORT = (80_000_000, 100, 1000), (10_000_000, 60, 400)

_NO_TIME = "The upload's `time_limit` ran out. Upload again with a longer one; a header alone will do."
_NO_NETWORK = "The round cannot be simulated any more, since its network is gone."
_NO_SEEDS = "No seed spread the word, so the outcomes say nothing of virality."
_ERASED = "A seed has been erased, so the round cannot be simulated any more."


def _able_to_seed(round_: Round, place: int, user_ids: pa.Array) -> tuple[int, ...]:
    """Their numbers in the round. A seed may turn out to have adopted in an earlier wave."""
    numbers = round_.population.find(user_ids)
    numbers = numbers[numbers >= 0]
    return tuple(numbers[~round_.problem.adopters(round_.problem.campaigns[place])[numbers]].tolist())


class _Replay:
    def __init__(self, round_: Round, wave: Wave, runtime: Runtime, clock: Clock) -> None:
        self._wave, self._runtime, self._clock = wave, runtime, clock
        solved = zip(round_.problem.campaigns, wave.allocation.campaigns, strict=True)
        campaigns = tuple(replace(campaign, max_payment=in_millionths(own.max_payment)) for campaign, own in solved)
        self._problem = replace(round_.problem, campaigns=campaigns)
        self._ledgers = [wave.ledgers[campaign.campaign_id] for campaign in wave.allocation.campaigns]
        self._planned = tuple(_able_to_seed(round_, n, own.ids(own.seed)) for n, own in enumerate(self._ledgers))
        self._seeded = tuple(_able_to_seed(round_, n, own.ids(own.seeded)) for n, own in enumerate(self._ledgers))

    def _simulate(self, problem: Problem, seeds: Seeds, effort: tuple[int, int, int]) -> tuple[Floats, Floats]:
        """The payments and the adopters, each [runs, campaigns]."""
        if self._clock.stops_optional_work():
            raise TimeUp
        simulator = Simulator(problem, seeds, ("single runs", self._wave.allocation.random_seed), learning_error=True)
        totals = simulator.run_many(count := simulator.runs_within(*effort), self._runtime, self._clock).totals
        if len(totals) < count:
            raise TimeUp
        return totals[:, simulator.starts[:-1] + REVENUE], totals[:, simulator.starts[:-1] + REACH]

    def forecast_runs(self) -> list[list[tuple[float, int]]]:
        """For each campaign. They are of the seeds as planned, since that is what was forecast."""
        if any((own.erased & own.seed).any() for own in self._ledgers):
            return []
        try:
            paid, reach = self._simulate(self._problem.with_effective_networks(), self._planned, _FORECAST_EFFORT)
        except TimeUp:
            return []
        runs = zip(paid.T.round(7).tolist(), np.rint(reach.T).astype(np.int64).tolist(), strict=True)
        return [list(zip(*columns, strict=True)) for columns in runs]

    def _reaches(self, places: list[int], virality: float) -> Floats:
        campaigns = tuple(replace(self._problem.campaigns[n], virality=virality) for n in places)
        # A user tires of all that it seeds, and not only of these campaigns.
        problem = replace(self._problem, campaigns=campaigns).with_effective_networks().after_fatigue(self._seeded)
        return np.asarray(self._simulate(problem, tuple(self._seeded[n] for n in places), _FIT_EFFORT)[1].sum(axis=1))

    def fit(self, places: list[int], adopters: int) -> ViralityFit:
        """For rivals together, or for one campaign. Raises `TimeUp`. Declines are no fault of the product."""
        if any((self._ledgers[n].erased & self._ledgers[n].seeded).any() for n in places):
            return no_fit(_ERASED)
        if not any(self._seeded[n] for n in places):
            return no_fit(_NO_SEEDS)
        return fit_virality(partial(self._reaches, places), self._problem.campaigns[places[0]].virality, adopters)


def look_back(
    services: Services,
    order: AllocationOrder,
    wave: Wave,
    known: Mapping[str, Hindsight],
    runtime: Runtime,
    seconds: float,
) -> dict[str, Hindsight]:
    """By campaign id. What is `known` from an earlier upload is kept where it still holds."""
    allocation, keys = wave.allocation, fit_keys(wave)
    ids = [campaign.campaign_id for campaign in allocation.campaigns]
    found = {own: known[own].model_copy() if own in known else Hindsight() for own in ids}
    unfitted = [own for own in ids if not found[own].is_settled_for(keys[own])]
    lacks_runs = not found[ids[0]].runs
    if not unfitted and not lacks_runs:
        return found
    try:
        replay = _Replay(Round(services, order, load_network), wave, runtime, Clock(runtime, seconds))
    except ApiError:
        replay = None
    if replay and lacks_runs:
        for own, runs in zip(ids, replay.forecast_runs(), strict=False):
            found[own].runs = runs
    while unfitted:
        rivals = rivals_of(allocation, unfitted[0])
        adopters = sum(count for _, count in keys[unfitted[0]])
        fit, had_time = no_fit(_NO_TIME), False
        with suppress(TimeUp):
            fit = replay.fit([ids.index(own) for own in rivals], adopters) if replay else no_fit(_NO_NETWORK)
            had_time = True
        for own in rivals:
            found[own].fit, found[own].fitted_to, found[own].had_time = fit, keys[own], had_time
        unfitted = [own for own in unfitted if own not in rivals]
    return found

"""Simulates a round again, to hold its outcomes against its forecast. No amount rests on this, so it may give up."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pyarrow as pa

from app.allocations.acceptance_bands import Bands, significant
from app.allocations.calibration import as_assumed
from app.allocations.hindsight import Hindsight, fit_keys, no_fit, rivals_of
from app.allocations.history import Wave, billed_deadline
from app.allocations.orders import AllocationOrder
from app.allocations.rounds import Round
from app.core.errors import ApiError
from app.core.schemas import in_millionths
from app.core.services import Services
from app.engine.arrays import Bools, Floats, Ints32
from app.engine.errors import TimeUp
from app.engine.fitting.spread import Observed, fit_spread, organic_rate
from app.engine.forecasts.single_runs import single_runs
from app.engine.runtime import Clock, Runtime
from app.networks.storage import load_network
from app.outcomes.schemas import Lift, OrganicFit, ViralityFit

_FORECAST_EFFORT = 80_000_000, 100, 1000  # edges looked at, and the fewest and the most runs, for the percentile
_SURE_TO_SHOW = 5  # where this many unprompted adopters are expected, none at all means that they were left out
_ENDS = "estimate", "low", "high"

_NO_TIME = "The upload's `time_limit` ran out. Upload again with a longer one; a header alone will do."
_NO_NETWORK = "The round cannot be simulated any more, since its network is gone."
_ERASED = "A seed has been erased, so the round cannot be simulated any more."
_NOTHING_FITS = (
    "No virality and organic rate explain where the adopters are. The network may lack links, or the outcomes rows."
)
_REFERRED_ONLY = (
    "Every adopter is referred, though the round expected unprompted ones. The fit needs all adopters, billed or not."
)
_STEPS = "The fit counts the `deadline` in steps, and the outcomes count it in time. If those differ, all fits are off."
_SAYS_LITTLE = "The outcomes say little of virality, so this rests largely on the value that was planned with."


def _range(figures: Floats) -> dict[str, float]:
    return dict(zip(_ENDS, map(significant, figures), strict=True))


class _Replay:
    def __init__(self, round_: Round, wave: Wave, runtime: Runtime, clock: Clock) -> None:
        self._round, self._wave, self._runtime, self._clock = round_, wave, runtime, clock
        self._solved, self._bands, problem = wave.allocation.campaigns, Bands(round_.population), round_.problem
        self._ledgers = [wave.ledgers[campaign.campaign_id] for campaign in self._solved]
        if assumed := [own.assumed for own in self._solved if own.assumed]:
            problem = as_assumed(problem, self._bands, assumed)
        committed = (
            pa.array([s.user for s in own.seeds if s.committed and s.user], pa.large_string()) for own in self._solved
        )
        campaigns = (
            replace(campaign, max_payment=in_millionths(own.max_payment), committed=self._seeds(n, ids))
            for n, (campaign, own, ids) in enumerate(zip(problem.campaigns, self._solved, committed, strict=True))
        )
        self._problem = replace(problem, campaigns=tuple(campaigns))
        self._invited = tuple(self._seeds(n, own.ids(own.seed)) for n, own in enumerate(self._ledgers))

    def _able_to_adopt(self, place: int, user_ids: pa.Array) -> Ints32:
        """Their numbers in the round. A seed may turn out to have adopted in an earlier wave."""
        numbers, problem = self._round.population.find(user_ids), self._round.problem
        numbers = numbers[numbers >= 0]
        return numbers[~problem.adopters(problem.campaigns[place])[numbers]]

    def _seeds(self, place: int, user_ids: pa.Array) -> tuple[int, ...]:
        return tuple(self._able_to_adopt(place, user_ids).tolist())

    def forecast_runs(self) -> list[list[tuple[float, int]]]:
        """For each campaign. They are of the seeds as planned, since that is what was forecast."""
        if any((own.erased & own.seed).any() for own in self._ledgers) or self._clock.stops_optional_work():
            return []
        problem, random_seed = self._problem.with_effective_networks(), self._wave.allocation.random_seed
        count, paid, reach = single_runs(
            problem, self._invited, _FORECAST_EFFORT, random_seed, self._runtime, self._clock
        )
        runs = zip(paid.T.round(7).tolist(), np.rint(reach.T).astype(np.int64).tolist(), strict=True)
        return [list(zip(*columns, strict=True)) for columns in runs] if len(paid) == count else []

    def _others(self, place: int) -> Bools:
        """[entries]: those who adopted in time, but for seeds and for those whom an earlier wave's word won."""
        ledger = self._ledgers[place]
        stragglers = ledger.referred & ~ledger.traced([]).referred
        return ledger.billable(billed_deadline(self._solved[place], ledger)) & ~ledger.seeded & ~stragglers

    def _observed(self, place: int) -> Observed:
        ledger, others = self._ledgers[place], self._others(place)
        return Observed(self._seeds(place, ledger.ids(ledger.seeded)), self._able_to_adopt(place, ledger.ids(others)))

    def _obstacle(self, place: int) -> str | None:
        ledger, campaign = self._ledgers[place], self._problem.campaigns[place]
        if (ledger.erased & ledger.seeded).any():
            return _ERASED
        expected = organic_rate(self._problem, campaign) * campaign.network.users
        if campaign.pays_for == "referred" and expected >= _SURE_TO_SHOW and ledger.referred[self._others(place)].all():
            return _REFERRED_ONLY
        return None

    def fit(self, places: list[int]) -> list[Hindsight]:
        """For rivals together, or for one campaign."""
        campaigns = tuple(self._problem.campaigns[n] for n in places)
        table = self._bands.table(campaigns[0].acceptance, self._bands.answers((self._wave, c.key) for c in campaigns))

        def unfitted(note: str) -> list[Hindsight]:
            return [Hindsight(acceptance=table, fit=no_fit(note), had_time=note != _NO_TIME)] * len(places)

        if obstacle := next(filter(None, map(self._obstacle, places)), None):
            return unfitted(obstacle)
        try:
            problem, observed = replace(self._problem, campaigns=campaigns), [self._observed(n) for n in places]
            fits = fit_spread(problem, self._invited, observed, self._runtime, self._clock)
        except TimeUp:
            return unfitted(_NO_TIME)
        has_steps = problem.model != "continuous" and any(own.deadline is not None for own in campaigns)
        return [
            Hindsight(
                had_time=True,
                fit=ViralityFit(
                    **_range(fit.virality), note=_STEPS if has_steps else _SAYS_LITTLE if fit.says_little else None
                ),
                organic=OrganicFit(**_range(fit.organic)),
                acceptance=table,
                lift=Lift.model_validate(dict(zip(_ENDS, fit.lift.round(1).tolist(), strict=True))),
                ladder=fit.ladder,
            )
            for fit in fits
        ] or unfitted(_NOTHING_FITS)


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
        gone = [Hindsight(fit=no_fit(_NO_NETWORK), had_time=True)] * len(rivals)
        for own, fit in zip(rivals, replay.fit([*map(ids.index, rivals)]) if replay else gone, strict=True):
            found[own] = fit.model_copy(update={"runs": found[own].runs, "fitted_to": keys[own]})
        unfitted = [own for own in unfitted if own not in rivals]
    return found

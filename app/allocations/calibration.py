"""`calibrate`: plans a wave on what the outcomes of its chain show, in place of what its campaigns state."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from app.allocations.acceptance_bands import Answers, Bands, significant
from app.allocations.hindsight import Hindsight, fit_keys, read_hindsight
from app.allocations.history import Wave
from app.allocations.requests import Override
from app.allocations.results import Assumed
from app.allocations.rounds import Round
from app.core.services import Services
from app.engine.fitting.acceptance import acceptance_error
from app.engine.fitting.likelihood import Ladder
from app.engine.fitting.posterior import Posterior
from app.engine.fitting.spread import organic_at, organic_rate, strength_of
from app.engine.model.problem import Campaign, FitError, Problem

_ERRORS = 20
_SHUFFLED = ndtri((np.random.default_rng(0).permutation(_ERRORS) + 0.5) / _ERRORS)  # standard errors of acceptance
_SAME_STRENGTH = 0.2  # networks whose probabilities differ by more than this share need other viralities

_NO_ROWS = "No upload has a row for it."
_OTHER_TERMS = "They were fitted under another model, or on a network with other probabilities."
_NOT_FITTED = "They have no fit yet. Any upload makes one, even a header alone."
_NEEDS_ACCEPTED = (
    "`calibrate` has given this wave an `acceptance`, so a seed is billed only once the outcomes say that it "
    "`accepted`."
)


def as_assumed(problem: Problem, bands: Bands, assumed: Sequence[Assumed]) -> Problem:
    """The problem with these terms for its campaigns."""
    campaigns = (
        replace(
            campaign,
            virality=own.virality,
            organic=organic_at(problem, campaign, own.organic) if own.waves else campaign.organic,
            acceptance=campaign.acceptance
            if own.acceptance is None
            else bands.chances(campaign.acceptance, own.acceptance),
        )
        for campaign, own in zip(problem.campaigns, assumed, strict=True)
    )
    return replace(problem, campaigns=tuple(campaigns))


def _is_reported(wave: Wave, campaign_id: str) -> bool:
    """An upload may have been about other campaigns alone."""
    ledger = wave.ledgers.get(campaign_id)
    return bool(wave.statement and ledger and (ledger.accepted | ledger.declined | ledger.reported).any())


def _ladders(round_: Round, fits: Mapping[Wave, Mapping[str, Hindsight]], campaign: Campaign) -> Iterator[Ladder]:
    """Those of its waves that still hold. It warns of the others."""
    for wave, fitted in fits.items():
        if (own := fitted.get(campaign.key)) is None:
            continue
        if not _is_reported(wave, campaign.key):
            cause = _NO_ROWS
        elif own.ladder is None:
            cause = own.fit.note if own.fit.estimate is None and own.fit.note else _NOT_FITTED
        elif wave.allocation.model != round_.problem.model or not math.isclose(
            own.ladder.strength, strength_of(campaign.network), rel_tol=_SAME_STRENGTH
        ):
            cause = _OTHER_TERMS
        else:
            yield own.ladder
            continue
        round_.population.warnings.append(
            f"Campaign {campaign.name!r} is calibrated without the adopters of allocation {wave.allocation.id}. {cause}"
        )


def _fits(services: Services, wave: Wave) -> dict[str, Hindsight]:
    with services.database.read() as session:
        stored = read_hindsight(session, wave.allocation.id)
    return {key: stored[key].fitted_for(tallies) for key, tallies in fit_keys(wave).items() if key in stored}


def _answers(bands: Bands, waves: Sequence[Wave], contest: Sequence[Campaign]) -> Answers:
    """To the invitations of these campaigns or, if they have sent none, to those of the whole chain."""
    reported = [(wave, key) for wave in waves for key in wave.ledgers if _is_reported(wave, key)]
    own = bands.answers(pair for pair in reported if pair[1] in {campaign.key for campaign in contest})
    return own if len(own.invited) else bands.answers(reported)


def calibrate(services: Services, round_: Round, overrides: Mapping[str, Override]) -> None:
    """Changes the round's problem, and notes what it `assumed`. A term in `overrides` stays as it is."""
    problem, waves, bands = round_.problem, round_.history.waves, Bands(round_.population)
    fits, warn = {wave: _fits(services, wave) for wave in waves}, round_.population.warnings.append
    assumed, errors = list[Assumed](), list[tuple[FitError, ...]]()
    for numbers in problem.contests:
        contest = [problem.campaigns[number] for number in numbers]
        tried = [overrides[own.key].model_fields_set if own.key in overrides else set() for own in contest]
        ladders = [list(_ladders(round_, fits, campaign)) for campaign in contest]
        stated = [organic_rate(problem, campaign) for campaign in contest]
        posterior, answers = Posterior(contest[0].virality, stated, ladders), _answers(bands, waves, contest)
        (viralities, rates), virality, acceptance = posterior.draws(_ERRORS), contest[0].virality, None
        if any("virality" in own for own in tried):
            viralities[:] = virality
        elif any(ladders):
            virality = significant(posterior.virality()[0])
        if len(answers.invited) and not any("acceptance" in own for own in tried):
            acceptance = bands.table(contest[0].acceptance, answers)
        levels = np.exp(_SHUFFLED * acceptance_error(answers.agreed) * (acceptance is not None))
        for place, (campaign, own) in enumerate(zip(contest, ladders, strict=True)):
            organic = stated[place]
            if "organic" in tried[place]:
                rates[place] = organic
            elif own:
                organic = significant(posterior.organic(place)[0])
            assumed.append(Assumed(virality=virality, organic=organic, acceptance=acceptance, waves=len(own)))
            factors = viralities / (virality or 1), rates[place] / (organic or 1), levels
            errors.append(tuple(map(FitError, *(each.tolist() for each in factors))))
            if not own:
                kept = "`organic`" if any(ladders) else "`virality` and `organic`"
                warn(f"Campaign {campaign.name!r} has no fitted adopters, so `calibrate` keeps its stated {kept}.")
    pairs = list(zip(as_assumed(problem, bands, assumed).campaigns, problem.campaigns, strict=True))
    if any(new.acceptance is not None and old.acceptance is None for new, old in pairs):
        warn(_NEEDS_ACCEPTED)
    campaigns = (replace(new, fit_errors=own) for (new, _), own in zip(pairs, errors, strict=True))
    round_.problem = replace(problem, campaigns=tuple(campaigns))
    round_.assumed = {campaign.key: own for campaign, own in zip(problem.campaigns, assumed, strict=True)}

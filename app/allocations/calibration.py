"""`calibrate`: plans a wave on what the outcomes of its chain show, in place of what its campaigns state."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from app.allocations.acceptance_bands import Answers, Bands, significant
from app.allocations.hindsight import Hindsight, fit_keys, read_hindsight
from app.allocations.results import Assumed
from app.allocations.rounds import Round
from app.core.services import Services
from app.engine.fitting.acceptance import acceptance_error
from app.engine.fitting.posterior import Posterior
from app.engine.fitting.spread import organic_at, organic_rate
from app.engine.model.problem import Campaign, FitError, Problem

_ERRORS = 20
_SHUFFLED = ndtri((np.random.default_rng(0).permutation(_ERRORS) + 0.5) / _ERRORS)  # standard errors of acceptance


def as_assumed(problem: Problem, bands: Bands, assumed: Sequence[Assumed]) -> Problem:
    """The problem with these terms for its campaigns."""
    campaigns = (
        replace(
            campaign,
            virality=own.virality,
            organic=organic_at(problem, campaign, own.organic) if own.waves else campaign.organic,
            acceptance=campaign.acceptance if own.acceptance is None else bands.chances(own.acceptance),
        )
        for campaign, own in zip(problem.campaigns, assumed, strict=True)
    )
    return replace(problem, campaigns=tuple(campaigns))


def _chain_fits(services: Services, round_: Round) -> dict[str, list[Hindsight]]:
    """By campaign id: those of its waves that still hold. It warns of the others."""
    fits: dict[str, list[Hindsight]] = {}
    planned = {campaign.key: campaign.name for campaign in round_.problem.campaigns}
    for wave in round_.history.waves:
        with services.database.read() as session:
            stored = read_hindsight(session, wave.allocation.id)
        for key, tallies in fit_keys(wave).items() if stored else ():
            fits.setdefault(key, []).append(own := stored[key].fitted_for(tallies))
            if own.ladder is None and key in planned:
                cause = own.fit.note if own.fit.estimate is None else "Any upload fits them, even a header alone."
                round_.population.warnings.append(
                    f"Campaign {planned[key]!r} is calibrated without the outcomes of allocation {wave.allocation.id}, "
                    f"which have no fit. {cause}"
                )
    return fits


def _answers(fits: Mapping[str, list[Hindsight]], contest: Sequence[Campaign]) -> list[Answers]:
    """To the invitations of these campaigns or, if they have sent none, to those of the whole chain."""

    def sent_by(keys: Sequence[str]) -> list[Answers]:
        return [own.answers for key in keys for own in fits.get(key, []) if np.any(own.answers)]

    return sent_by([campaign.key for campaign in contest]) or sent_by(list(fits))


def calibrate(services: Services, round_: Round) -> None:
    """Changes the round's problem, and notes what it `assumed`."""
    problem, fits, bands = round_.problem, _chain_fits(services, round_), Bands(round_.population)
    assumed, errors = list[Assumed](), list[tuple[FitError, ...]]()
    for numbers in problem.contests:
        contest = [problem.campaigns[number] for number in numbers]
        ladders = [[own.ladder for own in fits.get(campaign.key, []) if own.ladder] for campaign in contest]
        stated = [organic_rate(problem, campaign) for campaign in contest]
        posterior, answers = Posterior(contest[0].virality, stated, ladders), _answers(fits, contest)
        virality = significant(posterior.virality()[0]) if any(ladders) else contest[0].virality
        acceptance = bands.table(contest[0].acceptance, answers) if answers else None
        viralities, rates = posterior.draws(_ERRORS)
        levels = np.exp(_SHUFFLED * acceptance_error(*np.sum([(0, 0), *(pair for own in answers for pair in own)], 0)))
        for place, (campaign, own) in enumerate(zip(contest, ladders, strict=True)):
            organic = significant(posterior.organic(place)[0]) if own else stated[place]
            assumed.append(Assumed(virality=virality, organic=organic, acceptance=acceptance, waves=len(own)))
            factors = viralities / (virality or 1), rates[place] / (organic or 1), levels
            errors.append(tuple(map(FitError, *(each.tolist() for each in factors))))
            if not own:
                round_.population.warnings.append(
                    f"Campaign {campaign.name!r} has no fitted outcomes of its own, so `calibrate` keeps its stated "
                    + ("`organic`." if any(ladders) else "`virality` and `organic`.")
                )
    problem = as_assumed(problem, bands, assumed)
    campaigns = (replace(campaign, fit_errors=own) for campaign, own in zip(problem.campaigns, errors, strict=True))
    round_.problem = replace(problem, campaigns=tuple(campaigns))
    round_.assumed = {campaign.key: own for campaign, own in zip(problem.campaigns, assumed, strict=True)}

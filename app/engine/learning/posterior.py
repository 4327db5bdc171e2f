"""The fit that borrows strength: posterior means under a prior that is fitted to the same log.

A Gibbs sampler takes turns at what caused each adoption, at the outside world, and at the prior. The edges' means are
averaged over its draws, so they allow for doubt about the prior too.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from app.engine.arrays import Bools, Floats
from app.engine.learning.cascades import Cascades, Watched
from app.engine.learning.causes import Trials, draw_causes, gather
from app.engine.learning.estimate import Estimate, FittedPrior
from app.engine.learning.link_prior import LinkPrior, Traits
from app.engine.learning.outside import OutsideDraws
from app.engine.learning.pair_prior import PairPrior
from app.engine.learning.settings import OUTSIDE_HANDICAP, FitSettings, Links
from app.engine.model.evidence import EVIDENCE
from app.engine.runtime import Runtime

BURN_IN, THINNING = 60, 2  # sweeps that are thrown away at first, and sweeps for each draw that is kept
LEAST_BELIEF = 0.15  # an unlisted pair is an edge if it caused an adoption in this share of the draws
_GATHERING = 0.2  # of the progress


@dataclass(eq=False)
class _Means:
    """Over the kept draws."""

    hazard: Floats
    chance: Floats  # of firing within one step or window
    firings: Floats
    belief: Floats  # of having fired at all
    credit: Floats  # adoptions
    outside_causes: float = 0.0
    unexplained: float = 0.0


def fit_with_prior(
    watched: Watched, links: Links | None, traits: Traits, settings: FitSettings, runtime: Runtime
) -> Estimate | None:
    """None if no possible edge's source ever came before its target."""
    cascades, trials = watched.cascades, gather(watched, links, settings, runtime, _GATHERING)
    if not len(trials.suspects.edges):
        return None
    outside = OutsideDraws(watched, settings)
    if links is None:
        pairs = PairPrior(trials, cascades.users)
        means = _sample(cascades, trials, pairs, outside, settings, runtime)
        kept = means.belief >= LEAST_BELIEF
        errors = np.full(len(kept), pairs.error(means.firings.sum())), np.zeros(len(kept))
        carried = means.hazard[kept] @ trials.exposure[kept]
        fitted = FittedPrior({}, {}, missing=float(1 - carried / max(means.firings.sum(), 1e-9)))
    else:
        listed = LinkPrior(trials, cascades, traits)
        means = _sample(cascades, trials, listed, outside, settings, runtime)
        kept, errors, fitted = trials.support >= settings.min_support, listed.errors(), listed.fitted()
        correction = listed.correction()
        means.hazard *= correction
        means.chance = 1 - (1 - means.chance) ** correction
        carried = means.firings[kept].sum()

    evidence = np.zeros(int(kept.sum()), EVIDENCE)
    evidence["trials"], evidence["credit"] = trials.trials[kept], means.credit[kept]
    chance = np.clip(means.chance[kept], 1e-12, 1)
    evidence["network_error"], evidence["source_error"] = _loadings(chance, errors[0][kept], errors[1][kept])
    probability, rate = _delays(means.hazard[kept], chance) if settings.in_time else (chance, None)
    return Estimate(
        trials.sources[kept],
        trials.targets[kept],
        probability,
        None if rate is None else rate / settings.window,
        evidence,
        # What runs along links that the network lacks is no seed's doing, as far as a forecast can tell.
        outside.mean(means.outside_causes + max(means.firings.sum() - carried, 0)),
        means.unexplained + float(means.credit[~kept].sum()),
        fitted,
    )


def _sample(
    cascades: Cascades,
    trials: Trials,
    prior: LinkPrior | PairPrior,
    outside: OutsideDraws,
    settings: FitSettings,
    runtime: Runtime,
) -> _Means:
    random, suspects, share = np.random.default_rng(0), trials.suspects, 1 / prior.draws
    sweeps = THINNING * prior.draws
    firings, means = np.zeros(len(trials.sources)), _Means(*np.zeros((5, len(trials.sources))))
    needs_cause = cascades.times > 0
    favour = np.where(_follows_usual_starter(cascades, trials), 1 / OUTSIDE_HANDICAP, 1.0)
    for sweep in range(-BURN_IN, sweeps):
        runtime.check_cancelled()
        runtime.progress("learning", 1 - (1 - _GATHERING) * (sweeps - sweep) / (BURN_IN + sweeps))
        unprompted = np.maximum(outside.hazards() * favour, 1e-300) * needs_cause
        seed = int(random.integers(1 << 31))
        causes, alone = draw_causes(suspects, *prior.gammas(), firings, unprompted, settings.in_time, seed)
        outside.draw(causes, random)
        prior.draw(firings, outside.user.values, random)
        if sweep >= 0 and sweep % THINNING == 0:
            hazard, chance = prior.keep(firings)
            outside.keep()
            means.hazard += share * hazard
            means.chance += share * chance
            means.firings += share * firings
            means.belief += share * (firings > 0)
            means.credit += share * np.bincount(suspects.edges[suspects.firings > 0], minlength=len(firings))
            means.outside_causes += share * causes.sum()
            means.unexplained += share * alone.sum()
    return means


def usual_starters(cascades: Cascades) -> Bools:
    """[users]: those who start most cascades. What they cause looks just like what would have happened anyway."""
    return np.bincount(cascades.adopters[cascades.times == 0], minlength=cascades.users) > len(cascades) / 2


def _follows_usual_starter(cascades: Cascades, trials: Trials) -> Bools:
    """[adoptions]"""
    before = np.append(0, np.cumsum(usual_starters(cascades)[trials.sources][trials.suspects.edges]))
    return np.diff(before[trials.suspects.offsets]) > 0


def _delays(hazard: Floats, chance: Floats) -> tuple[Floats, Floats]:
    """A probability and a rate with the posterior's mean hazard at first, and its chance of firing within a window.

    The mean rate alone would forecast too much: an edge that has not fired for a while is probably a weak one.
    """
    hazard = np.maximum(hazard, chance)
    low, high = chance, np.ones_like(chance)
    for _ in range(30):  # bisection on the probability
        middle = np.sqrt(low * high)
        short = -middle * np.expm1(-hazard / middle) < chance
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return high, hazard / high


def _loadings(chance: Floats, network_error: Floats, source_error: Floats) -> tuple[Floats, Floats]:
    """The loadings in a Gaussian copula that move each chance as these relative errors of its hazard would."""
    chance = np.minimum(chance, 0.9)
    density = np.exp(-(ndtri(chance) ** 2) / 2) / np.sqrt(2 * np.pi)
    slope = -(1 - chance) * np.log1p(-chance) / density
    network, source = (slope * np.sqrt(np.log1p(error**2)) for error in (network_error, source_error))
    length = np.sqrt(1 + network**2 + source**2)
    return network / length, source / length

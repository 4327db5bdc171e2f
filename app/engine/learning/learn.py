"""The way in: `learn(cascades, links, parameters, runtime)`."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from app.engine.arrays import Floats32, Ints32
from app.engine.errors import Refusal
from app.engine.learning.cascades import Cascades, Watched, evident_step, watch
from app.engine.learning.diagnosis import why_no_edge
from app.engine.learning.estimate import Estimate, FittedPrior
from app.engine.learning.holdout import Holdout, score
from app.engine.learning.link_prior import Traits
from app.engine.learning.outside import ticks
from app.engine.learning.plain import fit_plainly
from app.engine.learning.posterior import fit_with_prior, usual_starters
from app.engine.learning.settings import FitSettings, Links, Method
from app.engine.model.evidence import Evidence
from app.engine.model.network import Network
from app.engine.runtime import Runtime

MAX_HOLDOUT = 0.9
SHORTEST_TIME, LONGEST_TIME = 1e-12, 1e21  # so that delays fit single precision
FEW_ADOPTIONS = 100  # by word of mouth. With fewer, the error of all edges together is above a tenth
MUCH_MISSING = 0.1
MOSTLY_OUTSIDE = 0.9  # of the adoptions. Above it, a real campaign's adopters will mostly owe nothing to its seeds

HoldoutBy = Literal["size", "random", "latest"]


@dataclass(frozen=True)
class LearningParameters:
    method: Method = "continuous"
    window: float | None = None  # None: as long as the longest cascade
    holdout: float = 0.0  # the share of cascades kept back for scoring
    step: float | None = None  # None: as the times show, or else no limit
    min_support: int | None = None  # None: the least that the fit can work with
    max_parents: int = 100
    regularization: float | None = None  # of the plain fit. None: 1
    random_seed: int = 0
    prior: bool | None = None  # None: unless `regularization` is given, as it is in jobs from before there was a prior
    holdout_by: HoldoutBy | None = None  # None: size

    @property
    def uses_prior(self) -> bool:
        return self.method != "frequency" and self.regularization is None and self.prior is not False

    def __post_init__(self) -> None:
        for name, value in (("window", self.window), ("step", self.step)):
            if value is not None and not SHORTEST_TIME <= value <= LONGEST_TIME:
                raise Refusal(f"`{name}` must be a length of time above 0, not {value:g}.", f"/{name}")
        if self.step is not None and self.method != "discrete":
            raise Refusal(f"`step` belongs to the method `discrete`; `{self.method}` would ignore it.", "/step")
        if not 0 <= self.holdout <= MAX_HOLDOUT:
            raise Refusal(f"`holdout` is a share of the cascades, from 0 to {MAX_HOLDOUT}.", "/holdout")
        for name, count in (("min_support", self.min_support), ("max_parents", self.max_parents)):
            if count is not None and not 1 <= count <= 1_000_000:
                raise Refusal(f"`{name}` must be from 1 to 1,000,000.", f"/{name}")
        if self.regularization is not None and not 0 <= self.regularization <= 1e6:
            raise Refusal("`regularization` must be from 0 to 1,000,000.", "/regularization")
        if self.random_seed < 0:
            raise Refusal("`random_seed` cannot be negative.", "/random_seed")
        if self.prior and self.method == "frequency":
            raise Refusal("`frequency` only counts, and has no prior. Use `discrete`.", "/prior")
        if self.prior and self.regularization is not None:
            raise Refusal("`regularization` belongs to the plain fit. A prior's strength is fitted.", "/regularization")
        if self.holdout_by and not self.holdout:
            raise Refusal("`holdout_by` needs `holdout`, the share of cascades to keep back.", "/holdout_by")


@dataclass(frozen=True, eq=False)
class Learned:
    """Edges sorted by target, then source. Under `continuous` each has a rate too."""

    sources: Ints32
    targets: Ints32
    probability: Floats32
    rate: Floats32 | None
    evidence: Evidence
    prior: FittedPrior | None
    settings: FitSettings
    cascades: int  # learned from
    adoptions: int
    # The share of adoptions, first ones aside, that no learned edge accounts for. None under `frequency`.
    unexplained: float | None
    organic: float | None  # the chance that a user adopts an item unprompted within the window. None likewise.
    holdout: Holdout | None
    warnings: tuple[str, ...]

    def network(self, key: str, users: int) -> Network:
        scale = None if self.rate is None else 1 / self.rate
        network = Network.from_edges(key, users, self.sources, self.targets, self.probability, scale=scale)
        return replace(network, evidence=self.evidence)


def learn(
    cascades: Cascades,
    links: Links | None,
    parameters: LearningParameters,
    runtime: Runtime,
    traits: Traits | None = None,
) -> Learned:
    """Raises `Refusal` if the cascades support no edge."""
    if not cascades.longest() >= SHORTEST_TIME:
        raise Refusal("No cascade has adoptions at two different times, so nobody followed anybody.", "/cascades")
    watched = watch(cascades, parameters.window)
    seen, unseen = _split(watched, parameters)
    settings = _settle(parameters, cascades, watched, links)
    warnings = []
    if late := len(cascades.times) - len(watched.cascades.times):
        warnings.append(f"{late:,} of {len(cascades.times):,} adoptions came after the window, and were not used.")

    found: Estimate | None = None
    if not parameters.uses_prior:
        found = fit_plainly(seen, links, settings, runtime)
        if not len(found.sources) and parameters.min_support is None and settings.min_support > 1:
            settings = replace(settings, min_support=1)
            found = fit_plainly(seen, links, settings, runtime)
            warnings.append(
                "No edge is supported by two cascades, so edges rest on single ones. Treat them as guesses."
            )
    else:
        found = fit_with_prior(seen, links, traits or {}, settings, runtime)
    if found is None or not len(found.sources):
        why = why_no_edge(cascades, seen, parameters.window, links, settings, runtime)
        raise Refusal(f"The cascades support no edge. {why}", "/cascades")
    holdout = None if unseen is None else score(found, seen, unseen, settings, parameters.random_seed, runtime)
    unexplained = organic = None
    if settings.method != "frequency":
        unexplained = found.unexplained / int((seen.cascades.times > 0).sum())
        organic = found.outside.chance_by(ticks(np.array([settings.window]), settings)[0], seen.starts)
    return Learned(
        found.sources,
        found.targets,
        probability=found.probability.astype(np.float32),
        rate=None if found.rate is None else np.clip(found.rate, 1e-37, 1e30).astype(np.float32),
        evidence=found.evidence,
        prior=found.prior,
        settings=settings,
        cascades=len(seen.cascades),
        adoptions=len(seen.cascades.times),
        unexplained=unexplained,
        organic=organic,
        holdout=holdout,
        warnings=(*warnings, *_cautions(settings, links, holdout), *_doubts(found, seen.cascades, unexplained)),
    )


def _split(watched: Watched, parameters: LearningParameters) -> tuple[Watched, Watched | None]:
    if not parameters.holdout:
        return watched, None
    total = len(watched.cascades)
    if total < 2:
        raise Refusal("`holdout` needs at least two cascades.", "/holdout")
    kept_back = min(max(1, round(parameters.holdout * total)), total - 1)
    random = np.random.default_rng(parameters.random_seed)
    shuffled, unseen = random.permutation(total), np.zeros(total, np.bool_)
    if parameters.holdout_by == "random":
        unseen = shuffled < kept_back
    elif parameters.holdout_by == "latest":
        if not np.ptp(watched.starts):
            raise Refusal("All cascades begin at the same time, so none is the latest.", "/holdout_by")
        unseen[np.lexsort((shuffled, watched.starts))[-kept_back:]] = True
    else:  # a few hits make the mean size, so a simple random share would mostly score the luck of the draw
        strata = np.arange(kept_back + 1) * total // kept_back
        unseen[np.lexsort((shuffled, watched.cascades.sizes()))[random.integers(strata[:-1], strata[1:])]] = True
    return watched.select(~unseen), watched.select(unseen)


def _settle(parameters: LearningParameters, cascades: Cascades, watched: Watched, links: Links | None) -> FitSettings:
    step = (parameters.step or evident_step(watched.cascades)) if parameters.method == "discrete" else None
    # A prior gives a link its due with one cascade fewer: a listed link needs none.
    least_support = (2 if links is None else 1) - parameters.uses_prior
    return FitSettings(
        method=parameters.method,
        window=float(parameters.window or cascades.longest()),
        step=float(step or math.inf),
        min_support=parameters.min_support or least_support,
        max_parents=parameters.max_parents,
        regularization=1.0 if parameters.regularization is None else float(parameters.regularization),
    )


def _cautions(settings: FitSettings, links: Links | None, holdout: Holdout | None) -> list[str]:
    cautions = []
    if settings.method == "continuous":
        cautions.append(
            f"Rounds on this network default to `model: continuous` and a `deadline` of {settings.window:.10g}, for "
            "the bill too. The log says nothing of longer times: past it, or under `ic`, forecasts are far too high."
        )
    if settings.method == "frequency" and links is None:
        cautions.append(
            "With no list of links, `frequency` credits every earlier adopter in full, so forecasts will be too high. "
            "Send `edges`, or use `discrete`."
        )
    if holdout:
        network, baseline = holdout.network, holdout.baseline
        if (network.mean_reciprocal_rank or 0) < (baseline.mean_reciprocal_rank or 0):
            cautions.append("On held-out cascades, the network foresees the next adopter worse than popularity does.")
        if not 2 / 3 <= network.mean_size / holdout.actual_mean_size <= 3 / 2:
            cautions.append(
                f"The network forecasts {network.mean_size:.1f} adopters for the mean held-out cascade, which had "
                f"{holdout.actual_mean_size:.1f}. Expect its forecasts of reach to be off likewise."
            )
    return cautions


def shows_little_word_of_mouth(unexplained: float | None) -> bool:
    return unexplained is not None and unexplained > MOSTLY_OUTSIDE


def _doubts(found: Estimate, cascades: Cascades, unexplained: float | None) -> list[str]:
    """What the log could not tell."""
    doubts = []
    if shows_little_word_of_mouth(unexplained):
        doubts.append(
            f"The log shows next to no word of mouth: {unexplained:.0%} of its adoptions, first ones aside, are put "
            "down to causes outside the network. A forecast holds those only if its campaign has an `organic`."
        )
    if (credit := found.evidence["credit"].sum()) < FEW_ADOPTIONS:
        doubts.append(
            f"Only about {credit:.0f} of the log's adoptions are put down to word of mouth. Treat the edges as guesses."
        )
    if found.prior and found.prior.missing and found.prior.missing > MUCH_MISSING:
        doubts.append(
            f"About {found.prior.missing:.0%} of the word of mouth runs along links that the log has not shown, so "
            "forecasts and `one_run` will be too low. Send `edges`, or a longer log."
        )
    if usual_starters(cascades)[found.sources].any():
        doubts.append(
            "One user starts most cascades, so what it causes cannot be told from what would have happened anyway. Its "
            "edges get the credit, and forecasts for it as a seed may be too high."
        )
    return doubts

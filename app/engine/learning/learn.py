"""The way in: `learn(cascades, links, parameters, runtime)`."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from app.engine.arrays import Floats32, Ints32
from app.engine.errors import Refusal
from app.engine.learning.cascades import Cascades, Watched, evident_step, watch
from app.engine.learning.estimate import Links, Method, Settings, estimate
from app.engine.learning.holdout import Holdout, score
from app.engine.runtime import Runtime

MAX_HOLDOUT = 0.9
SHORTEST_TIME, LONGEST_TIME = 1e-12, 1e21  # so that delays fit single precision


@dataclass(frozen=True)
class LearningParameters:
    method: Method = "continuous"
    window: float | None = None  # None: as long as the longest cascade
    holdout: float = 0.0  # the share of cascades kept back for scoring
    step: float | None = None  # None: as the times show, or else no limit
    min_support: int | None = None  # None: 2, or 1 among listed links
    max_parents: int = 100
    regularization: float = 1.0
    random_seed: int = 0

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
        if not 0 <= self.regularization <= 1e6:
            raise Refusal("`regularization` must be from 0 to 1,000,000.", "/regularization")
        if self.random_seed < 0:
            raise Refusal("`random_seed` cannot be negative.", "/random_seed")


@dataclass(frozen=True, eq=False)
class Learned:
    """Edges sorted by target, then source. Under `continuous` each has a rate, and probability 1."""

    sources: Ints32
    targets: Ints32
    probability: Floats32
    rate: Floats32 | None
    settings: Settings
    cascades: int  # learned from
    adoptions: int
    # The share of adoptions, first ones aside, that no learned edge accounts for. None under `frequency`.
    unexplained: float | None
    holdout: Holdout | None
    warnings: tuple[str, ...]


def learn(cascades: Cascades, links: Links | None, parameters: LearningParameters, runtime: Runtime) -> Learned:
    """Raises `Refusal` if the cascades support no edge."""
    if not cascades.longest() >= SHORTEST_TIME:
        raise Refusal("No cascade has adoptions at two different times, so nobody followed anybody.", "/cascades")
    watched = watch(cascades, parameters.window)
    seen, unseen = _split(watched, parameters)
    settings = _settle(parameters, cascades, watched, links)
    warnings = []
    if late := len(cascades.times) - len(watched.cascades.times):
        warnings.append(f"{late:,} of {len(cascades.times):,} adoptions came after the window, and were not used.")

    found = estimate(seen, links, settings, runtime)
    if not len(found.values) and parameters.min_support is None and settings.min_support > 1:
        settings = replace(settings, min_support=1)
        found = estimate(seen, links, settings, runtime)
        warnings.append("No edge is supported by two cascades, so edges rest on single ones. Treat them as guesses.")
    if not len(found.values):
        raise Refusal(
            "The cascades support no edge. Check that `window`, `step` and `min_support` are not too tight"
            + ("." if links is None else ", and that the links point from those who influence (see `direction`)."),
            "/cascades",
        )
    holdout = None if unseen is None else score(found, seen, unseen, settings, parameters.random_seed, runtime)
    unexplained = None if settings.method == "frequency" else found.unexplained / int((seen.cascades.times > 0).sum())
    values = np.minimum(found.values, 1e30).astype(np.float32)
    return Learned(
        found.sources,
        found.targets,
        probability=np.ones_like(values) if settings.method == "continuous" else values,
        rate=values if settings.method == "continuous" else None,
        settings=settings,
        cascades=len(seen.cascades),
        adoptions=len(seen.cascades.times),
        unexplained=unexplained,
        holdout=holdout,
        warnings=(*warnings, *_cautions(settings, links, holdout)),
    )


def _split(watched: Watched, parameters: LearningParameters) -> tuple[Watched, Watched | None]:
    if not parameters.holdout:
        return watched, None
    total = len(watched.cascades)
    if total < 2:
        raise Refusal("`holdout` needs at least two cascades.", "/holdout")
    kept_back = min(max(1, round(parameters.holdout * total)), total - 1)
    unseen = np.random.default_rng(parameters.random_seed).permutation(total) < kept_back
    return watched.select(~unseen), watched.select(unseen)


def _settle(parameters: LearningParameters, cascades: Cascades, watched: Watched, links: Links | None) -> Settings:
    step = (parameters.step or evident_step(watched.cascades)) if parameters.method == "discrete" else None
    return Settings(
        method=parameters.method,
        window=float(parameters.window or cascades.longest()),
        step=float(step or math.inf),
        min_support=parameters.min_support or (2 if links is None else 1),
        max_parents=parameters.max_parents,
        regularization=float(parameters.regularization),
    )


def _cautions(settings: Settings, links: Links | None, holdout: Holdout | None) -> list[str]:
    cautions = []
    if settings.method == "continuous":
        cautions.append(
            f"Use this network with `model: continuous` and a `deadline` of at most {settings.window:g}. Its edges "
            "have rates and probability 1, so with no deadline, or under `ic`, everybody within reach adopts."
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

"""The plain fit: the edges into each user from that user's adoptions alone, with no prior."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from app.engine.arrays import Floats, Ints32
from app.engine.learning.cascades import Watched
from app.engine.learning.estimate import Estimate
from app.engine.learning.likelihood import maximise
from app.engine.learning.observations import Observed, Observer
from app.engine.learning.outside import Outside
from app.engine.learning.settings import OUTSIDE_HANDICAP, FitSettings, Links
from app.engine.model.evidence import EVIDENCE, Evidence
from app.engine.runtime import Runtime

# Akaike's price of a parameter, in log-likelihood. A link that the host lists need only be of some use.
LEAST_WORTH, LEAST_WORTH_OF_LISTED = 1.0, 0.01

_Edges = tuple[Ints32, Ints32, Floats, Evidence]  # sources, targets, and rates or probabilities


def fit_plainly(watched: Watched, links: Links | None, settings: FitSettings, runtime: Runtime) -> Estimate:
    cascades, fitter = watched.cascades, _PlainFit(watched, links, settings)
    followers = np.unique(cascades.adopters[cascades.times > 0])
    shards = Observer(watched, links, settings).map(lambda users: _joined(map(fitter.fit, users)), followers, runtime)
    sources, targets, values, evidence = _joined(iter(shards))
    unexplained = float(fitter.outside @ fitter.outside_exposure)
    unprompted = OUTSIDE_HANDICAP * fitter.outside
    if settings.in_time:
        outside = Outside.steady(unprompted * settings.window)
        return Estimate(sources, targets, np.ones_like(values), values, evidence, outside, unexplained)
    outside = Outside.steady(-np.log1p(-np.minimum(unprompted, 1 - 1e-9)))
    return Estimate(sources, targets, values, None, evidence, outside, unexplained)


def _joined(parts: Iterator[_Edges]) -> _Edges:
    nothing = np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0), np.zeros(0, EVIDENCE)
    sources, targets, values, evidence = (np.concatenate(part) for part in zip(nothing, *parts, strict=True))
    return sources, targets, values, evidence


class _PlainFit:
    def __init__(self, watched: Watched, links: Links | None, settings: FitSettings) -> None:
        self.cascades, self.ends, self.settings = watched.cascades, watched.ends, settings
        self.least_worth = LEAST_WORTH if links is None else LEAST_WORTH_OF_LISTED
        # One imagined cascade in which the parent adopted and the user did not. It fades as real ones add up.
        self.doubt = settings.regularization * (settings.window if settings.in_time else 1.0)
        self.adopted = np.bincount(self.cascades.adopters, minlength=self.cascades.users)
        self.outside_exposure = OUTSIDE_HANDICAP * (self._waits() + self.doubt)
        self.outside = np.zeros(
            self.cascades.users
        )  # for each user, the value of adopting with no cause in the network

    def _waits(self) -> Floats:
        """For each user, the outside world's exposure: the time, the steps or the cascades spent not having adopted."""
        cascades, step = self.cascades, self.settings.step
        if not self.settings.in_time and np.isinf(step):
            return np.asarray(len(cascades) - np.bincount(cascades.adopters, cascades.times == 0, cascades.users))
        spared = self.ends[cascades.owners()] - cascades.times
        time = self.ends.sum() - np.bincount(cascades.adopters, spared, cascades.users)
        # The floors guard against rounding, and against waits that are shorter than the one step in which they end.
        if self.settings.in_time:
            return np.asarray(np.maximum(time, np.bincount(cascades.adopters, cascades.times, cascades.users)))
        return np.asarray(np.maximum(time / step, np.bincount(cascades.adopters, cascades.times > 0, cascades.users)))

    def fit(self, seen: Observed) -> _Edges:
        """The edges into one user. It also sets the user's entry of `outside`."""
        settings = self.settings
        enough = seen.support >= settings.min_support
        parents, support, trials = seen.parents[enough], seen.support[enough], seen.trials[enough]
        exposure, doubt = seen.waits[enough] if settings.in_time else trials, self.doubt / support
        if settings.method == "frequency":
            values, credit = support / (self.adopted[parents] + doubt), support.astype(np.float64)
        else:
            later = np.flatnonzero(self.cascades.times[seen.own] > 0).astype(np.int32)  # first adopters need no cause
            found = maximise(
                np.cumsum(np.concatenate([[0], support, [len(later)]])),
                np.concatenate([seen.preceded[np.repeat(enough, seen.support)], later]),
                np.append(exposure + doubt, self.outside_exposure[seen.user]),
                len(seen.own),
                settings.in_time,
                self.least_worth,
            )
            values, self.outside[seen.user] = found[:-1], found[-1]
            credit = values * (exposure + doubt)
        kept, evidence = values > 0, np.zeros(len(values), EVIDENCE)
        evidence["trials"], evidence["credit"] = trials, credit
        return parents[kept], np.full(int(kept.sum()), seen.user, np.int32), values[kept], evidence[kept]

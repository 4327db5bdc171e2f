"""Which users the optimiser looks at. The bound shows afterwards whether any other could matter."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from app.engine.arrays import Floats, Ints, Matrix
from app.engine.bounds.dual import DualBound, dual_bound
from app.engine.bounds.multipliers import Multipliers
from app.engine.model.problem import Seeds, seeded_users
from app.engine.sampling.estimators import Estimator
from app.engine.search.instance import Instance
from app.engine.search.plan import Goals
from app.engine.search.sample import Sample, Spreads
from app.engine.search.shortlist import best_alone, first_breadth
from app.engine.solvers.search import Search, WarmStart

_LEAST_SHARE = 0.02  # smaller shares are not carried to the next sample
_WIDENING = 4


def _first_shortlist(search: Search) -> Ints:
    """The best users alone or, after an earlier sample, those that it used and that nearly cover their charges."""
    sample, earlier, breadth = search.sample, search.earlier, first_breadth(search.sample)
    if earlier is None:
        return best_alone(sample, breadth)
    used = np.union1d(earlier.users, seeded_users(earlier.seeds or ()))
    trusted, likely = search.objective.bounded.prices_every_campaign, earlier.likely
    if likely is not None and not search.problem.has_payment_caps:  # at its cap, a campaign finds nobody likely
        return np.union1d(used, likely if trusted and len(likely) <= breadth else best_alone(sample, breadth))
    promising = _promising(sample, earlier.multipliers, sample.singleton_spreads)
    return np.union1d(
        used, np.union1d(promising, best_alone(sample, sample.tuning.always_listed if trusted else breadth))
    )


class Shortlist:
    """The users of one search. It grows until the dual bound shows that those left out hardly matter."""

    def __init__(self, search: Search, seeds: Seeds = ()) -> None:
        self._search, self._breadth, self._start = search, first_breadth(search.sample), search.earlier
        self.users = np.union1d(_first_shortlist(search), seeded_users(seeds))
        self.outsiders = -np.inf  # what to add to the bound for allocations that use any other user

    def bound(
        self, instance: Instance, seeds: list[list[int]], value: float, floors: Goals | None, tolerance: float
    ) -> DualBound | None:
        """See `dual_bound`. None if the list was too short; it has then grown, and needs a new instance."""
        search, sample = self._search, self._search.sample
        whole = len(instance.users) == len(sample.eligible_users)
        dual = dual_bound(
            instance.under(search.looser) if search.looser else instance,
            seeds,
            value,
            floors,
            tolerance,
            search.objective.bounded,
            search.target_ratio,
            self._shares_on(instance),
            sample.has_large_sets and not whole,
        )
        spreads: Spreads = sample.singleton_spreads
        likely = None
        if dual.unpaid is not None:
            spreads = sample.spreads_above_thresholds(instance, dual.unpaid)
            likely = _promising(sample, dual.multipliers, _with_noise(sample, spreads))
        held = np.flatnonzero((dual.shares > _LEAST_SHARE).any(axis=0))
        shares = dual.shares[:, held]
        self._start = WarmStart(dual.multipliers, instance.users[held], shares * (shares > _LEAST_SHARE), None, likely)
        self.outsiders = -np.inf if whole else dual.multipliers.outside(instance.users, spreads)
        if self.outsiders <= tolerance / 2 * abs(value) or search.clock.stops_optional_work():
            return dual
        self._breadth *= _WIDENING
        promising = _promising(sample, dual.multipliers, spreads)
        # The multipliers must then be too low. But a list that is long already may as well take them all in one step.
        too_many = len(promising) > max(self._breadth * len(seeds), _WIDENING * len(self.users))
        self.users = np.union1d(self.users, best_alone(sample, self._breadth) if too_many else promising)
        return None

    def warm_start(self, seeds: Seeds | None) -> WarmStart:
        """A start for the next sample, from the latest bound."""
        if self._start is None:
            raise ValueError("No bound has been taken yet.")
        return replace(self._start, seeds=seeds)

    def _shares_on(self, instance: Instance) -> Matrix | None:
        if self._start is None or not self._search.objective.bounded.can_resume(instance.problem):
            return None
        shares = np.zeros((len(self._start.shares), len(instance.users)))
        shares[:, np.searchsorted(instance.users, self._start.users)] = self._start.shares
        return shares


def _promising(sample: Sample, multipliers: Multipliers, spreads: Spreads) -> Ints:
    users = np.flatnonzero(multipliers.promising(spreads, sample.tuning.benefit_of_doubt))
    return np.intersect1d(users, sample.eligible_users, assume_unique=True)


def _with_noise(sample: Sample, spreads: Spreads) -> Spreads:
    """The spreads raised by about two standard errors, since a larger sample may show that much more."""

    def raised(estimator: Estimator) -> Floats:
        squares: Floats = np.square(np.sqrt(spreads(estimator)) + np.sqrt(estimator.ceiling / sample.sets))
        return squares

    return raised

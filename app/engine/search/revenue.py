"""The host's revenue as seeds come and go: what every kind of round must answer, and the independent kind."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from app.engine.arrays import Floats
from app.engine.search.coverage import Coverage
from app.engine.search.instance import Instance


class Revenue(Protocol):
    """The host's revenue on a sample, with marginal gains and losses. Users are positions in the shortlist."""

    @property
    def values(self) -> Floats:
        """Each campaign's revenue on the sample."""

    @property
    def uncapped(self) -> Revenue:
        """The same seeds' revenue before any cap on payments."""

    @property
    def work(self) -> int:
        """About the number of set members touched so far. Searches budget by it, as a clock would not repeat."""

    def gains(self, campaign: int) -> Floats:
        """What the host would gain by each position as one more seed of the campaign. Read it; do not keep it."""

    def losses(self, campaign: int, seeds: Sequence[int]) -> Floats:
        """What the host would lose by removing each of these seeds of the campaign, alone."""

    def holdings(self, campaign: int, seeds: Sequence[int]) -> Floats:
        """What these seeds, of any campaign, are worth or would be worth in this campaign's hands."""

    def change(self, campaign: int, user: int, adding: bool) -> None: ...


class IndependentRevenue:
    """`Revenue` without competition: one coverage function for each campaign."""

    def __init__(self, instance: Instance) -> None:
        self.coverages = [Coverage(instance, estimator) for estimator in instance.estimators.revenue]

    @property
    def values(self) -> Floats:
        return np.array([coverage.value for coverage in self.coverages])

    @property
    def uncapped(self) -> Revenue:
        return self

    @property
    def work(self) -> int:
        return sum(coverage.work for coverage in self.coverages)

    def gains(self, campaign: int) -> Floats:
        return self.coverages[campaign].marginal_gains

    def holdings(self, campaign: int, seeds: Sequence[int]) -> Floats:
        return self.coverages[campaign].marginal_gains[list(seeds)]

    losses = holdings

    def change(self, campaign: int, user: int, adding: bool) -> None:
        self.coverages[campaign].change(campaign, user, adding)

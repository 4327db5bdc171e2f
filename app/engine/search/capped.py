"""The host's revenue under `max_payment`, as a search sees it.

A cap applies to each single run, so a campaign whose mean has just reached it still pays less on average. The sample
shows only means. So each cap is rounded off, by a width that is fitted to simulated runs. That guides the search alone:
the bound takes the sharp cap, and the forecast is simulated.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from app.engine.arrays import Floats, Matrix
from app.engine.search.instance import Instance
from app.engine.search.revenue import IndependentRevenue
from app.engine.search.rivalry import RivalRevenue


def billed(means: Floats, cap: float, width: float) -> Floats:
    """The mean bill for each uncapped mean. A parabola joins the diagonal to the cap, and meets it `width` past it."""
    if cap == np.inf or not width:
        return np.minimum(means, cap)
    start, end = max(cap - width, 0.0), cap + width
    rounded = cap - (cap - start) * np.square(np.maximum(end - means, 0) / (end - start))
    return np.where(means < start, means, rounded)


def width_for(mean: float, cap: float, bill: float) -> float:
    """The width at which `billed` gives this bill, which must be above 0 and below the cap."""
    lost, room = max(cap - bill, cap - mean), cap - mean
    width = (math.sqrt(lost) + math.sqrt(lost - room)) ** 2
    return width if width <= cap else max(cap, mean / (1 - math.sqrt(lost / cap)) - cap)


class CappedRevenue:
    """`Revenue` for independent campaigns, some of them capped."""

    def __init__(self, instance: Instance, uncapped: IndependentRevenue | RivalRevenue) -> None:
        self.uncapped, self._caps, self._widths = uncapped, instance.problem.payment_caps, instance.cap_widths
        self._means = uncapped.values

    def _bill_change(self, campaign: int, changes: Floats) -> Floats:
        cap, width, mean = self._caps[campaign], self._widths[campaign], self._means[campaign : campaign + 1]
        return changes if cap == np.inf else billed(mean + changes, cap, width) - billed(mean, cap, width)

    @property
    def values(self) -> Floats:
        return np.array([billed(*own) for own in zip(self._means, self._caps, self._widths, strict=True)])

    @property
    def work(self) -> int:
        return self.uncapped.work

    def gains(self, campaign: int) -> Floats:
        return self._bill_change(campaign, self.uncapped.gains(campaign))

    def losses(self, campaign: int, seeds: Sequence[int]) -> Floats:
        return -self._bill_change(campaign, -self.uncapped.losses(campaign, seeds))

    def holdings(self, campaign: int, seeds: Sequence[int]) -> Floats:
        """The uncapped holdings at the bill's present slope, since a trade gives up about as much as it takes."""
        step = 1e-6 * (self._means[campaign] or 1)
        slope = float(self._bill_change(campaign, np.array([step]))[0]) / step
        return slope * self.uncapped.holdings(campaign, seeds)

    def change(self, campaign: int, user: int, adding: bool) -> None:
        self.uncapped.change(campaign, user, adding)
        self._means = self.uncapped.values


class CappedRivalRevenue(CappedRevenue):
    """Under competition a seed also changes what its rivals are billed, each under its own cap."""

    def __init__(self, instance: Instance) -> None:
        self._rivals = RivalRevenue(instance, stakes_by_campaign=True)
        super().__init__(instance, self._rivals)
        self._taken: tuple[Matrix, Floats] | None = None

    def _bill_changes(self, changes: Matrix) -> Matrix:
        return np.array([self._bill_change(campaign, own) for campaign, own in enumerate(changes)])

    def gains(self, campaign: int) -> Floats:
        if self._taken is None:
            each = self._bill_changes(-self._rivals.stakes)
            self._taken = each, each.sum(axis=0)
        each, total = self._taken
        own = self._bill_change(campaign, self._rivals.offers(campaign) - self._rivals.stakes[campaign])
        gains: Floats = own + (total - each[campaign])
        return gains

    def losses(self, campaign: int, seeds: Sequence[int]) -> Floats:
        changes = self._rivals.runners_up(seeds)
        changes[campaign] -= self._rivals.holdings(campaign, seeds)
        losses: Floats = -self._bill_changes(changes).sum(axis=0)
        return losses

    def change(self, campaign: int, user: int, adding: bool) -> None:
        super().change(campaign, user, adding)
        self._taken = None

"""What simulation says of a round once its outcomes are in. It is stored, so that billing again needs none."""

from __future__ import annotations

import numpy as np
from pydantic import BaseModel

from app.allocations.history import Wave, billed_deadline
from app.allocations.results import Allocation
from app.outcomes.schemas import ViralityFit

Tally = tuple[int, int]  # a campaign's seeds that did not decline, and its adopters

_OUTDATED = "The outcomes that it was fitted to have changed since. Any upload fits it again, even a header alone."


def no_fit(note: str) -> ViralityFit:
    return ViralityFit(estimate=None, low=None, high=None, note=note)


def rivals_of(allocation: Allocation, campaign_id: str) -> list[str]:
    """The campaigns that share its `virality`, itself included."""
    return [each.campaign_id for each in allocation.campaigns] if allocation.competition else [campaign_id]


def fit_keys(wave: Wave) -> dict[str, list[Tally]]:
    """By campaign id: all that its fit of `virality` depends on."""
    tallies = {}
    for campaign in wave.allocation.campaigns:
        ledger = wave.ledgers[campaign.campaign_id]
        adopters = ledger.billable(billed_deadline(campaign, ledger))
        tallies[campaign.campaign_id] = int(ledger.seeded.sum()), int(adopters.sum())
    return {own: [tallies[rival] for rival in rivals_of(wave.allocation, own)] for own in tallies}


class Hindsight(BaseModel):
    """Simulated runs of one campaign's forecast, and the latest fit of its `virality`."""

    runs: list[tuple[float, int]] = []  # the payments and the adopters of single runs of its forecast
    fit: ViralityFit = no_fit(_OUTDATED)
    fitted_to: list[Tally] = []
    had_time: bool = False  # to finish that fit

    def percentile(self, payments: float, adopters: int) -> int | None:
        if not self.runs:
            return None
        paid, reach = np.array(self.runs).T
        order = np.where(np.isclose(paid, payments, rtol=1e-9, atol=1e-7), reach - adopters, paid - payments)
        return round(50 * (1 - float(np.sign(order).mean())))

    def is_settled_for(self, key: list[Tally]) -> bool:
        return key == self.fitted_to and (self.had_time or self.fit.estimate is not None)

    def fit_for(self, key: list[Tally]) -> ViralityFit:
        return self.fit if key == self.fitted_to else no_fit(_OUTDATED)

"""What simulation says of a round once its outcomes are in. It is stored, so that billing and planning need none."""

from __future__ import annotations

import zlib

import numpy as np
from pydantic import BaseModel
from sqlalchemy.orm import Session

from app.allocations.history import Wave, billed_deadline
from app.allocations.results import Allocation
from app.engine.fitting.likelihood import Ladder
from app.outcomes.schemas import Lift, OrganicFit, ViralityFit
from app.outcomes.tables import StatementRow
from app.selectors.schemas import ChanceTable

# A campaign's seeds that agreed, its adopters, and a checksum of who they are. Earlier releases kept the first two.
Tally = tuple[int, ...]

_OUTDATED = "The outcomes that it was fitted to have changed since. Any upload fits it again, even a header alone."


def no_fit(note: str) -> ViralityFit:
    return ViralityFit(estimate=None, low=None, high=None, note=note)


def rivals_of(allocation: Allocation, campaign_id: str) -> list[str]:
    """The campaigns that share its `virality` and `acceptance`, itself included."""
    return [each.campaign_id for each in allocation.campaigns] if allocation.competition else [campaign_id]


def fit_keys(wave: Wave) -> dict[str, list[Tally]]:
    """By campaign id: it changes with anything that its fit depends on."""
    tallies: dict[str, Tally] = {}
    for campaign in wave.allocation.campaigns:
        ledger = wave.ledgers[campaign.campaign_id]
        seeded, adopters = (
            np.flatnonzero(own) for own in (ledger.seeded, ledger.billable(billed_deadline(campaign, ledger)))
        )
        tallies[campaign.campaign_id] = len(seeded), len(adopters), zlib.crc32(np.append(seeded, adopters).tobytes())
    return {own: [tallies[rival] for rival in rivals_of(wave.allocation, own)] for own in tallies}


class Hindsight(BaseModel):
    """Simulated runs of one campaign's forecast, and the latest fit of its terms."""

    runs: list[tuple[float, int]] = []  # the payments and the adopters of single runs of its forecast
    fitted_to: list[Tally] = []
    had_time: bool = False  # to finish that fit
    fit: ViralityFit = no_fit(_OUTDATED)
    organic: OrganicFit = OrganicFit()
    acceptance: ChanceTable | None = None
    lift: Lift = Lift()
    ladder: Ladder | None = None  # what `calibrate` puts together with other waves'

    def percentile(self, payments: float, adopters: int) -> int | None:
        if not self.runs:
            return None
        paid, reach = np.array(self.runs).T
        order = np.where(np.isclose(paid, payments, rtol=1e-9, atol=1e-7), reach - adopters, paid - payments)
        return round(50 * (1 - float(np.sign(order).mean())))

    def is_settled_for(self, key: list[Tally]) -> bool:
        return key == self.fitted_to and self.had_time

    def fitted_for(self, key: list[Tally]) -> Hindsight:
        """Itself, or an empty one if it was fitted to other outcomes."""
        return self if self.fitted_to in (key, [own[:2] for own in key]) else Hindsight()


def read_hindsight(session: Session, allocation_id: str) -> dict[str, Hindsight]:
    row = session.get(StatementRow, allocation_id)
    return {key: Hindsight.model_validate(stored) for key, stored in row.hindsight.items()} if row else {}

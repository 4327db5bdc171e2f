"""What happened in the waves before a round. Planning and billing both ask it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.allocations.chains import line_up_to
from app.allocations.results import Allocation, CampaignOutcome
from app.allocations.tables import AllocationRow
from app.allocations.views import whole_allocation
from app.core.schemas import to_millionths
from app.engine.arrays import Bools
from app.ingest.options import SECONDS_IN
from app.outcomes.ledger import IDS, Ledger, joined
from app.outcomes.schemas import CampaignStatement, Statement
from app.outcomes.storage import read_ledgers
from app.outcomes.tables import StatementRow
from app.outcomes.views import whole_statement
from app.selectors.attributes import as_text


def id_array(user_ids: list[str]) -> pa.Array:
    return pa.array([as_text(user) for user in user_ids], IDS)


def billed_deadline(campaign: CampaignOutcome, ledger: Ledger) -> float | None:
    """In the unit of the ledger's times. A learned window has a unit of its own, which no upload can change."""
    if campaign.deadline and campaign.deadline_is_window and campaign.time_unit and ledger.calendar:
        return round(campaign.deadline * SECONDS_IN[campaign.time_unit] / ledger.calendar.unit_seconds, 9)
    return campaign.deadline


def paid_for(campaign: CampaignOutcome, ledger: Ledger) -> Bools:
    """[entries]: the adopters that the campaign pays for."""
    billable = ledger.billable(billed_deadline(campaign, ledger))
    return billable & (ledger.seeded | ledger.referred) if campaign.pays_for == "referred" else billable


def _unpriced_seeds(campaign: CampaignOutcome, solved_at: float) -> Ledger:
    """What the allocation itself tells: who the seeds are, and what they cost."""
    users = [seed.user for seed in campaign.seeds]
    return Ledger.of(
        pa.array(users, IDS),
        seed=np.ones(len(users), np.bool_),
        must_accept=np.array([campaign.has_acceptance and not seed.committed for seed in campaign.seeds], np.bool_),
        cost=np.array([to_millionths(seed.cost) for seed in campaign.seeds], np.int64),
        erased_at=np.where([user is None for user in users], solved_at, np.inf),
        quotas=np.zeros((len(users), len(campaign.quotas)), np.bool_),
    )


@dataclass(frozen=True, eq=False)
class Wave:
    """An allocation, and what came of it. The mappings are by campaign id."""

    allocation: Allocation
    named: dict[str, list[str]]  # its request's `adopted`
    ledgers: dict[str, Ledger]
    statement: Statement | None  # None while it has no outcomes
    stamp: str | None

    @classmethod
    def of(cls, allocation: Allocation, named: dict[str, list[str]]) -> Wave:
        """Before any outcome, and before its seeds are priced."""
        solved_at = allocation.created_at.timestamp()
        seeds = {each.campaign_id: _unpriced_seeds(each, solved_at) for each in allocation.campaigns}
        return cls(allocation, named, seeds, None, None)

    @property
    def solved_at(self) -> float:
        return self.allocation.created_at.timestamp()

    def scope(self, campaign_id: str) -> str | None:
        """Whose adopters cannot adopt this campaign: its own, or among rivals everybody's. `History` takes it."""
        return None if self.allocation.competition else campaign_id

    def campaign(self, campaign_id: str) -> CampaignOutcome:
        return next(each for each in self.allocation.campaigns if each.campaign_id == campaign_id)

    def bill(self, campaign_id: str) -> CampaignStatement | None:
        bills = self.statement.campaigns if self.statement else []
        return next((bill for bill in bills if bill.campaign_id == campaign_id), None)


def read_wave(session: Session, row: AllocationRow) -> Wave:
    wave = Wave.of(whole_allocation(row), row.terms["request"].get("adopted", {}) if row.terms else {})
    ledgers = wave.ledgers | read_ledgers(session, row.id, wave.solved_at)
    stored = session.get(StatementRow, row.id)
    for each in wave.allocation.campaigns:
        ledger = ledgers[each.campaign_id].withdrawing([seed.withdrawn for seed in each.seeds])
        ledgers[each.campaign_id] = replace(ledger, awaited=stored is None)
    wave = replace(wave, ledgers=ledgers)
    return replace(wave, statement=whole_statement(stored), stamp=stored.stamp) if stored else wave


@dataclass(frozen=True, eq=False)
class History:
    """The first wave comes first. A `campaign_id` of None means every campaign, as rivals exclude each other."""

    waves: tuple[Wave, ...] = ()

    @property
    def stamps(self) -> dict[str, str]:
        return {wave.allocation.id: wave.stamp for wave in self.waves if wave.stamp}

    def then(self, wave: Wave) -> History:
        return History((*self.waves, wave))

    def ledgers(self, campaign_id: str | None) -> Iterator[Ledger]:
        return (each for wave in self.waves for key, each in wave.ledgers.items() if campaign_id in (None, key))

    def adopters(self, campaign_id: str | None) -> pa.Array:
        """Late ones too: they are not billed, but they cannot adopt again."""
        return joined(ledger.ids(ledger.adopted) for ledger in self.ledgers(campaign_id))

    def named(self, campaign_id: str | None) -> pa.Array:
        lists = (users for wave in self.waves for key, users in wave.named.items() if campaign_id in (None, key))
        return joined(map(id_array, lists))

    def decliners(self, campaign_id: str) -> pa.Array:
        """Those too who had to accept, and did not."""
        return joined(ledger.ids(ledger.seed & ~ledger.seeded) for ledger in self.ledgers(campaign_id))

    def seedings(self) -> pa.Array:
        """A user stands here once for each campaign that it has seeded."""
        return joined(ledger.ids(ledger.seeded) for ledger in self.ledgers(None))


def read_history(session: Session, follows: str | None) -> History:
    """Of a round that follows that allocation. Empty if there is none."""
    rows = (session.get(AllocationRow, allocation_id) for allocation_id in line_up_to(session, follows))
    return History(tuple(read_wave(session, row) for row in rows if row))


def outcomes_have_changed(session: Session, row: AllocationRow) -> bool:
    """Those of the earlier waves, since this one was solved."""
    earlier = StatementRow.allocation_id.in_(line_up_to(session, row.follows))
    stamps = session.execute(select(StatementRow.allocation_id, StatementRow.stamp).where(earlier))
    return row.planned_on != {each.allocation_id: each.stamp for each in stamps}

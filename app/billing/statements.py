"""A wave's statement: its campaigns' bills, and beside each what simulation says of it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from app.allocations.hindsight import Hindsight, fit_keys
from app.allocations.history import History, Wave
from app.billing.bills import bill
from app.core.schemas import from_millionths, to_millionths
from app.outcomes.schemas import CampaignStatement, Statement


def after(history: History, wave: Wave) -> Wave:
    """An adopter belongs to the earliest wave that has it, and referrers may lead back into any earlier wave."""
    ledgers = {
        key: own.after([*history.ledgers(wave.scope(key))]).traced([*history.ledgers(key)])
        for key, own in wave.ledgers.items()
    }
    return replace(wave, ledgers=ledgers)


def with_statement(history: History, wave: Wave, hindsight: Mapping[str, Hindsight]) -> Wave:
    """`wave` has been through `after`. The statement leaves out what the upload itself has to say."""
    allocation, keys, parts, warnings = wave.allocation, fit_keys(wave), [], []
    if allocation.overrides:
        warnings.append("This allocation is a what-if. It is billed on its `overrides`, which no advertiser was shown.")
    for campaign in allocation.campaigns:
        own = campaign.campaign_id
        earlier = [(e, past.solved_at) for past in history.waves for e in History((past,)).ledgers(wave.scope(own))]
        earlier_bills = (past.bill(own) for past in history.waves)
        owed, notes = bill(campaign, allocation.model, wave.ledgers[own], earlier, [*filter(None, earlier_bills)])
        owed.forecast_percentile = hindsight[own].percentile(float(owed.payments), owed.adopters)
        fitted = hindsight[own].fitted_for(keys[own])
        fits = {"virality": fitted.fit, "organic": fitted.organic, "acceptance": fitted.acceptance, "lift": fitted.lift}
        parts.append(CampaignStatement(**dict(owed) | fits, advertiser_id=campaign.advertiser_id))
        warnings += [f"Campaign {campaign.name!r}: {note}" for note in notes]
    total = from_millionths(sum(to_millionths(part.total) for part in parts))
    statement = Statement(allocation_id=allocation.id, total=total, campaigns=parts, read_as={}, warnings=warnings)
    return replace(wave, statement=statement)

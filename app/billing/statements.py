"""A wave's statement, from its ledgers and the waves before it. Money is in millionths until it is shown."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from decimal import Decimal

import numpy as np

from app.allocations.history import History, Wave, billed_deadline
from app.allocations.results import CampaignOutcome
from app.billing.doubts import Earlier, Unbilled, unbilled
from app.billing.hindsight import Hindsight, Tally, fit_key
from app.core.schemas import from_millionths, to_millionths
from app.engine.model.network import Model
from app.ingest.reading import counted
from app.outcomes.ledger import Ledger, exact_sum
from app.outcomes.schemas import CampaignBill, CampaignStatement, QuotaDelivery, Statement


def _earlier(history: History, wave: Wave, campaign_id: str) -> Earlier:
    rivals = None if wave.allocation.competition else campaign_id
    return [(ledger, each.solved_at) for each in history.waves for ledger in History((each,)).ledgers(rivals)]


def after(history: History, wave: Wave) -> Wave:
    """An adopter belongs to the earliest wave that has it."""
    are_rivals = wave.allocation.competition
    ledgers = {key: own.after([*history.ledgers(None if are_rivals else key)]) for key, own in wave.ledgers.items()}
    return replace(wave, ledgers=ledgers)


def tallies(wave: Wave) -> dict[str, Tally]:
    ledgers = [(campaign, wave.ledgers[campaign.campaign_id]) for campaign in wave.allocation.campaigns]
    return {
        c.campaign_id: (int(own.seeded.sum()), int(own.billable(billed_deadline(c, own)).sum())) for c, own in ledgers
    }


def _within(amount: int, left: Decimal | None, used_then: Decimal, used_now: int) -> int:
    """`left` is what the plan had. It shrinks if earlier waves have since been billed more, and never grows."""
    if left is None:
        return amount
    return min(amount, max(0, to_millionths(left) - max(0, used_now - to_millionths(used_then))))


def _bill(
    campaign: CampaignOutcome,
    ledger: Ledger,
    history: History,
    doubted: Unbilled,
    hindsight: Hindsight,
    key: list[Tally],
) -> CampaignStatement:
    earlier = [bill for wave in history.waves if (bill := wave.bill(campaign.campaign_id))]
    deadline = billed_deadline(campaign, ledger)
    seeded, billable = ledger.seeded & ~doubted.seeds, ledger.billable(deadline) & ~doubted.adopters
    used, nothing = campaign.used, Decimal()
    cost, earned = exact_sum(ledger.cost[seeded]), exact_sum(ledger.payment[billable])
    costs_now = sum(to_millionths(bill.seed_cost) for bill in earlier)
    payments_now = sum(to_millionths(bill.payments) for bill in earlier)
    seed_cost = _within(cost, campaign.budget, used.cost if used else nothing, costs_now)
    payments = _within(earned, campaign.max_payment, used.payments if used else nothing, payments_now)
    adopters = int(billable.sum())
    unpriced, shown = billable & ~ledger.priced, campaign.shown_to_owner
    min_reach = shown.min_reach if shown else [quota.min_reach for quota in campaign.quotas]
    return CampaignStatement(
        campaign_id=campaign.campaign_id,
        name=campaign.name,
        advertiser_id=campaign.advertiser_id,
        seeds=int(seeded.sum()),
        declined=int((ledger.seed & ~seeded).sum()),
        adopters=adopters,
        early=int((ledger.new & ledger.early).sum()),
        late=int((ledger.new & ledger.late(deadline)).sum()),
        already_adopted=int((ledger.adopted & ~ledger.new).sum()),
        in_doubt=max(int(doubted.seeds.sum()), int((doubted.adopters | unpriced).sum())),
        seed_cost=from_millionths(seed_cost),
        payments=from_millionths(payments),
        waived=from_millionths(cost + earned - seed_cost - payments),
        total=from_millionths(seed_cost + payments),
        forecast_percentile=hindsight.percentile(float(from_millionths(payments)), adopters),
        virality=hindsight.fit_for(key),
        quotas=[
            QuotaDelivery(where=quota.where, min_reach=least, delivered=int(members[billable].sum()))
            for quota, least, members in zip(campaign.quotas, min_reach, ledger.quotas.T, strict=True)
        ],
    )


def _time_warnings(campaign: CampaignOutcome, ledger: Ledger, bill: CampaignBill, model: Model) -> Iterator[str]:
    if bill.early:
        yield f"{counted(bill.early, 'user')} adopted before the start, and will not be billed."
    if (deadline := billed_deadline(campaign, ledger)) is None:
        return
    untimed = int((ledger.new & ledger.reported & ~ledger.seeded & np.isnan(ledger.elapsed)).sum())
    if campaign.deadline_is_window and (bill.late or untimed):
        yield "it has no `deadline` of its own, so the window that its network was learned on serves as one."
    if bill.late:
        yield f"{counted(bill.late, 'user')} adopted over {deadline:g} after the start, so after the deadline."
        if bill.adopters <= bill.seeds:
            yield "nobody but its seeds was in time. If the times do not count from 0, clear them and give `start`."
    if untimed:
        yield (
            f"it has a deadline, and {counted(untimed, 'adoption')} could not be held against it and will be billed. "
            "Give times since the start, or dates with `start` and `time_unit`."
        )
    forecast_unit = campaign.time_unit if model == "continuous" else "steps from user to user"
    if ledger.calendar and forecast_unit not in (None, ledger.calendar.unit) and not campaign.deadline_is_window:
        yield (
            f"its `deadline` of {deadline:g} counts {ledger.calendar.unit} on this bill, but counted {forecast_unit} "
            "in the forecast. So the two may be far apart."
        )


def _erasure_warnings(ledger: Ledger, doubted: Unbilled) -> Iterator[str]:
    if doubted.seeds.any():
        yield (
            f"a `declined` fits no seed, and may be an erased seed's. That can no longer be known, so "
            f"{counted(int(doubted.seeds.sum()), 'erased seed')} will not be billed. Each upload counts anew."
        )
    if unbilled_adopters := int(doubted.adopters.sum()):
        yield (
            f"after an erasure it can no longer be known whether {counted(unbilled_adopters, 'adoption')} would be "
            "billed twice or wrongly, so as many of the dearest that are in doubt will not be billed."
        )
    if unpriced := int((ledger.seeded & ~ledger.priced).sum()):
        yield (
            f"what it pays for {counted(unpriced, 'erased seed')} is no longer known, "
            "so only the cost of seeding is billed."
        )
    if ledger.unmatched.adopted:
        yield (
            "its network has lost users to an erasure, and some adopters in the uploads are not in it. If they are "
            "erased users who had not been reported before, what is owed for them can no longer be known."
        )


def _warnings(
    campaign: CampaignOutcome, ledger: Ledger, bill: CampaignBill, doubted: Unbilled, model: Model
) -> Iterator[str]:
    if bill.already_adopted:
        yield f"{counted(bill.already_adopted, 'user')} had adopted before this round, and will not be billed in it."
    yield from _time_warnings(campaign, ledger, bill, model)
    yield from _erasure_warnings(ledger, doubted)
    if to_millionths(bill.seed_cost) < exact_sum(ledger.cost[ledger.seeded & ~doubted.seeds]):
        yield "earlier waves cost more than this one was planned on. What passes its `budget` is waived."


def with_statement(history: History, wave: Wave, hindsight: Mapping[str, Hindsight]) -> Wave:
    """`wave` has been through `after`. The statement leaves out what the upload itself has to say."""
    allocation, counts, bills, warnings = wave.allocation, tallies(wave), [], []
    if allocation.overrides:
        warnings.append("This allocation is a what-if. It is billed on its `overrides`, which no advertiser was shown.")
    for campaign in allocation.campaigns:
        own, key = campaign.campaign_id, fit_key(allocation, campaign.campaign_id, counts)
        ledger = wave.ledgers[own]
        doubted = unbilled(ledger, _earlier(history, wave, own), billed_deadline(campaign, ledger))
        bills.append(bill := _bill(campaign, ledger, history, doubted, hindsight[own], key))
        notes = _warnings(campaign, ledger, bill, doubted, allocation.model)
        warnings += [f"Campaign {campaign.name!r}: {text}" for text in notes]
    total = from_millionths(sum(to_millionths(bill.total) for bill in bills))
    statement = Statement(allocation_id=allocation.id, total=total, campaigns=bills, read_as={}, warnings=warnings)
    return replace(wave, statement=statement)

"""One campaign's bill, as a plain function of its terms and its ledgers. Money is in millionths until it is shown."""

from __future__ import annotations

from collections.abc import Iterator
from decimal import Decimal

import numpy as np

from app.allocations.history import billed_deadline, paid_for
from app.allocations.results import CampaignOutcome
from app.billing.doubts import Earlier, Unbilled, may_have_accepted, unbilled
from app.core.schemas import from_millionths, to_millionths
from app.engine.arrays import Bools
from app.engine.model.network import Model
from app.ingest.reading import counted
from app.outcomes.ledger import Ledger, exact_sum
from app.outcomes.referrals import STRANGER
from app.outcomes.schemas import CampaignBill, QuotaDelivery


def _within(amount: int, left: Decimal | None, used_then: Decimal | int, used_now: list[Decimal]) -> int:
    """`left` is what the plan had. It shrinks if earlier waves have since been billed more, and never grows."""
    if left is None:
        return amount
    return min(amount, max(0, to_millionths(left - max(0, sum(used_now) - used_then))))


def bill(
    campaign: CampaignOutcome, model: Model, ledger: Ledger, earlier: Earlier, earlier_bills: list[CampaignBill]
) -> tuple[CampaignBill, list[str]]:
    """What the campaign owes for one wave, and the host's warnings on what was not billed."""
    deadline, used, shown = billed_deadline(campaign, ledger), campaign.used, campaign.shown_to_owner
    paid = paid_for(campaign, ledger)
    doubted, unreferred = unbilled(ledger, earlier, paid), ledger.billable(deadline) & ~paid
    seeded, billable = ledger.seeded & ~doubted.seeds, paid & ~doubted.adopters
    cost, earned = exact_sum(ledger.cost[seeded]), exact_sum(ledger.payment[billable])
    seed_cost = _within(cost, campaign.budget, used.cost if used else 0, [b.seed_cost for b in earlier_bills])
    payments = _within(earned, campaign.max_payment, used.payments if used else 0, [b.payments for b in earlier_bills])
    min_reach = shown.min_reach if shown else [quota.min_reach for quota in campaign.quotas]
    owed = CampaignBill(
        campaign_id=campaign.campaign_id,
        name=campaign.name,
        seeds=int(seeded.sum()),
        declined=int((ledger.seed & ~seeded).sum()),
        adopters=int(billable.sum()),
        early=int((ledger.new & ledger.early).sum()),
        late=int((ledger.new & ledger.late(deadline)).sum()),
        already_adopted=int((ledger.adopted & ~ledger.new).sum()),
        unreferred=int(unreferred.sum()),
        in_doubt=max(int(doubted.seeds.sum()), int((doubted.adopters | (billable & ~ledger.priced)).sum()))
        + may_have_accepted(ledger),
        seed_cost=from_millionths(seed_cost),
        payments=from_millionths(payments),
        waived=from_millionths(cost + earned - seed_cost - payments),
        total=from_millionths(seed_cost + payments),
        forecast_percentile=None,
        quotas=[
            QuotaDelivery(where=quota.where, min_reach=least, delivered=int(members[billable].sum()))
            for quota, least, members in zip(campaign.quotas, min_reach, ledger.quotas.T, strict=True)
        ],
    )
    warnings = [
        *_answer_warnings(ledger),
        *_referral_warnings(ledger, earlier, unreferred),
        *_time_warnings(campaign, ledger, owed, model),
        *_erasure_warnings(ledger, doubted),
        *_budget_warnings(campaign, cost, seed_cost),
    ]
    return owed, warnings


def _budget_warnings(campaign: CampaignOutcome, cost: int, billed: int) -> Iterator[str]:
    planned = cost if campaign.budget is None else min(cost, to_millionths(campaign.budget))
    if planned < cost:
        yield (
            f"it was overbooked, and the seeds that agreed cost {from_millionths(cost - planned):f} more than its "
            "`budget` had left. That is waived."
        )
    if billed < planned:
        yield "earlier waves cost more than this one was planned on. What passes its `budget` is waived."


def _answer_warnings(ledger: Ledger) -> Iterator[str]:
    if ledger.silent.any() and not ledger.accepted.any():
        yield (
            "the round had an `acceptance`, and no row says `accepted`. So it is taken that "
            f"{counted(int(ledger.silent.sum()), 'seed')} did not agree. Upload an `accepted` for each that did."
        )
    unanswered = ledger.seeded & ~ledger.accepted
    if ledger.accepted.any() and not ledger.must_accept.any() and unanswered.any():
        yield (
            f"the round had no `acceptance`, so {counted(int(unanswered.sum()), 'seed')} without an answer will be "
            "billed as having agreed. Upload a `declined` for each that did not."
        )
    if adopting := int((ledger.silent & ledger.reported).sum()):
        yield (
            f"{counted(adopting, 'seed')} adopted without an `accepted` row, and will be treated like any other "
            "adopter, at no cost of seeding. Upload an `accepted` for each that agreed."
        )
    if both := int((ledger.accepted & ledger.declined).sum()):
        yield f"{counted(both, 'seed')} accepted, but also declined or had been withdrawn. That counts as declined."


def _referral_warnings(ledger: Ledger, earlier: Earlier, unreferred: Bools) -> Iterator[str]:
    """They give counts alone, since who referred whom is personal."""
    if not unreferred.any():
        return
    referrals, referrers = ledger.referrals, ledger.referrals.counts(len(ledger))[unreferred]
    strangers = unreferred[referrals.adopters[referrals.referrers == STRANGER]]
    yield (
        f"it pays only for those whose referrers lead back to a seed that agreed, so "
        f"{counted(len(referrers), 'adopter')} will not be billed. No referrer is named for {(referrers == 0).sum():,}."
    )
    if strangers.any():
        yield f"the network lacks the referrer of {counted(int(strangers.sum()), 'adopter')}. Check the ids."
    if disputed := int((referrers > 1).sum()):
        yield (
            f"rows name different referrers for {counted(disputed, 'adopter')}, and not all of those lead back to a "
            "seed. To take a row back, clear the outcomes."
        )
    if referrers.any() and any(each.erased.any() for each in (ledger, *(past for past, _ in earlier))):
        yield "some referrers may lead back to a seed through an erased user. That can no longer be known."


def _time_warnings(campaign: CampaignOutcome, ledger: Ledger, owed: CampaignBill, model: Model) -> Iterator[str]:
    if owed.already_adopted:
        yield f"{counted(owed.already_adopted, 'user')} had adopted before this round, and will not be billed in it."
    if owed.early:
        yield f"{counted(owed.early, 'user')} adopted before the start, and will not be billed."
    if (deadline := billed_deadline(campaign, ledger)) is None:
        return
    untimed = int((ledger.new & ledger.reported & ~ledger.seeded & np.isnan(ledger.elapsed)).sum())
    if campaign.deadline_is_window and (owed.late or untimed):
        yield "it has no `deadline` of its own, so the window that its network was learned on serves as one."
    if owed.late:
        yield f"{counted(owed.late, 'user')} adopted over {deadline:g} after the start, so after the deadline."
        if owed.adopters + owed.unreferred <= owed.seeds:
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
    if accepting := may_have_accepted(ledger):
        yield (
            "an `accepted` fits no seed, and may be an erased seed's. That can no longer be known, so "
            f"{counted(accepting, 'erased seed')} who may have agreed will not be billed."
        )
    if (unbilled_adopters := int(doubted.adopters.sum())) > doubted.seeds.sum():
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
            "some adopters in the uploads are not in its network, and users have been erased since it was solved. If "
            "those are the same, and had not been reported before, what is owed for them can no longer be known."
        )

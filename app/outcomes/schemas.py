"""Statements. What an advertiser may see has classes of its own, which the host's extend."""

from __future__ import annotations

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, Field

from app.core.schemas import ExactNumber
from app.jobs.schemas import KIND, RESULT, JobBase
from app.selectors.schemas import ChanceTable, Selector


class QuotaDelivery(BaseModel):
    """How a quota fared in fact."""

    where: Selector = Field(description="The audience, as the campaign gave it.")
    min_reach: float = Field(description="What this round was to reach: the quota, less what earlier waves delivered.")
    delivered: int = Field(description="How many of `adopters` are in the audience.")


class Lift(BaseModel):
    """The adopters that seeding caused, seeds included, with a 90% range. All three are null if nothing was fitted."""

    estimate: float | None = Field(default=None, description="How many would not have adopted without its seeds.")
    low: float | None = Field(default=None, description="The lower end.")
    high: float | None = Field(default=None, description="The upper end.")
    basis: Literal["model", "experiment"] = Field(
        default="model", description="`model`: it rests on a model that was fitted to the outcomes, and is no proof."
    )
    p_value: float | None = Field(default=None, description="Null unless the basis is an experiment.")


class CampaignBill(BaseModel):
    """What one campaign owes for one round. Amounts are exact."""

    campaign_id: str = Field(description="The campaign.")
    name: str = Field(description="Its name when the round was accepted.")
    seeds: int = Field(description="Its seeds that agreed.")
    declined: int = Field(
        description="Its seeds that declined, were withdrawn, or lack the `accepted` that the round needs. They cost "
        "nothing."
    )
    adopters: int = Field(description="Users who are billed as adopters, seeds included.")
    late: int = Field(description="Users who adopted after the deadline. They are not billed.")
    early: int = Field(default=0, description="Users who adopted before the start. They are not billed.")
    already_adopted: int = Field(description="Users who had adopted before this round. They are not billed again.")
    unreferred: int = Field(
        default=0,
        description="Under `pays_for: referred`, new adopters whose referrers do not lead back to a seed that agreed. "
        "They are not billed.",
    )
    in_doubt: int = Field(
        default=0,
        description="Seeds and adopters who are not billed in full, since after an erasure it can no longer be known "
        "what is owed for them.",
    )
    seed_cost: ExactNumber = Field(description="What its seeds cost, within what is left of `budget`.")
    payments: ExactNumber = Field(description="What it pays for `adopters`, within what is left of `max_payment`.")
    waived: ExactNumber = Field(description="What those two limits took off.")
    total: ExactNumber = Field(description="`seed_cost` plus `payments`.")
    forecast_percentile: int | None = Field(
        description="Of 100 single runs of the forecast, how many pay less. Equal payments rank by adopters, and ties "
        "count half. Null if the runs could not be simulated."
    )
    lift: Lift = Field(default=Lift(), description="The adopters that seeding caused, whether billed or not.")
    quotas: list[QuotaDelivery] = Field(description="One for each of its quotas.")


class ViralityFit(BaseModel):
    """The `virality` that explains where the adopters are: near the seeds that agreed, or far from them."""

    estimate: float | None = Field(description="The median. Null if nothing was fitted.")
    low: float | None = Field(description="The lower end of its 90% range.")
    high: float | None = Field(description="The upper end.")
    note: str | None = Field(description="Why a figure is missing, or says little.")


class OrganicFit(BaseModel):
    """The share of users who adopted unprompted, in the form that a campaign's `organic` takes."""

    estimate: float | None = Field(default=None, description="The median. Null if nothing was fitted.")
    low: float | None = Field(default=None, description="The lower end of its 90% range.")
    high: float | None = Field(default=None, description="The upper end.")


class CampaignStatement(CampaignBill):
    """A campaign's part of a statement, as the host sees it."""

    advertiser_id: str | None = Field(description="Whose campaign it was when the round was accepted.")
    virality: ViralityFit = Field(description="How well its word spread.")
    organic: OrganicFit = Field(default=OrganicFit(), description="How many adopted unprompted.")
    acceptance: ChanceTable | None = Field(
        default=None,
        description="The chance that an invited user agrees, by `followers`. It can be sent back as an `acceptance`. "
        "Null if nothing was fitted.",
    )


class PublishedStatement(BaseModel):
    """An advertiser's own part of a statement."""

    allocation_id: str = Field(description="The allocation.")
    total: ExactNumber = Field(description="What its own campaigns owe together.")
    campaigns: list[CampaignBill] = Field(description="Its own campaigns.")


class Statement(BaseModel):
    """What is owed for a round, by its frozen terms and all the outcomes uploaded so far."""

    allocation_id: str = Field(description="The allocation.")
    total: ExactNumber = Field(description="What all campaigns owe together.")
    campaigns: list[CampaignStatement] = Field(description="In the allocation's order.")
    read_as: dict[str, Any] = Field(description="What was assumed in reading the latest upload.")
    warnings: list[str] = Field(description="About the latest upload, and about what was not billed.")


class StatementEvent(BaseModel):
    """Sent to an advertiser's `webhook_url`."""

    type: Literal["statement.issued", "statement.withdrawn"] = Field(
        description="`statement.issued` replaces any earlier statement of that allocation."
    )
    timestamp: datetime = Field(description="When it happened. Of two events, the later one holds.")
    data: PublishedStatement = Field(description="The advertiser's own part. Empty when it is withdrawn.")


class OutcomesJob(JobBase):
    """Adds outcomes to an allocation, and bills them."""

    kind: Literal["outcomes"] = KIND
    result: Statement | None = RESULT

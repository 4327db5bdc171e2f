"""What a round's job is given: the request, with its campaigns and the policy as they were when it was accepted.

Jobs that an earlier release queued lack the newer fields, so those have defaults.
"""

from __future__ import annotations

from abc import abstractmethod

from pydantic import BaseModel

from app.allocations.requests import AllocationRequest, EvaluationRequest, RoundRequest
from app.allocations.results import SkippedCampaign
from app.campaigns.schemas import CampaignSnapshot
from app.core.errors import pointer
from app.core.schemas import Money
from app.policy.schemas import PolicySnapshot


class RoundOrder(BaseModel):
    request: RoundRequest
    campaigns: list[CampaignSnapshot]  # with the request's overrides applied, and without those that were skipped
    policy: PolicySnapshot = PolicySnapshot()
    skipped: list[SkippedCampaign] = []
    windowed: list[str] = []  # the campaigns that had no deadline, and were given their network's window
    for_host: bool = True  # if not, no error may tell of the graph or the policy

    @abstractmethod
    def pointers(self) -> dict[str, str]:
        """Where the request names each of its campaigns, by id."""

    def uses_price_list(self, campaign: CampaignSnapshot) -> bool:
        return self.policy.costs is not None and not campaign.costs_by_host

    def network_of(self, campaign: CampaignSnapshot) -> str:
        return campaign.network_id or self.request.network_id

    @property
    def network_ids(self) -> list[str]:
        """The round's own network first."""
        return list(dict.fromkeys([self.request.network_id, *(c.network_id for c in self.campaigns if c.network_id)]))

    @property
    def blob_ids(self) -> list[str]:
        files = [*self.policy.files.values(), *(file for c in self.campaigns for file in c.files.values())]
        return [file.blob_id for file in files]


class AllocationOrder(RoundOrder):
    request: AllocationRequest
    target_stated: bool = False  # a stored request has every field, and so no longer tells

    def pointers(self) -> dict[str, str]:
        return {campaign_id: pointer("campaign_ids", n) for n, campaign_id in enumerate(self.request.campaign_ids)}


class CurveLimits(BaseModel):
    """One point of a quote's curve."""

    budget: Money | None
    max_seeds: int | None


class QuoteOrder(AllocationOrder):
    for_host: bool
    curve: list[CurveLimits] = []

    def pointers(self) -> dict[str, str]:
        return dict.fromkeys(self.request.campaign_ids, "/campaign_id")


class EvaluationOrder(RoundOrder):
    request: EvaluationRequest

    def pointers(self) -> dict[str, str]:
        return {campaign_id: pointer("seeds", campaign_id) for campaign_id in self.request.seeds}

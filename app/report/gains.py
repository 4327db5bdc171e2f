"""What seeding adds, and what that costs for each added adopter. Both pages lead with it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from app.allocations.results import CampaignForecast
from app.outcomes.schemas import CampaignBill
from app.report.words import figure

_ASSUMPTIONS = {  # by `has_acceptance` and `has_organic`
    (False, False): "everybody who is invited agrees, and that nobody buys unprompted",
    (False, True): "everybody who is invited agrees",
    (True, False): "nobody buys unprompted",
}


@dataclass(frozen=True)
class Gain:
    added: float  # adopters
    anyway: float
    bill: float  # all of it, since what is paid for those who adopt anyway is paid all the same

    @property
    def each(self) -> str:
        return figure(self.bill / self.added) if self.added > 0 else "None added"

    @property
    def told(self) -> str:
        if self.added <= 0:
            return "no adopters"
        added = figure(self.added)
        return f"about {added} adopter{'s' * (added != '1')}, at a cost of {self.each} each"


def forecast(campaigns: Sequence[CampaignForecast]) -> Gain | None:
    """None for a result of an earlier release."""
    parts = [(each.lift.reach, each.without_seeds.reach) for each in campaigns if each.lift and each.without_seeds]
    if len(parts) < len(campaigns):
        return None
    added, anyway = (sum(interval.mean for interval in column) for column in zip(*parts, strict=True))
    return Gain(added, anyway, sum(each.expected_bill.mean for each in campaigns))


def delivered(bills: Sequence[CampaignBill]) -> Gain | None:
    """None unless the lift was fitted wherever a seed agreed."""
    fitted = [bill.lift.estimate for bill in bills if bill.lift.estimate is not None]
    if not fitted or any(bill.seeds and bill.lift.estimate is None for bill in bills):
        return None
    reported = sum(bill.adopters + bill.unreferred for bill in bills)
    return Gain(sum(fitted), max(0, reported - sum(fitted)), float(sum(bill.total for bill in bills)))


def assumptions(campaigns: Sequence[CampaignForecast]) -> dict[str, list[CampaignForecast]]:
    """Each completes "assumes that", and has the campaigns whose forecasts do."""
    found = {
        words: [each for each in campaigns if (each.has_acceptance, each.has_organic) == terms]
        for terms, words in _ASSUMPTIONS.items()
    }
    return {words: own for words, own in found.items() if own}

"""What an allocation's figures allow one to say. No sentence here holds users' text."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

from app.allocations.results import Allocation, Baseline, CampaignForecast, Interval
from app.outcomes.schemas import Statement
from app.outcomes.views import StatementView
from app.report import gains, spreads
from app.report.words import at_least, at_most, counted, exact, figure, percent, proven_percent, rough_percent

_CONVERGED = "The plan had settled, and the gap may lie in the proof and not in the plan."
_CUT_SHORT = {
    "time_limit": "The time limit ended the search. More time may give a better plan, or a closer proof.",
    "memory_limit": "The memory limit ended the search. More memory may give a better plan, or a closer proof.",
    "requested": "The search was asked to finish early. Left to run, it may give a better plan, or a closer proof.",
}
_AMONG_RIVALS = "The limit allows for splitting a user between rivals, which no real plan can do."
_DIRECTIONS = {
    "directed": "directed: in each row the source sways the target, and not the other way",
    "reversed": "directed: in each row the one who is followed sways the follower, and not the other way",
    "undirected": "undirected: each runs both ways",
    "mixed": "partly directed and partly undirected, as the file marks them",
}
_PROBABILITIES: dict[str | float, str] = {
    "column": "given in the uploaded file",
    "learned": "estimated from past cascades",
    "counts": "assumed from counts of interactions, not measured",
    "normalized": "assumed from the weights of the edges, not measured",
    "weighted_cascade": "assumed, not measured: each user is swayed equally by all whom they follow",
    "trivalency": "drawn at random, not measured",
    "quadrivalency": "drawn at random, not measured",
}


@dataclass(frozen=True)
class Finding:
    """A figure to be shown large, the words that complete it, and the same in full sentences."""

    figure: str
    caption: str
    text: str


def probabilities(rule: str | float) -> str:
    """Completes "they were"."""
    return _PROBABILITIES.get(rule, f"assumed, not measured: {rule} for every edge")


def direction(read_as: str) -> str:
    """Completes "its links were read as"."""
    return _DIRECTIONS[read_as]


def missed_quotas(campaigns: Sequence[CampaignForecast]) -> int:
    return sum(not quota.met for campaign in campaigns for quota in campaign.quotas)


def waived_quotas(campaigns: Sequence[CampaignForecast]) -> int:
    """How many of the quotas that are missed had been waived."""
    return sum(quota.waived and not quota.met for campaign in campaigns for quota in campaign.quotas)


def unseeded(allocation: Allocation) -> float:
    return allocation.unseeded_revenue.mean if allocation.unseeded_revenue else 0


def added(plan: Allocation | Baseline) -> Interval:
    """The revenue that plans are compared by. In results of earlier releases, all of it is added."""
    return plan.added_revenue or plan.expected_revenue


def added_bound(allocation: Allocation) -> float:
    """The most that any plan adds."""
    proof, anyway = allocation.certificate, allocation.unseeded_revenue
    if anyway is None or not anyway.high:
        return proof.bound
    if proof.worst_served_bound is None and proof.ratio > 0 and added(allocation).low > 0:
        return added(allocation).low / proof.ratio  # tighter, as it is free of the noise in what is earned anyway
    return proof.bound - anyway.low


def expected_cost(campaigns: Sequence[CampaignForecast]) -> float:
    return sum(campaign.expected_cost for campaign in campaigns)


def certificate(allocation: Allocation) -> Finding:
    proof = allocation.certificate
    sure, ratio = f"With {percent(proof.confidence)} confidence,", proven_percent(proof.ratio)
    earn = "add" if unseeded(allocation) else "earn"
    if proof.worst_served_bound is not None:
        return Finding(
            ratio,
            "of the best possible for the worst-served campaign, at least",
            f"{sure} no plan within the same rules earns more than {at_most(proof.worst_served_bound)} from its "
            f"worst-served campaign. So the worst-served one here {earn}s at least {ratio} of what it could at best.",
        )
    if allocation.objective != "min_cost":
        return Finding(
            ratio,
            f"of the {'most that seeds can add' if unseeded(allocation) else 'best possible revenue'}, at least",
            f"{sure} no plan within the same rules {earn}s more than {at_most(added_bound(allocation))}. "
            f"So this one {earn}s at least {ratio} of what the best would.",
        )
    if missed_quotas(allocation.campaigns):
        return Finding("None", "a quota is missed", "This plan misses a quota, so nothing is proven about its cost.")
    floor = f"{sure} no plan that meets the quotas costs less than {at_least(proof.bound)}."
    if proof.ratio >= 1:
        return Finding(ratio, "of the cost is unavoidable", f"{floor} So this one is the cheapest.")
    saving = at_most(float(allocation.cost) - proof.bound)
    return Finding(ratio, "of the cost is unavoidable, at least", f"{floor} So the best would save {saving} at most.")


def cut_short(allocation: Allocation) -> str | None:
    """Told whatever the proof says, since a search that ran on might have chosen other seeds."""
    return _CUT_SHORT.get(allocation.stopped)


def missed_target(allocation: Allocation) -> str | None:
    ratio, target = allocation.certificate.ratio, allocation.target_ratio
    if ratio >= target or (allocation.objective == "min_cost" and missed_quotas(allocation.campaigns)):
        return None
    why = _CONVERGED if allocation.stopped == "converged" else ""
    if missed_quotas(allocation.campaigns) > waived_quotas(allocation.campaigns) and not cut_short(allocation):
        why = "Quotas come before revenue, so seeds may have gone to a quota that they could not meet."
    elif allocation.stopped == "converged" and allocation.solver != "auto":
        why = "The plan had settled. The default solver may find a better plan."
    elif allocation.stopped == "converged" and allocation.competition:
        why = f"{why} {_AMONG_RIVALS}"
    return f"{percent(target)} was asked for, and {proven_percent(ratio)} was proven. {why}".strip()


def lead(allocation: Allocation) -> Finding:
    """Over seeding the most-followed users."""
    baseline = allocation.baseline
    if baseline is None:
        return Finding("None", "no comparison was made", "The run ended before it could try the most-followed users.")
    if allocation.objective == "min_cost":
        found = _saving(allocation.cost, baseline.cost)
    else:
        found = _gain(added(allocation), added(baseline), "add" if unseeded(allocation) else "earn")
        if baseline.cost != allocation.cost:
            spending = f"They would cost {exact(baseline.cost)}, where this plan costs {exact(allocation.cost)}"
            if_all = ", if all agree" * any(campaign.has_acceptance for campaign in allocation.campaigns)
            found = Finding(found.figure, found.caption, f"{found.text} {spending}{if_all}.")
    return _with_quotas(found, allocation, baseline)


def _with_quotas(found: Finding, allocation: Allocation, baseline: Baseline) -> Finding:
    ours, theirs = not missed_quotas(allocation.campaigns), baseline.quotas_met
    if ours and theirs:
        return found
    caption, text = (
        ("who miss a quota", "They miss a quota, and this plan does not.")
        if ours
        else ("but misses a quota that they meet", "They meet every quota, and this plan does not.")
        if theirs
        else ("and both miss a quota", "Neither they nor this plan meet every quota.")
    )
    return Finding(found.figure, f"{found.caption}, {caption}", f"{found.text} {text}")


def _gain(ours: Interval, theirs: Interval, earn: str) -> Finding:
    would = f"The most-followed users would {earn} {figure(theirs.mean)}."
    if ours.low <= theirs.high and theirs.low <= ours.high:
        text = f"{would} The two ranges overlap, so neither plan is shown to {earn} more."
        return Finding("Too close", "to call against the most-followed users", text)
    gap = ours.mean - theirs.mean
    size = rough_percent(abs(gap) / theirs.mean) if theirs.mean > 0 else figure(gap)
    change = f"{size} {'more' if gap > 0 else 'less'}"
    caption = f"{'added ' * (earn == 'add')}revenue than the most-followed users"
    return Finding(change, caption, f"{would} This plan {earn}s {change}.")


def _saving(ours: Decimal, theirs: Decimal) -> Finding:
    would = f"The most-followed users would cost {exact(theirs)}."
    if ours == theirs:
        return Finding("Level", "in cost with the most-followed users", f"{would} So does this plan.")
    size = rough_percent(float(abs(ours - theirs) / theirs)) if theirs else exact(ours)
    change = f"{size} {'more' if ours > theirs else 'less'}"
    return Finding(change, "cost than the most-followed users", f"{would} This plan costs {change}.")


def lift_headline(campaigns: Sequence[CampaignForecast], statement: StatementView | None) -> str | None:
    """None where the lift is not known, or there is no seed to have any."""
    if statement:
        gain = gains.delivered(statement.campaigns)
        return f"So far, seeding has added {gain.told}" if gain else None
    gain, seeds = gains.forecast(campaigns), sum(campaign.seed_count for campaign in campaigns)
    noun = "invitation" if any(campaign.has_acceptance for campaign in campaigns) else "seed"
    return f"{counted(seeds, noun)} should add {gain.told}" if gain and seeds else None


def statement_headline(statement: StatementView) -> str:
    adopters, total = counted(sum(bill.adopters for bill in statement.campaigns), "adopter"), exact(statement.total)
    if isinstance(statement, Statement):
        return f"So far the round has won {adopters}, and its bills come to {total}"
    return f"So far you have {adopters}, and owe {total}"


def advertisers_headline(campaigns: Sequence[CampaignForecast]) -> str:
    """The spreads of several campaigns do not add up, so those are told by their averages."""
    yours = "your campaign" if len(campaigns) == 1 else f"your {counted(len(campaigns), 'campaign')}"
    if not any(campaign.seed_count for campaign in campaigns):
        return f"No seeds for {yours}"
    reach, bill = spreads.adopters(campaigns[0]), spreads.bill(campaigns[0])
    if len(campaigns) == 1 and reach and bill:
        return f"You will probably get {reach.told} adopter{'s' * (reach.told != '1')} and owe {bill.told}"
    adopters = figure(sum(campaign.expected_reach.mean for campaign in campaigns))
    owed = figure(sum(campaign.expected_bill.mean for campaign in campaigns), max_bill(campaigns))
    return f"On average, {yours} will get {adopters} adopter{'s' * (adopters != '1')} and cost you {owed}"


def most_for_seeds(campaigns: Sequence[CampaignForecast]) -> Decimal:
    """The host bears what the seeds of an overbooked campaign cost beyond its budget."""
    return sum((each.cost if each.budget is None else min(each.cost, each.budget) for each in campaigns), Decimal())


def max_bill(campaigns: Sequence[CampaignForecast]) -> Decimal | None:
    """The most that they can owe together. None unless all are capped."""
    caps = [campaign.max_bill for campaign in campaigns if campaign.max_bill is not None]
    return sum(caps, Decimal()) if len(caps) == len(campaigns) else None


def headline(allocation: Allocation) -> str:
    seeds = sum(campaign.seed_count for campaign in allocation.campaigns)
    if not seeds:
        return "This plan seeds nobody"
    plan, one = f"{counted(seeds, 'seed')} for {counted(len(allocation.campaigns), 'campaign')}", seeds == 1
    if allocation.objective != "min_cost":
        on_top = f", on top of {figure(unseeded(allocation))} with no seeds" if unseeded(allocation) else ""
        return f"{plan} {'is' if one else 'are'} expected to earn {figure(added(allocation).mean)}{on_top}"
    if missed := missed_quotas(allocation.campaigns):
        return f"{plan} {'costs' if one else 'cost'} {exact(allocation.cost)}, with {counted(missed, 'quota')} missed"
    return f"{plan} {'meets' if one else 'meet'} every quota at a cost of {exact(allocation.cost)}"

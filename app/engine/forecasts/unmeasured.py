"""What is certain of given seeds without any sample or simulation, for when there is time for neither."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from app.engine.model.figures import Forecast, campaign_outcome, sum_of, with_splits, within
from app.engine.model.problem import Campaign, Problem, Seeds
from app.engine.model.result import NOTHING, Interval

UNMEASURED = (
    "There was no time to forecast all of its figures. Where a `mean` equals its `low`, that is only what the seeds "
    "give by themselves, and the truth may be anywhere up to `high`."
)


def most_revenue(campaign: Campaign) -> float:
    return float(min(campaign.on_network(campaign.payments).sum(), campaign.payment_cap))


def unmeasured(problem: Problem, seeds: Seeds) -> Forecast:
    """Each figure runs from what the seeds give by themselves to what everybody would. Its mean is the low end."""
    outcomes = []
    for campaign, own in zip(problem.campaigns, seeds, strict=True):
        users, chances, any_paid = (
            np.array(own, np.int64),
            campaign.chances_of(own),
            bool(own) or campaign.pays_for_unprompted,
        )
        most, everybody = most_revenue(campaign) * any_paid, float(campaign.network.users * any_paid)
        # The mean of a capped bill can be below the capped mean, so there only the sure seeds count.
        paid = campaign.payments[users] * (chances if campaign.payment_cap == np.inf else chances >= 1)
        segments = [*(quota.segment for quota in campaign.quotas), *campaign.audiences]
        counts = [float(chances.sum()), *(float(chances[segment[users]].sum()) for segment in segments)]
        figures = [within(paid.sum(), paid.sum(), most, 0, most), *(Interval(n, n, everybody) for n in counts)]
        lost = Interval(0.0, 0.0, most) if problem.competition else None
        outcome = campaign_outcome(campaign, own, figures, paid.astype(np.float64), lost)
        outcome = with_splits(campaign, outcome, _split_parts(problem, campaign, float(paid.sum()), bool(own)))
        outcomes.append(replace(outcome, warnings=(UNMEASURED,) * (bool(own) or campaign.has_organic)))
    return sum_of(tuple(outcomes))


def _split_parts(problem: Problem, campaign: Campaign, paid: float, has_seeds: bool) -> list[Interval]:
    payments = float(campaign.on_network(campaign.payments).sum())
    if not campaign.has_organic:
        return [NOTHING, Interval(paid, paid, payments * has_seeds)] * 3  # only that of the payments is kept
    mosts = float(campaign.network.users), payments, most_revenue(campaign)
    can_lose = problem.has_fatigue, problem.has_fatigue, problem.has_fatigue or problem.competition
    ends = zip(mosts, can_lose, strict=True)
    return [part for most, loses in ends for part in (Interval(0, 0, most), Interval(0, 0 - most * loses, most))]

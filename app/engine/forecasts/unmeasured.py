"""What is certain of given seeds without any sample or simulation, for when there is time for neither."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from app.engine.model.figures import Forecast, campaign_outcome, within
from app.engine.model.problem import Campaign, Problem, Seeds
from app.engine.model.result import Interval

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
        users, most = np.array(own, np.int64), most_revenue(campaign) * bool(own)
        paid, everybody = campaign.payments[users], float(campaign.network.users * bool(own))
        segments = [*(quota.segment for quota in campaign.quotas), *campaign.audiences]
        counts = [float(len(own)), *(float(np.count_nonzero(segment[users])) for segment in segments)]
        figures = [within(paid.sum(), paid.sum(), most, 0, most), *(Interval(n, n, everybody) for n in counts)]
        lost = Interval(0.0, 0.0, most) if problem.competition else None
        outcome = campaign_outcome(campaign, own, figures, paid.astype(np.float64), lost)
        outcomes.append(replace(outcome, warnings=(UNMEASURED,) * bool(own)))
    total = (sum(getattr(own.revenue, end) for own in outcomes) for end in ("mean", "low", "high"))
    return Forecast(Interval(*total), tuple(outcomes))

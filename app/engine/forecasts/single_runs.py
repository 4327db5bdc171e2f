"""The spread of single runs: where one real campaign will land, as opposed to the mean of many."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from app.engine.arrays import Floats
from app.engine.model.figures import REACH, REVENUE
from app.engine.model.problem import Problem, Seeds
from app.engine.model.result import CampaignOutcome, OneRun, Percentiles
from app.engine.runtime import Clock, Runtime
from app.engine.simulation.simulator import Simulator

# With n runs, the share of new ones between p5 and p95 is 90% give or take 30% / sqrt(n). Below 19 it is less.
_FEWEST_RUNS, _MOST_RUNS = 19, 1000
_WORK = 45_000_000  # about a twentieth of a second on two cores


def _percentiles(values: Floats) -> Percentiles:
    """Weibull's positions leave 5% of new runs beyond each end on average, even when the runs are few."""
    return Percentiles(*np.percentile(values, [5, 50, 95], method="weibull").tolist())


def with_single_runs(
    problem: Problem,
    campaigns: tuple[CampaignOutcome, ...],
    runs: int | None,
    random_seed: int,
    runtime: Runtime,
    clock: Clock,
    work: float = 0,
) -> tuple[OneRun | None, tuple[CampaignOutcome, ...]]:
    """The spread of the total, and the outcomes with their own. Without `runs`, it spends `work` or a small default."""
    if runs == 0:
        return None, campaigns
    seeds: Seeds = tuple(tuple(seed.user for seed in campaign.seeds) for campaign in campaigns)
    simulator = Simulator(problem, seeds, ("single runs", random_seed), learning_error=True)
    count = runs or simulator.runs_within(max(work, _WORK), _FEWEST_RUNS, _MOST_RUNS)
    totals = simulator.run_many(count, runtime, clock).totals
    if len(totals) < min(count, _FEWEST_RUNS):  # the time ran out, and so few would look narrower than the truth
        return None, campaigns
    revenues, reaches = (totals[:, simulator.starts[:-1] + figure] for figure in (REVENUE, REACH))

    def one_run(revenue: Floats, reach: Floats) -> OneRun:
        return OneRun(len(totals), _percentiles(revenue), _percentiles(reach))

    own = (replace(campaign, one_run=one_run(revenues[:, n], reaches[:, n])) for n, campaign in enumerate(campaigns))
    return one_run(revenues.sum(axis=1), reaches.sum(axis=1)), tuple(own)

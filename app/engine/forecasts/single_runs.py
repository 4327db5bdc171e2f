"""The spread of single runs: where one real campaign will land, as opposed to the mean of many."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from app.engine.arrays import Floats
from app.engine.checkpoints import checkpoint
from app.engine.errors import TimeUp
from app.engine.model.figures import REACH, REVENUE
from app.engine.model.problem import Problem, Seeds
from app.engine.model.result import CampaignOutcome, OneRun, Percentiles
from app.engine.runtime import Clock, Runtime
from app.engine.simulation.simulator import Simulator

# With n runs, the share of new ones between p5 and p95 is 90% give or take 30% / sqrt(n). Below 19 it is less.
_FEWEST_RUNS, _MOST_RUNS = 19, 1000
_WORK = 45_000_000  # about a twentieth of a second on two cores
_RUNNING_SHARE = 0.7  # of the time that is left; sorting very many runs needs the rest


def _percentiles(values: Floats) -> Percentiles:
    """Weibull's positions leave 5% of new runs beyond each end on average, even when the runs are few."""
    checkpoint()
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
    try:
        with clock.within(_RUNNING_SHARE):
            simulator = Simulator(problem, seeds, ("single runs", random_seed), learning_error=True)
            count = runs or simulator.runs_within(max(work, _WORK), _FEWEST_RUNS, _MOST_RUNS)
            columns = np.concatenate([simulator.starts[:-1] + figure for figure in (REVENUE, REACH)])
            revenues, reaches = np.hsplit(simulator.run_many(count, runtime, clock, columns).totals, 2)
        if len(revenues) < min(count, _FEWEST_RUNS):  # so few would look narrower than the truth
            return None, campaigns
        own = (replace(each, one_run=_one_run(revenues[:, n], reaches[:, n])) for n, each in enumerate(campaigns))
        return _one_run(revenues.sum(axis=1), reaches.sum(axis=1)), tuple(own)
    except TimeUp:
        return None, campaigns


def _one_run(revenue: Floats, reach: Floats) -> OneRun:
    return OneRun(len(revenue), _percentiles(revenue), _percentiles(reach))

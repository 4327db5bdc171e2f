"""The spread of single runs: where one real campaign will land, as opposed to the mean of many."""

from __future__ import annotations

from dataclasses import replace
from functools import cache

import numpy as np

from app.engine.arrays import Floats, Matrix
from app.engine.checkpoints import checkpoint
from app.engine.errors import TimeUp
from app.engine.model.figures import REACH, REVENUE
from app.engine.model.network import Network
from app.engine.model.problem import FitError, Problem, Seeds, compact
from app.engine.model.result import CampaignOutcome, OneRun, Percentiles
from app.engine.runtime import Clock, Runtime
from app.engine.simulation.simulator import Simulator

# With n runs, the share of new ones between p5 and p95 is 90% give or take 30% / sqrt(n). Below 19 it is less.
_FEWEST_RUNS, _MOST_RUNS = 19, 1000
_WORK = 45_000_000  # about a twentieth of a second on two cores
_RUNNING_SHARE = 0.7  # of the time that is left; sorting very many runs needs the rest
_FEWEST_ERRORS, _EDGES_TO_SCALE = 4, 20_000_000  # each fit error takes its own copy of the networks


def _percentiles(values: Floats) -> Percentiles:
    """Weibull's positions leave 5% of new runs beyond each end on average, even when the runs are few."""
    checkpoint()
    return Percentiles(*np.percentile(values, [5, 50, 95], method="weibull").tolist())


def _mistaken(problem: Problem, place: int) -> Problem:
    """The problem as it would be under each campaign's fit error of this place."""

    def times(table: Floats | None, factor: float) -> Floats | None:
        return None if table is None else np.broadcast_to(np.minimum(compact(table) * factor, 1), len(table))

    scaled, campaigns = cache(Network.scaled), []
    for own in problem.campaigns:
        error = own.fit_errors[place] if own.fit_errors else FitError()
        organic, acceptance = times(own.organic, error.organic), times(own.acceptance, error.acceptance)
        campaigns.append(
            replace(own, network=scaled(own.network, error.virality), organic=organic, acceptance=acceptance)
        )
    return replace(problem, campaigns=tuple(campaigns))


def single_runs(
    problem: Problem, seeds: Seeds, effort: tuple[float, int, int], random_seed: int, runtime: Runtime, clock: Clock
) -> tuple[int, Matrix, Matrix]:
    """How many runs the `effort` of `runs_within` buys, and the revenues and reaches [runs, campaigns] of those that
    there was time for. The fit errors take equal turns.
    """
    labels: tuple[object, ...] = "single runs", random_seed
    simulator = Simulator(problem, seeds, labels, learning_error=True)
    count = effort[1] if effort[1] == effort[2] else simulator.runs_within(*effort)
    columns = np.concatenate([simulator.starts[:-1] + figure for figure in (REVENUE, REACH)])
    if errors := max(len(campaign.fit_errors) for campaign in problem.campaigns):
        edges = sum(network.edges for network in {campaign.network for campaign in problem.campaigns})
        turns, parts = min(errors, count, max(_FEWEST_ERRORS, _EDGES_TO_SCALE // (edges or 1))), []
        for turn in range(turns):
            mistaken = _mistaken(problem, (2 * turn + 1) * errors // (2 * turns))
            simulator = Simulator(mistaken, seeds, (*labels, turn), learning_error=True)
            parts.append(simulator.run_many((count + turn) // turns, runtime, clock, columns).totals)
        totals = np.vstack([part[: min(map(len, parts)) + 1] for part in parts])
    else:
        totals = simulator.run_many(count, runtime, clock, columns).totals
    revenues, reaches = np.hsplit(totals, 2)
    return count, revenues, reaches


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
            effort = (0, runs, runs) if runs else (max(work, _WORK), _FEWEST_RUNS, _MOST_RUNS)
            count, revenues, reaches = single_runs(problem, seeds, effort, random_seed, runtime, clock)
        if len(revenues) < min(count, _FEWEST_RUNS):  # so few would look narrower than the truth
            return None, campaigns
        own = (replace(each, one_run=_one_run(revenues[:, n], reaches[:, n])) for n, each in enumerate(campaigns))
        return _one_run(revenues.sum(axis=1), reaches.sum(axis=1)), tuple(own)
    except TimeUp:
        return None, campaigns


def _one_run(revenue: Floats, reach: Floats) -> OneRun:
    return OneRun(len(revenue), _percentiles(revenue), _percentiles(reach))

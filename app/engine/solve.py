"""The engine's front door: a problem in, a checked and certified allocation out."""

from __future__ import annotations

import time
from contextlib import suppress
from dataclasses import replace

import numpy as np

from app.engine.advice.baseline import baseline
from app.engine.advice.binding import binding_limits, in_order
from app.engine.advice.unfinished import UNFINISHED, is_near_cap, lacks_quota, with_room
from app.engine.advice.what_if import WhatIf
from app.engine.checkpoints import watched_by
from app.engine.errors import TimeUp
from app.engine.forecasts.agreements import with_agreements
from app.engine.forecasts.sharpen import sharpened
from app.engine.forecasts.single_runs import with_single_runs
from app.engine.kernels.primitives import stream_for
from app.engine.loop.covering import Covering
from app.engine.loop.driver import Driver
from app.engine.loop.iterations import SIMULATION_RISK, Iteration, Iterations
from app.engine.loop.last_resort import last_resort
from app.engine.loop.maximising import Maximising
from app.engine.model.figures import quota_warnings
from app.engine.model.problem import Parameters, Problem
from app.engine.model.result import Allocation, Baseline, BindingLimit, CampaignOutcome, Stopped
from app.engine.model.rules import broken_rule
from app.engine.objectives import OBJECTIVES
from app.engine.objectives.revenue import MostRevenue
from app.engine.runtime import Clock, Runtime
from app.engine.sampling.source import ShardSource
from app.engine.solvers.auto import AUTO
from app.engine.solvers.base import Choice
from app.engine.validation import check

_RUN_WORK_PER_BYTE = 1  # of the selection sample: larger solves get more single runs, for about a tenth of their time


def solve(
    problem: Problem, parameters: Parameters | None = None, runtime: Runtime | None = None, clock: Clock | None = None
) -> Allocation:
    """Raises `Refusal` if the problem cannot be honoured, and `Cancelled` when the runtime says so.

    A job that has begun earlier, or solves more than once, passes a `clock` in place of `time_limit`.
    """
    parameters, runtime = parameters or Parameters(), runtime or Runtime()
    clock = clock or Clock(runtime, parameters.time_limit)
    check(problem, parameters)
    with watched_by(clock.check):
        return _in_drawn_order(problem, parameters, runtime, clock)


def _in_drawn_order(problem: Problem, parameters: Parameters, runtime: Runtime, clock: Clock) -> Allocation:
    if parameters.solver != AUTO.name:  # several of the papers' algorithms go by the order of listing
        return _solve(problem, parameters, runtime, clock)
    # Ties go to the earlier campaign, so the caller's order is replaced by one that is drawn from the names.
    lots = [(stream_for(campaign.name, parameters.random_seed), campaign.key) for campaign in problem.campaigns]
    drawn = sorted(range(len(lots)), key=lots.__getitem__)
    shuffled = replace(problem, campaigns=tuple(problem.campaigns[n] for n in drawn))
    found = _solve(shuffled, parameters, runtime, clock)
    limits = [b if b.campaign is None else replace(b, campaign=drawn[b.campaign]) for b in found.binding_limits]
    campaigns = tuple(found.campaigns[place] for place in np.argsort(drawn))
    return replace(found, campaigns=campaigns, binding_limits=in_order(limits))


def _solve(asked: Problem, parameters: Parameters, runtime: Runtime, clock: Clock) -> Allocation:
    began = time.perf_counter()
    source, objective = ShardSource(runtime, clock), OBJECTIVES[asked.objective]
    variant = Maximising if isinstance(objective, MostRevenue) else Covering
    iterations: Iterations | None
    try:
        problem = asked.with_effective_networks()
        driver = Driver(iterations := variant(problem, parameters, source, objective))
        incumbent, stopped = driver.run()
        starved, time_limited = driver.was_starved(incumbent.best), driver.time_limited
        clock.allow_finishing()
    except TimeUp:
        clock.allow_last_resort()
        problem, iterations, stopped, starved, time_limited = asked, None, "time_limit", True, True
        incumbent = last_resort(asked, parameters, objective, runtime, clock)
    best, choice = incumbent.best, incumbent.best.choice
    if broken := broken_rule(problem, choice.seeds):
        raise RuntimeError(f"The solver {parameters.solver} broke a rule: {broken}.")

    forecast, one_run, campaigns = best.forecast, None, best.forecast.campaigns
    if iterations:
        if stopped != "requested":  # the caller has seen those figures
            risk = iterations.risk * SIMULATION_RISK
            with suppress(TimeUp):
                forecast = sharpened(iterations.problem, choice.seeds, forecast, parameters, risk, runtime, clock)
        forecast, work = iterations.waivers.as_asked(forecast), _RUN_WORK_PER_BYTE * iterations.sample.nbytes
        one_run, campaigns = with_single_runs(
            problem, forecast.campaigns, parameters.runs, parameters.random_seed, runtime, clock, work
        )
    overrun, campaigns = with_agreements(problem, campaigns, parameters.random_seed)
    certificate = incumbent.certificate(objective, forecast, parameters.confidence)
    revenues = [campaign.revenue.mean for campaign in campaigns]
    at_cap = [_reaches_cap(outcome, cap) for outcome, cap in zip(campaigns, problem.payment_caps, strict=True)]
    limits = binding_limits(problem, choice.seeds, at_cap)
    if stopped not in ("target", "converged") and (certificate.ratio < parameters.target_ratio or not iterations):
        hasty = not iterations or (starved and certificate.ratio < parameters.target_ratio / 2)
        choice, campaigns = _owning_up(problem, choice, campaigns, limits, starved, hasty)
    obvious, quota_cost, limits = _advice(iterations, best, limits) if iterations else (None, None, limits)
    return Allocation(
        solver=parameters.solver,
        stopped=stopped,
        revenue=forecast.revenue,
        cost=best.cost,
        certificate=certificate,
        campaigns=campaigns,
        earned=forecast.earned,
        overrun=overrun,
        cache=source.cache_use,
        samples=source.sets,
        sampling_seconds=source.seconds,
        solving_seconds=time.perf_counter() - began - source.seconds,
        one_run=one_run,
        fairness_ratio=max(revenues) / min(revenues) if min(revenues) > 0 else None,
        binding_limits=limits,
        baseline=obvious,
        quota_cost=quota_cost,
        guarantee=choice.guarantee,
        details=choice.details,
        warnings=(
            *choice.warnings,
            *quota_warnings(problem.campaigns, forecast.campaigns),
            *_limit_warnings(stopped, time_limited, certificate.ratio, parameters.target_ratio),
        ),
    )


def _owning_up(
    problem: Problem,
    choice: Choice,
    campaigns: tuple[CampaignOutcome, ...],
    limits: tuple[BindingLimit, ...],
    starved: bool,
    hasty: bool,
) -> tuple[Choice, tuple[CampaignOutcome, ...]]:
    """After a search that was cut short: marks the unfinished campaigns, and drops the solver's reasons for their room.

    If the seeds were chosen on a `starved` sample, no room is explained. If they are `hasty` too, all are unfinished.
    """
    buys, rooms = isinstance(OBJECTIVES[problem.objective], MostRevenue), with_room(problem, choice.seeds, limits)
    marked, warnings = list(campaigns), choice.warnings
    for number, (campaign, outcome) in enumerate(zip(problem.campaigns, campaigns, strict=True)):
        cap, chosen = campaign.payment_cap, len(outcome.seeds) > len(campaign.committed)
        wants_more = buys and rooms[number] and not is_near_cap(outcome, cap) and (starved or cap < np.inf)
        if wants_more or lacks_quota(outcome) or (hasty and chosen):
            marked[number] = replace(outcome, warnings=(UNFINISHED, *outcome.warnings))
            warnings = tuple(each for each in warnings if not each.startswith(f"Campaign {campaign.name!r} has room"))
    return replace(choice, warnings=warnings), tuple(marked)


def _reaches_cap(outcome: CampaignOutcome, cap: float) -> bool:
    """Whether the bill reaches its cap in one run in twenty or, where no runs were asked for, nearly on average."""
    if outcome.one_run:
        return outcome.one_run.revenue.p95 >= cap
    return outcome.revenue.high >= 0.9 * cap and outcome.revenue.low >= cap / 2  # a wide interval shows nothing


def _limit_warnings(stopped: Stopped, time_limited: bool, ratio: float, target: float) -> list[str]:
    """What the time and the memory did to the answer."""
    warnings = []
    if stopped in ("time_limit", "memory_limit") and ratio < target:
        warnings.append(
            f"The {stopped.replace('_', ' ')} ended the search at a certified ratio of {ratio:.3f}, "
            f"short of the target of {target:g}."
        )
    if time_limited and stopped != "time_limit":
        warnings.append("A sample was kept small to fit the time limit, so the same request may give other seeds.")
    return warnings


def _advice(
    iterations: Iterations, best: Iteration, limits: tuple[BindingLimit, ...]
) -> tuple[Baseline | None, float | None, tuple[BindingLimit, ...]]:
    """The baseline, the quotas' cost, and the limits with their worths: as much of it as the time allows."""
    obvious = quota_cost = None
    with suppress(TimeUp):
        obvious = baseline(iterations, best)
        if iterations.parameters.measure_limits and isinstance(iterations, Maximising):
            if iterations.waivers.asked.has_quotas and not iterations.problem.has_quotas:
                quota_cost = 0.0
            if limits or iterations.problem.has_quotas:
                what_if = WhatIf(iterations, best, limits)
                quota_cost = what_if.quota_cost() if iterations.problem.has_quotas else quota_cost
                limits = what_if.worths() if limits else limits
    return obvious, quota_cost, limits

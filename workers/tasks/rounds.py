"""Allocating, quoting and evaluating."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from sqlalchemy.orm import Session

from app.allocations.answers import show_allocation, show_evaluation
from app.allocations.calibration import calibrate
from app.allocations.chains import overlaps
from app.allocations.history import Wave
from app.allocations.orders import AllocationOrder, CurveLimits, EvaluationOrder, QuoteOrder
from app.allocations.quotes import quote_refusals, show_quote
from app.allocations.results import Allocation, Evaluation, Quote
from app.allocations.rounds import AllocationRound, EvaluationRound, Loader, Round
from app.allocations.terms import allocation_row, store_allocation
from app.billing.prices import price_seeds
from app.core.schemas import in_millionths
from app.core.services import Services
from app.engine.checkpoints import watched_by
from app.engine.evaluation import evaluate
from app.engine.model.problem import Problem
from app.engine.runtime import Clock, Runtime
from app.engine.solve import solve
from app.networks.storage import LoadedNetwork, load_network
from app.networks.tables import NetworkRow
from workers.work import Commit, Work

Order = TypeVar("Order", AllocationOrder, EvaluationOrder)
Posed = TypeVar("Posed", bound=Round)


def _pose(work: Work, kind: Callable[[Services, Order, Loader], Posed], order: Order) -> tuple[Posed, Runtime, Clock]:
    """The job's clock runs from when its networks are loaded."""
    loaded_at, seconds = 0.0, order.request.time_limit

    def load(services: Services, row: NetworkRow) -> LoadedNetwork:
        nonlocal loaded_at
        network = load_network(services, row)
        loaded_at = work.seconds
        return network

    work.report("loading", 0)
    with watched_by(lambda: work.report("loading", 0)):
        round_ = kind(work.services, order, load)
        if order.request.calibrate:
            calibrate(work.services, round_, order.request.overrides)
    runtime = work.runtime(work.index_store(round_.network_ids, seconds))
    return round_, runtime, Clock(runtime, seconds, spent=work.seconds - loaded_at)


def make_allocation(work: Work) -> Commit:
    order = AllocationOrder.model_validate(work.lease.snapshot)
    round_, runtime, clock = _pose(work, AllocationRound, order)
    with round_.refusals():
        answer = solve(round_.problem, round_.parameters, replace(runtime, answered=work.show_best), clock)
    made = show_allocation(order, round_, answer, work.seconds)
    with work.services.database.read() as session:
        made.warnings += overlaps(session, made)
    ledgers = price_seeds(work.services, order, round_, answer.seeds, Wave.of(made, order.request.adopted))
    row = allocation_row(order, made, round_.history.stamps)

    def store(session: Session) -> Allocation:
        store_allocation(session, order, row, ledgers)
        return made

    return store


def _within(problem: Problem, limits: CurveLimits) -> Problem:
    (campaign,) = problem.campaigns
    return replace(
        problem, campaigns=(replace(campaign, budget=in_millionths(limits.budget), max_seeds=limits.max_seeds),)
    )


def make_quote(work: Work) -> Quote:
    """With a curve, the quote itself may take half of the time limit, and the points share what is left."""
    order = QuoteOrder.model_validate(work.lease.snapshot)
    round_, runtime, clock = _pose(work, AllocationRound, order)
    parameters, points = replace(round_.parameters, measure_limits=False), []
    # A bound tells of the graph, so an advertiser's quote shows none. A curve's points answer other questions.
    watched = replace(runtime, answered=work.show_best) if order.for_host else runtime
    problem = round_.problem.with_effective_networks()  # once for all points; a quote has no earlier adopters
    with quote_refusals(order, round_):
        answer = solve(problem, parameters, watched, clock.part(1 / 2) if order.curve else clock)
        for done, limits in enumerate(order.curve):
            own_clock = clock.part(1 / (len(order.curve) - done))
            points.append(solve(_within(problem, limits), replace(parameters, runs=0), runtime, own_clock))
    return show_quote(order, round_, show_allocation(order, round_, answer, work.seconds), points)


def make_evaluation(work: Work) -> Evaluation:
    order = EvaluationOrder.model_validate(work.lease.snapshot)
    round_, runtime, clock = _pose(work, EvaluationRound, order)
    effort = order.request.model_dump(include={"tolerance", "confidence", "random_seed", "runs"})
    with round_.refusals():
        answer = evaluate(round_.problem, round_.seeds, **effort, runtime=runtime, clock=clock)
    return show_evaluation(order, round_, answer)

"""Allocating, quoting and evaluating."""

from __future__ import annotations

from dataclasses import replace

from sqlalchemy.orm import Session

from app.allocations.answers import show_allocation, show_curve_point, show_evaluation
from app.allocations.chains import overlaps
from app.allocations.history import Wave
from app.allocations.orders import AllocationOrder, CurveLimits, EvaluationOrder, QuoteOrder
from app.allocations.quotes import quote_refusals, show_quote
from app.allocations.results import Allocation, Evaluation, Quote
from app.allocations.rounds import AllocationRound, EvaluationRound
from app.allocations.terms import allocation_row, store_allocation
from app.billing.prices import price_seeds
from app.core.schemas import in_millionths
from app.engine.evaluation import evaluate
from app.engine.model.problem import Problem
from app.engine.runtime import Runtime
from app.engine.solve import solve
from app.networks.storage import load_network
from workers.work import Commit, Work

_LEAST_SHARE = 0.05  # of a quote's time limit, for the points that are left when it has run out


def _load(work: Work, order: AllocationOrder) -> tuple[AllocationRound, Runtime]:
    work.report("loading", 0)
    round_ = AllocationRound(work.services, order, load_network)
    return round_, work.runtime(work.index_store(round_.network_ids, order.request.time_limit))


def make_allocation(work: Work) -> Commit:
    order = AllocationOrder.model_validate(work.lease.snapshot)
    round_, runtime = _load(work, order)
    with round_.refusals():
        answer = solve(round_.problem, round_.parameters, replace(runtime, answered=work.show_best))
    made = show_allocation(order, round_, answer, work.seconds)
    with work.services.database.read() as session:
        made.warnings += overlaps(session, made)
    ledgers = price_seeds(work.services, order, round_.history, Wave.of(made, order.request.adopted))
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
    round_, runtime = _load(work, order)
    parameters, seconds = replace(round_.parameters, measure_limits=False), order.request.time_limit
    deadline, points = work.seconds + seconds, []
    # A bound tells of the graph, so an advertiser's quote shows none. A curve's points answer other questions.
    watched = replace(runtime, answered=work.show_best) if order.for_host else runtime
    with quote_refusals(order, round_):
        answer = solve(round_.problem, replace(parameters, time_limit=seconds / 2 if order.curve else seconds), watched)
        for done, limits in enumerate(order.curve):
            share = max(deadline - work.seconds, _LEAST_SHARE * seconds) / (len(order.curve) - done)
            points.append(
                solve(_within(round_.problem, limits), replace(parameters, time_limit=share, runs=0), runtime)
            )
    curve = [show_curve_point(*each) for each in zip(order.curve, points, strict=True)]
    whole = show_allocation(order, round_, answer, work.seconds)
    return show_quote(order, round_, whole, curve, [point.stopped for point in points])


def make_evaluation(work: Work) -> Evaluation:
    order = EvaluationOrder.model_validate(work.lease.snapshot)
    work.report("loading", 0)
    round_ = EvaluationRound(work.services, order, load_network)
    effort = order.request.model_dump(include={"tolerance", "confidence", "random_seed", "time_limit", "runs"})
    with round_.refusals():
        answer = evaluate(
            round_.problem, round_.seeds, **effort, runtime=work.runtime(work.index_store(round_.network_ids))
        )
    return show_evaluation(order, round_, answer)

"""Allocating, quoting and evaluating."""

from __future__ import annotations

from app.allocations.outcomes import show_allocation, show_evaluation
from app.allocations.quotes import quote_refusals, show_quote
from app.allocations.requests import AllocationOrder, EvaluationOrder, QuoteOrder
from app.allocations.results import Allocation
from app.allocations.rounds import AllocationRound, EvaluationRound
from app.allocations.tables import AllocationRow
from app.engine.evaluation import evaluate
from app.engine.solve import solve
from workers.work import Outcome, Work


def _solve(work: Work, order: AllocationOrder) -> Allocation:
    work.report("loading", 0)
    round_ = AllocationRound(work.services, order)
    runtime = work.runtime(work.index_store(round_.network_ids, order.request.time_limit))
    with quote_refusals(order, round_) if isinstance(order, QuoteOrder) else round_.refusals():
        answer = solve(round_.problem, round_.parameters, runtime)
    return show_allocation(order, round_, answer, work.seconds)


def make_allocation(work: Work) -> Outcome:
    made = _solve(work, AllocationOrder.model_validate(work.lease.snapshot))
    columns = {"id": made.id, "network_id": made.network_id, "reveal_seeds": False, "document": made.model_dump()}
    return Outcome(made, lambda session: session.add(AllocationRow(**columns)))


def make_quote(work: Work) -> Outcome:
    return Outcome(show_quote(_solve(work, QuoteOrder.model_validate(work.lease.snapshot))))


def make_evaluation(work: Work) -> Outcome:
    order = EvaluationOrder.model_validate(work.lease.snapshot)
    work.report("loading", 0)
    round_ = EvaluationRound(work.services, order)
    effort = order.request.model_dump(include={"tolerance", "confidence", "random_seed", "time_limit"})
    with round_.refusals():
        answer = evaluate(
            round_.problem, round_.seeds, **effort, runtime=work.runtime(work.index_store(round_.network_ids))
        )
    return Outcome(show_evaluation(order, round_, answer))

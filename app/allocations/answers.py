"""Turns the engine's answers into the API's: user numbers become ids, and millionths become amounts."""

from __future__ import annotations

from dataclasses import asdict
from decimal import Decimal
from typing import Any

import pyarrow as pa

from app.allocations import results
from app.allocations.cautions import INHERITED, campaign_cautions, campaign_notes
from app.allocations.evidence import evidence_for
from app.allocations.orders import AllocationOrder, CurveLimits, EvaluationOrder, RoundOrder
from app.allocations.rounds import Round
from app.core.ids import new_id, now
from app.core.schemas import from_millionths
from app.engine.model import result as engine
from app.engine.model.problem import MONEY_UNIT, Campaign
from app.networks.scope import Scope
from app.networks.tables import NetworkRow
from app.selectors.schemas import MoneyByUser

Answer = engine.Allocation | engine.Evaluation


def _interval(interval: engine.Interval) -> results.Interval:
    return results.Interval(**asdict(interval))


def _one_run(spread: engine.OneRun | None) -> results.OneRun | None:
    return None if spread is None else results.OneRun(**asdict(spread))


def _lift(outcome: engine.CampaignOutcome) -> results.Adoption:
    return results.Adoption(reach=_interval(outcome.adopters.added), revenue=_interval(outcome.payments.added))


def _overrun(overrun: engine.Overrun | None) -> results.Overrun | None:
    if overrun is None:
        return None
    return results.Overrun(chance=overrun.chance, expected_cost=overrun.expected_cost / MONEY_UNIT)


def _bills(outcome: engine.CampaignOutcome, posed: Campaign) -> dict[str, Any]:
    """The host bears what the seeds of an overbooked campaign cost beyond its budget."""
    if outcome.overrun is None or posed.budget is None:
        owed, most = outcome.expected_cost, outcome.cost
    else:
        owed, most = outcome.expected_cost - outcome.overrun.expected_cost, min(outcome.cost, posed.budget)
    return {
        "expected_bill": results.Interval(
            **{end: paid + owed / MONEY_UNIT for end, paid in asdict(outcome.revenue).items()}
        ),
        "max_bill": None if posed.max_payment is None else from_millionths(most + posed.max_payment),
    }


def _profit(earner: Answer | engine.CampaignOutcome) -> float:
    outcomes = [earner] if isinstance(earner, engine.CampaignOutcome) else earner.campaigns
    return earner.revenue.mean - sum(each.expected_cost for each in outcomes) / MONEY_UNIT


def _amount(limit: int | None) -> Decimal | None:
    return None if limit is None else from_millionths(limit)


def _campaign(order: RoundOrder, place: int, round_: Round, answer: Answer) -> results.CampaignOutcome:
    snapshot, model = order.campaigns[place], order.request.model
    network = round_.network_row(snapshot)
    terms, posed, outcome = snapshot.terms, round_.problem.campaigns[place], answer.campaigns[place]
    shown_to_owner = round_.leftovers.shown_to_owner.get(snapshot.id)
    committed = set(posed.committed)
    seed_ids = round_.problem.user_ids.take(pa.array([seed.user for seed in outcome.seeds], pa.int64())).to_pylist()
    segments = terms.payments.segments if isinstance(terms.payments, MoneyByUser) else []
    return results.CampaignOutcome(
        campaign_id=snapshot.id,
        campaign_version=snapshot.version,
        advertiser_id=snapshot.advertiser_id,
        name=terms.name,
        max_seeds=posed.max_seeds,
        budget=_amount(posed.budget),
        max_payment=_amount(posed.max_payment),
        deadline=terms.deadline,
        deadline_is_window=snapshot.id in order.windowed,
        time_unit=Scope.of(network).time_unit if model == "continuous" else None,
        virality=terms.virality,
        assumed=round_.assumed.get(snapshot.id),
        used=round_.leftovers.used.get(snapshot.id),
        shown_to_owner=shown_to_owner,
        seed_count=len(outcome.seeds),
        seeds=[
            results.AllocatedSeed(
                user=user,
                cost=from_millionths(seed.cost),
                marginal_revenue=seed.marginal_revenue,
                committed=seed.user in committed,
            )
            for user, seed in zip(seed_ids, outcome.seeds, strict=True)
        ],
        evidence=evidence_for(posed, [seed.user for seed in outcome.seeds]),
        cost=from_millionths(outcome.cost),
        pays_for=posed.pays_for,
        has_acceptance=posed.acceptance is not None,
        has_organic=posed.has_organic,
        expected_seeds=outcome.expected_seeds,
        expected_cost=outcome.expected_cost / MONEY_UNIT,
        overrun=_overrun(outcome.overrun),
        **_bills(outcome, posed),
        expected_revenue=_interval(outcome.revenue),
        expected_reach=_interval(outcome.reach),
        without_seeds=results.Adoption(
            reach=_interval(outcome.adopters.anyway), revenue=_interval(outcome.payments.anyway)
        ),
        lift=_lift(outcome),
        one_run=_one_run(outcome.one_run),
        profit=_profit(outcome),
        cost_share=outcome.cost / answer.cost if answer.cost else None,
        profit_share=_profit(outcome) / _profit(answer) if _profit(answer) > 0 else None,
        quotas=[
            results.QuotaOutcome(
                where=quota.where, min_reach=left.min_reach, reach=_interval(got.reach), met=got.met, waived=got.waived
            )
            for quota, left, got in zip(terms.quotas, posed.quotas, outcome.quotas, strict=True)
        ],
        audiences=[
            results.AudienceReach(where=segment.where, reach=_interval(reach))
            for segment, reach in zip(segments, outcome.audiences, strict=True)
        ],
        lost_to_rivals=_interval(outcome.lost_to_rivals) if outcome.lost_to_rivals else None,
        warnings=[
            *outcome.warnings,
            *campaign_cautions(network, model, terms.deadline, posed),
            *[INHERITED] * (shown_to_owner is not None),
        ],
    )


def _round_fields(order: AllocationOrder | EvaluationOrder, round_: Round, answer: Answer) -> dict[str, Any]:
    request = order.request
    overrides = {
        c.id: tried for c in order.campaigns if (tried := request.overrides.get(c.id)) and tried.model_fields_set
    }
    campaigns = [_campaign(order, place, round_, answer) for place in range(len(order.campaigns))]
    return {
        **request.model_dump(include={"label", "network_id", "model", "competition", "confidence", "random_seed"}),
        "follows": request.follows,
        "skipped": order.skipped,
        "overrides": overrides,
        "expected_revenue": _interval(answer.revenue),
        "unseeded_revenue": _interval(answer.earned.anyway),
        "added_revenue": _interval(answer.earned.added),
        "overrun": _overrun(answer.overrun),
        "one_run": _one_run(answer.one_run),
        "cost": from_millionths(answer.cost),
        "profit": _profit(answer),
        "campaigns": campaigns,
        "warnings": [*campaign_notes(campaigns), *round_.network_cautions, *round_.warnings, *answer.warnings],
    }


def show_evaluation(order: EvaluationOrder, round_: Round, answer: engine.Evaluation) -> results.Evaluation:
    return results.Evaluation(**_round_fields(order, round_, answer), simulations=answer.simulations)


def show_curve_point(limits: CurveLimits, answer: engine.Allocation) -> results.CurvePoint:
    (outcome,) = answer.campaigns
    return results.CurvePoint(
        **dict(limits),
        cost=from_millionths(outcome.cost),
        seed_count=len(outcome.seeds),
        expected_reach=_interval(outcome.reach),
        expected_revenue=_interval(outcome.revenue),
        expected_cost=outcome.expected_cost / MONEY_UNIT,
        lift=_lift(outcome),
    )


def _binding_limit(order: AllocationOrder, binding: engine.BindingLimit) -> results.BindingLimit:
    return results.BindingLimit(
        limit=binding.limit,
        campaign_id=None if binding.campaign is None else order.campaigns[binding.campaign].id,
        group=binding.group,
        where=None if binding.group is None else order.request.group_caps[binding.group].where,
        users=binding.users,
        worth=None if binding.worth is None else results.Worth(**asdict(binding.worth)),
    )


def _baseline(baseline: engine.Baseline) -> results.Baseline:
    return results.Baseline(
        expected_revenue=_interval(baseline.revenue),
        added_revenue=_interval(baseline.added),
        cost=from_millionths(baseline.cost),
        quotas_met=baseline.quotas_met,
    )


def _network(row: NetworkRow) -> results.NetworkUse:
    return results.NetworkUse(
        id=row.id,
        name=row.name,
        users=row.users,
        edges=row.edges,
        probability="learned" if row.learning else row.read_as["probability"],
        direction=row.links_read_as.get("direction"),
        direction_in_doubt=row.links_read_as.get("direction_in_doubt", False),
    )


def show_allocation(
    order: AllocationOrder, round_: Round, answer: engine.Allocation, seconds: float
) -> results.Allocation:
    return results.Allocation(
        **_round_fields(order, round_, answer),
        id=new_id("alc"),
        objective=order.request.objective,
        solver=answer.solver,
        stopped=answer.stopped,
        target_ratio=order.request.target_ratio,
        certificate=results.Certificate(**asdict(answer.certificate)),
        shared_budget=order.request.shared_budget,
        binding_limits=[_binding_limit(order, binding) for binding in answer.binding_limits],
        quota_cost=answer.quota_cost,
        baseline=_baseline(answer.baseline) if answer.baseline else None,
        fairness_ratio=answer.fairness_ratio,
        guarantee=answer.guarantee,
        solver_details=dict(answer.details),
        networks=[_network(row) for row in round_.network_rows],
        index=results.IndexUse(cache=answer.cache, samples=answer.samples),
        timings=results.Timings(
            sampling=round(answer.sampling_seconds, 4),
            solving=round(answer.solving_seconds, 4),
            total=round(seconds, 4),
        ),
        created_at=now(),
    )

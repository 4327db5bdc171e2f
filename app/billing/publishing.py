"""Publishing an allocation: the moment when its terms become the deal."""

from __future__ import annotations

from collections.abc import Iterator

from sqlalchemy import select
from sqlalchemy.orm import Session, defer

from app.advertisers.notices import notify
from app.allocations.chains import join_published_line, lock_chain, overlaps
from app.allocations.history import outcomes_have_changed, read_history, read_wave
from app.allocations.requests import Publishing
from app.allocations.results import Allocation
from app.allocations.routes import AllocationId
from app.allocations.snapshots import snapshot_policy
from app.allocations.tables import AllocationRow, PublicationRow
from app.allocations.views import view_allocation, visible_allocation, whole_allocation
from app.billing.opt_outs import OptOuts, named, note_opt_outs, opted_out_seeds, withdraw
from app.billing.settling import bill_again
from app.campaigns.tables import CampaignRow
from app.campaigns.views import status_of
from app.core.errors import ApiError
from app.core.ids import new_id, now
from app.core.services import Services
from app.engine.advice.unfinished import UNFINISHED
from app.ingest.reading import listed
from app.networks.service import hidden_networks
from app.outcomes.tables import StatementRow
from app.outcomes.views import announce, whole_statement
from app.policy.service import current_policy
from app.web.callers import Caller
from app.web.idempotency import ThisPost
from app.web.replies import JsonReply, problems
from app.web.routing import host_router
from app.webhooks.outbox import withdraw_deliveries

router = host_router("Allocations")

_POLICY_CHANGED = (
    "The policy changed after this round was accepted. Its prices and its forecast follow the earlier policy."
)
_OPT_OUTS_UNKNOWN = (
    "Part of the policy's `never_seed` needs attributes that this round's networks lack, so it may seed users who have "
    "opted out since it was accepted."
)
_OUTCOMES_CHANGED = (
    "The outcomes of an earlier wave changed after this one was solved, so it may seed users who have adopted, or more "
    "than the limits have left."
)


def _changes(session: Session, allocation: Allocation, approval: bool) -> Iterator[str]:
    """What has become of its campaigns. They are locked, so that no edit and no other publishing slips in."""
    wanted = select(CampaignRow).where(CampaignRow.id.in_([each.campaign_id for each in allocation.campaigns]))
    wanted = wanted.options(defer(CampaignRow.terms)).order_by(CampaignRow.id).with_for_update(key_share=True)
    rows = {row.id: row for row in session.scalars(wanted)}
    for solved in allocation.campaigns:
        label, version = f"Campaign {solved.name!r} ({solved.campaign_id})", solved.campaign_version
        if (row := rows.get(solved.campaign_id)) is None:
            yield f"{label} has been deleted since this round was accepted."
        elif row.version != (version or 1) or (version is None and row.updated_at > allocation.created_at):
            yield f"{label} has changed since this round was accepted."
        elif (status := status_of(row, approval)) != "approved":
            yield f"{label} is {status}, not approved."


def _check_first_publishing(session: Session, row: AllocationRow, allocation: Allocation) -> list[str]:
    """Raises a 409, or gives warnings."""
    if allocation.overrides:
        raise ApiError(409, "It has `overrides`, so it is only a what-if. Change the campaigns, and allocate again.")
    join_published_line(session, row)
    policy = current_policy(session)
    changes = list(_changes(session, allocation, policy.approval))
    changes += [_OUTCOMES_CHANGED] * outcomes_have_changed(session, row)
    if changes and policy.approval:
        raise ApiError(409, " ".join([*changes, "Allocate again, on terms that are approved."]))
    warnings = [f"{change} It is published, and billed, on the terms that it was solved on." for change in changes]
    warnings += [_POLICY_CHANGED] * (policy.version != row.policy_version)
    if unfinished := [campaign.name for campaign in allocation.campaigns if UNFINISHED in campaign.warnings]:
        warnings.append(
            f"It is published with an unfinished plan for {listed(unfinished)}, and is billed as it stands. "
            "A search that is not cut short may do far better."
        )
    return warnings + overlaps(session, allocation)


def _opt_outs(services: Services, session: Session, row: AllocationRow) -> OptOuts:
    is_as_solved = current_policy(session).version == row.policy_version
    return (
        OptOuts(set()) if is_as_solved else opted_out_seeds(services, read_wave(session, row), snapshot_policy(session))
    )


def _respect_opt_outs(opt_outs: OptOuts, allocation: Allocation, has_run: bool) -> list[str]:
    """Gives the host's warnings. Once a published round has outcomes, its seeds are only kept from view."""
    newly = note_opt_outs(allocation, opt_outs.seeds)
    seeds = (seed for campaign in allocation.campaigns for seed in campaign.seeds)
    staying = [seed for seed in seeds if seed.committed and seed.user in opt_outs.seeds]
    warnings = [_OPT_OUTS_UNKNOWN] * (not opt_outs.is_whole)
    if staying:
        warnings.append(f"Seeds who have opted out stay, since the request committed them: {named(staying)}.")
    if not has_run:
        return [*warnings, *withdraw(allocation)]
    return warnings + [f"Seeds who have opted out since they were billed are not revealed: {named(newly)}."] * bool(
        newly
    )


def _withdrawn(allocation: Allocation) -> int:
    return sum(seed.withdrawn for campaign in allocation.campaigns for seed in campaign.seeds)


def _publish(session: Session, row: AllocationRow, reveal_seeds: bool, opt_outs: OptOuts) -> Allocation:
    """Publishing again only reveals or hides the seeds, which no later change of a campaign can prevent."""
    whole, is_first = whole_allocation(row), row.published_at is None
    if not is_first and row.reveal_seeds == reveal_seeds:
        return whole
    statement, withdrawn = session.get(StatementRow, row.id), _withdrawn(whole)
    if is_first or reveal_seeds:
        warnings = _check_first_publishing(session, row, whole) if is_first else []
        warnings += _respect_opt_outs(opt_outs, whole, has_run=not is_first and statement is not None)
        whole.warnings += [warning for warning in warnings if warning not in whole.warnings]
        row.document = whole.model_dump()
    if _withdrawn(whole) > withdrawn:
        if statement:
            statement.stamp = new_id("out")
        bill_again(session, read_history(session, row.follows), [row.id])
    if row.reveal_seeds:
        withdraw_deliveries(session, row.id)  # they name the seeds that are now hidden
    row.published_at, row.reveal_seeds = whole.published_at, whole.reveal_seeds = now(), reveal_seeds
    for owner_id in sorted({campaign.advertiser_id for campaign in whole.campaigns if campaign.advertiser_id}):
        session.merge(PublicationRow(advertiser_id=owner_id, allocation_id=row.id))
        part = view_allocation(whole, Caller(owner_id), hidden_networks(session, Caller(owner_id)))
        notify(session, owner_id, "allocation.published", row.id, part)
    if statement:
        announce(session, whole_statement(statement))
    return whole


@router.post(
    "/allocations/{allocation_id}/publish", response_model=Allocation, responses=problems(404, 409, 413, 415, 422)
)
def publish_allocation(post: ThisPost, allocation_id: AllocationId, publishing: Publishing | None = None) -> JsonReply:
    """Shows each advertiser its own part, and calls its webhook. Publish again to reveal or hide the seeds.

    Seeds who have opted out since the round was accepted are withdrawn. A what-if is a 409. So is a round whose
    campaigns have changed since, while the policy's `approval` is on, and a second follower of one wave.
    """
    if earlier := post.earlier():
        return JsonReply(earlier)
    with post.read() as session:  # before any lock is taken, since it may have to read a network's users
        version = current_policy(session).version
        opt_outs = _opt_outs(post.services, session, visible_allocation(session, post.caller, allocation_id))

    def change(session: Session) -> Allocation:
        row, still_holds = lock_chain(session, allocation_id), current_policy(session).version == version
        latest = opt_outs if still_holds else _opt_outs(post.services, session, row)
        return _publish(session, row, (publishing or Publishing()).reveal_seeds, latest)

    return JsonReply(post.once(change))

"""Which allocation follows which. Drafts may branch, but those that are published lie on one line."""

from __future__ import annotations

from sqlalchemy import func, select, update
from sqlalchemy.orm import Session

from app.allocations.results import Allocation
from app.allocations.tables import AllocationRow, ParticipantRow
from app.core.errors import ApiError, not_found
from app.jobs.service import refuse_if_needed


def line_up_to(session: Session, allocation_id: str | None) -> list[str]:
    """The ids of that allocation and of those that it follows, the first wave first. Empty if there is none."""
    ids: list[str] = []
    while allocation_id and (
        link := session.execute(select(AllocationRow.follows).filter_by(id=allocation_id)).first()
    ):
        ids.insert(0, allocation_id)
        allocation_id = link.follows
    return ids


def followers(session: Session, allocation_id: str) -> list[str]:
    wanted = select(AllocationRow.id).filter_by(follows=allocation_id)
    return list(session.scalars(wanted.order_by(AllocationRow.id)))


def later_waves(session: Session, allocation_id: str) -> list[str]:
    """Drafts too. Each comes after the one that it follows."""
    ids = [allocation_id]
    for each in ids:
        ids += followers(session, each)
    return ids[1:]


def lock_chain(session: Session, allocation_id: str) -> AllocationRow:
    """Gives that allocation. Whatever changes any wave of a chain takes turns, by a lock on the first."""
    for first in line_up_to(session, allocation_id)[:1]:
        session.execute(select(AllocationRow.id).filter_by(id=first).with_for_update())
    if row := session.get(AllocationRow, allocation_id, with_for_update=True):
        return row
    raise not_found("allocation")


def hold_followed(session: Session, follows: str | None) -> None:
    """Keeps it from being deleted until the transaction ends."""
    held = select(AllocationRow.id).filter_by(id=follows).with_for_update(read=True, key_share=True)
    if follows and not session.scalar(held):
        raise ApiError(409, "The allocation that this follows has just been deleted.")


def join_published_line(session: Session, row: AllocationRow) -> None:
    """Two published waves that know nothing of each other could spend one budget twice."""
    if row.follows is None:
        return
    line = line_up_to(session, row.id)
    aside = set(later_waves(session, line[0])) - {*line, *later_waves(session, row.id)}
    published = select(AllocationRow.id).where(AllocationRow.id.in_(aside), AllocationRow.published_at.is_not(None))
    if other := session.scalar(published.order_by(AllocationRow.id.desc()).limit(1)):
        raise ApiError(
            409,
            f"Allocation {other} is published, and follows the same wave. Plan this wave again, following that one.",
        )
    session.execute(update(AllocationRow).filter_by(id=row.follows).values(followed_by=row.id))


def overlaps(session: Session, allocation: Allocation) -> list[str]:
    """A warning for each of its campaigns that is also in a published round of which this one knows nothing."""
    own_line = [*line_up_to(session, allocation.follows), allocation.id, *later_waves(session, allocation.id)]
    campaigns = {campaign.campaign_id: campaign.name for campaign in allocation.campaigns}
    others = select(ParticipantRow.campaign_id, func.max(AllocationRow.id)).join(AllocationRow)
    others = others.where(ParticipantRow.campaign_id.in_(campaigns), AllocationRow.id.not_in(own_line))
    published = others.where(AllocationRow.published_at.is_not(None)).group_by(ParticipantRow.campaign_id)
    latest = dict(session.execute(published).all())
    return [
        f"Campaign {name!r} is also in the published allocation {latest[campaign_id]}, which this one does not follow. "
        "Each is billed by itself, so the same adopters can be billed in both, and its `budget` and `max_payment` "
        "spent in each. To go on from that round, allocate with `follows`."
        for campaign_id, name in campaigns.items()
        if campaign_id in latest
    ]


def leave_chain(session: Session, row: AllocationRow) -> None:
    """Before it is deleted. Later waves are billed by its outcomes, so they must go first."""
    refuse_if_needed(session, row.id, "allocation")
    if later := followers(session, row.id):
        raise ApiError(409, f"This allocation is followed by {', '.join(later)}. Delete the later waves first.")
    session.execute(update(AllocationRow).filter_by(id=row.follows, followed_by=row.id).values(followed_by=None))

"""Finding, showing and holding networks."""

from __future__ import annotations

from collections.abc import Collection

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.core.errors import ApiError, not_found
from app.networks.schemas import Network, NetworkVocabulary
from app.networks.tables import NetworkRow
from app.web.callers import Caller


def find_network(session: Session, network_id: str, *, lock: bool = False) -> NetworkRow:
    if network := session.get(NetworkRow, network_id, with_for_update=lock or None):
        return network
    raise not_found("network")


def show_network(network: NetworkRow, caller: Caller) -> Network | NetworkVocabulary:
    if caller.is_host:
        return Network.model_validate(network, from_attributes=True)
    return NetworkVocabulary(id=network.id, name=network.name, attributes=network.vocabulary)


def hold_networks(session: Session, network_ids: Collection[str]) -> None:
    """Keeps them from being deleted until the transaction ends."""
    held = select(NetworkRow.id).where(NetworkRow.id.in_(network_ids)).with_for_update(read=True, key_share=True)
    if len(session.scalars(held).all()) < len(network_ids):
        raise ApiError(409, "A network of this request has just been deleted.")

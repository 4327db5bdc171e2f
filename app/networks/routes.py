"""/v1/networks"""

from __future__ import annotations

from typing import Annotated

from fastapi import Path
from sqlalchemy import Select, select

from app.jobs.submission import Order, start_job, starts_job
from app.networks.schemas import Network, NetworkChanges, NetworkJob, NetworkVocabulary
from app.networks.service import checked_viewers, find_network, show_network, visible_network, visible_to
from app.networks.tables import NetworkRow
from app.networks.upload import NetworkOrder, NetworkUploadForm
from app.web.calls import Call, ThisCall
from app.web.files import store_uploads
from app.web.idempotency import ThisPost
from app.web.paging import Page, Paging, PagingQuery, page_reply
from app.web.replies import JsonReply, problems
from app.web.routing import host_router, shared_router

router = host_router("Networks")
reading_router = shared_router("Networks")

NetworkId = Annotated[str, Path(description="The network's id.")]


@router.post("/networks", **starts_job(NetworkJob, 400))
def create_network(post: ThisPost, upload: NetworkUploadForm) -> JsonReply:
    """Uploads a network. The job reads the files; a fault in them fails the job and names the line."""

    def prepare() -> Order:
        options = upload.reading_options()
        viewers = upload.viewers(post)
        files = store_uploads(post.services.database, edges=upload.edges, users=upload.users)
        name = upload.name or upload.edges.filename or "network"
        order = NetworkOrder(name=name, visible_to=viewers, files=files, options=options)
        return Order("network", order, uploads=files.values())

    return start_job(post, upload, prepare)


def listed_networks(call: Call, _: Paging) -> Select[NetworkRow]:
    return select(NetworkRow).where(visible_to(call.caller))


@reading_router.get("/networks", response_model=Page[Network | NetworkVocabulary], responses=problems(422))
def list_networks(call: ThisCall, paging: PagingQuery) -> JsonReply:
    """Networks, newest first. An advertiser gets the names and attribute vocabulary of those that it may see."""
    networks = listed_networks(call, paging)
    return page_reply(call, networks, NetworkRow.id, paging, lambda row: show_network(row, call.caller))


@reading_router.get("/networks/{network_id}", response_model=Network | NetworkVocabulary, responses=problems(404))
def get_network(call: ThisCall, network_id: NetworkId) -> JsonReply:
    """One network. An advertiser gets only its name and attribute vocabulary."""
    with call.read() as session:
        return JsonReply(show_network(visible_network(session, call.caller, network_id), call.caller))


@router.patch("/networks/{network_id}", response_model=Network, responses=problems(404, 413, 415, 422))
def update_network(call: ThisCall, network_id: NetworkId, changes: NetworkChanges) -> JsonReply:
    """Renames a network, or says which advertisers may see it. To any other, it does not exist."""
    with call.write() as session:
        network = find_network(session, network_id, lock=True)
        if "name" in changes.model_fields_set:
            network.name = changes.name
        if "visible_to" in changes.model_fields_set:
            network.visible_to = checked_viewers(session, changes.visible_to)
    return JsonReply(show_network(network, call.caller))

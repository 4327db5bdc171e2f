"""/v1/networks/{id}/indexes"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from redis import RedisError

from app.core.errors import ApiError, invalid
from app.jobs.submission import Order, start_job, starts_job
from app.networks.index_cache import IndexCache
from app.networks.routes import NetworkId
from app.networks.schemas import CachedIndex, IndexJob, IndexOrder, IndexRequest
from app.networks.scope import Scope
from app.networks.service import find_network, hold_networks
from app.networks.tables import NetworkRow
from app.web.calls import Call, ThisCall
from app.web.idempotency import ThisPost
from app.web.paging import Page
from app.web.replies import JsonReply, problems
from app.web.routing import host_router

router = host_router("Indexes")


@contextmanager
def _cache(call: Call) -> Iterator[IndexCache]:
    try:
        yield IndexCache(call.services.redis, call.services.settings.index_cache)
    except RedisError:
        raise ApiError(503, "Redis, which holds the indexes, is unavailable.", headers={"Retry-After": "5"}) from None


@router.post("/networks/{network_id}/indexes", **starts_job(IndexJob, 404))
def create_index(post: ThisPost, network_id: NetworkId, request: IndexRequest) -> JsonReply:
    """Samples an index now, so that later allocations start warm. They never need it: they sample what is missing."""

    def prepare() -> Order:
        with post.read() as session:
            network = find_network(session, network_id)
        if request.model == "continuous" and not network.has_delays:
            raise invalid("/model", "The `continuous` model needs delays, and this network has none.")
        scope = Scope.of(network)
        model = request.model if "model" in request.model_fields_set else scope.model
        settled = request.model_copy(update={"model": model, "deadline": scope.deadline(model, request.deadline)})
        order = IndexOrder(network_id=network_id, request=settled)
        return Order("index", order, [network_id], confirm=lambda session: hold_networks(session, [network_id]))

    return start_job(post, request, prepare)


@router.get("/networks/{network_id}/indexes", response_model=Page[CachedIndex], responses=problems(404))
def list_indexes(call: ThisCall, network_id: NetworkId) -> JsonReply:
    """The network's indexes in the shared cache, most recently used first, all on one page."""
    with call.read() as session:
        find_network(session, network_id)
    with _cache(call) as cache:
        return JsonReply({"items": cache.describe(network_id), "next_cursor": None})


@router.delete("/networks/{network_id}/indexes", status_code=204, responses=problems(404))
def delete_indexes(call: ThisCall, network_id: NetworkId) -> None:
    """Drops the network's indexes, from the shared cache and from every worker's memory."""
    with call.write() as session:
        find_network(session, network_id).index_epoch = NetworkRow.index_epoch + 1
    with _cache(call) as cache:
        cache.drop(network_id)

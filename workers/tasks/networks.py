"""Reading a network, changing one, and sampling its index."""

from __future__ import annotations

from pydantic import BaseModel
from sqlalchemy.orm import Session

from app.core import blobs
from app.engine.precompute import precompute
from app.ingest.network import read_network
from app.ingest.options import NetworkOptions, ReadLimits
from app.networks.change_routes import ChangeOrder
from app.networks.changing import change_network
from app.networks.inheritance import InheritedReader
from app.networks.origin import read_origin
from app.networks.schemas import IndexOrder, Precomputed
from app.networks.scope import Scope
from app.networks.service import show_network
from app.networks.storage import blob_ids, load_network, read_network_tables, write_network
from app.networks.tables import NetworkRow
from app.networks.upload import NetworkOrder
from app.web.callers import HOST
from app.web.files import file_errors
from workers.work import Commit, Work


def storing(network: NetworkRow, visible_to: list[str] | None) -> Commit:
    network.visible_to = visible_to
    shown = show_network(network, HOST)

    def store(session: Session) -> BaseModel:
        blobs.keep(session, blob_ids(network))
        session.merge(network)
        return shown

    return store


def make_network(work: Work) -> Commit:
    order = NetworkOrder.model_validate(work.lease.snapshot)
    limits = ReadLimits(decompressed_bytes=work.services.settings.max_decompressed)
    with work.downloaded(order.files) as paths, file_errors():
        options = NetworkOptions.from_form(order.options)
        tables = read_network(paths["edges"], paths.get("users"), options, limits, work.report)
        origin = read_origin(paths, order.options, tables, limits, work.report)
    work.report("storing", 0.95)
    return storing(write_network(work.services.database, order.name, tables, origin), order.visible_to)


def make_changed_network(work: Work) -> Commit:
    order, database = ChangeOrder.model_validate(work.lease.snapshot), work.services.database
    limits = ReadLimits(decompressed_bytes=work.services.settings.max_decompressed)
    work.report("loading", 0)
    with database.read() as session:
        parent = session.get_one(NetworkRow, order.parent_id)
    with work.downloaded(order.files) as paths, file_errors():
        reader = InheritedReader(order.options, limits, work.report)
        tables, origin = change_network(*read_network_tables(database, parent), paths, reader)
    work.report("storing", 0.6)
    network = write_network(database, order.name or parent.name, tables, origin)
    network.ancestor_ids, network.learning = [parent.id, *parent.ancestor_ids], parent.learning
    with database.read() as session:  # again, in case it has been hidden meanwhile
        return storing(network, session.get_one(NetworkRow, parent.id).visible_to)


def make_index(work: Work) -> Precomputed:
    order = IndexOrder.model_validate(work.lease.snapshot)
    request, store = order.request, work.index_store([order.network_id])
    work.report("loading", 0)
    with work.services.database.read() as session:
        network = session.get_one(NetworkRow, order.network_id)
    graph = load_network(work.services, network).graph
    made = precompute(graph, request.model, request.deadline, request.samples, request.random_seed, work.runtime(store))
    warnings = Scope.of(network).cautions(request.model, request.deadline)
    if made.stopped_early:
        warnings.append("Sampling stopped at the engine's memory limit (SEEDBED_ENGINE_MEMORY).")
    if not store.shared_everything:
        warnings.append("The shared cache could not take all of it: Redis failed, or SEEDBED_INDEX_CACHE is too small.")
    return Precomputed(
        **request.model_dump(include={"model", "deadline", "random_seed"}),
        network_id=order.network_id,
        samples=made.samples,
        bytes=made.nbytes,
        index_ids=list(made.keys),
        warnings=warnings,
    )

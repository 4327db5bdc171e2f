"""The steps of an erasure, in order. Each can be repeated, so an attempt that follows a crash starts from the top."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial

import pyarrow as pa
from redis import RedisError
from sqlalchemy import Table, select

from app.core import blobs
from app.core.compaction import compact
from app.core.database import Row
from app.core.errors import ApiError
from app.core.ids import new_id, now
from app.core.services import Services
from app.engine.errors import Cancelled
from app.erasures.documents import Document, DocumentEraser
from app.erasures.ledgers import LedgerEraser
from app.erasures.networks import erase_from_network, survey
from app.erasures.records import TableEraser
from app.erasures.schemas import Erasure, ErasureOrder
from app.erasures.traces import Traces
from app.jobs import leases
from app.jobs.erasure_turns import ERASURE, count_erasure
from app.jobs.tables import OPEN, JobRow, NeedRow
from app.networks.index_cache import IndexCache
from app.networks.tables import NetworkRow
from app.policy.service import stored_policy
from app.selectors.attributes import among
from app.selectors.population import ID_KEY
from app.selectors.walking import values_within

# These hold copies of what other tables held. They go last, so that a copy that is made meanwhile is not missed.
_COPIES = ("jobs", "deliveries", "idempotency_keys")
_SECRETS = "secrets"  # their names are the service's own, and must not be taken for free text
_COUNTED_AS = {"deliveries": "webhooks"} | {name: name for name in ("policy", "campaigns", "allocations", "jobs")}
_POLICY_NAMED_THEM = (
    "The policy picked other users by an attribute that named an erased one, and no longer picks them. If they had "
    "opted out, or had a price of their own, list them by id."
)
_NO_REDIS = (
    "Redis could not be reached, so it may still hold indexes of the networks as they were. They hold no id and are "
    "never used again. Drop them with DELETE /v1/networks/{id}/indexes, or let them expire."
)


class Eraser:
    """One attempt. No other job runs beside it. `report` notes progress, and raises once the lease is lost."""

    def __init__(self, services: Services, lease: leases.Lease, report: Callable[[str, float], None]) -> None:
        self._services, self._database, self._lease, self._report = services, services.database, lease, report
        self._order = ErasureOrder.model_validate(lease.snapshot)
        self._touched = self._order.touched

    def run(self) -> Erasure:
        first_new_blob = new_id("blob")
        with self._database.write() as session:
            leases.restart_others(session, self._lease)
        if self._order.users:
            self._erase(self._traces())
            self._order = ErasureOrder(users=[], network_ids=self._order.network_ids, touched=self._touched)
            self._save()
        self._report("compacting", 0.8)
        self._drop_cached()
        with self._database.write() as session:
            blobs.expire_unclaimed(session, before=first_new_blob)
        blobs.delete_expired(self._database, spared=select(NeedRow.needed_id))
        self._touched.warnings += compact(self._database, self._services.settings.engine_memory)
        if unknown := self._touched.users - self._touched.users_found:
            self._touched.warnings.append(
                f"No network had {unknown:,} of the {self._touched.users:,} ids. They were erased wherever else they "
                "stood. An id must be written as in the files: `007` is not `7`."
            )
        return self._touched

    def _save(self) -> None:
        snapshot = self._order.model_dump()
        with self._database.write() as session:
            if (job := leases.held_job(session, self._lease)) is None:
                raise Cancelled
            job.snapshot = snapshot

    def _traces(self) -> Traces:
        """Identifiers can be looked up only while the networks still have the users, so they are saved."""
        order = self._order
        if order.identifiers is None:
            self._report("searching", 0)
            found = survey(self._database, Traces(order.users))
            order.identifiers, order.network_ids = found.identifiers, found.network_ids
            order.references, order.ordinary, order.referrers = found.references, found.ordinary, found.referrers
            self._touched.users_found = found.users_found
            with self._database.read() as session:
                named = values_within(stored_policy(session))
            traces = Traces(order.users, references=found.references, ordinary=found.ordinary)
            if found.referrers and any(key != ID_KEY and traces.is_meant(key, value) for key, value in named):
                self._touched.warnings.append(_POLICY_NAMED_THEM)
        order.erased_at = order.erased_at or now().timestamp()
        self._save()
        return Traces(order.users, order.identifiers, order.references, order.ordinary)

    def _erase(self, traces: Traces) -> None:
        ledgers = LedgerEraser(self._services, traces, self._order.referrers, self._order.erased_at)
        self._touched.outcomes += ledgers.run(lambda: self._report("erasing outcomes", 0.05))
        self._save()
        for done, network_id in enumerate(self._order.network_ids):
            self._report("erasing from networks", 0.1 + 0.4 * done / len(self._order.network_ids))
            self._touched.edges += erase_from_network(self._database, network_id, traces)
            self._save()
        eraser = DocumentEraser(traces, cache(partial(self._erase_file, traces)), cache(self._attributes_of))
        tables = Row.metadata.tables
        for name in sorted(tables.keys() - {*_COPIES, _SECRETS}):
            self._erase_rows(tables[name], eraser, 0.5)
        with self._database.write() as session:
            count_erasure(session)
        for name in _COPIES:
            self._erase_rows(tables[name], eraser, 0.6)

    def _erase_rows(self, table: Table, eraser: DocumentEraser, fraction: float) -> None:
        # An erasure that waits keeps its ids: an upload ahead of it may bring them back.
        rows = ~((JobRow.kind == ERASURE) & JobRow.status.in_(OPEN)) if table is JobRow.__table__ else None
        changed = TableEraser(self._database, table, eraser).run(
            lambda: self._report("erasing records", fraction), rows
        )
        if table is NetworkRow.__table__:
            self._touched.networks = len(changed.union(self._order.network_ids))
        elif changed:
            count = _COUNTED_AS.get(table.name, "other_records")
            setattr(self._touched, count, getattr(self._touched, count) + len(changed))
            self._save()

    def _erase_file(self, traces: Traces, blob_id: str) -> int | None:
        try:
            table = blobs.read_table(self._database, blob_id)
        except ApiError:  # its owner has let it go meanwhile
            return None
        left = table.filter(pa.array(~among(table["user"].combine_chunks(), traces.ids)))
        if len(left) < len(table):
            blobs.rewrite(self._database, blob_id, blobs.write_table(self._database, left))
            self._touched.tables += 1
        return len(left)

    def _attributes_of(self, network_id: str) -> Document | None:
        with self._database.read() as session:
            return session.scalar(select(NetworkRow.attributes).filter_by(id=network_id))

    def _drop_cached(self) -> None:
        """Other processes notice by themselves, in `app.jobs.housekeeping`."""
        services = self._services
        services.networks.discard(lambda _: True)
        try:
            for network_id in self._order.network_ids:
                IndexCache(services.redis, services.settings.index_cache).drop(network_id)
        except RedisError:
            self._touched.warnings.append(_NO_REDIS)

"""Prometheus metrics. Requests are counted by each process; the rest are read from the stores at each scrape."""

from __future__ import annotations

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
from redis import RedisError
from sqlalchemy import func, select

from app.core.database import UNAVAILABLE
from app.core.ids import now
from app.core.services import Services
from app.jobs.leases import count_workers
from app.jobs.tables import JobRow
from app.networks.index_cache import IndexCache
from app.webhooks.tables import DeliveryRow


class _StoredState(Collector):
    def __init__(self, services: Services) -> None:
        self._services = services

    def collect(self) -> Iterator[GaugeMetricFamily]:
        up = GaugeMetricFamily("seedbed_up", "Whether a store answered.", labels=["store"])
        for store, gauges in (("database", self._from_database), ("redis", self._from_redis)):
            try:
                yield from gauges()
                up.add_metric([store], 1)
            except (*UNAVAILABLE, RedisError):
                up.add_metric([store], 0)
        yield up

    def _from_database(self) -> list[GaugeMetricFamily]:
        jobs = GaugeMetricFamily("seedbed_jobs", "Jobs that have not expired.", labels=["kind", "status"])
        deliveries = GaugeMetricFamily("seedbed_deliveries", "Webhooks that have not expired.", labels=["status"])
        with self._services.database.read() as session:
            for gauge, labels in ((jobs, (JobRow.kind, JobRow.status)), (deliveries, (DeliveryRow.status,))):
                for *values, count in session.execute(select(*labels, func.count()).group_by(*labels)):
                    gauge.add_metric(values, count)
            oldest = session.scalar(select(func.min(JobRow.created_at)).filter_by(status="queued"))
            workers = count_workers(session, self._services.settings.lease_seconds)
        waited = (now() - oldest).total_seconds() if oldest else 0
        return [
            jobs,
            deliveries,
            GaugeMetricFamily("seedbed_workers", "Workers that are ready.", workers),
            GaugeMetricFamily("seedbed_oldest_queued_seconds", "The age of the oldest queued job.", waited),
        ]

    def _from_redis(self) -> list[GaugeMetricFamily]:
        size = IndexCache(self._services.redis, self._services.settings.index_cache).total_bytes()
        return [GaugeMetricFamily("seedbed_index_cache_bytes", "The size of the shared index cache.", size)]


class Metrics:
    def __init__(self, services: Services) -> None:
        self.registry = CollectorRegistry()
        self.registry.register(_StoredState(services))
        ProcessCollector(registry=self.registry)
        self._requests = Counter(
            "seedbed_http_requests", "Requests answered.", ["method", "route", "status"], registry=self.registry
        )
        self._seconds = Histogram(
            "seedbed_http_request_seconds",
            "Time to answer, with any `wait`.",
            ["method", "route"],
            registry=self.registry,
        )

    def count_request(self, method: str, route: str, status: int, seconds: float) -> None:
        self._requests.labels(method, route, status).inc()
        self._seconds.labels(method, route).observe(seconds)

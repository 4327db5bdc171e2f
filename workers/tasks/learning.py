"""Learning a network from cascades."""

from __future__ import annotations

import math

import numpy as np

from app.core.errors import invalid
from app.engine.errors import Refusal
from app.engine.learning.cascades import Cascades
from app.engine.learning.learn import Learned, learn
from app.ingest.cascades import CascadeTables, read_cascades
from app.ingest.options import CascadeOptions, ReadLimits
from app.ingest.tables import NetworkTables
from app.networks.learning_schemas import FittedPrior, HoldoutReport, Learning
from app.networks.learning_traits import traits_of
from app.networks.learning_upload import LearningOrder
from app.networks.origin import Origin
from app.networks.storage import write_network
from app.web.files import file_errors
from workers.tasks.networks import storing
from workers.work import Commit, Work


def learn_network(work: Work) -> Commit:
    order = LearningOrder.model_validate(work.lease.snapshot)
    limits = ReadLimits(decompressed_bytes=work.services.settings.max_decompressed)
    with work.downloaded(order.files) as paths, file_errors():
        options = CascadeOptions.from_form(order.options)
        log = read_cascades(paths["cascades"], paths.get("edges"), paths.get("users"), options, limits, work.report)
    cascades = Cascades(len(log.user_ids), log.offsets, log.adopters, log.times)
    uses_traits = order.parameters.uses_prior and log.links is not None
    traits, warnings = traits_of(log.attributes if uses_traits else {})
    try:
        learned = learn(cascades, log.links, order.parameters, work.runtime(work.index_store([])), traits)
    except Refusal as refusal:
        raise invalid(refusal.pointer, refusal.detail) from None
    work.report("storing", 0.95)
    network = write_network(
        work.services.database, order.name, _tables(log, learned, warnings), Origin(evidence=learned.evidence)
    )
    network.learning = _report(learned, log.time_unit).model_dump()
    return storing(network, order.visible_to)


def _tables(log: CascadeTables, learned: Learned, warnings: list[str]) -> NetworkTables:
    return NetworkTables(
        user_ids=log.user_ids,
        sources=learned.sources,
        targets=learned.targets,
        probability=learned.probability,
        shape=None if learned.rate is None else np.ones_like(learned.rate),
        scale=None if learned.rate is None else np.reciprocal(learned.rate),
        attributes=log.attributes,
        read_as=log.read_as,
        warnings=[*log.warnings, *warnings, *learned.warnings],
    )


def _report(learned: Learned, time_unit: str) -> Learning:
    settings = learned.settings
    return Learning(
        method=settings.method,
        time_unit=time_unit,
        window=settings.window,
        step=None if math.isinf(settings.step) else settings.step,
        min_support=settings.min_support,
        cascades=learned.cascades,
        adoptions=learned.adoptions,
        unexplained=learned.unexplained,
        organic=None if learned.organic is None else round(learned.organic, 6),  # as many places as a table takes
        prior=FittedPrior.model_validate(learned.prior, from_attributes=True) if learned.prior else None,
        holdout=HoldoutReport.model_validate(learned.holdout, from_attributes=True) if learned.holdout else None,
    )

"""Billing an upload of outcomes."""

from __future__ import annotations

from sqlalchemy.orm import Session

from app.allocations.hindsight import read_hindsight
from app.allocations.history import read_history, read_wave
from app.allocations.orders import AllocationOrder
from app.allocations.tables import AllocationRow
from app.billing.fitting import look_back
from app.billing.reading import Needs, read_outcomes
from app.billing.reports import read_reports
from app.billing.settling import add_outcomes, with_reports
from app.billing.upload import OutcomesOrder
from app.ingest.options import ReadLimits
from app.outcomes.schemas import Statement
from app.web.files import file_errors
from workers.work import Commit, Work


def bill_outcomes(work: Work) -> Commit:
    upload, services = OutcomesOrder.model_validate(work.lease.snapshot), work.services
    with services.database.read() as session:
        row = session.get_one(AllocationRow, upload.allocation_id)
        order, known = AllocationOrder.model_validate(row.terms), read_hindsight(session, row.id)
        history, wave = read_history(session, row.follows), read_wave(session, row)
    campaigns = [(campaign.id, campaign.terms.name) for campaign in order.campaigns]
    needs = Needs(
        acceptances=any(campaign.has_acceptance for campaign in wave.allocation.campaigns),
        referrers=any(campaign.pays_for == "referred" for campaign in wave.allocation.campaigns),
    )
    limits = ReadLimits(decompressed_bytes=services.settings.max_decompressed)
    with work.downloaded(upload.files) as paths, file_errors():
        rows = read_outcomes(paths["outcomes"], campaigns, needs, upload.options, limits, work.report)
        work.report("pricing", 0.3)
        reports = read_reports(services, order, history, wave, rows, upload.stand_in)
        wave = with_reports(history, wave, rows, reports)
    work.report("simulating", 0.5)
    hindsight = look_back(services, order, wave, known, work.runtime(work.index_store([])), upload.time_limit)
    work.report("billing", 0.9)

    def store(session: Session) -> Statement:  # only under the chain's lock is the statement final
        with file_errors():
            return add_outcomes(session, upload.allocation_id, rows, reports, hindsight)

    return store

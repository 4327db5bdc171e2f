"""Erasing users."""

from __future__ import annotations

from app.erasures.eraser import Eraser
from app.erasures.schemas import Erasure
from workers.work import Work


def erase_users(work: Work) -> Erasure:
    return Eraser(work.services, work.lease, work.report).run()

"""Acceptance as a table by `followers`, in bands that double."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal

import numpy as np

from app.allocations.user_arrays import in_wholes
from app.core.errors import ApiError
from app.core.schemas import to_millionths
from app.engine.arrays import Bools, Floats
from app.engine.fitting.acceptance import fit_acceptance
from app.selectors.population import FOLLOWERS_KEY, Population
from app.selectors.schemas import ChanceByUser, ChanceSegment, Range, Selector

Answers = Sequence[tuple[int, int]]  # for each band: how many were invited, and how many agreed

_MOST_BANDS = 32


def significant(value: float) -> float:
    """A fitted figure, to three digits and no finer than a table holds."""
    return round(float(f"{value:.3g}"), 6)


def _from(band: int) -> Selector:
    return {FOLLOWERS_KEY: Range(min=Decimal(2**band))}


class Bands:
    """A round's users by band. They are picked as any selector's are, so that a table means the same when sent back."""

    def __init__(self, population: Population) -> None:
        self._population = population.on_network(0)  # which keeps its warnings to itself
        self._of = np.zeros(len(population), np.int64)
        with suppress(ApiError):  # an attribute of that name need not hold numbers
            for band in range(1, _MOST_BANDS):
                if not (members := self._population.select(_from(band), "")).any():
                    break
                self._of += members
        self._count = int(self._of.max()) + 1

    def answers(self, invited: Sequence[int], agreed: Bools) -> list[tuple[int, int]]:
        counts = (np.bincount(self._of[list(invited)], own, self._count).astype(np.int64) for own in (None, agreed))
        return list(zip(*(own.tolist() for own in counts), strict=True))

    def table(self, stated: Floats | None, answers: Sequence[Answers]) -> Decimal | ChanceByUser:
        """The table that fits all of those answers, with the `stated` chances [users] as a start."""
        counts = np.zeros((self._count, 2))
        for own in answers:  # of any network, which may have had more bands
            np.add.at(counts, np.minimum(np.arange(len(own)), self._count - 1), np.reshape(own, (-1, 2)))
        sizes, start = np.bincount(self._of), np.ones(self._count)
        if stated is not None:
            start = np.where(sizes, np.bincount(self._of, stated) / np.maximum(sizes, 1), stated.mean())
        first, *others = (Decimal(str(significant(own))) for own in fit_acceptance(start, *counts.T))
        if stated is None and {first, *others} == {1}:
            return Decimal(1)  # which asks for no `accepted` rows
        segments = [ChanceSegment(where=_from(band), value=own) for band, own in enumerate(others, 1)]
        return ChanceByUser(default=first, segments=segments[::-1])

    def chances(self, table: Decimal | ChanceByUser) -> Floats | None:
        """[users], for what `table` gave."""
        if isinstance(table, Decimal):
            return None
        return in_wholes(self._population.tabulate(table, to_millionths, 0, "")[0])

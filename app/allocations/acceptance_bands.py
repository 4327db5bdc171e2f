"""Acceptance as a table by `followers`, in bands that double."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from app.allocations.history import Wave
from app.allocations.user_arrays import in_wholes
from app.core.errors import ApiError
from app.core.schemas import to_millionths
from app.engine.arrays import Bools, Floats, Ints
from app.engine.fitting.acceptance import fit_acceptance, with_band_means
from app.selectors.population import FOLLOWERS_KEY, Population
from app.selectors.schemas import ChanceByUser, ChanceSegment, Range, Selector

_MOST_BANDS = 32


class Answers(NamedTuple):
    invited: Ints  # the round's users
    agreed: Bools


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

    def answers(self, campaigns: Iterable[tuple[Wave, str]]) -> Answers:
        """To those campaigns' invitations. Committed seeds had agreed before, and withdrawn ones were never asked."""
        users, agreed = list[str](), list[bool]()
        for wave, campaign_id in campaigns:
            for seed, seeded in zip(wave.campaign(campaign_id).seeds, wave.ledgers[campaign_id].seeded, strict=False):
                if seed.user is not None and not (seed.committed or seed.withdrawn):
                    users.append(seed.user)
                    agreed.append(seeded)
        numbers = self._population.find(users).astype(np.int64)
        return Answers(numbers[numbers >= 0], np.array(agreed, np.bool_)[numbers >= 0])

    def table(self, stated: Floats | None, answers: Answers) -> Decimal | ChanceByUser:
        """The mean chances that fit those answers, with the `stated` ones [users] as a start."""
        if stated is None and answers.agreed.all():
            return Decimal(1)  # which asks for no `accepted` rows
        means = fit_acceptance(np.ones(len(self._of)) if stated is None else stated, self._of, *answers)
        first, *others = (Decimal(str(significant(own))) for own in means)
        segments = [ChanceSegment(where=_from(band), value=own) for band, own in enumerate(others, 1)]
        return ChanceByUser(default=first, segments=segments[::-1])

    def chances(self, stated: Floats | None, table: Decimal | ChanceByUser) -> Floats | None:
        """[users], for what `table` gave. Within a band they differ as the `stated` ones do."""
        if isinstance(table, Decimal):
            return None
        means = in_wholes(self._population.tabulate(table, to_millionths, 0, "")[0])
        return means if stated is None or stated.strides == (0,) else with_band_means(stated, self._of, means)

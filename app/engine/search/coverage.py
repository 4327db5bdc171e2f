"""Weighted coverage of RR sets by a campaign that spreads on its own, kept up to date as seeds come and go.

Every user's marginal gain is updated as sets are covered. That takes the place of lazy greedy (CELF) evaluation, whose
stale gains stop being upper bounds once local search removes a seed.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.engine.arrays import Bools, Floats, Floats32
from app.engine.kernels.jit import kernel
from app.engine.kernels.primitives import prefetch
from app.engine.sampling.estimators import Estimator
from app.engine.search.instance import Instance
from app.engine.search.table import PREFETCH_DISTANCE, SetTable

_LINE, _LINES_AHEAD = 16, 4  # members in a cache line; past these lines the processor fetches ahead by itself


class _Covered(NamedTuple):
    counts: NDArray[np.uint16]  # [sets]: the seeds in each
    seeded: Bools  # [positions]
    marginal_gains: Floats  # [positions]


class Coverage:
    """One estimator's coverage. `marginal_gains[user]` is the value of the sets with the user and no other seed.

    That is what adding the user would gain or, for a seed, what removing it would lose.
    """

    def __init__(self, instance: Instance, estimator: Estimator) -> None:
        table = instance.tables[estimator.collection]
        self.campaign, self.value, self.work = estimator.campaign, 0.0, 0
        gains = instance.singleton_spreads(estimator)
        self._covered = _Covered(np.zeros(table.sets, np.uint16), np.zeros(instance.width, np.bool_), gains)
        self.marginal_gains = gains[: len(instance.users)]
        self._table, self._weights, self._unit = table, instance.weights(estimator), instance.unit(estimator)
        if (phantom := instance.phantom(self.campaign)) is not None:
            self.change(self.campaign, phantom, True)

    def change(self, campaign: int, user: int, adding: bool) -> None:
        """Other campaigns' seeds change nothing."""
        if campaign == self.campaign:
            self.value += self._covered.marginal_gains[user] * (1 if adding else -1)
            self.work += _change(self._table, self._weights, self._unit, self._covered, user, adding)


@kernel
def _change(table: SetTable, weights: Floats32, unit: float, covered: _Covered, user: int, adding: bool) -> int:
    """Adds or removes a seed, and returns the members touched. A set is worth `unit` times its entry of `weights`."""
    offsets, members, user_offsets, user_sets = table.offsets, table.members, table.user_offsets, table.user_sets
    counts, seeded, marginal_gains = covered
    own_gain, step = marginal_gains[user], -unit if adding else unit
    work = user_offsets[user + 1] - user_offsets[user]
    seeded[user] = False
    end = user_offsets[user + 1]
    for entry in range(user_offsets[user], end):
        if entry + 2 * PREFETCH_DISTANCE < end:
            later = user_sets[entry + 2 * PREFETCH_DISTANCE]
            prefetch(counts, later)
            prefetch(offsets, later)
            prefetch(weights, min(later, len(weights) - 1))
            soon = np.uint32(user_sets[entry + PREFETCH_DISTANCE])
            if counts[soon] - (not adding) <= 1:
                start, stop = offsets[soon], offsets[soon + np.uint32(1)] + _LINE - 1
                for line in range(start, min(stop, start + _LINES_AHEAD * _LINE), _LINE):
                    prefetch(members, line)
        number = np.uint32(user_sets[entry])
        others = counts[number] - (not adding)
        counts[number] = others + adding
        if others > 1:
            continue
        first, last = np.uint64(offsets[number]), np.uint64(offsets[number + np.uint32(1)])
        change = step * weights[min(int(number), len(weights) - 1)]
        work += np.int64(last - first)
        if others == 0:
            for place in range(first, last):
                marginal_gains[np.uint32(members[place])] += change
        else:
            for place in range(first, last):
                if seeded[np.uint32(members[place])]:
                    marginal_gains[members[place]] += change
                    break
    marginal_gains[user], seeded[user] = own_gain, adding
    return int(work)

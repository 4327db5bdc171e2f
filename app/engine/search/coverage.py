"""One measure of a campaign that spreads on its own, kept up to date as seeds come and go."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from app.engine.arrays import Bools, Floats, Floats32, Ints32
from app.engine.jit import kernel
from app.engine.measures import Measure
from app.engine.primitives import prefetch
from app.engine.search.instance import Instance
from app.engine.search.table import LOOK_AHEAD

_LINE, _LINES_AHEAD = 16, 4  # members in a cache line; past these lines the processor fetches ahead by itself


class Coverage:
    """`margins[user]` is the value of the sets that hold the user and no other seed.

    That is what adding the user would gain or, for a seed, what removing it would lose.
    """

    def __init__(self, instance: Instance, measure: Measure) -> None:
        table = instance.tables[measure.pool]
        self.value = 0.0
        self.margins = instance.singles(measure)
        self.counts = np.zeros(table.sets, np.uint16)  # seeds in each set
        self.work = 0
        self._seeded = np.zeros(len(instance.users), np.bool_)
        self._table = (table.offsets, table.members, table.user_offsets, table.user_sets, instance.weights(measure))
        self._unit = instance.unit(measure)

    def change(self, user: int, adding: bool) -> None:
        self.value += self.margins[user] if adding else -self.margins[user]
        self.work += _change(*self._table, self._unit, self.counts, self._seeded, self.margins, user, adding)


@kernel
def _change(
    offsets: Ints32,
    members: Ints32,
    user_offsets: Ints32,
    user_sets: Ints32,
    weights: Floats32,
    unit: float,
    counts: NDArray[np.uint16],
    seeded: Bools,
    margins: Floats,
    user: int,
    adding: bool,
) -> int:
    own_margin, step = margins[user], -unit if adding else unit
    work = user_offsets[user + 1] - user_offsets[user]
    seeded[user] = False
    end = user_offsets[user + 1]
    for entry in range(user_offsets[user], end):
        if entry + 2 * LOOK_AHEAD < end:
            later = user_sets[entry + 2 * LOOK_AHEAD]
            prefetch(counts, later)
            prefetch(offsets, later)
            prefetch(weights, min(later, len(weights) - 1))
            soon = np.uint32(user_sets[entry + LOOK_AHEAD])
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
                margins[np.uint32(members[place])] += change
        else:
            for place in range(first, last):
                if seeded[np.uint32(members[place])]:
                    margins[members[place]] += change
                    break
    margins[user], seeded[user] = own_margin, adding
    return int(work)

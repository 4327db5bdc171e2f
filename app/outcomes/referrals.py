"""Who brought whom in, and whose referrers lead back to a seed. It is personal, and is never shown."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from app.engine.arrays import Bools, Ints

STRANGER = -1  # a referrer whose id is not kept, since no network of the chain has it


def _none() -> Ints:
    return np.zeros(0, np.int64)


def _graph(sources: Ints, targets: Ints, nodes: int) -> csr_array:
    return csr_array((np.ones(len(sources)), (sources, targets)), shape=(nodes, nodes))


@dataclass(frozen=True, eq=False)
class Referrals:
    """Both arrays are [pairs], and hold places in a ledger. So an erasure that takes an entry's id takes it here."""

    adopters: Ints = field(default_factory=_none)
    referrers: Ints = field(default_factory=_none)

    def __len__(self) -> int:
        return len(self.adopters)

    def only(self, pairs: Bools) -> Referrals:
        return Referrals(self.adopters[pairs], self.referrers[pairs])

    def moved_to(self, places: Ints) -> Referrals:
        return Referrals(places[self.adopters], np.where(self.referrers == STRANGER, STRANGER, places[self.referrers]))

    def plus(self, more: Referrals) -> Referrals:
        """Each pair once, sorted by adopter. To name oneself says nothing."""
        adopters, referrers = np.append(self.adopters, more.adopters), np.append(self.referrers, more.referrers)
        keys = np.sort((adopters << 32 | referrers - STRANGER)[adopters != referrers])
        keys = keys[np.diff(keys, prepend=-1) != 0]
        return Referrals(keys >> 32, (keys & 0xFFFFFFFF) + STRANGER)

    def counts(self, entries: int) -> Ints:
        """[entries]: how many referrers each has."""
        return np.bincount(self.adopters, minlength=entries)

    def leading_to(self, origins: Bools) -> Bools:
        """[entries]: the origins, and those whose every line of referrers ends at one.

        Where rows disagree, either may be the true one. So this finds the lines that end elsewhere or run in a circle,
        and everybody who descends from those.
        """
        nowhere = len(origins)  # a further node, from which they all hang
        open_ = self.only(~origins[self.adopters])
        referrers = np.where(open_.referrers == STRANGER, nowhere, open_.referrers)
        _, circles = connected_components(_graph(referrers, open_.adopters, nowhere + 1), connection="strong")
        ends = np.flatnonzero((~origins & (open_.counts(nowhere) == 0)) | (np.bincount(circles)[circles[:-1]] > 1))
        lines = _graph(np.append(referrers, np.full(len(ends), nowhere)), np.append(open_.adopters, ends), nowhere + 1)
        leads = np.ones(nowhere + 1, np.bool_)
        leads[breadth_first_order(lines, nowhere, return_predecessors=False)] = False
        return leads[:-1]

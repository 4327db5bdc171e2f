"""A linear function that lies above the rivals' revenue everywhere, and knows that the first seed in a set wins it.

Each set has a threshold t >= 0, and each of its members r a blocking multiplier m(r) >= 0. With T(r) = t plus the m of
the members before r, and w(i) what campaign i pays for the set, any allocation is paid at most

    t  +  sum over the members r of m(r)  +  sum over its seeds (i, r) of [max(0, w(i) - T(r)) - m(r)].

docs/certificate.md derives it. Validity never depends on how t and m were found.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.engine.arrays import Floats, Floats32, Ints, Ints32, Matrix, Matrix32
from app.engine.bounds.thresholds import blocks_of
from app.engine.kernels.jit import kernel
from app.engine.search.instance import Instance
from app.engine.search.rivalry import bids_of
from app.engine.search.table import SetTable

# Members with less get no multiplier of their own. A long run of them would all move as one, and overshoot.
_LEAST_SHARE = 0.02
_LONG_SET = 32  # members; tuned on the rounds of `benchmarks.khan`


class _Payments(NamedTuple):
    """What is paid for each kind of root. Roots for which every rival pays the same as for another are one kind."""

    kind_of_set: Ints32  # [sets]
    full: Matrix32  # [kinds, rivals]: before the factors
    lowest: Floats  # [kinds]; 0 where sets are timed, since a late seed pays nothing
    highest: Floats  # [kinds]
    counts: Ints  # [kinds]: how many rivals pay more than the lowest
    bidders: NDArray[np.uint64]  # [kinds, rivals]: those first
    prices: Matrix  # [kinds, rivals]: in the same order
    tiers: Ints  # [rivals], as in `Bids`


class _RivalStep(NamedTuple):
    shares: Matrix32  # [1 + rivals, users]: their sum, then each rival's
    size: float  # as a share of a set's highest payment; 0 to start from the allocation instead
    blocking: bool  # false where the order of the members cannot be trusted
    tally: bool  # whether to estimate what the shares earn


class _Multipliers(NamedTuple):
    thresholds: Floats32  # [sets]
    blocking: Floats32  # [members]


def _kinds(root_weights: Matrix32) -> tuple[Matrix32, Ints32]:
    """The distinct rows, and each root's place among them."""
    rows = root_weights.view(np.dtype((np.void, root_weights.strides[0]))).ravel()
    _, firsts, places = np.unique(rows, return_index=True, return_inverse=True)
    return root_weights[firsts], places.astype(np.int32)


class RivalThresholds:
    """`scores` [rivals, users] and `total` bound the sum of the rivals' revenues, each times its factor."""

    def __init__(
        self, instance: Instance, classes: list[list[int]], shares: Matrix, factors: Floats, tally: bool
    ) -> None:
        """`shares` [rivals, users] is a good allocation to start from. With `tally`, `earned` [rivals] is kept too.

        Each of the symmetry `classes` counts as one rival.
        """
        estimators = [instance.estimators.revenue[alike[0]] for alike in classes]
        self._phantoms = instance.phantom_shares(classes)
        table, bids = instance.tables[estimators[0].collection], bids_of(instance, estimators)
        self._table, self._unit, self._runtime, self._tally = table, bids.unit, instance.runtime, tally
        self._blocking = not instance.problem.has_fatigue  # fatigue lets one rival overtake another
        self._multipliers = _Multipliers(np.zeros(table.sets, np.float32), np.zeros(len(table.members), np.float32))
        self._blocks = blocks_of(table, shares.size // 2)
        self._full, kind_of_root = _kinds(bids.root_weights)
        self._kind_of_set, self._tiers = kind_of_root[np.minimum(table.roots, len(kind_of_root) - 1)], bids.tiers
        self._factors, self._prices = factors, self._prices_at(factors)
        self._alone = _sets_of_one(table, self._prices, instance.width) * bids.unit
        self._contested = np.flatnonzero(np.diff(table.offsets) > 1).astype(np.uint32)
        self.step(shares, factors, 0.0)

    def _prices_at(self, factors: Floats) -> _Payments:
        paid = self._full * factors
        lowest, bidders = paid.min(axis=1) * (len(self._table.tiers) == 0), np.argsort(-paid, axis=1, kind="stable")
        counts, prices = np.count_nonzero(paid > lowest[:, None], axis=1), np.take_along_axis(paid, bidders, 1)
        highest, ranked = paid.max(axis=1), bidders.astype(np.uint64)
        return _Payments(self._kind_of_set, self._full, lowest, highest, counts, ranked, prices, self._tiers)

    def step(self, shares: Matrix, factors: Floats, size: float) -> None:
        if not np.array_equal(factors, self._factors):
            self._factors, self._prices = factors, self._prices_at(factors)
        users, shares = shares.shape[1], np.hstack([shares, self._phantoms])
        step = _RivalStep(np.vstack([shares.sum(axis=0), shares]).astype(np.float32), size, self._blocking, self._tally)

        def move(block: Ints) -> tuple[float, Matrix, Floats]:
            first, end = np.searchsorted(self._contested, block.astype(np.uint32))
            return _move(self._table, self._prices, step, self._multipliers, self._contested[first:end])

        sums = zip(*self._runtime.map(move, self._blocks), strict=True)
        total, scores, earned = (sum(own) * self._unit for own in sums)
        scores = scores[0] + scores[1:] + self._alone * factors[:, None]
        self.total: float = total + float((scores[:, users:] * self._phantoms).sum())
        self.scores: Matrix = np.ascontiguousarray(scores[:, :users])
        self.earned: Floats = earned + (self._alone * shares).sum(axis=1) if self._tally else earned


@kernel
def _sets_of_one(table: SetTable, paid: _Payments, users: int) -> Matrix:
    """[rivals, users]: the payments for sets with one member. They are linear as they are, and need no multiplier."""
    offsets, members, tiers, _, repeats, _, _, _ = table
    sums = np.zeros((users, len(paid.tiers)))
    for number in range(len(offsets) - 1):
        place, copies = offsets[number], repeats[number] if len(repeats) else 1.0
        for rival in range(len(paid.tiers) if offsets[number + 1] == place + 1 else 0):
            if not len(tiers) or tiers[place] <= paid.tiers[rival]:
                sums[members[place], rival] += copies * np.float64(paid.full[paid.kind_of_set[number], rival])
    return sums.T.copy()


@kernel
def _move(
    table: SetTable, paid: _Payments, step: _RivalStep, multipliers: _Multipliers, sets: NDArray[np.uint32]
) -> tuple[float, Matrix, Floats]:
    """Takes a subgradient step on these sets, and adds them up afresh.

    Returns their constant part, their scores and what each rival earns if users are seeded at random by their shares.
    Row 0 of the scores [1 + rivals, users] is at each set's lowest payment, and the others are what a rival's own adds
    to it. So a set touches only the rows of the rivals that pay more.
    """
    offsets, members, tiers, _, repeats, _, _, _ = table
    kind_of_set, full, lowests, highests, counts, bidders, prices, rival_tiers = paid
    shares, size, may_block, tally = step
    thresholds, blocking = multipliers
    rivals, timed, total, one = len(rival_tiers), len(tiers) > 0, 0.0, np.uint64(1)
    scores, earned = np.zeros(shares.shape), np.zeros(rivals)
    for number in sets:
        start, end = np.uint64(offsets[number]), np.uint64(offsets[number + one])
        kind, copies = np.uint32(kind_of_set[number]), repeats[number] if len(repeats) else 1.0
        lowest, highest, count = lowests[kind], highests[kind], counts[kind]

        unclaimed = copies
        for entry in range(start, end if tally else start):
            user = np.uint32(members[entry])
            for rival in range(rivals if shares[0, user] else 0):
                if not timed or tiers[entry] <= rival_tiers[rival]:
                    earned[rival] += unclaimed * shares[1 + rival, user] * full[kind, rival]
            unclaimed *= 1 - shares[0, user]
            if unclaimed < 0.01 * copies:
                break

        # Forwards to where T passes the highest payment, then backwards: each multiplier moves by what is claimed
        # behind its member, plus the member's own share, less 1.
        level, stop, claims, stride = np.float64(thresholds[number]), start, 0.0, size * highest
        while stop < end and level < highest:
            level += blocking[stop]
            stop += one
        # The steps of all members add up in T. In a long set they would swing it to and fro, and never settle.
        place, damping = stop, min(1.0, _LONG_SET / np.float64(end - start)) ** 2
        while place > start:
            place -= one
            user = np.uint32(members[place])
            share, old = shares[0, user], blocking[place]
            if share < _LEAST_SHARE and old == 0:
                continue
            level -= old
            blocking[place] = min(max(old + damping * stride * (share + claims - 1), 0.0), highest) * may_block
            if lowest > level:
                claims += share
            else:
                for bidder in range(count):
                    if prices[kind, bidder] > level and (
                        not timed or tiers[place] <= rival_tiers[bidders[kind, bidder]]
                    ):
                        claims += shares[bidders[kind, bidder] + one, user]
        thresholds[number] = min(max(thresholds[number] + stride * (claims - 1), 0.0), highest)
        for entry in range(start, start if size else end):  # at the start: half of the payment, at the first seed
            if shares[0, np.uint32(members[entry])] > 0.5:
                blocking[entry] = 0.5 * highest * may_block * damping
                thresholds[number] = 0.5 * highest * (1 - may_block * damping)
                break

        level, place = np.float64(thresholds[number]), start
        while place < end and level < highest:
            # Only as much of a multiplier is used as takes T to the highest payment. The rest is kept for later steps.
            user, own = np.uint32(members[place]), min(np.float64(blocking[place]), (highest - level) * (1 + 1e-9))
            shared = max(lowest - level, 0.0)
            scores[0, user] += copies * (shared - own)
            for bidder in range(count):
                if prices[kind, bidder] > level and (not timed or tiers[place] <= rival_tiers[bidders[kind, bidder]]):
                    scores[bidders[kind, bidder] + one, user] += copies * (prices[kind, bidder] - level - shared)
            level += own
            place += one
        total += copies * level
    return total, scores, earned

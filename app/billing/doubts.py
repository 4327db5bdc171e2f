"""What is taken off a bill because, after an erasure, two things may be one user and nothing is left to tell.

The service keeps no list of erased ids. So a row that fits no entry may speak of an erased one, and an id that came
after an erasure may be the erased user come back. Each such doubt names the entries that it may touch, and how many at
most. The dearest of them go unbilled, so the bill is never above the true one.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from app.engine.arrays import Bools, Floats, Ints
from app.outcomes.ledger import Ledger

Earlier = list[tuple[Ledger, float]]  # the ledgers whose adopters cannot adopt again, each with when it was solved


@dataclass(frozen=True, eq=False)
class Unbilled:
    """The entries that are left off a bill. Each array is [entries]."""

    seeds: Bools  # whose cost is not billed
    adopters: Bools  # whose payment is not


def _dearest(amounts: Ints, billed: Bools, doubts: list[tuple[Bools, int]]) -> Bools:
    touched, most = np.zeros_like(billed), 0
    for entries, count in doubts:
        if count:
            touched |= entries & billed
            most += min(count, int((entries & billed).sum()))
    places, dearest = np.flatnonzero(touched), np.zeros_like(billed)
    dearest[places[np.argsort(-amounts[places], kind="stable")[:most]]] = True
    return dearest


def may_have_accepted(ledger: Ledger) -> int:
    """How many erased seeds an unmatched `accepted` may speak of. They are not billed, but may have adopted."""
    return min(ledger.unmatched.accepted, int((ledger.erased & ledger.silent).sum()))


def _erased_before(ledger: Ledger, earlier: Earlier) -> Iterator[Floats]:
    """When each user was erased who would not be billed, or at another price, if it came back."""
    yield ledger.erased_at[(ledger.adopted & ledger.new) | ledger.pinned]
    for each, solved_at in earlier:
        yield each.erased_at[(each.adopted & each.new) | (each.pinned & each.named)]
        yield np.full(each.unmatched.adopted + may_have_accepted(each), solved_at)


def _arrived_before(earlier: Earlier) -> Iterator[Floats]:
    """Since when each adopter of an earlier wave has been known."""
    yield np.zeros(0)
    for each, _ in earlier:
        yield each.known_since[each.adopted]
        yield np.full(each.unmatched.adopted + may_have_accepted(each), each.unmatched.uploaded_at)


def unbilled(ledger: Ledger, earlier: Earlier, paid: Bools) -> Unbilled:
    """`paid` are the adopters that the campaign would pay for if there were no doubt."""
    rows = ledger.unmatched
    meant = ledger.erased_at < rows.uploaded_at
    declines = (ledger.may_have_declined, rows.declined)
    erasures, arrivals = np.concatenate([*_erased_before(ledger, earlier)]), np.concatenate([*_arrived_before(earlier)])
    come_back = ledger.known_since > erasures.min(initial=np.inf)
    came_back_earlier = ledger.erased_at < arrivals.max(initial=0)
    doubts = [
        declines,
        (meant & ledger.reported, rows.early),
        (meant & ledger.reported & np.isnan(ledger.elapsed), rows.late),
        (come_back, int((erasures < ledger.known_since.max(initial=0)).sum())),
        (came_back_earlier, int((arrivals > ledger.erased_at.min(initial=np.inf)).sum())),
    ]
    return Unbilled(_dearest(ledger.cost, ledger.seeded, [declines]), _dearest(ledger.payment, paid, doubts))

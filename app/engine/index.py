"""An index is an endless, fixed sequence of ordered RR sets, cut into shards. This is its form and its store."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, Protocol

import numpy as np

from app.engine.arrays import Bools, Floats, Floats32, Ints32, Matrix32
from app.engine.model.network import Model, Network

# Raise this whenever a spec would give other sets than before.
INDEX_FORMAT = 4

FIRST_SHARD_SETS = 64
FULL_SHARD_SETS = 65_536
_SMALL_SHARDS = (FULL_SHARD_SETS // FIRST_SHARD_SETS).bit_length()

Purpose = Literal["selection", "forecast", "probe"]  # probes choose sentinels, and are never stored
# What an unprompted adopter does to a set. `won`: only its phantom is kept, since no seed can add anything.
# `blocked`: the set ends there. `open`: it goes on, since fatigue may let those behind overtake it.
Ending = Literal["won", "blocked", "open"]


def sets_before(shard: int) -> int:
    """Shards double in size up to the full one, so that a network of huge cascades can stop at a few sets."""
    if shard <= _SMALL_SHARDS:
        return (FIRST_SHARD_SETS << shard) // 2 if shard else 0
    return (shard - _SMALL_SHARDS + 1) * FULL_SHARD_SETS


def shards_for(sets: int) -> int:
    """The fewest leading shards that hold this many sets."""
    if sets > FULL_SHARD_SETS:
        return _SMALL_SHARDS - 1 + -(-sets // FULL_SHARD_SETS)
    return next(shard for shard in range(_SMALL_SHARDS + 1) if sets_before(shard) >= sets)


@dataclass(frozen=True, eq=False)
class People:
    """Who would agree to be a seed, and who adopts unprompted. `sampling/people.py` says what that does to a set."""

    acceptance: Floats32  # [users or 1]
    organic: Matrix32  # as `Problem.unprompted_chances`; it has no columns if nobody does
    ending: Ending

    @property
    def phantoms(self) -> int:
        return int(self.organic.shape[1])

    @cached_property
    def digest(self) -> bytes:
        shapes = repr((self.acceptance.shape, self.organic.shape, self.ending)).encode()
        return hashlib.sha256(shapes + self.acceptance.tobytes() + self.organic.tobytes()).digest()


@dataclass(frozen=True, eq=False)
class IndexSpec:
    """All that decides an index's content. Its arrays have an entry for each user of the network."""

    network: Network
    model: Model
    deadline: float | None = None
    random_seed: int = 0
    purpose: Purpose = "selection"
    roots: Floats | None = None  # each user's chance to be a set's root; None: equal chances
    timed: bool = False  # whether shards carry `times`
    # Under `lt`, below 1: sets that contain those of every fatigue down to this factor.
    least_fatigue: float = 1.0
    kept: Bools | None = None  # where few users can be seeds, only they and the root are stored
    sentinels: Bools | None = None  # under `ic`, a set that holds one of these is cut down to its root and the first
    # Users with equal chances take turns as roots, in one random order. Chernoff's bounds hold for that too.
    in_turn: bool = False
    tilt: float = 0.0  # above 0, importance sampling of sets that hold a `kept` user; not with `in_turn`
    people: People | None = None

    @property
    def phantoms(self) -> int:
        return self.people.phantoms if self.people else 0

    @cached_property
    def stream_key(self) -> str:
        """Seeds the sampling. It goes by the network's content, so a second upload of a file gives the same seeds."""
        deadline = None if self.deadline is None else float(self.deadline)
        fields = (self.network.digest(), self.model, deadline, self.random_seed, self.purpose)
        digest = hashlib.sha256(repr((*fields, self.timed, self.least_fatigue)).encode())
        digest.update(b"in turn" * self.in_turn + (f"tilt {self.tilt}".encode() if self.tilt else b""))
        for name, array in (("roots", self.roots), ("kept", self.kept), ("stops", self.sentinels)):
            if array is not None:
                digest.update(name.encode() + array.tobytes())
        digest.update(self.people.digest if self.people else b"")
        return digest.hexdigest()

    @cached_property
    def key(self) -> str:
        """Hexadecimal. Equal keys mean equal sets."""
        return hashlib.sha256(repr((INDEX_FORMAT, self.network.key, self.stream_key)).encode()).hexdigest()[:32]


@dataclass(frozen=True, eq=False)
class Shard:
    """Set j is `members[offsets[j]:offsets[j + 1]]`: its root, then users in the order in which they reach it.

    With `People` a set may lack its root, so those are in `roots`, and the sets that have no member are only counted.
    """

    offsets: Ints32
    members: Ints32
    times: Floats32  # how long each member takes to reach the root; empty unless the spec is timed
    roots: Ints32 = field(default_factory=lambda: np.empty(0, np.int32))
    empty_sets: int = 0

    @property
    def sets(self) -> int:
        return len(self.offsets) - 1 + self.empty_sets

    @property
    def nbytes(self) -> int:
        return self.offsets.nbytes + self.members.nbytes + self.times.nbytes + self.roots.nbytes


Sampler = Callable[[Sequence[int]], list[Shard]]


class IndexStore(Protocol):
    """A cache of shards. Workers share one in Redis."""

    def fetch(self, spec: IndexSpec, numbers: Sequence[int], sample: Sampler) -> tuple[list[Shard], int]:
        """The numbered shards in order, and how many of them were there already.

        `sample` makes missing ones on all of the runtime's threads. It may be called several times, and what it raises
        must pass through.
        """


class MemoryStore:
    """Keeps every shard for as long as it lives."""

    def __init__(self) -> None:
        self._shards: dict[tuple[str, int], Shard] = {}

    def fetch(self, spec: IndexSpec, numbers: Sequence[int], sample: Sampler) -> tuple[list[Shard], int]:
        missing = [number for number in numbers if (spec.key, number) not in self._shards]
        self._shards.update(zip(((spec.key, number) for number in missing), sample(missing), strict=True))
        return [self._shards[spec.key, number] for number in numbers], len(numbers) - len(missing)

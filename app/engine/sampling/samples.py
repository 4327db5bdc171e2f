"""Gets shards through the store, within the memory and the time allowed, and keeps count of how."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Sequence

from app.engine.errors import MemoryFull
from app.engine.index import FULL_SHARD_SETS, IndexSpec, Sampler, Shard, sets_before, shards_for
from app.engine.model.result import CacheUse
from app.engine.runtime import Clock, Runtime
from app.engine.sampling.shards import sample_shards

SHARDS_AT_ONCE = 32  # more keep more threads busy, and a forecast holds that many in memory

# The sizes, in shards, that a selection sample can have. The certificate's risk is shared among them.
LEVELS: tuple[int, ...] = (
    *range(1, shards_for(FULL_SHARD_SETS) + 1),
    *(shards_for(FULL_SHARD_SETS * factor << power) for power in range(14) for factor in (2, 3)),
)


def level_for(sets: float) -> int:
    """The smallest level that holds this many sets, or the largest of all."""
    return next((level for level in LEVELS if sets_before(level) >= sets), LEVELS[-1])


def level_within(sets: float) -> int:
    """The largest level that holds at most this many sets, or the smallest of all."""
    return max((level for level in LEVELS if sets_before(level) <= sets), default=LEVELS[0])


class Samples:
    """One job's source of shards. It counts the sets, the seconds and the cache hits that the result reports."""

    def __init__(self, runtime: Runtime, clock: Clock) -> None:
        self.runtime, self.clock = runtime, clock
        self.seconds = 0.0
        self._found = self._sampled = 0
        self._seen: dict[tuple[str, int], int] = {}

    @property
    def sets(self) -> int:
        return sum(self._seen.values())

    @property
    def cache_use(self) -> CacheUse:
        return "miss" if not self._found else "extended" if self._sampled else "hit"

    def batches(self, spec: IndexSpec, numbers: range, byte_limit: float = math.inf) -> Iterator[list[Shard]]:
        """A few shards at a time. `byte_limit` is on them all, so it means the same whatever was cached."""
        for start in range(0, len(numbers), SHARDS_AT_ONCE):
            self.clock.stops_essential_work()
            batch, began = numbers[start : start + SHARDS_AT_ONCE], time.perf_counter()
            try:
                shards, found = self.runtime.store.fetch(spec, batch, self._sampler(spec, byte_limit))
            finally:
                self.seconds += time.perf_counter() - began
            met_before = sum((spec.key, number) in self._seen for number in batch)
            self._found += max(0, found - met_before)
            self._sampled += len(batch) - found
            self._seen.update({(spec.key, n): shard.sets for n, shard in zip(batch, shards, strict=True)})
            byte_limit -= sum(shard.nbytes for shard in shards)
            if byte_limit < 0:
                raise MemoryFull
            yield shards

    def _sampler(self, spec: IndexSpec, byte_limit: float) -> Sampler:
        """The limit is on all of its calls together."""

        def sample(numbers: Sequence[int]) -> list[Shard]:
            nonlocal byte_limit
            shards = sample_shards(spec, numbers, self.runtime, self.clock.stops_essential_work, byte_limit)
            byte_limit -= sum(shard.nbytes for shard in shards)
            return shards

        return sample


class SelectionSample:
    """The sample that seeds are chosen on: `shards[collection]` holds the first `level` shards of each."""

    def __init__(self, collections: Sequence[IndexSpec], samples: Samples) -> None:
        self._collections, self.source = collections, samples
        self.shards: list[list[Shard]] = [[] for _ in collections]
        self.level = 0

    @property
    def sets(self) -> int:
        """In each collection."""
        return sets_before(self.level)

    @property
    def nbytes(self) -> int:
        return sum(shard.nbytes for shards in self.shards for shard in shards)

    def batches(self, spec: IndexSpec, numbers: range, byte_limit: float = math.inf) -> Iterator[list[Shard]]:
        """As `Samples.batches`, but the shards that are held here need not be in the store."""
        held = next(
            (own for known, own in zip(self._collections, self.shards, strict=True) if known.key == spec.key), []
        )
        if own := held[numbers.start : numbers.stop]:
            yield own
        yield from self.source.batches(spec, numbers[len(own) :], byte_limit)

    def listed(self, spec: IndexSpec, numbers: range, byte_limit: float = math.inf) -> list[Shard]:
        return [shard for batch in self.batches(spec, numbers, byte_limit) for shard in batch]

    def grow(self, level: int, byte_limit: float) -> None:
        """Extends every collection to `level` shards. If the time or the memory runs out, none is extended."""
        room, added = byte_limit - self.nbytes, []
        for spec in self._collections:
            added.append(self.listed(spec, range(self.level, level), room))
            room -= sum(shard.nbytes for shard in added[-1])
        self.shards = [old + new for old, new in zip(self.shards, added, strict=True)]
        self.level = level

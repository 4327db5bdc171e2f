"""Gets shards through the store, within the memory and the time allowed, and keeps count of how."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Sequence

from app.engine.errors import MemoryFull
from app.engine.index import FULL_SHARD_SETS, IndexSpec, Sampler, Shard, sets_before, shards_for
from app.engine.model.result import CacheUse
from app.engine.runtime import Clock, Runtime
from app.engine.sampling.collection import RRCollection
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


class ShardSource:
    """One job's source of shards. It counts the sets, the seconds and the cache hits that the result reports."""

    def __init__(self, runtime: Runtime, clock: Clock) -> None:
        self.runtime, self.clock = runtime, clock
        self.seconds = 0.0
        self.held: dict[str, RRCollection] = {}  # by index key: the selection sample, which need not be in the store
        self._found = self._sampled = 0
        self._seen: dict[tuple[str, int], int] = {}

    @property
    def sets(self) -> int:
        return sum(self._seen.values())

    @property
    def cache_use(self) -> CacheUse:
        return "miss" if not self._found else "extended" if self._sampled else "hit"

    def batches(self, spec: IndexSpec, numbers: range, byte_limit: float = math.inf) -> Iterator[RRCollection]:
        """A few shards at a time. `byte_limit` is on all but the held ones, whether they were cached or not."""
        if spec.key in self.held and (own := self.held[spec.key][numbers.start : numbers.stop]).shards:
            yield own
            numbers = numbers[own.shards :]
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
            yield RRCollection(shards, self.runtime)

    def _sampler(self, spec: IndexSpec, byte_limit: float) -> Sampler:
        """The limit is on all of its calls together."""

        def sample(numbers: Sequence[int]) -> list[Shard]:
            nonlocal byte_limit
            shards = sample_shards(spec, numbers, self.runtime, self.clock.stops_essential_work, byte_limit)
            byte_limit -= sum(shard.nbytes for shard in shards)
            return shards

        return sample

    def collection(self, spec: IndexSpec, numbers: range, byte_limit: float = math.inf) -> RRCollection:
        return sum(self.batches(spec, numbers, byte_limit), RRCollection((), self.runtime))

    def hold(self, specs: Sequence[IndexSpec], level: int, byte_limit: float) -> list[RRCollection]:
        """The first `level` shards of each. They stay in memory, unless the time or the memory runs out first."""
        room, grown = byte_limit - sum(own.nbytes for own in self.held.values()), []
        for spec in specs:
            old = self.held.get(spec.key, RRCollection((), self.runtime))[:level]
            grown.append(old + self.collection(spec, range(old.shards, level), room))
            room -= grown[-1].nbytes - old.nbytes
        self.held = {spec.key: own for spec, own in zip(specs, grown, strict=True)}
        return grown

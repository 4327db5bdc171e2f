"""What every diffusion model's reverse search shares: its inputs, its output buffers, and growing those."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from app.engine.arrays import Bools, Floats32, Ints32
from app.engine.checkpoints import checkpoint
from app.engine.errors import MemoryFull
from app.engine.index import IndexSpec, Shard
from app.engine.kernels.jit import kernel
from app.engine.kernels.primitives import stream_for
from app.engine.sampling.people import unprompted_of, with_people

MOST_MEMBERS = 2**31 - 1  # a shard's offsets are 32-bit
_FIRST_ROOM = 1 << 20  # members for one kernel call, between which the clock and the memory are checked


class Roots(NamedTuple):
    """The sets to sample. Their numbers in the index and the stream decide all that is drawn for them."""

    users: Ints32  # [sets]
    stream: np.uint64
    first_set: int


class SetBuffers(NamedTuple):
    """Where a kernel writes its sets, laid out as in a `Shard`."""

    offsets: Ints32  # [sets + 1]
    members: Ints32
    times: Floats32  # as long as `members`, or empty


def stream_of(spec: IndexSpec, use: str) -> np.uint64:
    # Different indexes must be independent, which the bounds on their sum rely on.
    return stream_for(use, spec.stream_key)


class ReverseSearch(ABC):
    """One thread's sampler for one index. Its scratch space doubles whenever not even one more set fits."""

    def __init__(self, spec: IndexSpec) -> None:
        self.spec = spec
        self._stream, self._unprompted = stream_of(spec, "edges"), unprompted_of(spec)
        self.make_room(_FIRST_ROOM // 4 if spec.model == "continuous" else _FIRST_ROOM)  # its members take longer

    def make_room(self, entries: int) -> None:
        self._members = np.empty(entries, np.int32)
        self._times = np.empty(entries if self.spec.timed else 0, np.float32)

    @abstractmethod
    def search(self, roots: Roots, buffers: SetBuffers) -> int:
        """Samples a set for each root until the buffers are full, and returns how many sets it finished."""

    def next_piece(self, users: Ints32, first_set: int) -> Shard:
        """The sets of as many of these roots as fit, and at least one."""
        roots, offsets = Roots(users, self._stream, first_set), np.empty(len(users) + 1, np.int32)
        while not (sets := self.search(roots, SetBuffers(offsets, self._members, self._times))):
            if 2 * len(self._members) > MOST_MEMBERS:
                raise MemoryFull
            checkpoint()
            self.make_room(2 * len(self._members))
        offsets = offsets[: sets + 1].copy()
        if people := self.spec.people:
            found = Shard(offsets, self._members[: offsets[-1]], self._times[: offsets[-1]])
            return with_people(self.spec, people, found, first_set)
        if self.spec.kept is not None:
            _drop_unkept(self.spec.kept, offsets, self._members, self._times)
        return Shard(offsets, self._members[: offsets[-1]].copy(), self._times[: offsets[-1]].copy())


@kernel
def _drop_unkept(kept: Bools, offsets: Ints32, members: Ints32, times: Floats32) -> None:
    """Cuts each set down, in place, to its root and its members that are `kept` [users]."""
    filled = first = 0
    for number in range(1, len(offsets)):
        for entry in range(first, offsets[number]):
            members[filled] = members[entry]
            if len(times):
                times[filled] = times[entry]
            filled += entry == first or kept[members[entry]]
        first, offsets[number] = offsets[number], filled

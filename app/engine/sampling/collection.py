"""An RR collection as a solve sees it: its size, and the answers to questions that are put to each shard."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from app.engine.arrays import Floats
from app.engine.index import Shard
from app.engine.runtime import Runtime

Answer = TypeVar("Answer")

# Sums over users are made in up to this many runs, each with at least this many members for each user. They do not
# go by the number of threads, which must not change the rounding.
_MOST_RUNS, _MEMBERS_PER_SUM = 4, 32


class RRCollection:
    """Consecutive shards of one index. The questions are in `questions.py`."""

    def __init__(self, shards: Sequence[Shard], runtime: Runtime) -> None:
        self._shards, self._runtime, self.shards = list(shards), runtime, len(shards)
        self.sets, self.nbytes = sum(shard.sets for shard in shards), sum(shard.nbytes for shard in shards)
        self.members = sum(len(shard.members) for shard in shards)

    @property
    def mean_size(self) -> float:
        return self.members / self.sets

    def __getitem__(self, shards: slice) -> RRCollection:
        return RRCollection(self._shards[shards], self._runtime)

    def __add__(self, later: RRCollection) -> RRCollection:
        return RRCollection(self._shards + later._shards, self._runtime)

    def ask(self, question: Callable[..., Answer], *arguments: Any) -> list[Answer]:
        """Each shard's answer, in order."""
        return self._runtime.map(lambda shard: question(shard, *arguments), self._shards)

    def add_up(self, question: Callable[..., None], users: int, *by_shard: Sequence[Any], **common: Any) -> Floats:
        """[users]: the sum for a question that adds its answer to an array, since one for each shard would be slow."""
        runs = min(_MOST_RUNS, 1 + self.members // (_MEMBERS_PER_SUM * users))

        def add_run(run: int) -> Floats:
            sums = np.zeros(users)
            for shard, *own in list(zip(self._shards, *by_shard, strict=True))[run::runs]:
                question(shard, sums, *own, **common)
            return sums

        total: Floats = np.sum(self._runtime.map(add_run, range(runs)), 0)
        return total

"""What the log says of each possible edge, gathered one target at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from app.engine.arrays import Floats, Ints, Ints32
from app.engine.learning.candidates import Log, observe, screen
from app.engine.learning.cascades import Watched, offsets_of
from app.engine.learning.settings import FitSettings, Links
from app.engine.runtime import Runtime

SHARD_USERS = 256

Found = TypeVar("Found")


class Observed(NamedTuple):
    """One user's possible parents. Parent j came before `support[j]` of its adoptions, as `preceded` lists."""

    user: int
    own: Ints  # its adoptions, as positions in the log
    parents: Ints32
    support: Ints
    preceded: Ints32  # positions in `own`
    trials: Floats
    waits: Floats


class Observer:
    def __init__(self, watched: Watched, links: Links | None, settings: FitSettings) -> None:
        cascades = watched.cascades
        by_user, user_offsets = (
            np.argsort(cascades.adopters, kind="stable"),
            offsets_of(cascades.adopters, cascades.users),
        )
        self.log = Log(
            cascades.offsets, watched.ends, cascades.owners(), cascades.adopters, cascades.times, user_offsets, by_user
        )
        self._users, self._settings = cascades.users, settings
        self._links = None if links is None else (offsets_of(links[1], cascades.users), links[0])

    def map(
        self, work: Callable[[Iterator[Observed]], Found], users: Ints32, runtime: Runtime, share: float = 1.0
    ) -> list[Found]:
        """Hands the users to `work` in shards. It is this `share` of the job's progress."""
        size = max(SHARD_USERS, self._users // 1000)  # a shard's scratch is as long as the users

        def shard(start: int) -> Found:
            found = work(self._observe(users[start : start + size], runtime))
            runtime.progress("learning", share * min(1.0, (start + size) / len(users)))
            return found

        return runtime.map(shard, range(0, len(users), size))

    def _observe(self, users: Ints32, runtime: Runtime) -> Iterator[Observed]:
        log, settings = self.log, self._settings
        scratch = np.zeros(self._users, dtype=np.int32), np.empty(self._users, dtype=np.int32)
        slot = np.full(len(log.ends), -1, dtype=np.int32)
        for user in users.tolist():
            runtime.check_cancelled()
            own = log.by_user[log.user_offsets[user] : log.user_offsets[user + 1]]
            if self._links is None:
                parents = screen(own, log, settings.step, settings.min_support, settings.max_parents, *scratch)
            else:
                offsets, sources = self._links
                parents = sources[offsets[user] : offsets[user + 1]]
            starts, preceded, trials, waits = observe(own, parents, log, settings.step, slot)
            yield Observed(user, own, parents, starts[1:] - starts[:-1], preceded, trials, waits)

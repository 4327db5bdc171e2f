"""Claims on the shards of an index, so that workers which want the same ones divide them.

A claim only saves work. A shard is the same whoever samples it, so one that is sampled twice does no harm.
"""

from __future__ import annotations

import secrets
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from redis import RedisError

from app.engine.index import IndexSpec
from app.networks.index_cache import index_name

_CLAIM_SECONDS = 5  # how long a dead worker holds others up

# Claims a share of the shards that are neither stored nor claimed, in a multiple of the claimant's threads.
_CLAIM = """
local index, prefix, token, seconds = KEYS[1], ARGV[1], ARGV[2], ARGV[3]
local shares, threads, free, claimed = tonumber(ARGV[4]), tonumber(ARGV[5]), {}, {}
for n = 6, #ARGV do
  if redis.call('HEXISTS', index, ARGV[n]) + redis.call('EXISTS', prefix .. ARGV[n]) == 0 then
    free[#free + 1] = ARGV[n]
  end
end
for n = 1, math.min(#free, threads * math.ceil(#free / shares / threads)) do
  redis.call('SET', prefix .. free[n], token, 'EX', seconds)
  claimed[n] = tonumber(free[n])
end
return claimed
"""
# Gives the claims that still hold a new life. A life of 0 ends them.
_EXPIRE = """
for _, claim in ipairs(KEYS) do
  if redis.call('GET', claim) == ARGV[1] then redis.call('EXPIRE', claim, ARGV[2]) end
end
"""


@contextmanager
def claimed(redis: Any, spec: IndexSpec, numbers: Sequence[int], workers: int, threads: int) -> Iterator[list[int]]:
    """Those of the shards that this worker should sample now, perhaps none. Only entering can raise RedisError.

    A claim is half of a fair share of what is left. So claims are few, and the workers still finish together.
    """
    prefix, token = f"seedbed:sampling:{spec.key}:", secrets.token_hex(8)
    shares = 2 * workers if workers > 1 else 1
    largest_first = sorted(numbers, reverse=True)
    own = sorted(
        redis.eval(_CLAIM, 1, index_name(spec), prefix, token, _CLAIM_SECONDS, shares, threads, *largest_first)
    )
    if not own:
        yield own
        return
    released = threading.Event()

    def expire(seconds: int) -> None:
        with suppress(RedisError):
            redis.eval(_EXPIRE, len(own), *(f"{prefix}{number}" for number in own), token, seconds)

    def renew() -> None:
        while not released.wait(_CLAIM_SECONDS / 4):
            expire(_CLAIM_SECONDS)

    threading.Thread(target=renew, daemon=True).start()
    try:
        yield own
    finally:
        released.set()
        expire(0)

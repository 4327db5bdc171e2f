"""The index cache that workers share in Redis. It caps its own size, and trusts nothing that it reads back.

An index is one hash: a field for each shard, and `about`. A shard is a header, then offsets, members and times.
Its checksum also covers its index and number, so a shard in the wrong place is as bad as a damaged one.
"""

from __future__ import annotations

import json
import logging
import struct
import time
import zlib
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np
from redis import ResponseError

from app.engine.index import IndexSpec, Shard, sets_before
from app.networks.schemas import CachedIndex

log = logging.getLogger(__name__)

SHARD_FORMAT = 2

_PREFIX = "seedbed:index:"
_LAST_USE = "seedbed:indexes:last-use"
_SIZES = "seedbed:indexes:sizes"
_ABOUT = b"about"
_HEADER = struct.Struct("<6I")  # format, empty sets, and the lengths of the four arrays
_CHECKSUM = struct.Struct("<I")
_TYPES = ("<i4", "<i4", "<f4", "<i4")
_LARGEST_SHARD = 256 << 20
_MOST_INDEXES = 2000
_UNUSED_LIFE_SECONDS = 7 * 86_400

# Books room for more bytes of one index, evicting the least recently used others. Returns 0 if it can never fit.
_RESERVE = """
local last_use, sizes, index = KEYS[1], KEYS[2], KEYS[3]
local more, limit, most = tonumber(ARGV[1]), tonumber(ARGV[2]), tonumber(ARGV[3])
local size = more
if redis.call('EXISTS', index) == 1 then size = size + tonumber(redis.call('HGET', sizes, index) or 0) end
if size > limit then return 0 end
redis.call('HSET', sizes, index, size)
redis.call('ZADD', last_use, ARGV[4], index)
local total, count = 0, redis.call('ZCARD', last_use)
for _, bytes in ipairs(redis.call('HVALS', sizes)) do total = total + tonumber(bytes) end
for _, oldest in ipairs(redis.call('ZRANGE', last_use, 0, -1)) do
  if total <= limit and count <= most then break end
  if oldest ~= index then
    total, count = total - tonumber(redis.call('HGET', sizes, oldest) or 0), count - 1
    redis.call('UNLINK', oldest)
    redis.call('HDEL', sizes, oldest)
    redis.call('ZREM', last_use, oldest)
  end
end
return 1
"""


def network_of(spec: IndexSpec) -> str:
    """Fatigue derives networks named `<id>+<digest>`. Their indexes belong to `<id>`."""
    return spec.network.key.partition("+")[0]


def index_name(spec: IndexSpec) -> str:
    return f"{_PREFIX}{network_of(spec)}:{spec.key}"


def _checksum(spec: IndexSpec, number: int, parts: Sequence[Any]) -> bytes:
    checksum = zlib.crc32(f"{spec.key}:{number}".encode())
    for part in parts:
        checksum = zlib.crc32(part, checksum)
    return _CHECKSUM.pack(checksum)


def _encode(spec: IndexSpec, number: int, shard: Shard) -> bytes:
    own = shard.offsets, shard.members, shard.times, shard.roots
    arrays = [np.ascontiguousarray(*pair) for pair in zip(own, _TYPES, strict=True)]
    parts: list[Any] = [
        _HEADER.pack(SHARD_FORMAT, shard.empty_sets, *map(len, arrays)),
        *(array.data for array in arrays),
    ]
    return b"".join([_checksum(spec, number, parts), *parts])


def _decode(spec: IndexSpec, number: int, stored: bytes) -> Shard | None:
    checksum, content = stored[: _CHECKSUM.size], memoryview(stored)[_CHECKSUM.size :]
    if len(content) < _HEADER.size or checksum != _checksum(spec, number, [content]):
        return None
    shard_format, empty_sets, *lengths = _HEADER.unpack_from(content)
    if shard_format != SHARD_FORMAT:
        return None
    arrays, start = [], _HEADER.size
    for stored_type, length in zip(_TYPES, lengths, strict=True):
        # Copied, because kernels are compiled for writable arrays.
        arrays.append(np.frombuffer(content, stored_type, length, start).copy())
        start += arrays[-1].nbytes
    offsets, members, times, roots = arrays
    return Shard(offsets, members, times, roots, empty_sets)


class IndexCache:
    """Every method may raise RedisError."""

    def __init__(self, redis: Any, limit: int) -> None:
        self._redis = redis
        self._limit = limit

    def present(self, spec: IndexSpec) -> set[int]:
        """The numbers of the shards that are stored. Asking counts as using the index."""
        name = index_name(spec)
        fields = self._fields(name)
        if fields:
            try:
                self._redis.expire(name, _UNUSED_LIFE_SECONDS)
                self._redis.zadd(_LAST_USE, {name: time.time()}, xx=True)
            except ResponseError:
                log.debug("Redis is full or read-only, but can still be read")
        return {int(field) for field in fields if field.isdigit()}

    def _fields(self, name: str | bytes) -> list[bytes]:
        try:
            return list(self._redis.hkeys(name))
        except ResponseError as error:
            if not str(error).startswith("WRONGTYPE"):
                raise
            self._redis.unlink(name)  # something that is no hash has taken its place
            return []

    def read(self, spec: IndexSpec, numbers: Sequence[int]) -> dict[int, Shard]:
        """Those that are there and whole. Damaged ones are removed."""
        name, shards = index_name(spec), {}
        for number in numbers:
            if (stored := self._redis.hget(name, number)) is None:
                continue
            if (shard := _decode(spec, number, stored)) is None:
                log.warning("a cached shard is damaged", extra={"index": spec.key, "shard": number})
                self._redis.hdel(name, number)
            else:
                shards[number] = shard
        return shards

    def write(self, spec: IndexSpec, shards: Mapping[int, Shard]) -> bool:
        """False if they do not fit."""
        name, size = index_name(spec), sum(shard.nbytes + _CHECKSUM.size + _HEADER.size for shard in shards.values())
        if any(shard.nbytes > _LARGEST_SHARD for shard in shards.values()):
            return False
        if not self._redis.eval(_RESERVE, 3, _LAST_USE, _SIZES, name, size, self._room(), _MOST_INDEXES, time.time()):
            return False
        for number, shard in shards.items():
            # One at a time and as a view: copying into fresh memory would cost more than the round trips.
            self._redis.hset(name, number, memoryview(_encode(spec, number, shard)))
        about = {field: getattr(spec, field) for field in ("model", "deadline", "random_seed", "purpose")}
        about["targeted"] = spec.roots is not None or spec.kept is not None
        about["anchors"] = 0 if spec.sentinels is None else int(spec.sentinels.sum())
        with self._redis.pipeline(transaction=False) as pipeline:
            pipeline.hset(name, _ABOUT, json.dumps(about))
            pipeline.expire(name, _UNUSED_LIFE_SECONDS)
            pipeline.execute()
        return True

    def _room(self) -> int:
        """Never more than half of Redis's own limit: a full Redis takes no jobs."""
        try:
            ceiling = int(self._redis.info("memory").get("maxmemory", 0))
        except ResponseError:  # this user may not ask
            ceiling = 0
        return int(min(self._limit, ceiling // 2) if ceiling else self._limit)

    def _names(self, network_id: str) -> list[tuple[bytes, float]]:
        prefix = f"{_PREFIX}{network_id}:".encode()
        return [
            entry for entry in self._redis.zrevrange(_LAST_USE, 0, -1, withscores=True) if entry[0].startswith(prefix)
        ]

    def describe(self, network_id: str) -> list[CachedIndex]:
        """Most recently used first."""
        indexes = []
        for name, last_use in self._names(network_id):
            numbers = [int(field) for field in self._fields(name) if field.isdigit()]
            try:
                index = CachedIndex(
                    id=name.decode().rpartition(":")[2],
                    samples=sum(sets_before(number + 1) - sets_before(number) for number in numbers),
                    bytes=int(self._redis.hget(_SIZES, name) or 0),
                    last_used_at=datetime.fromtimestamp(last_use, UTC),
                    **json.loads(self._redis.hget(name, _ABOUT)),
                )
            except (TypeError, ValueError):
                continue  # evicted or damaged
            indexes.append(index)
        return indexes

    def drop(self, network_id: str) -> None:
        for name, _ in self._names(network_id):
            self._redis.unlink(name)
            self._redis.hdel(_SIZES, name)
            self._redis.zrem(_LAST_USE, name)

    def total_bytes(self) -> int:
        return sum(map(int, self._redis.hvals(_SIZES)))

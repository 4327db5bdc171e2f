"""Machine-level pieces that kernels inline: counter-based random numbers, vectors, prefetching and a binary heap."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from app.engine.arrays import Floats, Ints32

Function = TypeVar("Function", bound=Callable[..., Any])

# SplitMix64: `scramble(stream + n * STRIDE)` is the stream's n-th number, so any draw can be made out of order.
STRIDE = np.uint64(0x9E3779B97F4A7C15)
_FIRST_MIX, _SECOND_MIX = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


def inlined(function: Function) -> Function:
    """For a part of a kernel that is never called from Python. It can make no array, and so counts no references."""
    return cast(Function, numba.njit(function, nogil=True, error_model="numpy", forceinline=True, _nrt=False))


def stream_for(*labels: object) -> np.uint64:
    """The start of the random stream that these labels name."""
    return np.uint64(int.from_bytes(hashlib.sha256(repr(labels).encode()).digest()[:8], "little"))


@inlined
def scramble(counter: np.uint64) -> np.uint64:
    word = (counter ^ (counter >> np.uint64(30))) * _FIRST_MIX
    word = (word ^ (word >> np.uint64(27))) * _SECOND_MIX
    return word ^ (word >> np.uint64(31))


@inlined
def draw(stream: np.uint64, number: Any) -> np.uint64:
    return scramble(stream + np.uint64(number) * STRIDE)


@inlined
def unit(word: np.uint64) -> float:
    """Uniform on [0, 1)."""
    return float(np.int64(word >> np.uint64(11))) * 2.0**-53


def _high_product(context: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(builder.zext(arguments[0], wide), builder.zext(arguments[1], wide))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return numba.uint64(numba.uint64, numba.uint64), generate


def _prefetch(context: Any, array: Any, position: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        flag = ir.IntType(32)
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, flag, flag, flag])
        hint = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        builder.call(hint, [address, flag(0), flag(3), flag(1)])
        return context.get_dummy_value()

    return numba.void(array, numba.uint64), generate


def _add_row(context: Any, target: Any, row: Any, source: Any, source_row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def address(place: int) -> Any:
            data = context.make_array(signature.args[place])(context, builder, arguments[place]).data
            vector = ir.VectorType(context.get_data_type(signature.args[place].dtype), ROW_LANES)
            return builder.gep(builder.bitcast(data, vector.as_pointer()), [arguments[place + 1]])

        into = address(0)
        builder.store(builder.fadd(builder.load(into, align=4), builder.load(address(2), align=4)), into, align=4)
        return context.get_dummy_value()

    return numba.void(target, numba.uint64, source, numba.uint64), generate


def _lowest_bit(context: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.false_bit)

    return numba.uint64(numba.uint64), generate


def _coins(context: Any, stream: Any, numbers: Any, starts: Any, widths: Any, first: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        words, halves = (ir.VectorType(ir.IntType(bits), COIN_LANES) for bits in (64, 32))

        def lanes(constant: Any) -> Any:
            return words([int(constant)] * COIN_LANES)

        def in_every_lane(word: Any) -> Any:
            one = builder.insert_element(words(None), word, ir.IntType(32)(0))
            return builder.shuffle_vector(one, one, halves(None))

        def column(place: int) -> Any:
            data = context.make_array(signature.args[place])(context, builder, arguments[place]).data
            entries = builder.load(builder.bitcast(builder.gep(data, [arguments[4]]), halves.as_pointer()), align=4)
            return builder.zext(entries, words)

        if numbers == numba.none:
            start = builder.add(arguments[0], builder.mul(arguments[4], ir.IntType(64)(int(STRIDE))))
            word = builder.add(in_every_lane(start), words([n * int(STRIDE) % 2**64 for n in range(COIN_LANES)]))
        else:
            word = builder.add(in_every_lane(arguments[0]), builder.mul(column(1), lanes(STRIDE)))
        # The last step of `scramble` leaves the top 31 bits as they are.
        for shift, mix in ((30, _FIRST_MIX), (27, _SECOND_MIX)):
            word = builder.mul(builder.xor(word, builder.lshr(word, lanes(shift))), lanes(mix))
        word = builder.lshr(word, lanes(33))
        heads = builder.icmp_unsigned("<", word if starts == numba.none else builder.sub(word, column(2)), column(3))
        return builder.zext(builder.bitcast(heads, ir.IntType(COIN_LANES)), ir.IntType(64))

    return numba.uint64(numba.uint64, numbers, starts, widths, numba.uint64), generate


COIN_LANES = 16
# coins(stream, numbers, starts, widths, first) has a bit for each n of the COIN_LANES from `first` on: whether the top
# 31 bits of draw(stream, numbers[n]) are in [starts[n], starts[n] + widths[n]). The arrays hold 32-bit words, and must
# be that long. None stands for n itself as the number, and for 0 as the start.
coins: Callable[[Any, Any, Any, Any, Any], np.uint64] = intrinsic(_coins)
# lowest_bit(word) is the place of the lowest bit that is set.
lowest_bit: Callable[[Any], np.uint64] = intrinsic(_lowest_bit)
ROW_LANES = 8
# add_row(a, i, b, j) does a[i] += b[j] in one vector operation, for contiguous float arrays [rows, ROW_LANES].
add_row: Callable[[Any, Any, Any, Any], None] = intrinsic(_add_row)
# below(word, n) is uniform on range(n); the wrapped product word * n is then still uniform, for a second use.
below: Callable[[Any, Any], np.uint64] = intrinsic(_high_product)
# prefetch(array, n) asks for the n-th element of the flattened array.
prefetch: Callable[[Any, Any], None] = intrinsic(_prefetch)


@inlined
def heap_push(times: Floats, items: Ints32, size: int, time: float, item: Any) -> int:
    """Adds to a min-heap of `size` entries, and returns its new size."""
    slot = size
    while slot > 0 and times[(slot - 1) >> 1] > time:
        parent = (slot - 1) >> 1
        times[slot], items[slot] = times[parent], items[parent]
        slot = parent
    times[slot], items[slot] = time, item
    return size + 1


@inlined
def heap_pop(times: Floats, items: Ints32, size: int) -> int:
    """Drops entry 0, the earliest, and returns the heap's new size."""
    size -= 1
    time, item = times[size], items[size]
    slot, child = 0, 1
    while child < size:
        child += times[child + 1] < times[child]
        if child == size or times[child] >= time:
            break
        times[slot], items[slot] = times[child], items[child]
        slot, child = child, 2 * child + 1
    times[slot], items[slot] = time, item
    return size

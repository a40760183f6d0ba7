"""The processor's full vector: one row of a strip, or two with AVX-512.

Wider strips would overflow the fastest cache, and fit fewer sizes. So sixteen lanes hold two
neighbouring rows of the same eight-column strip, and the layouts here are the same but for that.
"""

import os
from contextlib import suppress
from typing import Any

from llvmlite import binding
from numba import types
from numba.core import cgutils

from reconstruct.numerics import simd
from reconstruct.numerics.simd import WIDTH, ComplexLanes, borrowing, compose, intrinsic
from reconstruct.numerics.stacks import Array


def _lanes() -> int:
    if stated := os.environ.get("HSPHR_LANES", "").strip():
        if stated not in ("8", "16"):
            raise ValueError(f"HSPHR_LANES is {stated!r}. Set it to 8 or 16, or remove it")
        return int(stated)
    with suppress(RuntimeError):  # LLVM cannot ask every processor
        if binding.get_host_cpu_features().get("avx512f"):
            return 2 * WIDTH
    return WIDTH


LANES = _lanes()
ROWS = LANES // WIDTH
STEP = 2 * LANES  # floats from one complex vector to the next
load, load_complex, splat = simd.sources(LANES)


@intrinsic
def _two_rows(_: Any, upper: Any, lower: Any) -> Any:
    order = [*range(WIDTH), *range(LANES + WIDTH, 2 * LANES)]
    return simd.operation(upper, (upper, lower), lambda b, x, y: [simd.shuffled(b, x, y, order)])


@intrinsic
def _swap_rows(_: Any, value: Any) -> Any:
    order = [lane ^ WIDTH for lane in range(LANES)]
    return simd.operation(
        value, (value,), lambda b, *parts: [simd.shuffled(b, x, x, order) for x in parts]
    )


@intrinsic
def _transpose_pairs(_: Any, pairs: Any) -> Any:
    """An 8 x 8 tile as four vectors, each of two rows, to four of two columns."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b, c, d = cgutils.unpack_tuple(builder, values[0])
        result = []
        for left in (0, 4):
            quarter = [WIDTH * y + left + x for x in range(4) for y in range(4)]
            top, bottom = (simd.shuffled(builder, *rows, quarter) for rows in ((a, b), (c, d)))
            for first in (0, 2):
                order = [4 * (first + x) + y % 4 + y // 4 * 16 for x in (0, 1) for y in range(8)]
                result.append(simd.shuffled(builder, top, bottom, order))
        return cgutils.pack_array(builder, result)

    return (pairs(pairs), generate) if isinstance(pairs, types.UniTuple) else None


@borrowing
def sum_and_difference(value: ComplexLanes) -> ComplexLanes:
    """Of a vector's two rows."""
    return _swap_rows(value) + value * _two_rows(splat(1), splat(-1))


if ROWS == 1:

    @borrowing
    def by_row(numbers: Array, vector: int) -> ComplexLanes:
        """Complex numbers, as floats, one to each row of a strip."""
        return compose(splat(numbers[2 * vector]), splat(numbers[2 * vector + 1]))

    @borrowing
    def transpose_tile(source: Array, at: int, target: Array, to: int) -> None:
        """The real or the imaginary parts of eight rows of a strip."""
        simd.store_block(target, to, STEP, simd.transpose(simd.load_block(source, at, STEP)))

else:

    @borrowing
    def by_row(numbers: Array, vector: int) -> ComplexLanes:
        at = 4 * vector
        return compose(
            _two_rows(splat(numbers[at]), splat(numbers[at + 2])),
            _two_rows(splat(numbers[at + 1]), splat(numbers[at + 3])),
        )

    @borrowing
    def transpose_tile(source: Array, at: int, target: Array, to: int) -> None:
        a, b = load(source, at), load(source, at + STEP)
        a, b, c, d = _transpose_pairs(
            (a, b, load(source, at + 2 * STEP), load(source, at + 3 * STEP))
        )
        simd.store(target, to, a)
        simd.store(target, to + STEP, b)
        simd.store(target, to + 2 * STEP, c)
        simd.store(target, to + 3 * STEP, d)

"""A Fourier transform made for convolution, of eight rows or columns at once.

Propagation multiplies the spectrum and goes straight back, so the frequencies may stay in the
scrambled order that an in-place transform leaves them in. With that, and with real and imaginary
parts apart, a whole pass takes less time than scipy.fft needs for the transforms alone
(docs/reference/benchmarks/solvers.md); the faster libraries are GPL.

A *strip* is float32 (length / ROWS, 2, LANES): real and imaginary parts of eight neighbouring
lines. Where a vector holds two rows, the even and the odd rows are transformed side by side, and a
last step of radix 2 joins them.

A large field lives in main memory, and fetching a strip takes as long as transforming it. So each
transform asks, a little with every butterfly, for the memory that its caller will need next.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from reconstruct.backends.fused.wide import (
    ROWS,
    STEP,
    by_row,
    load_complex,
    splat,
    sum_and_difference,
)
from reconstruct.numerics import fft_sizes
from reconstruct.numerics.jit import kernel
from reconstruct.numerics.simd import (
    ComplexLanes,
    borrowing,
    compose,
    conj,
    prefetch,
    store,
    times_j,
)
from reconstruct.numerics.stacks import Array

LINE_BYTES = 64  # of the cache, and of one row of a strip


class Plan(NamedTuple):
    """The first pass splits a strip into parts. The others finish one part at a time, which stays
    in the fastest cache meanwhile. The last pass has a radix of 4 or 8, and needs no twiddles."""

    steps: Array  # rows of: radix, first vector, end vector, span, first twiddle
    twiddles: Array  # exp(-2 pi j position * output / span), as floats
    # For each row, in that last step. None makes another type, so that numba's cache never mixes
    # up the kernels of the two widths.
    joining: Array | None


class Upcoming(NamedTuple):
    """Memory in pieces of eight rows of a strip, which start `stride` bytes apart."""

    address: int
    stride: int
    end: int


Step = tuple[int, int, int, int, int]  # the strip's start, in floats; the rest of a row of `steps`


@cache
def plan(length: int) -> Plan:
    radices, vectors = _radices(length), length // ROWS
    spans = vectors // np.cumprod([1, *radices[:-1]])
    turns = [
        np.outer(np.arange(span // radix), np.arange(radix)).ravel() / span
        for span, radix in zip(spans, radices, strict=True)
    ]
    passes = list(zip(radices, spans, np.cumsum([0, *spans[:-1]]), strict=True))
    steps, part = [(radices[0], 0, vectors, vectors, 0)], vectors // radices[0]
    for first in range(0, vectors, part):
        steps += [(radix, first, first + part, span, at) for radix, span, at in passes[1:]]
    joining = np.outer(_scrambled(radices), (0, 1)).ravel() / length
    return Plan(
        np.array(steps, np.int64),
        _as_floats(np.concatenate(turns)),
        _as_floats(joining) if ROWS == 2 else None,
    )


def frequencies(length: int) -> Array:
    """Cycles per sample at each row of a transformed strip."""
    order = _scrambled(_radices(length))[:, None] + length // 2 * np.arange(ROWS)
    return np.fft.fftfreq(length)[order.ravel()]


def _radices(length: int) -> list[int]:
    if length != fft_sizes.good_size(length):
        raise ValueError(f"{length} is not a good size")
    return fft_sizes.radices(length // ROWS) or []


def _as_floats(turns: Array) -> Array:
    return np.exp(-2j * np.pi * turns).astype(np.complex64).view(np.float32)


def _scrambled(radices: list[int]) -> Array:
    order = np.zeros(1, int)
    for radix in radices[::-1]:
        order = (np.arange(radix)[:, None] + radix * order).ravel()
    return order


@borrowing
def _dft3(a: ComplexLanes, b: ComplexLanes, c: ComplexLanes) -> tuple[ComplexLanes, ...]:
    middle, side = a - (b + c) * 0.5, times_j(b - c) * 0.8660254037844386
    return a + (b + c), middle - side, middle + side


@borrowing
def _dft4(
    a: ComplexLanes, b: ComplexLanes, c: ComplexLanes, d: ComplexLanes
) -> tuple[ComplexLanes, ...]:
    even, odd, middle, side = a + c, b + d, a - c, times_j(b - d)
    return even + odd, middle - side, even - odd, middle + side


@borrowing
def _dft5(
    a: ComplexLanes, b: ComplexLanes, c: ComplexLanes, d: ComplexLanes, e: ComplexLanes
) -> tuple[ComplexLanes, ...]:
    cos1, cos2, sin1, sin2 = 0.30901699437495, -0.80901699437495, 0.95105651629515, 0.58778525229247
    outer, inner, outer_odd, inner_odd = b + e, c + d, times_j(b - e), times_j(c - d)
    near, near_side = a + outer * cos1 + inner * cos2, outer_odd * sin1 + inner_odd * sin2
    far, far_side = a + outer * cos2 + inner * cos1, outer_odd * sin2 - inner_odd * sin1
    return a + outer + inner, near - near_side, far - far_side, far + far_side, near + near_side


@borrowing
def _dft8(even: tuple[ComplexLanes, ...], odd: tuple[ComplexLanes, ...]) -> tuple[Any, ...]:
    a, b, c, d = _dft4(even[0], even[1], even[2], even[3])
    e, f, g, h = _dft4(odd[0], odd[1], odd[2], odd[3])
    f, g, h = (f - times_j(f)) * 0.70710678118655, times_j(g), (h + times_j(h)) * 0.70710678118655
    return a + e, b + f, c - g, d - h, a - e, b - f, c + g, d + h


@borrowing
def _read(data: Array, at: int, twiddles: Array, index: int, inverse: bool) -> ComplexLanes:
    value = load_complex(data, at)
    if inverse:
        return value * conj(compose(splat(twiddles[2 * index]), twiddles[2 * index + 1]))
    return value


@borrowing
def _write(
    data: Array, at: int, twiddles: Array, index: int, inverse: bool, value: ComplexLanes
) -> None:
    if not inverse:
        value = value * compose(splat(twiddles[2 * index]), twiddles[2 * index + 1])
    store(data, at, value)


@borrowing
def _fetch(upcoming: Upcoming, butterfly: int) -> Upcoming:
    """Asks for one piece every few butterflies, and returns what is left."""
    address, stride, end = upcoming
    if butterfly & (4 // ROWS - 1) or address >= end:
        return upcoming
    for row in range(8):
        prefetch(address + row * LINE_BYTES)
    return Upcoming(address + stride, stride, end)


@borrowing
def _pair(data: Array, at: int, gap: int, w: Array, i: int, n: int, m: int, back: bool) -> Any:
    """The sum and the difference of a butterfly's inputs n and m."""
    first = _read(data, at + n * gap, w, i + n, back) if n else load_complex(data, at)
    second = _read(data, at + m * gap, w, i + m, back)
    return first + second, first - second


@borrowing
def _butterfly6(data: Array, at: int, gap: int, w: Array, i: int, back: bool) -> None:
    """2 and 3 share no factor, so no twiddles lie between them (Good and Thomas)."""
    a, d = _pair(data, at, gap, w, i, np.int64(0), np.int64(3), back)
    b, e = _pair(data, at, gap, w, i, np.int64(2), np.int64(5), back)
    c, f = _pair(data, at, gap, w, i, np.int64(4), np.int64(1), back)
    a, b, c = _dft3(a, c, b) if back else _dft3(a, b, c)
    store(data, at, a)
    _write(data, at + 4 * gap, w, i + 4, back, b)
    _write(data, at + 2 * gap, w, i + 2, back, c)
    d, e, f = _dft3(d, f, e) if back else _dft3(d, e, f)
    _write(data, at + 3 * gap, w, i + 3, back, d)
    _write(data, at + gap, w, i + 1, back, e)
    _write(data, at + 5 * gap, w, i + 5, back, f)


@borrowing
def _butterfly(data: Array, at: int, gap: int, w: Array, i: int, radix: int, back: bool) -> None:
    """Read in reverse order, a DFT's outputs are its inverse's."""
    a, b = load_complex(data, at), _read(data, at + gap, w, i + 1, back)
    c = _read(data, at + 2 * gap, w, i + 2, back)
    if radix == 3:
        a, b, c = _dft3(a, c, b) if back else _dft3(a, b, c)
    else:
        d = _read(data, at + 3 * gap, w, i + 3, back)
        if radix == 4:
            a, b, c, d = _dft4(a, d, c, b) if back else _dft4(a, b, c, d)
        else:
            e = _read(data, at + 4 * gap, w, i + 4, back)
            a, b, c, d, e = _dft5(a, e, d, c, b) if back else _dft5(a, b, c, d, e)
            _write(data, at + 4 * gap, w, i + 4, back, e)
        _write(data, at + 3 * gap, w, i + 3, back, d)
    _write(data, at + 2 * gap, w, i + 2, back, c)
    _write(data, at + gap, w, i + 1, back, b)
    store(data, at, a)


@borrowing
def _pass(data: Array, step: Step, radix: int, w: Array, back: bool, soon: Upcoming) -> Upcoming:
    start, first, end, span, first_twiddle = step
    count = span // radix
    for block in range(start + first * STEP, start + end * STEP, span * STEP):
        for position in range(count):
            soon = _fetch(soon, position)
            at, i = block + position * STEP, np.uint32(first_twiddle + position * radix)
            if radix == 6:
                _butterfly6(data, at, count * STEP, w, i, back)
            else:
                _butterfly(data, at, count * STEP, w, i, radix, back)
    return soon


if ROWS == 1:

    @borrowing
    def _joined(value: ComplexLanes, joining: Array, vector: int, back: bool) -> ComplexLanes:
        return value

else:

    @borrowing
    def _joined(value: ComplexLanes, joining: Array, vector: int, back: bool) -> ComplexLanes:
        if back:
            return sum_and_difference(value) * conj(by_row(joining, vector))
        return sum_and_difference(value * by_row(joining, vector))


@borrowing
def _take(data: Array, at: int, joining: Array, vector: int, back: bool) -> ComplexLanes:
    value = load_complex(data, at + vector * STEP)
    return _joined(value, joining, np.uint32(vector), back) if back else value


@borrowing
def _give(data: Array, at: int, joining: Array, vector: int, back: bool, value: Any) -> None:
    if not back:
        value = _joined(value, joining, np.uint32(vector), back)
    store(data, at + vector * STEP, value)


@borrowing
def _last_pass(data: Array, step: Step, radix: int, join: Array, back: bool) -> None:
    at, first, end, _, _ = step
    for i in range(first, end, radix):
        a, b = _take(data, at, join, i, back), _take(data, at, join, i + 1, back)
        c, d = _take(data, at, join, i + 2, back), _take(data, at, join, i + 3, back)
        if radix == 4:
            a, b, c, d = _dft4(a, d, c, b) if back else _dft4(a, b, c, d)
        else:
            e, f = _take(data, at, join, i + 4, back), _take(data, at, join, i + 5, back)
            g, h = _take(data, at, join, i + 6, back), _take(data, at, join, i + 7, back)
            if back:
                b, c, d, f, g, h = h, g, f, d, c, b
            a, b, c, d, e, f, g, h = _dft8((a, c, e, g), (b, d, f, h))
            _give(data, at, join, i + 4, back, e)
            _give(data, at, join, i + 5, back, f)
            _give(data, at, join, i + 6, back, g)
            _give(data, at, join, i + 7, back, h)
        _give(data, at, join, i, back, a)
        _give(data, at, join, i + 1, back, b)
        _give(data, at, join, i + 2, back, c)
        _give(data, at, join, i + 3, back, d)


@borrowing
def _all_passes(data: Array, start: int, plan: Plan, back: bool, soon: Upcoming) -> None:
    w, steps = plan.twiddles, plan.steps
    for count in range(len(steps)):
        i = len(steps) - 1 - count if back else count
        radix, span = steps[i, 0], steps[i, 3]
        step = (start, steps[i, 1], steps[i, 2], span, steps[i, 4])
        # Constants here let the compiler drop every branch of the inner loops.
        if radix == 8:
            _last_pass(data, step, np.int64(8), plan.joining, back)
        elif span == radix:
            _last_pass(data, step, np.int64(4), plan.joining, back)
        elif radix == 3:
            soon = _pass(data, step, np.int64(3), w, back, soon)
        elif radix == 4:
            soon = _pass(data, step, np.int64(4), w, back, soon)
        elif radix == 5:
            soon = _pass(data, step, np.int64(5), w, back, soon)
        else:
            soon = _pass(data, step, np.int64(6), w, back, soon)


@kernel
def transform(data: Array, start: int, plan: Plan, upcoming: Upcoming) -> None:
    """In place, the strip that begins `start` floats into the array `data`."""
    _all_passes(data, start, plan, np.bool_(False), upcoming)


@kernel
def transform_back(data: Array, start: int, plan: Plan, upcoming: Upcoming) -> None:
    """The adjoint of `transform`: its inverse times the length."""
    _all_passes(data, start, plan, np.bool_(True), upcoming)

"""A Fourier transform made for convolution, of eight rows or columns at once.

Propagation multiplies the spectrum and goes straight back, so the frequencies may stay in the
scrambled order that an in-place transform leaves them in. With that, and with real and imaginary
parts apart, a whole pass takes less time than scipy.fft needs for the transforms alone
(docs/benchmarks/auto.md); the faster libraries are GPL.

A *strip* is float32 (length / ROWS, 2, LANES): real and imaginary parts of eight neighbouring
lines. Where a vector holds two rows, the even and the odd rows are transformed side by side, and a
last step of radix 2 joins them.
"""

from functools import cache
from typing import NamedTuple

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
from reconstruct.numerics.simd import ComplexLanes, borrowing, compose, conj, store, times_j
from reconstruct.numerics.stacks import Array


class Plan(NamedTuple):
    radices: Array  # of each pass but the last, which is 4 and needs no twiddles
    twiddles: Array  # (passes, vectors, 2): exp(-2 pi j position * output / span)
    # For each row, in that last step. None makes another type, so that numba's cache never mixes
    # up the kernels of the two widths.
    joining: Array | None


@cache
def plan(length: int) -> Plan:
    radices = fft_sizes.radices(length, 4 * ROWS)
    if radices is None:
        raise ValueError(f"{length} is not a good size")
    span = vectors = length // ROWS
    twiddles = np.zeros((len(radices), vectors), np.complex64)
    for row, radix in zip(twiddles, radices, strict=True):
        turns = np.outer(np.arange(span // radix), np.arange(radix)) / span
        row[:span] = np.exp(-2j * np.pi * turns).ravel()
        span //= radix
    joining = np.exp(-2j * np.pi * np.outer(_scrambled(radices), (0, 1)).ravel() / length)
    return Plan(
        np.array(radices, np.int64),
        twiddles.view(np.float32).reshape(len(radices), vectors, 2),
        joining.astype(np.complex64).view(np.float32) if ROWS == 2 else None,
    )


def frequencies(length: int) -> Array:
    """Cycles per sample at each row of a transformed strip."""
    order = _scrambled(plan(length).radices.tolist())[:, None] + length // 2 * np.arange(ROWS)
    return np.fft.fftfreq(length)[order.ravel()]


def _scrambled(radices: list[int]) -> Array:
    order = np.arange(4)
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
def _pass(data: Array, start: int, end: int, span: int, radix: int, w: Array, back: bool) -> None:
    """Butterflies within each span. Read in reverse order, a DFT's outputs are its inverse's."""
    count = span // radix
    gap = count * STEP
    for block in range(start, end, span * STEP):
        for position in range(count):
            at = block + position * STEP
            i = np.uint32(position * radix)
            a, b = load_complex(data, at), _read(data, at + gap, w, i + 1, back)
            if radix == 2:
                a, b = a + b, a - b
            else:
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
def _any_pass(
    data: Array, start: int, end: int, span: int, radix: int, w: Array, back: bool
) -> None:
    # Constants here let the compiler drop every branch of the inner loop.
    if radix == 4:
        _pass(data, start, end, span, np.int64(4), w, back)
    elif radix == 3:
        _pass(data, start, end, span, np.int64(3), w, back)
    elif radix == 2:
        _pass(data, start, end, span, np.int64(2), w, back)
    else:
        _pass(data, start, end, span, np.int64(5), w, back)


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
def _last_pass(data: Array, start: int, end: int, joining: Array, back: bool) -> None:
    for at in range(start, end, 4 * STEP):
        i = np.uint32((at - start) // STEP)
        a, b = load_complex(data, at), load_complex(data, at + STEP)
        c, d = load_complex(data, at + 2 * STEP), load_complex(data, at + 3 * STEP)
        if not back:
            a, b, c, d = _dft4(a, b, c, d)
        a, b = _joined(a, joining, i, back), _joined(b, joining, i + 1, back)
        c, d = _joined(c, joining, i + 2, back), _joined(d, joining, i + 3, back)
        if back:
            a, b, c, d = _dft4(a, d, c, b)
        store(data, at, a)
        store(data, at + STEP, b)
        store(data, at + 2 * STEP, c)
        store(data, at + 3 * STEP, d)


@kernel
def transform(data: Array, start: int, plan: Plan) -> None:
    """In place, the strip that begins `start` floats into the flat array `data`."""
    span = plan.twiddles.shape[1]
    end = start + span * STEP
    for index, radix in enumerate(plan.radices):
        _any_pass(data, start, end, span, radix, plan.twiddles[index].ravel(), np.bool_(False))
        span //= radix
    _last_pass(data, start, end, plan.joining, np.bool_(False))


@kernel
def transform_back(data: Array, start: int, plan: Plan) -> None:
    """The adjoint of `transform`: its inverse times the length."""
    end = start + plan.twiddles.shape[1] * STEP
    _last_pass(data, start, end, plan.joining, np.bool_(True))
    span = 4
    for index in range(len(plan.radices) - 1, -1, -1):
        radix = plan.radices[index]
        span *= radix
        _any_pass(data, start, end, span, radix, plan.twiddles[index].ravel(), np.bool_(True))

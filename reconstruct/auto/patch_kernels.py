"""`patches.weigh` and `patches.evidence` as kernels, with the lanes in vectors."""

import numpy as np

from reconstruct.auto.patches import CHANNELS, PRIOR_PRECISION, SIDE, WIENER_GAIN, Variances
from reconstruct.numerics.jit import kernel
from reconstruct.numerics.simd import (
    WIDTH,
    Lanes,
    borrowing,
    load,
    load_block,
    splat,
    store,
    transpose,
)
from reconstruct.numerics.stacks import Array

_NEAR, _FAR = 0.6532814824381883, 0.27059805007309845


@borrowing
def _dct(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> tuple[Lanes, ...]:
    outer, inner, wide, narrow = a + d, b + c, a - d, b - c
    return (
        (outer + inner) * 0.5,
        wide * _NEAR + narrow * _FAR,
        (outer - inner) * 0.5,
        wide * _FAR - narrow * _NEAR,
    )


@borrowing
def _inverse_dct(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> tuple[Lanes, ...]:
    outer, inner = (a + c) * 0.5, (a - c) * 0.5
    wide, narrow = b * _NEAR + d * _FAR, b * _FAR - d * _NEAR
    return outer + wide, inner + narrow, inner - narrow, outer - wide


@borrowing
def _four_rows(image: Array, y: int, lane: int) -> tuple[int, ...]:
    rows, size = image.shape[0], image.shape[1] * image.shape[2]
    return (
        y * size + lane,
        (y + 1) % rows * size + lane,
        (y + 2) % rows * size + lane,
        (y + 3) % rows * size + lane,
    )


@kernel
def _transform_down(image: Array, y: int, lane: int, lines: Array) -> None:
    """lines[i, x] = channel i of the four pixels from (y, x) down; x runs three past the edge."""
    columns, lanes, size = image.shape[1], image.shape[2], lines.shape[1] * WIDTH
    r0, r1, r2, r3 = _four_rows(image, y, lane)
    for x in range(columns + SIDE - 1):
        at = (x if x < columns else x - columns) * lanes
        a, b, c, d = _dct(
            load(image, r0 + at), load(image, r1 + at), load(image, r2 + at), load(image, r3 + at)
        )
        store(lines, x * WIDTH, a)
        store(lines, x * WIDTH + size, b)
        store(lines, x * WIDTH + 2 * size, c)
        store(lines, x * WIDTH + 3 * size, d)


@kernel
def _add_back(lines: Array, y: int, lane: int, image: Array) -> None:
    columns, lanes, size = image.shape[1], image.shape[2], lines.shape[1] * WIDTH
    r0, r1, r2, r3 = _four_rows(image, y, lane)
    for x in range(columns + SIDE - 1):
        at, here = (x if x < columns else x - columns) * lanes, x * WIDTH
        a, b, c, d = _inverse_dct(
            load(lines, here),
            load(lines, here + size),
            load(lines, here + 2 * size),
            load(lines, here + 3 * size),
        )
        store(image, r0 + at, load(image, r0 + at) + a * (1 / CHANNELS))
        store(image, r1 + at, load(image, r1 + at) + b * (1 / CHANNELS))
        store(image, r2 + at, load(image, r2 + at) + c * (1 / CHANNELS))
        store(image, r3 + at, load(image, r3 + at) + d * (1 / CHANNELS))


@borrowing
def _across(lines: Array, at: int) -> tuple[Lanes, ...]:
    a, b = load(lines, at), load(lines, at + WIDTH)
    return _dct(a, b, load(lines, at + 2 * WIDTH), load(lines, at + 3 * WIDTH))


@borrowing
def _gain(table: Array, at: int, activity: float, dim: float, kind: int) -> Lanes:
    prior = load(table, at) * activity + load(table, at + WIDTH)
    if kind == PRIOR_PRECISION:
        return 1 / prior
    noise = load(table, at + 2 * WIDTH) * dim
    return (prior if kind == WIENER_GAIN else prior * noise) / (prior + noise)


@kernel
def _table(v: Variances) -> Array:
    """For each vector of lanes and each channel: scale, least and noise, side by side."""
    table = np.empty((v.scale.shape[1] // WIDTH, CHANNELS, 3, WIDTH), np.float32)
    for lane in range(v.scale.shape[1]):
        for channel in range(CHANNELS):
            for i, values in enumerate((v.scale, v.least, v.noise)):
                table[lane // WIDTH, channel, i, lane % WIDTH] = values[channel, lane]
    return table


@kernel
def weigh(image: Array, v: Variances, kind: int, first: int, end: int, out: Array) -> None:
    """Adds to `out` the patches from rows first to end."""
    columns, lanes = image.shape[1], image.shape[2]
    lines, table = np.empty((SIDE, columns + SIDE - 1, WIDTH), np.float32), _table(v)
    for y in range(first, end):
        activity, inverse_sensitivity = v.activity[y].ravel(), v.inverse_sensitivity[y]
        for lane in range(0, lanes, WIDTH):
            _transform_down(image, y, lane, lines)
            for i in range(SIDE):
                start, at = i * lines.shape[1] * WIDTH, 3 * (lane * CHANNELS + i * SIDE * WIDTH)
                # Sums for the three pixels that later patches still overlap.
                next0, next1, next2 = splat(0), splat(0), splat(0)
                for x in range(columns):
                    a, b, c, d = _across(lines, start + x * WIDTH)
                    j, dim = np.uint32(x * CHANNELS + i * SIDE), inverse_sensitivity[np.uint32(x)]
                    a *= _gain(table, at, activity[j], dim, kind)
                    b *= _gain(table, at + 3 * WIDTH, activity[j + 1], dim, kind)
                    c *= _gain(table, at + 6 * WIDTH, activity[j + 2], dim, kind)
                    d *= _gain(table, at + 9 * WIDTH, activity[j + 3], dim, kind)
                    a, b, c, d = _inverse_dct(a, b, c, d)
                    store(lines, start + x * WIDTH, next0 + a)
                    next0, next1, next2 = next1 + b, next2 + c, d
                store(lines, start + columns * WIDTH, next0)
                store(lines, start + (columns + 1) * WIDTH, next1)
                store(lines, start + (columns + 2) * WIDTH, next2)
            _add_back(lines, y, lane, out)


@borrowing
def _tally(
    value: Lanes, table: Array, channel: int, activity: float, dim: float, terms: Array
) -> None:
    prior = load(table, 3 * WIDTH * channel) * activity + load(table, (3 * channel + 1) * WIDTH)
    store(terms, channel * WIDTH, value * value / prior)
    noise = load(table, (3 * channel + 2) * WIDTH) * dim
    store(terms, (CHANNELS + channel) * WIDTH, prior / (prior + noise))


@kernel
def evidence(image: Array, v: Variances, first: int, end: int, by_place: Array) -> Array:
    columns, lanes = image.shape[1], image.shape[2]
    lines, tables = np.empty((SIDE, columns + SIDE - 1, WIDTH), np.float32), _table(v)
    by_lane = np.zeros((2 * CHANNELS, lanes))
    terms = np.empty((2 * CHANNELS, WIDTH), np.float32)
    row_sums = np.empty_like(terms)
    for y in range(first, end):
        activity, inverse_sensitivity, places = (
            v.activity[y].ravel(),
            v.inverse_sensitivity[y],
            by_place[y],
        )
        for lane in range(0, lanes, WIDTH):
            _transform_down(image, y, lane, lines)
            table = tables[lane // WIDTH]
            row_sums[:] = 0
            for x in range(columns):
                dim = inverse_sensitivity[np.uint32(x)]
                for i in range(SIDE):
                    a, b, c, d = _across(lines, (i * lines.shape[1] + x) * WIDTH)
                    j = np.uint32(x * CHANNELS + i * SIDE)
                    _tally(a, table, i * SIDE, activity[j], dim, terms)
                    _tally(b, table, i * SIDE + 1, activity[j + 1], dim, terms)
                    _tally(c, table, i * SIDE + 2, activity[j + 2], dim, terms)
                    _tally(d, table, i * SIDE + 3, activity[j + 3], dim, terms)
                for at in range(0, 2 * CHANNELS * WIDTH, WIDTH):
                    store(row_sums, at, load(row_sums, at) + load(terms, at))
                for channel in range(0, 2 * CHANNELS, WIDTH):
                    a, b, c, d, e, f, g, h = transpose(load_block(terms, channel * WIDTH, WIDTH))
                    over_lanes, at = a + b + (c + d) + (e + f + (g + h)), 2 * CHANNELS * x + channel
                    store(places, at, over_lanes + load(places, at) if lane else over_lanes)
            for channel in range(2 * CHANNELS):
                for i in range(WIDTH):
                    by_lane[channel, lane + i] += row_sums[channel, i]
    return by_lane.reshape(2, CHANNELS, lanes)

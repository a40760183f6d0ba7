"""The layout that the kernels work in: a plane cut into strips eight columns wide.

A real plane is float32 (columns / 8, rows, 8), and a complex one (columns / 8, rows / ROWS, 2,
LANES), so that each strip is contiguous and stays in the fastest cache while it is transformed.
"""

import numpy as np

from reconstruct.backends.fused.wide import LANES, ROWS
from reconstruct.numerics.box import Box, Shape
from reconstruct.numerics.jit import kernel
from reconstruct.numerics.simd import (
    WIDTH,
    aligned_zeros,
    compose,
    deinterleave,
    imag,
    interleave,
    load,
    load_complex,
    real,
    store,
)
from reconstruct.numerics.stacks import Array

ROWS_AT_ONCE = 32


def real_plane(grid: Shape) -> Array:
    return aligned_zeros((grid[1] // WIDTH, grid[0], WIDTH))


def complex_planes(count: int, grid: Shape) -> Array:
    return aligned_zeros((count, grid[1] // WIDTH, grid[0] // ROWS, 2, LANES))


def strips_of(box: Box) -> slice:
    return slice(int(box.left) // WIDTH, -(-int(box.left + box.width) // WIDTH))


def to_strips(image: Array, shape: Shape) -> Array:
    """The image lies in the top left corner of a grid of this shape."""
    plane, padding = real_plane(shape), [(0, shape[0] - len(image)), (0, shape[1] - image.shape[1])]
    whole = image if image.shape == shape else np.pad(image, padding)
    cut_into_strips(np.require(whole, np.float32, ["C", "W"]), plane, 0, shape[0])
    return plane


@kernel
def cut_into_strips(image: Array, plane: Array, first: int, end: int) -> None:
    """The rows from `first` to `end`, which are multiples of eight."""
    rows, columns = image.shape
    for top in range(first, end, WIDTH):
        for left in range(0, columns, WIDTH):
            for y in range(top, top + WIDTH):
                store(plane, left * rows + y * WIDTH, load(image, y * columns + left))


@kernel
def join_strips(planes: Array, image: Array, first: int, end: int, strips: tuple[int, int]) -> None:
    """The sum of some planes, in these rows and strips."""
    rows, columns = image.shape
    for top in range(first, end, WIDTH):
        for left in range(strips[0] * WIDTH, strips[1] * WIDTH, WIDTH):
            for y in range(top, top + WIDTH):
                value = load(planes, left * rows + y * WIDTH)
                for other in range(1, len(planes)):
                    value += load(planes, other * image.size + left * rows + y * WIDTH)
                store(image, y * columns + left, value)


def pack(field: Array, top: int, left: int, planes: Array) -> None:
    """Put the complex images `field` into `planes`, from the row `top` and the column `left`."""
    _exchange(np.ascontiguousarray(field, np.complex64).view(np.float32), top, left, planes, True)


def unpack(planes: Array, top: int, left: int, field: Array) -> None:
    _exchange(field.view(np.float32), top, left, planes, False)


@kernel
def _exchange(parts: Array, top: int, left: int, planes: Array, inward: bool) -> None:
    bands, height, width = parts.shape[0], parts.shape[1], parts.shape[2] // 2
    strips, vectors, lanes = planes.shape[1], planes.shape[2], planes.shape[4]
    flat, paired = planes.reshape(-1), lanes // WIDTH - 1
    for k in range(bands):
        for first in range(0, height, ROWS_AT_ONCE):
            for strip in range(left // WIDTH, (left + width - 1) // WIDTH + 1):
                x, start = strip * WIDTH - left, (k * strips + strip) * vectors
                for y in range(first, min(first + ROWS_AT_ONCE, height)):
                    here, row = 2 * ((k * height + y) * width + x), top + y
                    there = 2 * lanes * (start + (row >> paired)) + WIDTH * (row & paired)
                    if x < 0 or x + WIDTH > width:  # the strip is only partly in the images
                        for lane in range(max(-x, 0), min(width - x, WIDTH)):
                            for part in range(2):
                                at = 2 * (x + lane) + part
                                if inward:
                                    flat[there + part * lanes + lane] = parts[k, y, at]
                                else:
                                    parts[k, y, at] = flat[there + part * lanes + lane]
                    elif inward:
                        value = deinterleave(load_complex(parts, here))
                        store(flat, there, real(value))
                        store(flat, there + lanes, imag(value))
                    else:
                        value = compose(load(flat, there), load(flat, there + lanes))
                        store(parts, here, interleave(value))

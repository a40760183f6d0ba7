"""Complex images (n, rows, columns) under a shift that varies from place to place, and the adjoint.

By cubic convolution. `shift` is (2, rows, columns), in samples. Beyond its edge an image continues.
"""

import numpy as np

from reconstruct.numerics.jit import inlined, summing_kernel
from reconstruct.numerics.stacks import Array


@summing_kernel
def moved(images: Array, shift: Array) -> Array:
    """images(x - shift(x))"""
    count, height, width = images.shape
    result = np.empty((count, height, width), np.complex64)
    for y in range(height):
        for x in range(width):
            rows, down = _taps(y - shift[0, y, x], height)
            columns, across = _taps(x - shift[1, y, x], width)
            for k in range(count):
                real = imaginary = np.float32(0)
                for i in range(4):
                    for j in range(4):
                        value, weight = images[k, rows[i], columns[j]], down[i] * across[j]
                        real += weight * value.real
                        imaginary += weight * value.imag
                result[k, y, x] = complex(real, imaginary)
    return result


@summing_kernel
def moved_adjoint(images: Array, shift: Array, total: Array) -> None:
    """Adds it to `total`."""
    count, height, width = images.shape
    real, imaginary = total.real, total.imag
    for y in range(height):
        for x in range(width):
            rows, down = _taps(y - shift[0, y, x], height)
            columns, across = _taps(x - shift[1, y, x], width)
            for k in range(count):
                value = images[k, y, x]
                for i in range(4):
                    for j in range(4):
                        real[k, rows[i], columns[j]] += down[i] * across[j] * value.real
                        imaginary[k, rows[i], columns[j]] += down[i] * across[j] * value.imag


@inlined
def _taps(position: float, size: int) -> tuple[tuple[np.uint32, ...], tuple[np.float32, ...]]:
    """The four samples round a position, and their Catmull-Rom weights."""
    below = int(np.floor(position))
    after = position - below
    before = 1 - after
    samples = (
        np.uint32(min(max(below - 1, 0), size - 1)),
        np.uint32(min(max(below, 0), size - 1)),
        np.uint32(min(max(below + 1, 0), size - 1)),
        np.uint32(min(max(below + 2, 0), size - 1)),
    )
    return samples, (
        np.float32(-0.5 * after * before**2),
        np.float32(before * (1 + after - 1.5 * after**2)),
        np.float32(after * (1 + before - 1.5 * before**2)),
        np.float32(-0.5 * before * after**2),
    )

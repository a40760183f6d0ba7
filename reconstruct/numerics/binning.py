"""Binning: sums or means over squares of pixels, in the last two axes."""

import numpy as np

from reconstruct.numerics.stacks import Array


def bin_sums(images: Array, factor: int) -> Array:
    """From the first row and column. The last bin in each direction may hold fewer pixels."""
    for axis in (-2, -1):
        lines = images.swapaxes(0, axis)
        sums = lines[::factor].astype(np.result_type(images, np.float32))
        for first in range(1, min(factor, len(lines))):
            part = lines[first::factor]
            sums[: len(part)] += part
        images = sums.swapaxes(0, axis)
    return images


def binned(images: Array, factor: int, *, whole: bool = False) -> Array:
    """Means. With `whole`, the rows and columns that do not fill a bin are left out."""
    height, width = (side - side % factor * whole for side in images.shape[-2:])
    if factor == 1:
        return images
    means = bin_sums(images[..., :height, :width], factor)
    rows, columns = (np.minimum(n - np.arange(0, n, factor), factor) for n in (height, width))
    means /= np.outer(rows, columns).astype(np.float32)
    return means

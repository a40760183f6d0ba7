"""A field of any size as a small picture, read once, from which to choose where to look."""

from dataclasses import dataclass

import numpy as np

from reconstruct.numerics.binning import binned
from reconstruct.numerics.box import Box
from reconstruct.numerics.stacks import Array, Stack

# A phase that turns by up to 0.4 rad from pixel to pixel is still followed from cell to cell.
CELL_PX = 4
MOST_BANDS = 4
STRIP_ROWS = 512


@dataclass(frozen=True)
class Overview:
    bands: Array  # the indices of a few, spread over the spectrum
    means: Array  # (those bands, cell rows, cell columns)
    detail: Array  # (cell rows, cell columns): the power that the means leave out

    @property
    def power(self) -> Array:
        return (np.abs(self.means) ** 2).mean(0) + self.detail

    def window(self, side_px: int, shape: tuple[int, ...], weights: Array) -> Box:
        """The square, cut to the field, whose cells have the most weight, chiefly in its middle."""
        for axis in (0, 1):
            count = min(side_px // CELL_PX, weights.shape[axis])
            taper = np.hanning(count + 2)[1:-1].astype(np.float32)
            weights = np.lib.stride_tricks.sliding_window_view(weights, count, axis) @ taper
        top, left = (CELL_PX * int(i) for i in np.unravel_index(weights.argmax(), weights.shape))
        return Box(top, left, min(side_px, shape[-2]), min(side_px, shape[-1]))

    def cells_in(self, box: Box) -> tuple[slice, ...]:
        """The cells that the box touches."""
        return tuple(slice(s.start // CELL_PX, -(-s.stop // CELL_PX)) for s in box.slices)


def overview_of(field: Stack, wavelengths_nm: Array) -> Overview:
    order = np.argsort(wavelengths_nm)
    bands = order[np.linspace(0, len(order) - 1, min(len(order), MOST_BANDS)).round().astype(int)]
    means, powers = map(np.array, zip(*(cells_of(field, band) for band in bands), strict=True))
    return Overview(bands, means, np.maximum(powers - np.abs(means) ** 2, 0).mean(0))


def cells_of(field: Stack, band: int) -> tuple[Array, Array]:
    """The mean value and the mean power of each whole cell."""
    height, width = (side - side % CELL_PX for side in field.shape[1:])
    means = np.empty((height // CELL_PX, width // CELL_PX), np.complex64)
    powers = np.empty(means.shape, np.float32)
    for top in range(0, height, STRIP_ROWS):
        strip = read_bands(field, [band], Box(top, 0, min(STRIP_ROWS, height - top), width))[0]
        rows = slice(top // CELL_PX, (top + STRIP_ROWS) // CELL_PX)
        means[rows], powers[rows] = binned(strip, CELL_PX), binned(np.abs(strip) ** 2, CELL_PX)
    return means, powers


def read_bands(field: Stack, bands: Array | list[int], box: Box) -> Array:
    """What is not a number counts as dark."""
    rows, columns = box.slices
    values = np.concatenate([field[band : band + 1, rows, columns] for band in map(int, bands)])
    values[~np.isfinite(values)] = 0
    return values.astype(np.complex64, copy=False)

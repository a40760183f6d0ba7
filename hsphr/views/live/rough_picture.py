"""The solver's first pictures, a tile at a time, as one picture of the whole frame."""

import base64

import numpy as np

from hsphr.jobs.first_picture import LONGEST_SIDE, first_picture_png
from reconstruct.numerics.stacks import Array


class RoughPicture:
    def __init__(self, frame_shape: tuple[int, int]) -> None:
        self._step = -(-max(frame_shape) // LONGEST_SIDE)
        self._field = np.zeros([-(-side // self._step) for side in frame_shape], np.complex64)

    def add(self, field: Array, origin_px: tuple[int, int]) -> str:
        """Lay a tile's middle band in its place, and return the whole as a data address."""
        rows, columns = (
            np.arange(0, count * self._step, self._step) - start
            for count, start in zip(self._field.shape, origin_px, strict=True)
        )
        band = np.nan_to_num(field[len(field) // 2])
        down, across = (
            (at >= 0) & (at < side) for at, side in zip((rows, columns), band.shape, strict=True)
        )
        part = band[np.ix_(rows[down], columns[across])]
        # Each tile has a constant phase of its own.
        self._field[np.ix_(down, across)] = part * np.exp(-1j * np.angle(part.sum()))
        png = first_picture_png(self._field[None])
        return "data:image/png;base64," + base64.b64encode(png).decode()

"""Smooth surfaces through some of an image's pixels."""

import numpy as np
from scipy import ndimage

from reconstruct.numerics.box import Shape
from reconstruct.numerics.stacks import Array

PLANE, QUADRATIC = 3, 6  # how many terms each has
_DOWN, _ACROSS = np.array([(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)]).T  # their powers
_RIDGE = 1e-7  # pixels on one line leave a slope open, and it is then zero


class SurfaceFit:
    """Least squares by a plane or a quadratic, through moments, so that any size costs little."""

    def __init__(self, weights: Array) -> None:
        self._weights = weights
        down, across = (np.vander(np.linspace(-1, 1, side), 5, True) for side in weights.shape)
        sums = down.T @ np.einsum("yx,xp->yp", weights, across)
        self._down, self._across = down[:, :3], across[:, :3]
        self._normal = sums[np.add.outer(_DOWN, _DOWN), np.add.outer(_ACROSS, _ACROSS)]
        self._normal += np.diag((_DOWN + _ACROSS > 0) * _RIDGE * sums[0, 0] + 1e-12)

    def through(self, image: Array, terms: int = QUADRATIC) -> Array:
        """The fitted surface at every pixel. Pixels without weight may be NaN."""
        return self._surface(np.where(self._weights, image * self._weights, 0), terms)

    def influence(self, where: Array, terms: int) -> Array:
        """What each pixel adds, for a unit of its value, to the surface's sum over `where`."""
        return self._weights * self._surface(where, terms)

    def _surface(self, weighted: Array, terms: int) -> Array:
        powers = _DOWN[:terms], _ACROSS[:terms]
        moments = self._down.T @ np.einsum("yx,xp->yp", weighted, self._across)
        coefficients = np.zeros((3, 3))
        coefficients[powers] = np.linalg.solve(self._normal[:terms, :terms], moments[powers])
        return (self._down @ coefficients).astype(np.float32) @ self._across.T.astype(np.float32)


def following(image: Array, weights: Array, width: float) -> Array:
    """A quadratic, plus the local mean of what it leaves. Far from any weight, the quadratic."""
    surface = SurfaceFit(weights).through(image)
    left = np.where(weights, (image - surface) * weights, 0).astype(np.float32)
    near = ndimage.gaussian_filter(weights.astype(np.float32), width, mode="constant", truncate=3)
    return surface + ndimage.gaussian_filter(left, width, mode="constant", truncate=3) / (
        near + np.float32(0.003)
    )


def cell_sums(image: Array, side: int) -> Array:
    """Over squares, of which the last in each direction may be smaller."""
    for axis in (0, 1):
        starts = np.arange(0, image.shape[axis], side)
        image = np.add.reduceat(image, starts, axis, np.float32)
    return image


def enlarged(cells: Array, side: int, shape: Shape) -> Array:
    """From every `side`-th pixel, beginning with the first, to all, along straight lines."""
    for axis, size in enumerate(shape):
        place = np.arange(size, dtype=np.float32) / side
        before = np.clip(place.astype(int), 0, max(cells.shape[axis] - 2, 0))
        after = np.minimum(before + 1, cells.shape[axis] - 1)
        share = np.expand_dims(place - before.astype(np.float32), 1 - axis)
        cells = cells.take(before, axis) * (1 - share) + cells.take(after, axis) * share
    return cells

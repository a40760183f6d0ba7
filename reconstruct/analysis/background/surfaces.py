"""Smooth surfaces through some of an image's pixels."""

import numpy as np

from reconstruct.numerics.box import Shape
from reconstruct.numerics.stacks import Array

PLANE, QUADRATIC = 3, 6  # how many terms each has
_DOWN, _ACROSS = np.array([(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)]).T  # their powers
_RIDGE = 1e-7  # pixels on one line leave a slope open, and it is then zero
_FADING = 0.002  # the share of a window's weight at which a local plane counts for half


class SurfaceFit:
    """Least squares by a plane or a quadratic, through moments, so that any size costs little."""

    def __init__(self, weights: Array) -> None:
        self._weights = weights
        down, across = (np.vander(np.linspace(-1, 1, side), 5, True) for side in weights.shape)
        sums = down.T @ _times(weights, across)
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
        moments = self._down.T @ _times(weighted, self._across)
        coefficients = np.zeros((3, 3))
        coefficients[powers] = np.linalg.solve(self._normal[:terms, :terms], moments[powers])
        return (self._down @ coefficients).astype(np.float32) @ self._across.T.astype(np.float32)


def quadratic_terms(shape: tuple[int, ...]) -> Array:
    """(term, pixel), those of a plane first, over coordinates from -1 to 1."""
    down, across = np.meshgrid(*(np.linspace(-1, 1, side) for side in shape), indexing="ij")
    return np.array([(down**i * across**j).ravel() for i, j in zip(_DOWN, _ACROSS, strict=True)])


def _times(image: Array, powers: Array) -> Array:
    """In double precision, by strips, so that no copy of a whole sensor is made."""
    return np.concatenate([image[top : top + 256] @ powers for top in range(0, len(image), 256)])


def followed_surfaces(images: Array, weights: Array, width: float) -> Array:
    """For each of (n, y, x), a quadratic plus local planes through what that leaves.

    The planes have Gaussian windows of this width. Far from any weight, they fade.
    """
    fit = SurfaceFit(weights)
    surfaces = np.array([fit.through(image) for image in images])
    left = np.where(weights, (images - surfaces) * weights, 0).astype(np.float32)
    down, across = (_windows(side, width) for side in weights.shape)
    sums = [
        [down[i] @ weights.astype(np.float32) @ across[j].T for j in range(3)] for i in range(3)
    ]
    terms = list(zip(_DOWN[:PLANE], _ACROSS[:PLANE], strict=True))
    (n, y, x), (_, yy, yx), (_, _, xx) = ([sums[i + k][j + m] for k, m in terms] for i, j in terms)
    n, yy, xx = n + _FADING, yy + _FADING, xx + _FADING
    # The first row of the inverse of the normal matrix gives the plane's value at its middle.
    minors = np.array([yy * xx - yx * yx, x * yx - y * xx, y * yx - x * yy])
    minors /= n * minors[0] + y * minors[1] + x * minors[2]
    for minor, (i, j) in zip(minors, terms, strict=True):
        surfaces += minor * (down[i] @ left @ across[j].T)
    return surfaces


def _windows(side: int, width: float) -> Array:
    """(power, at, from): a Gaussian times the distance, in widths, to the powers 0, 1 and 2."""
    apart = np.subtract.outer(np.arange(side), np.arange(side)) / width
    window = np.exp(-(apart**2) / 2) * (np.abs(apart) < 4) / (width * np.sqrt(2 * np.pi))
    return np.array([window, window * apart, window * apart**2], np.float32)


def enlarged(cells: Array, side: int, shape: Shape) -> Array:
    """From every `side`-th pixel, beginning with the first, to all, along straight lines."""
    for axis, size in enumerate(shape):
        place = np.arange(size, dtype=np.float32) / side
        before = np.clip(place.astype(int), 0, max(cells.shape[axis] - 2, 0))
        after = np.minimum(before + 1, cells.shape[axis] - 1)
        share = np.expand_dims(place - before.astype(np.float32), 1 - axis)
        cells = cells.take(before, axis) * (1 - share) + cells.take(after, axis) * share
    return cells

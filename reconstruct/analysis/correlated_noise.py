"""The noise of a weighted sum of pixels, from how much the clear background varies with distance.

A solver's errors are smooth, so a sum of n pixels is far noisier than root n of them. Their
covariance is modelled as white noise plus Gaussians of many widths, fitted to the variogram.
"""

from functools import lru_cache

import numpy as np
from scipy.optimize import nnls

from reconstruct.numerics.binning import bin_sums
from reconstruct.numerics.stacks import Array

WIDTHS_PX = np.array([0.01, *(2.0 ** np.arange(9))])
PAIRS = 8000  # tried at each distance
FEWEST_PAIRS = 50
LARGEST_SIDE = 128  # larger weights are binned


class Variogram:
    """Pairs of clear pixels at many distances, to be looked up in one image after another."""

    def __init__(self, clear: Array) -> None:
        rng, found = np.random.default_rng(0), np.flatnonzero(clear)
        self._pairs: list[tuple[Array, Array]] = []
        models = []
        for distance in np.geomspace(1, max(clear.shape) / 2, 16):
            first = rng.choice(found, PAIRS)
            angle = rng.uniform(0, 2 * np.pi, PAIRS)
            step = np.rint(distance * np.array([np.sin(angle), np.cos(angle)])).astype(int)
            rows, columns = np.divmod(first, clear.shape[1]) + step
            kept = (rows >= 0) & (rows < len(clear)) & (columns >= 0) & (columns < clear.shape[1])
            second = (rows * clear.shape[1] + columns) * kept
            kept &= clear.ravel()[second]
            if kept.sum() >= FEWEST_PAIRS:
                self._pairs.append((first[kept], second[kept]))
                squares = (step[:, kept][:, :500] ** 2).sum(0)
                models.append(1 - np.exp(-squares / (2 * WIDTHS_PX[:, None] ** 2)).mean(1))
        # An error wider than half the field looks like a tilt, which has been taken off.
        self._models = np.reshape(models, (-1, len(WIDTHS_PX))) * (max(clear.shape) / 2 > WIDTHS_PX)

    def variances(self, image: Array) -> Array:
        """The image's variance at each of `WIDTHS_PX`."""
        values = image.ravel()
        seen = np.array([np.mean((values[a] - values[b]) ** 2) / 2 for a, b in self._pairs], float)
        if not seen.any():
            return np.zeros(len(WIDTHS_PX))
        scale = np.maximum(seen / seen.max(), 1e-4)
        return nnls(self._models / scale[:, None], seen / seen.max() / scale)[0] * seen.max()


def noise_gains(weights: Array) -> Array:
    """The variance of a sum with these weights, for a unit of variance at each of `WIDTHS_PX`."""
    side = -(-max(weights.shape) // LARGEST_SIDE)
    cells = bin_sums(weights.astype(np.float32), side)
    down, across = (_correlations(side)[:, :size, :size] for size in cells.shape)
    return np.maximum(((down @ cells @ across) * cells).sum((1, 2), dtype=float), 0)


@lru_cache(maxsize=8)
def _correlations(side: int) -> Array:
    """(width, cell, cell): between the means of runs of this many pixels."""
    within = np.subtract.outer(np.arange(side), np.arange(side)).ravel()
    cells = np.arange(LARGEST_SIDE)
    apart = (side * cells[:, None] + within) / WIDTHS_PX[:, None, None]
    by_distance = np.exp(-(apart**2) / 2).mean(2)
    by_distance[by_distance < 1e-9] = 0  # subnormal numbers are slow
    return by_distance[:, np.abs(np.subtract.outer(cells, cells))].astype(np.float32)

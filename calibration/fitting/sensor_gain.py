"""Each pixel's gain. It stays put while the patterns change, which tells it from the beam."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from calibration.fitting.prediction import View
from reconstruct.numerics.stacks import Array

FINE_PX = 1.5  # dust before the SLM leaves nothing this fine in the mean of many patterns
DIM_SHARE = 0.05  # of the mean light; pixels with less keep a gain near 1
LIMITS = (0.3, 3.0)


def measure_gain(views: Sequence[View], predicted: Array) -> tuple[Array, Array]:
    """Its fine part, and all of it. `predicted` is in counts.

    Each scale is shrunk by how well two halves of the frames agree on it.
    """
    halves = [_departure(views[first::2], predicted[first::2]) for first in (0, 1)]
    smooth = [ndimage.gaussian_filter(half, FINE_PX) for half in halves]
    fine, coarse = _shared(halves[0] - smooth[0], halves[1] - smooth[1]), _shared(*smooth)
    return np.clip(1 + fine, *LIMITS), np.clip(1 + fine + coarse, *LIMITS)


def _shared(first: Array, second: Array) -> Array:
    mean = (first + second) / 2
    share = np.mean(first * second, dtype=float) / (np.mean(mean**2, dtype=float) + 1e-30)
    return max(float(share), 0.0) * mean


def _departure(views: Sequence[View], predicted: Array) -> Array:
    extra, expected = np.zeros((2, *predicted.shape[1:]), np.float32)
    for view, image in zip(views, predicted, strict=True):
        extra += (view.counts - image) * view.valid
        expected += image * view.valid
    return extra / np.maximum(expected, DIM_SHARE * expected.mean())

"""The camera's offset, noise, gain and bad pixels."""

import numpy as np
from scipy import ndimage

from reconstruct.numerics.stacks import Array

OUTLIER_SIGMAS = 8


def robust_sigma(values: Array) -> float:
    return 1.4826 * float(np.median(np.abs(values - np.median(values))))


def hot_pixels(dark: Array) -> Array:
    """Where a mean dark frame stands far above the rest, and by more than rounding could."""
    sample = dark[:: 1 + dark.size // 250_000]
    step = 4 if dark.max() > 1.5 else 4 / 255  # imported frames may be scaled to 1
    return dark > np.median(sample) + max(OUTLIER_SIGMAS * robust_sigma(sample), step)


def odd_pixels(flat: Array) -> Array:
    """Where a mean flat frame, less its dark, is far from its neighbours: dead or stuck pixels."""
    around = ndimage.median_filter(flat, 3)
    noise = robust_sigma((flat - around)[:: 1 + flat.size // 250_000])
    return np.abs(flat - around) > np.maximum(0.4 * around, OUTLIER_SIGMAS * noise)


def read_noise(first: Array, second: Array, valid: Array) -> float:
    """From two dark frames."""
    return float(np.std((first - second)[valid]) / np.sqrt(2))


def counts_per_electron(first: Array, second: Array, valid: Array, read_counts: float) -> float:
    """Photon transfer: the variance that each count adds, from two frames of one scene.

    Neighbours in a row are compared, since flicker changes whole frames or rows alike.
    """
    pairs = valid[:, 1:] & valid[:, :-1]
    second = second * (first[valid].sum(dtype=float) / second[valid].sum(dtype=float))
    variance = np.diff(first - second, axis=1)[pairs] ** 2 / 4 - read_counts**2
    signal = (first + second)[:, 1:][pairs] / 2
    return max(float(variance.sum(dtype=float) / signal.sum(dtype=float)), 0.0)

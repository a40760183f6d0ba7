"""The object as the eye would see it in white light."""

import numpy as np

from hsphr.views.pictures import percentile
from reconstruct.numerics.stacks import Array

# Wyman, Sloan and Shirley's fit to the CIE 1931 observer. Each lobe of x, y and z has a height,
# a centre in nm, and one over its width on the short and on the long side.
OBSERVER = (
    (
        (0.362, 442.0, 0.0624, 0.0374),
        (1.056, 599.8, 0.0264, 0.0323),
        (-0.065, 501.1, 0.0490, 0.0382),
    ),
    ((0.821, 568.8, 0.0213, 0.0247), (0.286, 530.9, 0.0613, 0.0322)),
    ((1.217, 437.0, 0.0845, 0.0278), (0.681, 459.0, 0.0385, 0.0725)),
)
XYZ_TO_SRGB = np.array(
    [[3.2406, -1.5372, -0.4986], [-0.9689, 1.8758, 0.0415], [0.0557, -0.2040, 1.0570]]
)
VISIBLE_NM = np.arange(380.0, 781.0)
STRETCHED_NM = (440.0, 640.0)


def is_true_colour(wavelengths_nm: Array) -> bool:
    """Whether there are bands in the blue, in the red, and between them."""
    nm = wavelengths_nm[(wavelengths_nm >= 380) & (wavelengths_nm <= 780)]
    return len(nm) >= 3 and nm.min() <= 500 and nm.max() >= 590


def colour_weights(wavelengths_nm: Array) -> Array:
    """(K, 3): each band's share of linear red, green and blue. A clear object is white.

    The spectrum is taken as straight between bands and level beyond them. Bands that do not span
    the visible are stretched over it, which gives false colour.
    """
    nm = wavelengths_nm
    if not is_true_colour(nm):
        nm = np.interp(nm, (nm.min(), nm.max()), STRETCHED_NM)
    order = np.argsort(nm)
    shares = np.array([np.interp(VISIBLE_NM, nm[order], order == k) for k in range(len(nm))])
    xyz = np.array([sum(_lobe(*lobe) for lobe in lobes) for lobes in OBSERVER])
    weights = shares @ (XYZ_TO_SRGB @ xyz).T
    return weights / weights.sum(axis=0)


def _lobe(height: float, centre: float, below: float, above: float) -> Array:
    distance = VISIBLE_NM - centre
    return height * np.exp(-0.5 * (distance * np.where(distance < 0, below, above)) ** 2)


def to_srgb(linear: Array) -> Array:
    """(H, W, 3) in 0..1, exposed so that the bright parts are nearly white."""
    white = percentile(linear.max(axis=2), 98) or 1.0
    light = (linear / (1.05 * white)).clip(0, 1)
    return np.where(light < 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)

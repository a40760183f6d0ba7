"""One region of an image, against the clear background around it."""

from dataclasses import dataclass

import numpy as np

from reconstruct.analysis.background.surfaces import PLANE, QUADRATIC, SurfaceFit
from reconstruct.analysis.correlated_noise import WIDTHS_PX, noise_gains
from reconstruct.analysis.segmentation import Region
from reconstruct.numerics.box import Box
from reconstruct.numerics.stacks import Array

NARROWEST_RING_PX = 8
# Leverage: the variance that the fitted background adds to a region's sum, over the variance of the
# region's own pixels, for white noise.
WANTED_LEVERAGE = 1.5  # the ring is widened to reach this
TOLERATED_LEVERAGE = 4.0  # past this, clear pixels inside the region count too
POOR_LEVERAGE = 25.0  # past this, the background is too far away or too one-sided to be local
WIDENINGS = 3


@dataclass(frozen=True)
class Reading:
    values: Array  # in the region's box, less the background
    sum_variances: Array  # of the sum over the extent, from each width of noise
    mean_variances: Array  # of the mean over the outline


class LocalBackground:
    """A plane or a quadratic, whichever is the more certain, through a ring of clear pixels.

    The region's sum less that surface's is one weighted sum of pixels, so its variance includes
    the background's own.
    """

    def __init__(self, region: Region, clear: Array) -> None:
        self.region = region
        self._box, self._ring, self.leverage = _ring_of(region, clear)
        self._inner = region.box.moved(-self._box.top, -self._box.left).slices
        self._fit = SurfaceFit(self._ring)
        self._sum_gains = self._gains(region.extent)
        same = region.outline is region.extent
        self._mean_gains = self._sum_gains if same else self._gains(region.outline)

    def read(self, image: Array, variances: Array) -> Reading:
        """`variances` are the image's, by width."""
        terms = min(self._sum_gains, key=lambda terms: self._sum_gains[terms] @ variances)
        part = image[self._box.slices]
        left = part - self._fit.through(part, terms)
        # Where the ring is noisier than the field at large, so is the region.
        usual = variances @ (1 - np.exp(-((max(part.shape) / 2 / WIDTHS_PX) ** 2) / 2))
        excess = max(float(np.mean(left[self._ring] ** 2) / usual), 1.0) if usual else 1.0
        here, pixels = variances * excess, np.count_nonzero(self.region.outline)
        return Reading(
            left[self._inner],
            self._sum_gains[terms] * here,
            self._mean_gains[terms] * here / pixels**2,
        )

    def ring_values(self, image: Array) -> Array:
        return image[self._box.slices][self._ring]

    def _gains(self, where: Array) -> dict[int, Array]:
        placed = self.region.box.placed(where, self._box)
        return {
            terms: noise_gains(placed - self._fit.influence(placed, terms))
            for terms in (PLANE, QUADRATIC)
        }


def _ring_of(region: Region, clear: Array) -> tuple[Box, Array, float]:
    area = int(region.extent.sum())
    width, tried = max(NARROWEST_RING_PX, round(np.sqrt(area) / 2)), 0
    while True:
        box = region.box.grown(width, width).within(clear.shape)
        own = region.box.placed(region.extent, box)
        ring = clear[box.slices] & ~own
        leverage, tried = _leverage(ring, own), tried + 1
        is_last = box.shape == clear.shape or (tried > WIDENINGS and leverage < POOR_LEVERAGE)
        if leverage <= WANTED_LEVERAGE or (is_last and leverage <= TOLERATED_LEVERAGE):
            return box, ring, leverage
        if is_last:
            return box, clear[box.slices], _leverage(clear[box.slices], own)
        width *= 2


def _leverage(ring: Array, own: Array) -> float:
    if ring.sum() < 12 or min(ring.any(0).sum(), ring.any(1).sum()) < 3:
        return np.inf
    return float(np.sum(SurfaceFit(ring).influence(own, PLANE) ** 2) / own.sum())

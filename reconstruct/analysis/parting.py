"""Where objects that touch are parted: at a neck, at a valley, or at some of each.

By a watershed, on a landscape that is high where a pixel lies deep within the clump and stands out
strongly. Each prominent maximum is an object. The constants were chosen on the neighbours and
the single cells of `benchmarks/neighbours.py`.
"""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from reconstruct.analysis.background.foreground import EDGE_DEVIATIONS, PEAK_DEVIATIONS, Foreground
from reconstruct.numerics.stacks import Array

# A clump is parted where a neck is 1 / PROMINENCE as wide as the smaller part, or where a valley is
# 1 / PROMINENCE^2 as high. From DOUBTFUL_PROMINENCE on it is left whole, with a warning.
PROMINENCE, DOUBTFUL_PROMINENCE = 1.35, 1.12
SMALLEST_RADIUS_PX = 2.2  # of a part that is split off
EDGE_SHARE = 0.3  # of the contrast nearby, below which a pixel is a blurred edge
# A faint halo fills in a neck, so the shape is also judged above this share of the top.
HALO_SHARE = 0.1
LEAST_DOUBTFUL_SHARE = 0.03  # of the contents; a smaller second object hardly changes the first


class Clump:
    """The pixels `own`, in the part `where` of a field."""

    def __init__(self, own: Array, where: tuple[slice, ...], foreground: Foreground) -> None:
        self._own, self._noise_rad = own, foreground.noise_rad
        self._contrast = foreground.smoothed[where] * own
        self._nearby = ndimage.maximum_filter(self._contrast, 5)
        # An object that the field's edge cuts goes on beyond it, and is no thinner there.
        sides = zip(where, foreground.clear.shape, strict=True)
        self._margins = [(int(part.start > 0), int(part.stop < size)) for part, size in sides]

    def parts(self) -> Array:
        """Numbered from 1."""
        return max(self._partings(PROMINENCE), key=np.max, default=self._own.astype(np.int32))

    def may_be_two(self) -> bool:
        for parts in self._partings(DOUBTFUL_PROMINENCE):
            contents = np.bincount(parts.ravel(), self._contrast.ravel())
            if contents.max() < (1 - LEAST_DOUBTFUL_SHARE) * contents.sum():
                return True
        return False

    def _partings(self, prominence: float) -> Iterator[Array]:
        from skimage.morphology import local_maxima, reconstruction
        from skimage.segmentation import watershed

        edge_rad = EDGE_DEVIATIONS * self._noise_rad
        log_height = np.log(ndimage.gaussian_filter(self._contrast, 1.0) + edge_rad)
        for floor in sorted({edge_rad, max(edge_rad, HALO_SHARE * float(self._contrast.max()))}):
            depth = self._depth(floor)
            landscape = (np.log(depth + 0.5) + log_height / 2).astype(np.float32)
            solid = (depth >= SMALLEST_RADIUS_PX) & (
                self._nearby > PEAK_DEVIATIONS * self._noise_rad
            )
            if np.count_nonzero(solid & (landscape == ndimage.maximum_filter(landscape, 3))) < 2:
                continue
            tops = local_maxima(reconstruction(landscape - np.log(prominence), landscape))
            markers, count = ndimage.label(tops & solid, np.ones((3, 3)))
            if count > 1:
                yield watershed(-landscape, markers, mask=self._own)

    def _depth(self, floor: float) -> Array:
        body = self._contrast > np.maximum(EDGE_SHARE * self._nearby, floor)
        body = np.pad(ndimage.binary_fill_holes(body) & self._own, self._margins)
        depth = ndimage.gaussian_filter(ndimage.distance_transform_edt(body), 0.7)
        (top, _), (left, _) = self._margins
        return depth[top : top + self._own.shape[0], left : left + self._own.shape[1]]

"""Regions of a field: rectangles, labels, and the objects that stand out from its background."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from reconstruct.analysis.foreground import FRINGE, SEED, Foreground
from reconstruct.numerics.box import Box, Shape
from reconstruct.numerics.stacks import Array

# Two objects are parted by a neck of 1 / this of the smaller one's width, by a valley of
# 1 / this squared of its height, or by some of each.
PROMINENCE = 1.35
SMALLEST_RADIUS_PX = 2.2  # of a part that is split off
# The outline's share of an object's height, by how flat its top is (mean over peak, above half).
# A blurred step has its edge at half height, and a dome at its foot.
FLATNESS, OUTLINE_LEVELS = (0.8, 0.92), (0.1, 0.5)
LEFT_OUT_SHARE = 0.2  # of an object's contents, at most


@dataclass(frozen=True)
class Region:
    number: int
    box: Box
    outline: Array  # bool, in the box: what area and means are taken over
    extent: Array  # what is summed; for a found object, its blurred edge too
    area_uncertainty_px: float = 0.0
    touches_another: bool = False

    @property
    def centre(self) -> tuple[float, float]:
        """Row and column, of the outline."""
        down, across = ndimage.center_of_mass(self.outline)
        return float(self.box.top + down), float(self.box.left + across)


def rectangle(number: int, box: Box) -> Region:
    whole = np.ones(box.shape, bool)
    return Region(number, box, whole, whole)


def labelled_regions(labels: Array) -> list[Region]:
    """One for each positive number, whether or not its pixels are connected."""
    numbers = np.unique(labels[labels > 0])
    ranks = np.where(labels > 0, np.searchsorted(numbers, labels) + 1, 0)
    regions = []
    for rank, where in enumerate(ndimage.find_objects(ranks), 1):
        own, box = ranks[where] == rank, Box(0, 0, *labels.shape).part(*where)
        regions.append(Region(int(numbers[rank - 1]), box, own, own))
    return regions


def label_image(regions: list[Region], shape: Shape) -> Array:
    """What each region sums; where they overlap, the later one."""
    labels = np.zeros(shape, np.min_scalar_type(max([256, *(r.number for r in regions)])))
    for region in regions:
        labels[region.box.slices][region.extent] = region.number
    return labels


def find_objects(foreground: Foreground) -> list[Region]:
    """Numbered by their tops, from the top left."""
    clumps, _ = ndimage.label(foreground.occupied)
    labels, count = np.zeros(clumps.shape, np.int32), 0
    for number, where in enumerate(ndimage.find_objects(clumps), 1):
        own = clumps[where] == number
        parts = _split(own, foreground.smoothed[where] * own, foreground.noise_rad)
        labels[where][own] = parts[own] + count
        count += int(parts.max())
    regions = sorted(labelled_regions(labels), key=lambda region: region.box[:2])
    return [_outlined(number, one, labels, foreground) for number, one in enumerate(regions, 1)]


def _split(own: Array, contrast: Array, noise_rad: float) -> Array:
    from skimage.morphology import local_maxima, reconstruction
    from skimage.segmentation import watershed

    nearby = ndimage.maximum_filter(contrast, 5)
    edge = np.maximum(0.3 * nearby, FRINGE * noise_rad)
    body = np.pad(ndimage.binary_fill_holes(contrast > edge) & own, 1)
    depth = ndimage.gaussian_filter(ndimage.distance_transform_edt(body), 0.7)
    height = np.pad(ndimage.gaussian_filter(contrast, 1.0), 1) + FRINGE * noise_rad
    landscape = (np.log(depth + 0.5) + np.log(height) / 2).astype(np.float32)
    tops = local_maxima(reconstruction(landscape - np.log(PROMINENCE), landscape))
    tops &= (depth >= SMALLEST_RADIUS_PX) & np.pad(nearby > SEED * noise_rad, 1)
    markers, _ = ndimage.label(tops, np.ones((3, 3)))
    if markers.max() < 2:
        return own.astype(np.int32)
    return watershed(-landscape[1:-1, 1:-1], markers[1:-1, 1:-1], mask=own)


def _outline_level(values: Array, least: float) -> float:
    height = np.quantile(values[values >= values.max() / 10], 0.9)
    upper = values[values >= height / 2]
    flatness = upper.mean() / (height or 1)
    level = height * np.interp(flatness, FLATNESS, OUTLINE_LEVELS)
    # Round a tall nucleus there may be a thin body, which holds much of the mass.
    for _ in range(3):
        if values[(values < level) & (values > least)].sum() < LEFT_OUT_SHARE * values.sum():
            break
        level /= 2.5
    return float(max(level, least))


def _outlined(number: int, region: Region, labels: Array, foreground: Foreground) -> Region:
    own, where = region.extent, region.box.slices
    values = foreground.contrast[where]
    # Smoothing has brought the noise down by about three.
    if values[own].max() < 60 * foreground.noise_rad:
        values = foreground.smoothed[where]
    level = _outline_level(values[own], 2 * foreground.noise_rad)
    height = values[own].max()
    wide, outline, narrow = (
        ndimage.binary_fill_holes(own & (values >= min(share * level, height))) & own
        for share in (0.6, 1, 1.4)
    )
    around = region.box.grown(1, 1).within(labels.shape)
    placed = region.box.placed(outline, around)
    others = labels[around.slices][ndimage.binary_dilation(placed)]
    touches = bool(np.any((others != 0) & (others != region.number)))
    doubt = np.hypot((int(wide.sum()) - int(narrow.sum())) / 2, outline.sum() ** 0.25)
    return Region(number, region.box, outline, own, float(doubt), touches)

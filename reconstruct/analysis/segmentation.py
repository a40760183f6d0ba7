"""Regions of a field: rectangles, labels, and the objects that stand out from its background."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from reconstruct.analysis.background.foreground import Foreground
from reconstruct.analysis.parting import Clump
from reconstruct.numerics.box import Box, Shape
from reconstruct.numerics.stacks import Array

# A dome's outline is at its foot, and a blurred step's at half its height. So the outline's share
# of the height goes from one of OUTLINE_LEVELS to the other as the top gets flatter. FLATNESS is
# the mean of the part above half height, over the peak.
FLATNESS, OUTLINE_LEVELS = (0.8, 0.92), (0.1, 0.5)
LEFT_OUT_SHARE = 0.2  # of an object's summed contrast may lie outside its outline


@dataclass(frozen=True)
class Region:
    number: int
    box: Box
    outline: Array  # bool, in the box: what area and means are taken over
    extent: Array  # what is summed; for a found object, its blurred edge too
    area_uncertainty_px: float = 0.0
    touches_another: bool = False
    may_be_two: bool = False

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
    """Each region within its outline; where they overlap, the later one."""
    labels = np.zeros(shape, np.min_scalar_type(max([256, *(r.number for r in regions)])))
    for region in regions:
        labels[region.box.slices][region.outline] = region.number
    return labels


def touches_another(region: Region, extents: Array) -> bool:
    """Whether its outline borders on what another region sums."""
    around = region.box.grown(1, 1).within(extents.shape)
    placed = region.box.placed(region.outline, around)
    others = extents[around.slices][ndimage.binary_dilation(placed)]
    return bool(np.any((others != 0) & (others != region.number)))


def find_objects(foreground: Foreground) -> list[Region]:
    """Numbered by their tops, from the top left."""
    clumps, _ = ndimage.label(foreground.occupied)
    labels, count = np.zeros(clumps.shape, np.int32), 0
    for number, where in enumerate(ndimage.find_objects(clumps), 1):
        own = clumps[where] == number
        parts = Clump(own, where, foreground).parts()
        labels[where][own] = parts[own] + count
        count += int(parts.max())
    regions = sorted(labelled_regions(labels), key=lambda region: region.box[:2])
    return [_outlined(number, one, labels, foreground) for number, one in enumerate(regions, 1)]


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
    # A faint object is outlined in the smoothed image, whose noise is a third as strong.
    if values[own].max() < 60 * foreground.noise_rad:
        values = foreground.smoothed[where]
    level = _outline_level(values[own], 2 * foreground.noise_rad)
    height = values[own].max()
    wide, outline, narrow = (
        ndimage.binary_fill_holes(own & (values >= min(share * level, height))) & own
        for share in (0.6, 1, 1.4)
    )
    touches = touches_another(replace(region, outline=outline), labels)
    doubt = np.hypot((int(wide.sum()) - int(narrow.sum())) / 2, outline.sum() ** 0.25)
    may_be_two = Clump(own, where, foreground).may_be_two()
    return Region(number, region.box, outline, own, float(doubt), touches, may_be_two)

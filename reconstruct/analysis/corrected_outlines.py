"""Labels that began as the outlines of found objects, and may since have been corrected.

A found object's area and means are taken within its outline, and its sums over its blurred edge
too. A label image holds only the outline, and an editor keeps none of our metadata. So such labels
are known by their borders, and get their blurred edges back.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from reconstruct.analysis.segmentation import Region, label_image, labelled_regions, touches_another
from reconstruct.numerics.stacks import Array

# Of the labels' border, unless one label is an outline to the pixel. A cell that was cut in half
# keeps two thirds.
LEAST_SHARED_BORDER = 0.6


def as_found(labels: Array, found: list[Region]) -> list[Region] | None:
    """The labels' regions, with blurred edges. None if they do not follow the found objects."""
    outlines = label_image(found, labels.shape)
    is_kept = any(_is_whole_label(one, labels) for one in found)
    if not is_kept and _shared_border(labels, outlines) < LEAST_SHARED_BORDER:
        return _as_extents(labels, found)
    extents = labels.copy()
    for one in found:
        where = one.box.slices
        # Each pixel of the edge goes with the nearest of the outline, and is erased with it.
        nearest = ndimage.distance_transform_edt(~one.outline, None, False, True)
        edge = one.extent & (labels[where] == 0)
        extents[where][edge] = labels[where][tuple(nearest[:, edge])]
    doubts = np.zeros(max(one.number for one in found) + 1)
    doubts[[one.number for one in found]] = [one.area_uncertainty_px for one in found]
    unchanged = {one.box: one for one in found}
    regions = []
    for region in labelled_regions(extents):
        where, same = region.box.slices, unchanged.get(region.box)
        outline = labels[where] == region.number
        if same and np.array_equal(outline, same.outline):
            regions.append(replace(same, number=region.number))
            continue
        doubt = float(np.linalg.norm(doubts[np.unique(outlines[where][outline])]))
        region = replace(region, outline=outline, area_uncertainty_px=doubt)
        regions.append(replace(region, touches_another=touches_another(region, extents)))
    return regions


def _is_whole_label(found: Region, labels: Array) -> bool:
    around = found.box.grown(1, 1).within(labels.shape)
    outline, near = found.box.placed(found.outline, around), labels[around.slices]
    number = near[outline][0]
    return bool(number) and np.array_equal(near == number, outline)


def _shared_border(labels: Array, outlines: Array) -> float:
    """Of the lines between a labelled pixel and an unlabelled one."""
    shared = length = 0
    for axis in (0, 1):
        border, ours = (np.diff(image > 0, axis=axis) for image in (labels, outlines))
        shared, length = shared + int(np.sum(border & ours)), length + int(border.sum())
    return shared / max(length, 1)


def _as_extents(labels: Array, found: list[Region]) -> list[Region] | None:
    """Release 1.0 saved each object with its blurred edge."""
    by_box, regions = {one.box: one for one in found}, []
    for region in labelled_regions(labels):
        same = by_box.get(region.box)
        if not (same and np.array_equal(region.extent, same.extent)):
            return None
        regions.append(replace(same, number=region.number))
    return regions

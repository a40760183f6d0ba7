"""The pixels within an outline. Corners are (x, y), and the first pixel spans 0 to 1 in both."""

import numpy as np

from reconstruct.analysis.segmentation import Region
from reconstruct.numerics.box import Box, Shape
from reconstruct.numerics.stacks import Array


def covered_region(number: int, polygons: list[list[Array]], shape: Shape) -> Region | None:
    """Those in any of the polygons, which may overlap."""
    enclosed = (enclosed_region(number, rings, shape) for rings in polygons if rings)
    if not (parts := [part for part in enclosed if part]):
        return None
    boxes = np.array([part.box for part in parts])
    start, end = boxes[:, :2].min(0), (boxes[:, :2] + boxes[:, 2:]).max(0)
    box = Box(*start.tolist(), *(end - start).tolist())
    inside = np.zeros(box.shape, bool)
    for part in parts:
        inside[part.box.moved(-box.top, -box.left).slices] |= part.outline
    return Region(number, box, inside, inside)


def enclosed_region(number: int, rings: list[Array], shape: Shape) -> Region | None:
    """Those whose centre lies in an odd number of rings, so that a ring in another is a hole."""
    starts = np.concatenate(rings)
    ends = np.concatenate([np.roll(ring, -1, axis=0) for ring in rings])
    first, last = np.sort(_next_pixel(np.array([starts[:, 1], ends[:, 1]]), shape[0]), axis=0)
    # Each edge, once for every row of centres that it crosses.
    counts = last - first
    edge = np.repeat(np.arange(len(starts)), counts)
    if not len(edge):
        return None
    rows = first[edge] + np.arange(len(edge)) - (np.cumsum(counts) - counts)[edge]
    (x, y), (across, down) = starts[edge].T, (ends - starts)[edge].T
    columns = _next_pixel(x + (rows + 0.5 - y) * across / down, shape[1])
    top, left = int(rows.min()), int(columns.min())
    crossings = np.zeros((np.ptp(rows) + 1, np.ptp(columns) + 1), bool)
    np.logical_xor.at(crossings, (rows - top, columns - left), True)
    inside = np.logical_xor.accumulate(crossings, axis=1)
    if not inside.any():
        return None
    down, across = np.flatnonzero(inside.any(1)), np.flatnonzero(inside.any(0))
    inside = inside[down[0] : down[-1] + 1, across[0] : across[-1] + 1]
    box = Box(top + int(down[0]), left + int(across[0]), *inside.shape)
    return Region(number, box, inside, inside)


def _next_pixel(places: Array, size: int) -> Array:
    """The first whose centre lies beyond each place."""
    return np.floor(places + 0.5).clip(0, size).astype(int)

"""Greys in a label image that are shades, and number no regions."""

import numpy as np
from scipy import ndimage

from reconstruct.numerics.stacks import Array

WHITE, WHITE_16_BIT = 255, 65535
NEARLY = 0.99  # a blur that rounds down leaves white a level or two darker
# A soft brush leaves many greys along an edge, and so does JPEG, within its blocks of 8 pixels.
# Halving an image leaves only three, and those right beside the white.
SOFT_EDGE_PX, FEWEST_SOFT_GREYS = 8, 8
FEWEST_SHADES = 16  # a pixel classifier's classes are speckled too, but fewer
SPECKS_PER_SHADE = 4


def without_soft_edges(planes: Array) -> Array | None:
    """A mask of 0 and 255, if all that is neither black nor white lies along its edges."""
    white = planes.max()
    if planes.min() != 0 or not any(NEARLY <= white / top <= 1 for top in (WHITE, WHITE_16_BIT)):
        return None
    is_white = planes >= NEARLY * white
    is_grey = (planes > 0) & ~is_white
    greys = len(np.unique(planes[is_grey]))
    if greys < 2:  # a single one is a class, such as the cells' membranes
        return None
    side = 2 * (SOFT_EDGE_PX if greys >= FEWEST_SOFT_GREYS else 1) + 1
    near_white = ndimage.maximum_filter(is_white, (1, side, side))
    return (planes > white / 2) * np.uint8(WHITE) if near_white[is_grey].mean() > 0.9 else None


def is_picture(plane: Array) -> bool:
    """A label is one patch, or a few. Each of a picture's many shades is strewn in specks."""
    if (shades := len(np.unique(plane))) < FEWEST_SHADES:
        return False
    rim = np.pad(plane, 1, "edge")
    neighbours = rim[:-2, 1:-1], rim[2:, 1:-1], rim[1:-1, :-2], rim[1:-1, 2:]
    is_speck = np.all([plane != neighbour for neighbour in neighbours], axis=0)
    return bool(is_speck.sum() >= SPECKS_PER_SHADE * shades)

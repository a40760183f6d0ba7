"""A dark surround: leaving it out of the fit saves most of the work on a small object."""

import numpy as np

from reconstruct.numerics.box import Box
from reconstruct.numerics.smoothing import box_blur, typical
from reconstruct.numerics.stacks import Array

DARK = 0.003  # of the typical intensity
GUARD_PX = 4
WORTHWHILE_AREA = 0.7
# Of the gradient's power outside the box, to what noise alone would give there.
SIGNIFICANT_GRADIENT = 2.0


def lit_part(light: Array) -> Box | None:
    """The box within `light` that holds the object, if leaving out the rest is worth it."""
    intensity = box_blur((np.abs(light) ** 2).sum(0), 2)
    lit = intensity > DARK * typical(intensity)
    if not lit.any():
        return None
    (top, bottom), (left, right) = (_extent(np.asarray(lit.any(axis))) for axis in (1, 0))
    box = Box(top, left, bottom - top, right - left)
    return box if box.height * box.width < WORTHWHILE_AREA * lit.size else None


def light_is_missing(gradient: Array, noise_gradient: Array, box: Box) -> bool:
    """Whether the frames ask for light anywhere outside `box`, more than their noise would."""
    powers = [(np.abs(values) ** 2).sum(0) for values in (gradient, noise_gradient)]
    for power in powers:
        power[box.slices] = 0
    observed, chance = (box_blur(power, 6) for power in powers)
    return bool((observed > SIGNIFICANT_GRADIENT * (chance + 0.1 * typical(chance))).any())


def _extent(lit: Array) -> tuple[int, int]:
    indices = np.flatnonzero(lit)
    return max(int(indices[0]) - GUARD_PX, 0), min(int(indices[-1]) + 1 + GUARD_PX, len(lit))

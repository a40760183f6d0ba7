"""What can make one region's numbers wrong beyond their uncertainty, in plain words."""

import numpy as np
from scipy import ndimage

from reconstruct.analysis.background.foreground import PEAK_DEVIATIONS, Foreground
from reconstruct.analysis.segmentation import Region
from reconstruct.analysis.thickness import Relief
from reconstruct.numerics.box import Box
from reconstruct.numerics.stacks import Array

NO_BACKGROUND = (
    "The field has no clear background, so there is no zero for optical path, dry mass or volume. "
    "Transmittance and absorbance are against an amplitude of 1, which is the empty bench only if "
    "the beam's power was known. Leave some clear glass in the field; if there is some, its ripple "
    "hides the specimen, so record more masks or more light."
)
LITTLE_BACKGROUND = (
    "Only a little of the field is flat, and that part was taken for clear background. If it "
    "belongs to the specimen, all numbers are relative to it."
)
CURVED_BACKGROUND = (
    "What was taken for the background is strongly curved. If that is the specimen, such as a lens "
    "or a smooth film, its optical path is not counted."
)
ROUGH_BACKGROUND = (
    "What was taken for the background is rough. If that is the specimen, such as a tissue or a "
    "layer of cells, all numbers are relative to it."
)
FAR_BACKGROUND = "The clear background is far away, or to one side only, and was extrapolated."
CUT_BY_EDGE = "It is cut by the edge of the field, so its area and sums are too small."
IN_RIM = "It lies in the rim of the field, whose light partly misses the sensor."
TOUCHING = "It touches another object, and the line between them is a guess."
WAISTED = "It has a waist or a valley, and may be two objects that were measured as one."
CUTS_OBJECT = "Its border runs through an object, of which only the part inside is counted."
DARK = "Part of it is too dark to have a phase, so its optical path there is a guess."
TOO_DARK = "It is too dark to have a phase, and so has no optical path, dry mass or volume."
OPAQUE = "In some bands part of it is as dark as the noise, so its absorbance is a lower bound."
STEEP = (
    "Its phase has steps too steep for these bands to count, so its optical path may be wrong by "
    "whole waves."
)
ABRUPT = (
    "It has an abrupt edge, whose whole waves one wavelength cannot count. Its optical path is "
    "right only if that step is under half a wave."
)
DISCORD = (
    "Its bands do not agree on one optical path, so that may be wrong by whole waves. It may be "
    "too thick, or out of focus."
)

LITTLE_SHARE = 0.15  # of the field is clear
NOTABLE_SHARE = 0.03  # of a region's pixels, or of its contents: the sum of its contrast
RIM_SHARE = 0.25  # of a region's contents lies in the rim
STEEP_SHARE = 0.7  # of the tallest step that can be told
DISCORD_RAD = 1.0  # between a band's phase and what the unwrapped path predicts
ABRUPT_RAD = 0.5  # from one pixel to the next


def doubts_of_field(foreground: Foreground) -> list[str]:
    if not foreground.has_background:
        return [NO_BACKGROUND]
    doubts = [LITTLE_BACKGROUND] * (foreground.clear_share < LITTLE_SHARE)
    doubts += [ROUGH_BACKGROUND] * foreground.is_rough
    return doubts + [CURVED_BACKGROUND] * foreground.is_curved


def doubts_of_place(region: Region, foreground: Foreground, interior: Box) -> list[str]:
    where, doubts = region.box.slices, []
    held = foreground.contrast[where] * (foreground.occupied[where] & region.extent)
    rows, columns = region.box.axes()
    height, width = foreground.clear.shape
    depth = np.minimum.outer(
        np.minimum(rows, height - 1 - rows), np.minimum(columns, width - 1 - columns)
    )
    (down, across) = interior.slices
    inside = np.outer(
        (rows >= down.start) & (rows < down.stop),
        (columns >= across.start) & (columns < across.stop),
    )
    # What lies beyond a border is about as much as lies in the two pixels before it.
    notable = NOTABLE_SHARE * held.sum()
    # A round object that the edge cuts goes on for a quarter of the cut's length, or further.
    at_edge = held[depth == 0]
    beyond_px = max(2, np.count_nonzero(at_edge > PEAK_DEVIATIONS * foreground.noise_rad) / 4)
    if beyond_px * at_edge.sum() > notable / 2:
        doubts.append(CUT_BY_EDGE)
    elif held[(depth < foreground.rim_px) | ~inside].sum() > RIM_SHARE * held.sum():
        doubts.append(IN_RIM)
    if region.may_be_two:
        doubts.append(WAISTED)
    if region.touches_another:
        doubts.append(TOUCHING)
    elif region.outline is region.extent:
        border = ~ndimage.binary_erosion(region.extent) & (depth > 0)
        if 2 * held[border].sum() > notable:
            doubts.append(CUTS_OBJECT)
    return doubts


def doubts_of_steps(region: Region, relief: Relief) -> list[str]:
    box = region.box.grown(2, 2).within(relief.height_nm.shape)
    near = ndimage.binary_dilation(region.box.placed(region.extent, box), iterations=2)
    height = np.where(near, relief.height_nm[box.slices], np.nan)
    steps = [np.abs(np.diff(image, axis=0)) for image in (height, height.T)]
    if sum(np.sum(step > STEEP_SHARE * relief.tallest_step_nm) for step in steps) > 3:
        return [STEEP]
    least_nm = ABRUPT_RAD * relief.wavelength_nm / (2 * np.pi)
    abrupt = sum(np.sum(s[1:-1] > np.maximum(2 * (s[:-2] + s[2:]), least_nm)) for s in steps)
    is_outlined = abrupt > max(np.sqrt(np.count_nonzero(region.outline)) / 2, 3)
    return [ABRUPT] if is_outlined and len(relief.rad_per_nm) == 1 else []


def is_discordant(inside: Array, around: Array) -> bool:
    """From one band with the unwrapped path taken off, which should leave one phase everywhere."""
    reference = around.mean()
    lit = np.abs(inside) > 0.3 * np.abs(reference)
    off = lit & (np.abs(np.angle(inside * np.conj(reference))) > DISCORD_RAD)
    return bool(off.sum() > max(2 * NOTABLE_SHARE * len(inside), 3))

"""Which pixels are clear background, and which stand out from it.

The images are unwrapped phase and attenuation (minus the logarithm of the amplitude), in which
noise is equally strong. The constants were chosen on the slides of `benchmarks/measuring.py`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from reconstruct.analysis.background.bowed import background_nodes, deviations
from reconstruct.analysis.background.surfaces import (
    PLANE,
    QUADRATIC,
    SurfaceFit,
    enlarged,
    followed_surfaces,
)
from reconstruct.numerics.box import Box
from reconstruct.numerics.stacks import Array

SMOOTHING_PX = 1.0
MOST_NODES = 200  # along a side of the grid on which the background is followed
# Anything broader than this many pixels, and than this share of the side, may be background.
FOLLOWED_PX, FOLLOWED_SHARE = 16, 1 / 64
# In standard deviations of the background: an object's peak exceeds the first, and its edge lies
# where it falls to the second.
PEAK_DEVIATIONS, EDGE_DEVIATIONS = 7.0, 3.0
FEWEST_PEAK_PIXELS = 5
LEAST_CLEAR_SHARE = 0.08  # of the field; with less, it has no background

# The widest and flattest part is the background. A ripple on it looks like a specimen that fills
# the field, so it is judged by how far the objects stand above it. The real holograms that were
# tried have 0.06 to 0.12 rad, under cells 40 to 70 times as tall; the textures of
# `benchmarks/specimens.py` have 0.3 to 0.6 rad, and mostly nothing that stands out.
SURE_RIPPLE_RAD = 0.07  # up to this, or the result's own error, a ripple is never warned of
DOUBTED_RIPPLE_RAD = 0.25  # above this it always is
LEAST_HEIGHT_OVER_RIPPLE = 15.0  # and in between, unless the objects are so much taller
# With more ripple than this there is no background: in a field without objects, and with them.
MOST_BARE_RIPPLE_RAD, MOST_RIPPLE_RAD = 0.15, 0.5

# From peak to valley, what is not yet warned of as curved: beyond a plane, and beyond a quadratic.
MOST_BOW_RAD, MOST_WAVINESS_RAD = 2 * np.pi, 1.0
RIM_NOISE = 1.6  # the rim is where the noise is more than this many times that of the rest


@dataclass(frozen=True)
class Foreground:
    clear: Array  # bool; nowhere, in a field without clear background
    occupied: Array  # bool: objects, with the faint blurred edges that hold the last of their mass
    contrast: Array  # float32, radians from the background
    smoothed: Array  # the same, of the smoothed images
    noise_rad: float  # of the smoothed images
    rim_px: int  # within this of the field's edge, the background is markedly noisier
    is_curved: bool = False  # more than a bench's background usually is
    is_rough: bool = False  # so much that it may be specimen

    @cached_property
    def clear_share(self) -> float:
        return float(np.count_nonzero(self.clear) / self.clear.size)

    @property
    def has_background(self) -> bool:
        return self.clear_share > 0


def find_foreground(images: list[Array], lit: Array, expected_error: float = 0.0) -> Foreground:
    """`images` are the phase, then attenuations. They are left with the background taken off."""
    nowhere = np.zeros(lit.shape, bool)
    nothing = np.zeros(lit.shape, np.float32)
    none = Foreground(nowhere, nowhere, nothing, nothing, np.inf, 0)
    if min(lit.shape) < 8:
        return none
    step = node_step(lit)
    nodes = np.array([_nodes(image, step) for image in images])
    usable = ndimage.minimum_filter(lit, 5)[::step, ::step]
    if usable.sum() < 16:
        return none
    level = background_nodes(nodes, usable, step, _followed_scale_px(lit) / step)
    fit, phase = (
        SurfaceFit(level),
        followed_surfaces(nodes[:1], level, _followed_scale_px(lit) / step)[0],
    )
    bow_rad, waves_rad = (
        float(np.ptp((phase - fit.through(phase, terms))[level])) for terms in (PLANE, QUADRATIC)
    )
    for _ in range(2):
        surfaces = followed_surfaces(nodes, level, _followed_scale_px(lit) / step)
        nodes -= surfaces
        for image, surface in zip(images, surfaces, strict=True):
            image -= enlarged(surface, step, lit.shape)
        smooth = [ndimage.gaussian_filter(image, SMOOTHING_PX) for image in images]
        noise = deviations(nodes[:, level])
        score = np.zeros(lit.shape, np.float32)
        for blurred, deviation in zip(smooth, noise.tolist(), strict=True):
            np.maximum(score, np.abs(blurred) / deviation, out=score)
        rim_px = _discount_rim(score)
        smoothed = _contrast(smooth)
        del smooth
        objects = _standing_out(score)
        occupied = _with_blurred_edges(objects | ~lit, smoothed)
        level = ~occupied[::step, ::step]
        if level.sum() < max(LEAST_CLEAR_SHARE * usable.sum(), 12):
            return none
    ripple_rad, is_rough = float(noise.max()), False
    if ripple_rad > max(SURE_RIPPLE_RAD, expected_error):
        heights = smoothed[objects & lit]
        if ripple_rad > (MOST_RIPPLE_RAD if heights.size else MOST_BARE_RIPPLE_RAD):
            return none
        top_rad = float(np.quantile(heights, 0.9)) if heights.size else 0.0
        is_rough = ripple_rad > min(DOUBTED_RIPPLE_RAD, top_rad / LEAST_HEIGHT_OVER_RIPPLE)
    contrast = _contrast(images)
    is_curved = bow_rad > MOST_BOW_RAD or waves_rad > MOST_WAVINESS_RAD
    return Foreground(
        ~occupied, occupied, contrast, smoothed, ripple_rad, rim_px, is_curved, is_rough
    )


def node_step(image: Array) -> int:
    wanted = max(-(-max(image.shape) // MOST_NODES), 2 if min(image.shape) >= 48 else 1)
    return max(min(wanted, min(image.shape) // 4), 1)


def smooth_background(image: Array, clear: Array) -> Array:
    """Under every pixel, for maps. A region's numbers fit a background of their own."""
    step = node_step(image)
    weights = ndimage.uniform_filter(clear.astype(np.float32), step)[::step, ::step].clip(0)
    sums = ndimage.uniform_filter(np.where(clear, image, 0), step)[::step, ::step]
    surface = followed_surfaces(
        sums[None] / np.maximum(weights, 1e-3), weights, _followed_scale_px(image) / step
    )[0]
    return enlarged(surface, step, image.shape)


def _nodes(image: Array, step: int) -> Array:
    """Smoothed, with slopes continued over the edge: a mirror would bend them."""
    padded = np.pad(image, 4, "reflect", reflect_type="odd")
    smooth = ndimage.gaussian_filter(padded, SMOOTHING_PX)[4:-4, 4:-4]
    return smooth[::step, ::step].copy()


def _followed_scale_px(image: Array) -> float:
    return max(FOLLOWED_PX, FOLLOWED_SHARE * max(image.shape))


def _contrast(images: list[Array]) -> Array:
    strongest = np.zeros_like(images[0])
    for image in images[1:]:
        np.maximum(strongest, np.abs(image), out=strongest)
    return np.hypot(images[0], strongest, out=strongest)


def _discount_rim(score: Array) -> int:
    """Light from the rim partly misses the sensor. Scale the scores there to its noise.

    Returns the width of the part that is markedly noisier.
    """
    reach = min(min(score.shape) // 4, 96)
    shells = [_shell(score, depth) for depth in range(reach)]
    # A low quantile, of which objects change little unless they fill the shell.
    usual = np.quantile(score[score < 2 * PEAK_DEVIATIONS], 0.4)
    quiet = [np.concatenate(shell) for shell in shells]
    ratios = [
        np.quantile(s[s < 2 * PEAK_DEVIATIONS], 0.4) if (s < 2 * PEAK_DEVIATIONS).any() else 0
        for s in quiet
    ]
    # Noise falls towards the middle, so any rise on the way there is an object.
    excess = np.minimum.accumulate(ndimage.maximum_filter1d(ratios, 3)) / max(usual, 0.5)
    for shell, factor in zip(shells, excess.clip(1, 4).tolist(), strict=True):
        for side in shell:
            side /= factor
    return int(np.sum(excess > RIM_NOISE))


def _shell(image: Array, depth: int) -> list[Array]:
    """Views of the pixels that are this far from the edge."""
    inner = image[depth : image.shape[0] - depth, depth : image.shape[1] - depth]
    return [inner[0], inner[-1], inner[1:-1, 0], inner[1:-1, -1]]


def _standing_out(score: Array) -> Array:
    """By hysteresis thresholding."""
    labels, count = ndimage.label(score > EDGE_DEVIATIONS)
    real = np.bincount(labels[score > PEAK_DEVIATIONS], minlength=count + 1) >= FEWEST_PEAK_PIXELS
    return real[labels]


def _with_blurred_edges(found: Array, contrast: Array) -> Array:
    """Each object, grown by about two decay lengths of its edge, with small gaps filled."""
    labels, _ = ndimage.label(found)
    occupied = found.copy()
    for number, (rows, columns) in enumerate(ndimage.find_objects(labels), 1):
        box = Box(0, 0, *found.shape).part(rows, columns)
        most = min(1 + min(box.shape) // 5, 24)
        where = box.grown(most, most).within(found.shape).slices
        own, values = labels[where] == number, contrast[where]
        depth = ndimage.distance_transform_cdt(own, "taxicab")
        inner = min(3, depth.max())
        if inner < 2:
            edge_px = 1
        else:
            outer = np.median(values[depth == 1]) + 1e-9
            fading = (inner - 1) / np.log(max(np.median(values[depth == inner]) / outer, 1.01))
            edge_px = int(np.clip(round(2.2 * fading), 1, most))
        occupied[where] |= ndimage.binary_dilation(own, iterations=edge_px)
    gaps, _ = ndimage.label(~occupied)
    return occupied | (np.bincount(gaps.ravel()) < 12)[gaps]

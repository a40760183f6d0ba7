"""Finds how the object's parts move during a capture, each at an even pace.

The late frames ask for one change of the light and the early ones for the opposite. Where that
change looks like the light's own slope, the object has moved: this is Lucas and Kanade's optical
flow, with the cost's gradient in place of the difference of two pictures.
"""

import numpy as np

from reconstruct.numerics.box import Box
from reconstruct.numerics.smoothing import box_blur
from reconstruct.numerics.stacks import Array
from reconstruct.physics.forward_model import ForwardModel
from reconstruct.physics.likelihood import HELD_BLOCK_PX
from reconstruct.physics.motion import with_motion
from reconstruct.physics.noise import Noise

LEAST_FRAMES = 10
WORSE_AT_ENDS, STANDARD_ERRORS = 0.1, 3.0  # of the residuals' variance, over the middle's
WINDOW_RADIUS_PX = 4  # of a box blur that is made three times: about a cell's size
DAMPING = 0.05  # of the mean texture: it keeps featureless parts still
NUDGE_PX, LONGEST_STEP_PX = 0.1, 2.0  # over the whole capture


def is_worse_at_ends(variances: Array) -> bool:
    """A still picture of a moving object misses each frame by the square of its time from the
    middle. `variances` are the frames' residuals', NaN where unknown."""
    known = np.isfinite(variances)
    if known.sum() < LEAST_FRAMES - 1:
        return False
    squares = np.linspace(-1, 1, len(variances))[known] ** 2
    (rise, middle), covariance = np.polyfit(squares, variances[known], 1, cov=True)
    return bool(rise > max(WORSE_AT_ENDS * middle, STANDARD_ERRORS * np.sqrt(covariance[0, 0])))


def motion_step(model: ForwardModel, light: Array, box: Box, noise: Noise) -> tuple[Array, float]:
    """A better motion than the model's, and the share of the residuals' variance that it takes
    away from two frames that had no say in its shape."""
    count, fine = model.problem.frame_count, model.grid.oversampling
    early, judging = [0, *range(2, count // 4 + 1)], [1, count - 2]
    change = _gradient(model, light, box, noise, [count - 1 - index for index in early])
    change -= _gradient(model, light, box, noise, early)
    nudge = np.zeros((2, *model.grid.shape), np.float32)
    nudge[:, *box.slices] = _flow(light, change, WINDOW_RADIUS_PX * fine)
    nudge *= NUDGE_PX * fine / (np.abs(nudge).max() + 1e-30)
    motion = np.zeros_like(nudge) if model.motion is None else model.motion

    sums = np.zeros(3)
    images = (
        each.predict(light, box, judging) for each in (model, with_motion(model, motion + nudge))
    )
    for index, predicted, nudged in zip(judging, *images, strict=True):
        slope, residual = nudged - predicted, model.measured(index) - predicted
        seen, weight = np.isfinite(residual), 1 / noise.variance(predicted)
        products = (slope * residual, slope**2, residual**2)
        sums += [np.sum(weight * each, where=seen, dtype=float) for each in products]
    score, curvature, left = sums + 1e-300
    length = np.clip(score / curvature, 0, LONGEST_STEP_PX / NUDGE_PX)
    return motion + np.float32(length) * nudge, float(length * score / left)


def _gradient(model: ForwardModel, light: Array, box: Box, noise: Noise, some: list[int]) -> Array:
    count, shape = model.problem.frame_count, model.problem.frame_shape
    none_held = np.zeros((count, *(-(-side // HELD_BLOCK_PX) for side in shape)), np.uint8)
    return model.loss(light, noise, none_held, np.zeros((count, 1), np.intp), box, some).gradient


def _flow(light: Array, change: Array, radius: int) -> Array:
    """(2, rows, columns): by least squares in a window round each sample, the multiple of the
    light's slopes that is most like `change`."""
    sums = np.zeros((5, *light.shape[1:]), np.float32)
    for band, wanted in zip(light, change, strict=True):
        down, across = np.gradient(band)
        pairs = ((down, down), (across, across), (down, across), (down, wanted), (across, wanted))
        for total, (one, other) in zip(sums, pairs, strict=True):
            total += (one.conj() * other).real
    sums[:3] /= sums[:2].mean() + 1e-30
    for _ in range(3):
        sums = box_blur(sums, radius, axes=(1, 2))
    sums[:2] += DAMPING
    yy, xx, yx, along_y, along_x = sums
    flow = np.array([xx * along_y - yx * along_x, yy * along_x - yx * along_y]) / (yy * xx - yx**2)
    return box_blur(flow, radius, axes=(1, 2))

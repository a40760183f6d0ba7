"""How each frame's residuals pull on its bands' powers and on its shift.

A frame is linear in the powers and, within a fraction of a pixel, in the shift. Its K + 2
parameters are each band's power, then the shift down and right in pixels.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from reconstruct.numerics.box import Box
from reconstruct.numerics.stacks import Array
from reconstruct.physics.forward_model import ForwardModel
from reconstruct.physics.noise import Noise
from reconstruct.problem import Problem

MOST_PIXELS = 40_000  # of a frame: they give its shift to a few thousandths of a pixel
BLOCKS = 8  # along each side
FRAMES_AT_ONCE = 4
NUDGE_PX = 0.02


@dataclass(frozen=True)
class FrameEquations:
    """Normal equations, weighted by the noise. The first axis is the frame."""

    normal: Array
    score: Array  # the log-likelihood's gradient: the normal equations' right-hand side
    # The covariance of `score`, from its scatter between blocks of the frame. Residuals of an
    # unfinished fit are far from white, but only a real change pulls alike everywhere.
    scatter: Array
    residual: Array  # the sum of its squares
    signal: Array  # the same, of the prediction


def powers(problem: Problem) -> Array:
    """(T, K), whatever form the problem has them in."""
    power = np.ones(problem.frame_count) if problem.frame_power is None else problem.frame_power
    return power.reshape(len(power), -1) * np.ones(problem.band_count)


def shifts_px(problem: Problem) -> Array:
    shifts = problem.frame_shift_px
    return np.zeros((problem.frame_count, 2)) if shifts is None else shifts


def frame_equations(
    model: ForwardModel, light: Array, box: Box, noise: Noise, frames: Sequence[int]
) -> FrameEquations:
    problem = model.problem
    stride = math.ceil(math.sqrt(math.prod(problem.frame_shape) / MOST_PIXELS))
    stride |= 1  # an even one would see a single phase of the masks' cells
    taken = (slice(None, None, stride),) * 2
    parts, power = [], powers(problem)
    for first in range(0, len(frames), FRAMES_AT_ONCE):
        some = frames[first : first + FRAMES_AT_ONCE]
        # Intensity is aliased where the field is not, so a frame's own gradient would not do.
        moved = [
            model.adjusted(frame_shift_px=shifts_px(problem) + nudge).predict(light, box, some)
            for nudge in NUDGE_PX * np.eye(2)
        ]
        for index, down, right in zip(some, *moved, strict=True):
            images = model.band_frames(light, box, index, stride)
            predicted = images.sum(0)
            if (added := model.added_light(index)) is not None:
                predicted += added[taken]
            images /= power[index, :, None, None]
            slopes = [(image[taken] - predicted) / NUDGE_PX for image in (down, right)]
            columns = np.concatenate([images, slopes])
            parts.append(_of_frame(columns, predicted, model.measured(index)[taken], noise))
    return FrameEquations(*map(np.array, zip(*parts, strict=True)))


def _of_frame(columns: Array, predicted: Array, measured: Array, noise: Noise) -> tuple[Array, ...]:
    weight = np.isfinite(measured) / np.sqrt(noise.variance(predicted), dtype=float)
    residual = (np.nan_to_num(measured) - predicted) * weight
    columns = columns * weight
    flat = columns.reshape(len(columns), -1)
    normal, score = flat @ flat.T, flat @ residual.ravel()
    explained = np.linalg.lstsq(normal, score, rcond=1e-10)[0] @ flat
    columns *= residual - explained.reshape(residual.shape)
    for axis in (2, 1):
        size = columns.shape[axis]
        columns = np.add.reduceat(columns, np.unique(np.arange(BLOCKS) * size // BLOCKS), axis)
    by_block = columns.reshape(len(columns), -1)
    signal = np.sum((predicted * weight) ** 2)
    return normal, score, by_block @ by_block.T, np.sum(residual**2), np.asarray(signal)

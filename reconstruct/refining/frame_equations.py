"""The normal equations that each frame's residuals give for its `Departures`.

A frame is linear in the powers, the glow and the offsets, and nearly so in a slight change of the
rest.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from reconstruct.numerics.box import Box
from reconstruct.numerics.stacks import Array
from reconstruct.physics.forward_model import ForwardModel
from reconstruct.physics.noise import Noise
from reconstruct.refining.departures import (
    BESIDE_BANDS,
    BLUR,
    DEPTH,
    DEPTH_NUDGE,
    GLOW,
    POWER,
    SHIFT,
    blur_slopes,
    glow_shapes,
    powers,
    shifts_px,
    with_deeper_masks,
)

MOST_PIXELS = 40_000  # of a frame: they give its shift to a few thousandths of a pixel
BLOCKS = 8  # along each side
FRAMES_AT_ONCE = 4  # a shifted model may keep a transfer function for each
NUDGE_PX = 0.02


@dataclass(frozen=True)
class FrameEquations:
    """Normal equations, weighted by the noise. The first axis is the frame."""

    normal: Array
    score: Array  # the log-likelihood's gradient: the normal equations' right-hand side
    # The covariance of `score`, from its scatter between blocks of the frame. Residuals of an
    # unfinished fit are far from white, but only a real change gives the same score everywhere.
    scatter: Array
    residual: Array  # the sum of its squares
    signal: Array  # the same, of the prediction
    contrast: Array  # the same, of the prediction less its mean
    # (frame, half, H, 4, 4): over the left and the right half of each row, the sums of products of
    # the frame's slopes by that row's three parameters, and its residual.
    rows: Array | None

    def without(self, of_frame: slice, of_row: list[int]) -> "FrameEquations":
        """With zeros for these parameters."""
        frame, row = np.ones(self.score.shape[1]), np.ones(4, np.float32)
        frame[of_frame] = row[of_row] = 0
        normal, scatter = (each * np.outer(frame, frame) for each in (self.normal, self.scatter))
        rows = None if self.rows is None else self.rows * np.outer(row, row)
        return replace(self, normal=normal, score=self.score * frame, scatter=scatter, rows=rows)


def frame_equations(
    model: ForwardModel, light: Array, box: Box, noise: Noise, frames: Sequence[int], full: bool
) -> FrameEquations:
    """Unless `full`, only for the powers and the shift: the other parameters have zeros."""
    problem, main = model.problem, model.adjusted(added_light=None)
    stride = math.ceil(math.sqrt(math.prod(problem.frame_shape) / MOST_PIXELS))
    stride |= 1  # an even one would see a single phase of the masks' cells
    taken = (..., slice(None, None, stride), slice(None, None, stride))
    # Intensity is aliased where the field is not, so a frame's own gradient would not do.
    nudged = [shifts_px(problem) + nudge for nudge in NUDGE_PX * np.eye(2)]
    glow, power = glow_shapes(problem.frame_shape, stride), powers(problem)
    columns = np.zeros((problem.band_count + BESIDE_BANDS, *glow.shape[1:]), np.float32)
    parts, rows = [], []
    for first in range(0, len(frames), FRAMES_AT_ONCE):
        some = frames[first : first + FRAMES_AT_ONCE]
        images = [main.adjusted(frame_shift_px=at).predict(light, box, some) for at in nudged]
        images += [with_deeper_masks(main).predict(light, box, some)] if full else []
        for index, down, right, *deeper in zip(some, *images, strict=True):
            bands = main.band_frames(light, box, index, stride)
            plain, measured, added = bands.sum(0), model.measured(index), model.added_light(index)
            columns[POWER] = bands / power[index, :, None, None]
            columns[SHIFT] = [(image[taken] - plain) / NUDGE_PX for image in (down, right)]
            if full:
                whole = plain if stride == 1 else main.predict(light, box, [index])[0]
                by_depth = (deeper[0] - whole) / DEPTH_NUDGE
                columns[DEPTH], columns[GLOW] = by_depth[taken], glow
                columns[BLUR] = blur_slopes(whole)[taken]
                predicted = whole if added is None else whole + added
                rows.append(_of_rows(by_depth, whole, *_weighed(predicted, measured, noise)))
            predicted = plain if added is None else plain + added[taken]
            parts.append(_of_frame(columns, plain, *_weighed(predicted, measured[taken], noise)))
    by_frame: list[Any] = [np.array(part) for part in zip(*parts, strict=True)]
    return FrameEquations(*by_frame, *[np.array(rows) if full else None])


def _weighed(predicted: Array, measured: Array, noise: Noise) -> tuple[Array, Array]:
    """The residual over the noise, and the weight that makes it so. Unseen pixels have none."""
    seen = np.isfinite(measured)
    weight = seen / np.sqrt(noise.variance(predicted), dtype=np.float32)
    return np.where(seen, measured - predicted, 0) * weight, weight


def _of_frame(columns: Array, plain: Array, residual: Array, weight: Array) -> tuple[Array, ...]:
    # Neighbouring bands are so alike that single precision could not tell them apart.
    columns = np.multiply(columns, weight, dtype=float)
    flat = columns.reshape(len(columns), -1)
    normal, score = flat @ flat.T, flat @ residual.ravel()
    explained = np.linalg.lstsq(normal, score, rcond=1e-10)[0] @ flat
    columns *= residual - explained.reshape(residual.shape)
    for axis in (2, 1):
        size = columns.shape[axis]
        columns = np.add.reduceat(columns, np.unique(np.arange(BLOCKS) * size // BLOCKS), axis)
    by_block = columns.reshape(len(columns), -1)
    images = (residual, plain * weight, (plain - plain.mean()) * weight)
    return normal, score, by_block @ by_block.T, *(np.sum(i**2, dtype=float) for i in images)


def _of_rows(by_depth: Array, plain: Array, residual: Array, weight: Array) -> Array:
    terms = np.stack([by_depth * weight, plain * weight, weight, residual], axis=1)
    return np.array([half @ half.swapaxes(1, 2) for half in np.array_split(terms, 2, axis=2)])

"""Takes out of each frame what only it has: a jolt, and a phase depth that varies by row.

A fit would otherwise see these as noise, far above the camera's, that hides the lasting effects.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from calibration.beam import Beam
from calibration.fitting import parameters
from calibration.fitting.prediction import View, whole_frames
from calibration.fitting.quality import PEDESTAL
from calibration.model import Model
from reconstruct.numerics.stacks import Array

ROWS_AVERAGED = 4.0  # sigma; a rolling shutter spreads an SLM's cycle over many more rows


class Steadied(NamedTuple):
    views: list[View]
    depth_rms: float  # as a share
    shift_rms_px: float


def steadied(model: Model, beam: Beam, views: Sequence[View], margin_px: int) -> Steadied:
    """The views share one window. What they have in common is left for the model."""
    free = parameters.depth() + parameters.shift()
    predicted = whole_frames(model, views, beam, margin_px)
    scales = [view.counts_for(image) for view, image in zip(views, predicted, strict=True)]
    counts, sizes = [view.counts.copy() for view in views], []
    for index, parameter in enumerate(free):
        slopes = whole_frames(parameter.vary(model, parameter.nudge), views, beam, margin_px)
        slopes -= predicted
        slopes /= parameter.nudge
        each = zip(views, counts, scales, predicted, slopes, strict=True)
        amounts = np.array(
            [
                _amount(view, now / scale, image, slope, index == 0)
                for view, now, scale, image, slope in each
            ]
        )
        amounts -= amounts.mean()
        for now, scale, amount, slope in zip(counts, scales, amounts, slopes, strict=True):
            now -= scale * amount * slope
        sizes.append(float(amounts.std()))
    moved = [replace(view, counts=now) for view, now in zip(views, counts, strict=True)]
    return Steadied(moved, sizes[0], float(np.linalg.norm(sizes[1:])))


def _amount(view: View, measured: Array, predicted: Array, slope: Array, by_row: bool) -> Array:
    """Of `slope` that fits best, as a column."""
    weighted = slope * view.valid / (predicted + PEDESTAL * predicted.mean())
    sums = np.array([(weighted * image).sum(axis=1) for image in (measured - predicted, slope)])
    if by_row:
        wanted, known = ndimage.gaussian_filter1d(sums, ROWS_AVERAGED, axis=1)
    else:
        wanted, known = sums.sum(axis=1, keepdims=True)
    return np.asarray(wanted / (known + 1e-3 * known.mean() + 1e-30))[:, None]

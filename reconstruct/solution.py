"""What a solver returns."""

from dataclasses import dataclass, field
from typing import Any

from reconstruct.numerics.stacks import Array

PREVIEW_PX = 512
WARNED_ERROR = 0.06  # twice what an everyday bench leaves: any larger expected error is warned of


@dataclass
class Fit:
    """How a reconstruction went, in values that JSON can hold."""

    # What the method chose from the data: noise model and level, rank, gamma and so on.
    chosen: dict[str, Any] = field(default_factory=dict)
    # Misfit after each iteration: rms of (measured - predicted) over the expected noise.
    history: list[float] = field(default_factory=list)
    misfit: float | None = None  # 1: the frames are explained down to their noise
    held_out_misfit: float | None = None  # the same, on data kept out of the fit
    converged: bool | None = None  # None: the method runs a fixed number of iterations
    refined: dict[str, Any] = field(default_factory=dict)  # corrections found from the frames
    warnings: list[str] = field(default_factory=list)


@dataclass
class Solution:
    field: Array  # (reported bands, H, W) complex64, over the frames, `upsample` samples to a pixel
    fit: Fit
    # The middle of the first frame, at most 512 pixels a side, and the model's version of it.
    measured: Array
    predicted: Array


def preview(frame: Array) -> Array:
    """A copy of the middle of a frame."""
    top, left = (max(side - PREVIEW_PX, 0) // 2 for side in frame.shape)
    return frame[top : top + PREVIEW_PX, left : left + PREVIEW_PX].copy()

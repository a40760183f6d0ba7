"""How badly some light explains the frames, with part of them kept out of the fit."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np

from reconstruct.numerics.box import Box
from reconstruct.numerics.stacks import Array
from reconstruct.physics.forward_model import ForwardModel, Frames
from reconstruct.physics.likelihood import HELD_BLOCK_PX
from reconstruct.physics.noise import Noise

WHOLE_FRAME_FROM = 10  # with fewer frames than this, none can be spared whole
HELD_SHARE = 0.05
SAMPLED_PIXELS = 64_000  # over all frames: enough to learn the noise from


@dataclass(frozen=True)
class Evaluation:
    """Variances are mean squared residuals, over the variance that `Misfit.shape` gives."""

    sums: Array  # (fitted, held out) x (cost, pixels)
    gradient: Array

    @property
    def cost(self) -> float:
        return float(self.sums[0, 0])

    @property
    def fitted_variance(self) -> float:
        return float(2 * self.sums[0, 0] / max(self.sums[0, 1], 1))

    @property
    def held_variance(self) -> float | None:
        return float(2 * self.sums[1, 0] / self.sums[1, 1]) if self.sums[1, 1] else None


class Misfit:
    def __init__(self, model: ForwardModel, seed: int) -> None:
        self.model, self._seed = model, seed
        self._frames: Frames = None  # those that count; None: all
        self.shape = Noise(0.02, 0.98)  # of the noise; its level only scales the prior's weight
        rng = np.random.default_rng(seed)
        frames, (height, width) = model.problem.frame_count, model.problem.frame_shape
        blocks = (-(-side // HELD_BLOCK_PX) for side in (height, width))
        self.held = np.zeros((frames, *blocks), np.uint8)
        if frames >= WHOLE_FRAME_FROM:
            self.held[frames // 2] = 1
        else:
            self.held[:] = rng.random(self.held.shape) < HELD_SHARE
        count = min(height * width, -(-SAMPLED_PIXELS // frames))
        self._sampled = np.sort([rng.choice(height * width, count, False) for _ in range(frames)])
        rows, columns = (at // HELD_BLOCK_PX for at in np.divmod(self._sampled, width))
        self._sampled_blocks = np.ravel_multi_index(
            (np.arange(frames)[:, None], rows, columns), self.held.shape
        )
        # Measured and predicted values of some pixels of each frame, from the last evaluation.
        self.samples = np.zeros((2, frames, count), np.float32)
        for index, pixels in enumerate(self._sampled):
            self.samples[0, index] = model.measured(index).take(pixels)

    @property
    def holding_out(self) -> bool:
        return bool(self.held.any())

    def use_all_frames(self) -> None:
        self.held[:] = 0

    def of_frames(self, frames: Sequence[int]) -> "Misfit":
        """The same, with all other frames kept out."""
        other = copy(self)
        other._frames, other.samples = frames, self.samples.copy()
        other.held = np.ones_like(self.held)
        other.held[list(frames)] = 0
        return other

    def some_frames(self, count: int, draw: int) -> list[int]:
        """At random, and the same for the same `draw`."""
        order = np.random.default_rng([self._seed, draw]).permutation(len(self.held))
        return list(order[:count].tolist())

    def sampled_residual(self) -> float:
        """The rms of measured - predicted at the last evaluation, without the data held out."""
        differences = (self.samples[0] - self.samples[1])[self.held.take(self._sampled_blocks) == 0]
        seen = differences[np.isfinite(differences)]
        return float(np.sqrt(np.mean(seen**2))) if len(seen) else 0.0

    def frame_variances(self) -> Array:
        """Of each frame's sampled residuals, over `shape`; NaN if none of them was fitted."""
        measured, predicted = self.samples
        fitted = np.isfinite(measured) & (self.held.take(self._sampled_blocks) == 0)
        squares = np.sum(
            (measured - predicted) ** 2 / self.shape.variance(predicted), 1, where=fitted
        )
        return np.where(fitted.any(1), squares / np.maximum(fitted.sum(1), 1), np.nan)

    def __call__(
        self,
        light: Array,
        box: Box,
        frames: Frames = None,
        step: Array | None = None,
        come_back: bool = True,
    ) -> Evaluation:
        """See `ForwardModel.loss`."""
        frames = self._frames if frames is None else frames
        given = (self.shape, self.held, self._sampled, box, frames, step, come_back)
        loss = self.model.loss(light, *given)
        self.samples[1, slice(None) if frames is None else list(frames)] = loss.samples
        return Evaluation(loss.sums.sum(0), loss.gradient)

    def noise_gradient(self, light: Array, box: Box, frames: Frames = None) -> Array:
        return self.model.noise_gradient(light, self.shape, self._seed, box, frames)

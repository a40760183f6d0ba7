"""Faint parts of the frames, which a solver allows for but does not differentiate.

They are worked out from the present light, held fixed during a round of the fit, and worked out
again after it. Each round leaves of their error about their share of the light, so they settle
sooner than the fit does.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from reconstruct.numerics.box import Box
from reconstruct.numerics.stacks import Array, Planes
from reconstruct.physics.forward_model import ForwardModel
from reconstruct.physics.further_waves import FurtherWaves
from reconstruct.problem import Problem

Scratch = Callable[[tuple[int, ...], Any], Any]  # as `Monitor.scratch`
Images = Callable[[Sequence[int]], Array]  # of these frames, in the model's unit
HELD_BYTES = 8e6  # more go to the scratch space
PIXELS_AT_ONCE, LEAST_FRAMES_AT_ONCE = 200_000, 4


class AddedLight:
    """The room for `Problem.added_light`, which is taken only once there is some."""

    def __init__(self, scratch: Scratch = np.zeros) -> None:
        self._scratch = scratch
        self.planes: Any = None

    def refreshed(
        self, model: ForwardModel, light: Array, box: Box | None, other: Images | None = None
    ) -> ForwardModel:
        """The model with what its further waves, and `other`, now add. Models that were returned
        earlier share that room, and change with it."""
        problem = model.problem
        if not (problem.further_waves or other):
            self.planes = None
            return self.applied_to(model)
        if self.planes is None:
            room = np.zeros if _bytes(problem) <= HELD_BYTES else self._scratch
            self.planes = room(tuple(problem.frames.shape), np.float32)
        waves = FurtherWaves(model)
        for some in _in_batches(problem, range(problem.frame_count)):
            images = waves.predict(light, box, some)
            if other:
                images += other(some)
            for index, image in zip(some, images, strict=True):
                self.planes[index] = image * np.float32(model.unit)
        return self.applied_to(model)

    def applied_to(self, model: ForwardModel) -> ForwardModel:
        if self.planes is None and model.problem.added_light is None:
            return model
        return model.adjusted(added_light=None if self.planes is None else Planes(self.planes))


def _in_batches(problem: Problem, frames: Sequence[int]) -> Iterator[Sequence[int]]:
    """Each call of a model first lays the light out, so frames are best predicted together."""
    count = max(PIXELS_AT_ONCE // math.prod(problem.frame_shape), LEAST_FRAMES_AT_ONCE)
    return (frames[first : first + count] for first in range(0, len(frames), count))


def held_bytes(problem: Problem) -> int:
    return _bytes(problem) if _bytes(problem) <= HELD_BYTES else 0


def _bytes(problem: Problem) -> int:
    return 4 * math.prod(problem.frames.shape)

"""A model of an object whose parts move during the capture, each at an even pace.

    light at frame t (x) = light(x - time[t] motion(x)),  with time from -1/2 to 1/2

So the light is that of the capture's middle. A move of a pixel can reverse the finest detail, which
is too much to leave out of the gradient, as `added_light` would.
"""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from reconstruct.numerics.array_store import DeviceArray
from reconstruct.numerics.box import Box
from reconstruct.numerics.resampling import moved, moved_adjoint
from reconstruct.numerics.stacks import Array
from reconstruct.physics.forward_model import ForwardModel, Respond, Visit
from reconstruct.physics.noise import Noise


def with_motion(model: ForwardModel, motion: Array | None) -> ForwardModel:
    """In place of any that it had. `motion` is (2, rows, columns) on its grid, in samples."""
    if motion is model.motion:
        return model
    still = model.still if isinstance(model, MovingModel) else model
    return still if motion is None else MovingModel(still, motion)


class MovingModel(ForwardModel):
    motion: Array

    def __init__(self, still: ForwardModel, motion: Array) -> None:
        self.still, self.motion, self.backend = still, motion, still.backend
        self.problem, self.grid, self.chain = still.problem, still.grid, still.chain
        self.store, self.unit, self._measured = still.store, still.unit, still._measured

    def adjusted(self, **changes: Any) -> Self:
        return type(self)(self.still.adjusted(**changes), self.motion)

    def read_out(self, intensity: Array) -> Array:
        return self.still.read_out(intensity)

    def idle_memory(self) -> Array | None:
        return self.still.idle_memory()

    def band_frames(self, light: Array, box: Box, frame: int, stride: int) -> Array:
        return self.still.band_frames(moved(light, self._shift(frame, box)), box, frame, stride)

    @property
    def beam(self) -> Array | None:
        return self.still.beam

    def exposure(self) -> Array:
        return self.still.exposure()

    def _sweep(
        self,
        light: Array,
        box: Box,
        frames: Sequence[int],
        respond: Respond,
        come_back: bool,
        step: Array | None = None,
    ) -> Array:
        total = np.zeros(light.shape, np.complex64) if come_back else light
        for frame in frames:
            shift = self._shift(frame, box)
            now = light - step * total if come_back and step is not None else light
            back = self.still._sweep(moved(now, shift), box, [frame], respond, come_back)
            if come_back:
                moved_adjoint(back, shift, total)
        return total

    def _sweep_waves(
        self, light: Array, frames: Sequence[int], visit: Visit, come_back: bool
    ) -> Array:
        raise TypeError("only a still object's waves can be visited")

    def _compare(
        self, predicted: DeviceArray, index: int, held: DeviceArray, noise: Noise
    ) -> tuple[DeviceArray, DeviceArray]:
        return self.still._compare(predicted, index, held, noise)

    def _shift(self, frame: int, box: Box) -> Array:
        time = frame / (self.problem.frame_count - 1) - 0.5
        return np.float32(time) * self.motion[:, *box.slices]

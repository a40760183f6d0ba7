"""A model at many wavelengths, for an object that is described by its values at a few.

Fringes change so fast with wavelength that white light needs dozens of nodes. An object changes
slowly, and smooth masks could not show more. So the unknowns, and all that a solver keeps of them,
are at a dozen nodes, and only the light on its way to the sensor is at all of them.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np

from reconstruct.numerics.array_store import DeviceArray
from reconstruct.numerics.box import Box
from reconstruct.numerics.stacks import Array
from reconstruct.physics.chain import Chain
from reconstruct.physics.forward_model import ForwardModel, Respond, Visit
from reconstruct.physics.noise import Noise
from reconstruct.physics.wavelengths import polynomial_mixing
from reconstruct.problem import Problem, band_axis


class SmoothSpectraModel(ForwardModel):
    """Its problem and its light are at the nodes of `few`; its frames are the full model's."""

    def __init__(self, full: ForwardModel, few: Problem) -> None:
        self.grid, full.mixing = full.grid, polynomial_mixing(few, full.problem)
        # Corrections are interpolated along straight lines, which cannot make a power negative.
        at, nodes = full.problem.wavelengths_nm, few.wavelengths_nm
        self._linear = np.array([np.interp(at, nodes, each) for each in np.eye(len(nodes))]).T
        self._wrap(full, few)

    def adjusted(self, **changes: Any) -> Self:
        other, spread = copy(self), {name: self._spread(name, new) for name, new in changes.items()}
        other._wrap(self.full.adjusted(**spread), replace(self.problem, **changes))
        return other

    def read_out(self, intensity: Array) -> Array:
        return self.full.read_out(intensity)

    def idle_memory(self) -> Array | None:
        return self.full.idle_memory()

    def band_frames(self, light: Array, box: Box, frame: int, stride: int) -> Array:
        return np.tensordot(self._linear.T, self.full.band_frames(light, box, frame, stride), 1)

    def _sweep(
        self,
        light: Array,
        box: Box,
        frames: Sequence[int],
        respond: Respond,
        come_back: bool,
        step: Array | None = None,
    ) -> Array:
        if step is not None or not come_back or self.backend != "fused":
            return self.full._sweep(light, box, frames, respond, come_back, step)
        # Summed here, the frames' gradients need no room at all the wavelengths.
        total = self.full._sweep(light, box, frames[:1], respond, True)
        for frame in frames[1:]:
            total += self.full._sweep(light, box, [frame], respond, True)
        return total

    def _sweep_waves(
        self, light: Array, frames: Sequence[int], visit: Visit, come_back: bool
    ) -> Array:
        raise TypeError("the waves are not at this model's wavelengths")

    def _compare(
        self, predicted: DeviceArray, index: int, held: DeviceArray, noise: Noise
    ) -> tuple[DeviceArray, DeviceArray]:
        return self.full._compare(predicted, index, held, noise)

    def _wrap(self, full: ForwardModel, few: Problem) -> None:
        self.full, self.problem, self.backend = full, few, full.backend
        self.store, self.unit, self._measured = full.store, full.unit, full._measured
        self.chain = Chain.of(few, self.grid, self.store)

    def _spread(self, name: str, new: Any) -> Any:
        """A new value at the few nodes, as the same change at all of them."""
        if (axis := band_axis(name, new)) is None:
            return new
        before, in_full = getattr(self.problem, name), getattr(self.full.problem, name)
        if name == "mask_phase_scale" and before.all():  # so that flat masks are flat at all nodes
            return in_full * (self._linear @ (new / before))
        if band_axis(name, before) is None:
            before = in_full = np.zeros(())
        return in_full + np.moveaxis(np.tensordot(self._linear, new - before, (1, axis)), 0, axis)

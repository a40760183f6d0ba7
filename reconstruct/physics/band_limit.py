"""A model on a fine grid, for an object that has no more detail than a coarser one holds.

Sharp masks need the fine grid. Solving for the object on it costs time and memory, and gains only
behind a wide aperture, so it is done only as far as `upsample` asks.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import lru_cache
from typing import Any, Self

import numpy as np

from reconstruct.numerics.array_store import DeviceArray
from reconstruct.numerics.binning import binned
from reconstruct.numerics.box import Box
from reconstruct.numerics.stacks import Array
from reconstruct.physics.forward_model import ForwardModel, Respond, Visit
from reconstruct.physics.free_space import phasor
from reconstruct.physics.noise import Noise


def band_limited(model: ForwardModel) -> ForwardModel:
    as_solved = model.grid.oversampling == model.problem.solved_samples
    return model if as_solved else BandLimitedModel(model)


def interpolated(image: Array, factor: int) -> Array:
    """With `factor` samples across each pixel, and no finer detail than it had."""
    from scipy import fft  # slow to import, and small jobs do not need it

    kept, ramp = _frequencies(image.shape, factor)
    spectrum = np.zeros([factor * side for side in image.shape], np.complex64)
    spectrum[kept] = fft.fft2(image.astype(np.complex64, copy=False), norm="forward") * ramp
    return np.asarray(fft.ifft2(spectrum, norm="forward", overwrite_x=True))


@lru_cache(1)
def _frequencies(shape: tuple[int, ...], factor: int) -> tuple[tuple[Array, ...], Array]:
    """Where an image's spectrum lies in the finer grid's, and the ramp that centres its samples."""
    cycles = [np.fft.fftfreq(size) for size in shape]
    kept = np.ix_(*(np.rint(each * len(each)).astype(int) for each in cycles))
    return kept, np.outer(*(phasor(-np.pi * (1 - 1 / factor) * each) for each in cycles))


class BandLimitedModel(ForwardModel):
    """Its grid and light have the problem's `solved_samples`; its waves are the fine model's."""

    def __init__(self, fine: ForwardModel) -> None:
        samples = fine.problem.solved_samples
        self._factor = factor = fine.grid.oversampling // samples
        self.grid = replace(
            fine.grid,
            shape=(fine.grid.shape[0] // factor, fine.grid.shape[1] // factor),
            sensor=Box(*(value // factor for value in fine.grid.sensor)),
            oversampling=samples,
            pitch_um=fine.problem.pixel_pitch_um / samples,
        )
        self._wrap(fine)

    def adjusted(self, **changes: Any) -> Self:
        other = copy(self)
        other._wrap(self._fine.adjusted(**changes))
        return other

    def read_out(self, intensity: Array) -> Array:
        return self._fine.read_out(intensity)

    def idle_memory(self) -> Array | None:
        return self._fine.idle_memory()

    def band_frames(self, light: Array, box: Box, frame: int, stride: int) -> Array:
        fine = self._fine
        return fine.band_frames(self._interpolated(light, box), fine.grid.field, frame, stride)

    @property
    def beam(self) -> Array | None:
        return None if (beam := self._fine.beam) is None else binned(beam, self._factor)

    def exposure(self) -> Array:
        exposure = self._fine.exposure()
        return self._factor**2 * (
            exposure if exposure.shape[1] == 1 else binned(exposure, self._factor)
        )

    def _sweep(
        self,
        light: Array,
        box: Box,
        frames: Sequence[int],
        respond: Respond,
        come_back: bool,
        step: Array | None = None,
    ) -> Array:
        fine, factor = self._fine, self._factor
        if step is not None:  # a pixel's gradient is shared between its samples
            whole = np.zeros(self.grid.shape, np.float32)
            whole[box.slices] = step * factor**2
            step = whole.repeat(factor, 0).repeat(factor, 1)
        light = self._interpolated(light, box)
        back = fine._sweep(light, fine.grid.field, frames, respond, come_back, step)
        return self._adjoint(back, box) if come_back else back

    def _sweep_waves(
        self, light: Array, frames: Sequence[int], visit: Visit, come_back: bool
    ) -> Array:
        box = self._box(light, None)
        back = self._fine._sweep_waves(self._interpolated(light, box), frames, visit, come_back)
        return self._adjoint(back, box) if come_back else back

    def _compare(
        self, predicted: DeviceArray, index: int, held: DeviceArray, noise: Noise
    ) -> tuple[DeviceArray, DeviceArray]:
        return self._fine._compare(predicted, index, held, noise)

    def _wrap(self, fine: ForwardModel) -> None:
        self._fine, self.backend, self.chain = fine, fine.backend, fine.chain
        self.problem, self.store, self.unit = fine.problem, fine.store, fine.unit
        self._measured = fine._measured

    def _interpolated(self, light: Array, box: Box) -> Array:
        whole = self.grid.field
        return np.array([interpolated(box.placed(band, whole), self._factor) for band in light])

    def _adjoint(self, images: Array, box: Box) -> Array:
        from scipy import fft

        kept, ramp = _frequencies(self.grid.shape, self._factor)
        spectra = fft.fft2(images, overwrite_x=True)[:, *kept] * ramp.conj()
        return np.ascontiguousarray(fft.ifft2(spectra, overwrite_x=True)[:, *box.slices])

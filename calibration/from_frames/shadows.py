"""The light that recorded SLM images cast, from the forward model on the panel's own grid.

On that grid, where the sensor lies changes only where the result is read.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from calibration.assembly import path_fields, phase_scale, seen_light
from calibration.beam import Beam
from calibration.model import Model
from instrument.planning import Steps
from reconstruct.backends.choice import open_model
from reconstruct.numerics.box import Box, Shape
from reconstruct.numerics.fft_sizes import good_size
from reconstruct.numerics.stacks import Array
from reconstruct.physics.binned_panel import BinnedPanel
from reconstruct.physics.forward_model import ForwardModel
from reconstruct.physics.further_waves import further_frames
from reconstruct.physics.grid import Grid
from reconstruct.physics.slm_pixels import PanelSampler, mirror_pattern
from reconstruct.problem import Problem


@dataclass(frozen=True, eq=False)
class RecordedPair:
    frame: Array
    valid: Array
    grey: Array
    levels: int
    name: str
    short_name: str = ""  # without the folders, which a stored calibration need not give away


@dataclass(frozen=True)
class PanelLattice:
    """Samples over part of the panel: each of `binned` pixels, or `split` of them to a pixel."""

    first: tuple[int, int]  # the panel's pixel at its corner
    shape: Shape
    binned: int
    split: int

    @classmethod
    def covering(cls, centre: Array, half_size: Array, step: float) -> "PanelLattice":
        """With samples about `step` of the panel's pixels apart."""
        binned, split = max(round(step), 1), max(math.ceil(1 / step - 0.2), 1)
        binned -= binned % _stride(binned)
        rows, columns = (good_size(math.ceil(2 * h * split / binned)) for h in half_size)
        top, left = np.round(centre - np.array([rows, columns]) * binned / split / 2).astype(int)
        return cls((int(top), int(left)), (rows, columns), binned, split)

    @property
    def step(self) -> float:
        return self.binned / self.split

    def points(self) -> tuple[Array, Array]:
        """The panel's row and column at each sample."""
        rows, columns = (np.indices(self.shape) + 0.5) * self.step - 0.5
        return rows + self.first[0], columns + self.first[1]

    def index_of(self, rows: Array, columns: Array) -> Array:
        """The fractional samples at which these points of the panel lie."""
        places = zip((rows, columns), self.first, strict=True)
        return np.array([(at - first + 0.5) / self.step - 0.5 for at, first in places])


class Leaving(NamedTuple):
    """What leaves the panel for one pair: light, and the fields of the mask that it meets."""

    light: Array
    mask: dict[str, Any]


class Shadows:
    """For models with the first one's SLM pitch. The panel's edge continues."""

    def __init__(
        self,
        model: Model,
        pairs: Sequence[RecordedPair],
        lattice: PanelLattice,
        beam: Beam | None = None,
    ) -> None:
        self._first, self._pairs, self._lattice = model, pairs, lattice
        nm = np.array(model.response.wavelengths_nm)
        self._stated = Steps(nm, np.full(len(nm), 1 / len(nm)))
        self._optics: dict[int, ForwardModel] = {}  # for each number of bands
        self._beam = np.ones(lattice.shape, np.float32)
        if beam:
            cells = (self._in_frame + 1) * np.reshape(beam.amplitude.shape, (2, 1, 1)) / 2 - 0.5
            self._beam = ndimage.map_coordinates(beam.amplitude, cells, order=1, mode="nearest")
        if lattice.binned > 1:
            self._panels = [_binned(pair, lattice) for pair in pairs]
        else:
            rows, columns = map(
                np.clip, lattice.points(), (0, 0), np.subtract(model.panel_shape, 1)
            )
            self._sampler = lru_cache(3)(partial(PanelSampler, (rows, columns), model.panel_shape))

    def leaving(self, model: Model) -> list[Leaving]:
        source = seen_light(model, self._stated)
        nm, shares = source.wavelengths_nm, source.power / source.power.sum()
        light = (np.sqrt(shares)[:, None, None] * self._beam).astype(np.complex64)
        if model.bends_light:
            path_nm = model.surface_at(model.wavefront_terms, *self._in_frame)
            light *= [model.wavefront(each, path_nm, *self._in_frame) for each in nm.tolist()]
        scale, leak = phase_scale(model, nm), model.response.leak_at(nm)
        if self._lattice.binned == 1:
            alike = {"mask_phase_scale": scale, "mask_leak": leak}
            return [Leaving(light, self._mask(model, pair) | alike) for pair in self._pairs]
        # A binned mask is no phase screen, so it enters with the light.
        passed = []
        for panel, pair in zip(self._panels, self._pairs, strict=True):
            phases, amplitudes = model.phase_table(pair.levels), model.amplitude_table(pair.levels)
            passed.append(Leaving(light * panel.transmittance(phases, scale, amplitudes, leak), {}))
        return passed

    def cast(self, model: Model, leaving: list[Leaving], blur_samples: float) -> Array:
        """(pairs, *lattice.shape), blurred with this sigma."""
        nm, images = seen_light(model, self._stated).wavelengths_nm, []
        path = path_fields(model, nm, 1, self._first.matrix() / self._lattice.step)
        optics = self._optics.get(len(nm)) or self._open(nm)
        for light, mask in leaving:
            optics = optics.adjusted(**path, **mask, source_blur_px=blur_samples)
            images.append(optics.predict(light)[0] + np.sum(further_frames(optics, light), axis=0))
        self._optics[len(nm)] = optics  # with the transfer function that it has worked out
        return np.array(images) + np.float32(model.haze) * self._beam**2

    def _mask(self, model: Model, pair: RecordedPair) -> dict[str, Any]:
        def sampled(table: Array, skew_px: tuple[float, float]) -> Array:
            sampler = self._sampler(model.sampled_crosstalk_px, skew_px)
            return sampler.apply(table[pair.grey[sampler.region]][None])

        phase, amplitude = sampled(model.phase_table(pair.levels), model.edge_skew_px), None
        if model.depth_terms:
            phase *= 1 + model.surface_at(model.depth_terms, *self._in_frame)
        orders = model.gap_orders[: (self._lattice.split - 1) // 2]
        if orders or model.amplitude_by_grey:
            amplitude = 1 + sampled(model.amplitude_table(pair.levels) - 1, (0.0, 0.0))
            amplitude *= mirror_pattern(self._lattice.points(), orders)
        return {"mask_phase_rad": phase, "mask_amplitude": amplitude}

    def _open(self, nm: Array) -> ForwardModel:
        shape, pitch_um = self._lattice.shape, self._first.slm_pitch_um * self._lattice.step
        frames, ones = np.ones((1, *shape), np.float32), np.ones(len(nm))
        problem = Problem(frames, nm, pitch_um, np.ones(1), ones, None, ones)
        return open_model(problem, grid=Grid(shape, Box(0, 0, *shape), 1, pitch_um))

    @cached_property
    def _in_frame(self) -> Array:
        """Where each sample's shadow falls: y and x, which are +-1 at the frame's edges."""
        model = self._first
        offsets = self._lattice.points() - (np.reshape(model.panel_shape, (2, 1, 1)) - 1) / 2
        places = np.tensordot(np.linalg.inv(model.matrix()), offsets, 1).T
        places += (model.shift_y_px, model.shift_x_px)
        return np.asarray(2 * places / model.frame_shape).T


def _binned(pair: RecordedPair, lattice: PanelLattice) -> BinnedPanel:
    stride, grey = _stride(lattice.binned), pair.grey
    for axis, (first, count) in enumerate(zip(lattice.first, lattice.shape, strict=True)):
        pixels = first + np.arange(stride // 2, count * lattice.binned, stride)
        grey = grey.take(pixels, axis, mode="clip")
    return BinnedPanel(grey, pair.levels, lattice.binned // stride)


def _stride(binned: int) -> int:
    """A wide bin is known well enough from four of its pixels along each side."""
    return max(binned // 4, 1)

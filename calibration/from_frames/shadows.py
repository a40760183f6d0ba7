"""The light that recorded SLM images cast, from the forward model on the panel's own grid.

On that grid, where the sensor lies changes only where the result is read.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np

from calibration.model import Model
from reconstruct.backends.choice import open_model
from reconstruct.numerics.box import Box, Shape
from reconstruct.numerics.fft_sizes import good_size
from reconstruct.numerics.stacks import Array
from reconstruct.physics.binned_panel import BinnedPanel
from reconstruct.physics.free_space import phasor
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


class Shadows:
    """For models with the first one's wavelengths and SLM pitch. The panel's edge continues."""

    def __init__(
        self,
        model: Model,
        pairs: Sequence[RecordedPair],
        lattice: PanelLattice,
        beam: Array | None = None,
    ) -> None:
        self._pairs, self._lattice, self._beam = pairs, lattice, beam
        self._nm = np.array(model.response.wavelengths_nm)
        self._to_samples = model.matrix() / lattice.step
        if lattice.binned > 1:
            self._panels = [_binned(pair, lattice) for pair in pairs]
        else:
            rows, columns = map(
                np.clip, lattice.points(), (0, 0), np.subtract(model.panel_shape, 1)
            )
            self._sampler = lru_cache(2)(partial(PanelSampler, (rows, columns), model.panel_shape))
        pitch_um, ones = model.slm_pitch_um * lattice.step, np.ones(len(self._nm))
        # A binned mask is no phase screen, so masks enter as the light and the problem has none.
        problem = Problem(
            frames=np.ones((1, *lattice.shape), np.float32),
            wavelengths_nm=self._nm,
            pixel_pitch_um=pitch_um,
            distance_mm=np.array([model.distance_mm]),
            source_power=ones,
            mask_phase_rad=None,
            mask_phase_scale=ones,
            beam=None if beam is None else beam[None].astype(np.complex64),
        )
        grid = Grid(lattice.shape, Box(0, 0, *lattice.shape), 1, pitch_um)
        self._optics = open_model(problem, grid=grid)

    def leaving(self, model: Model) -> Array:
        """(pairs, K, *lattice.shape): what the panel makes of a plane wave of the source."""
        response = model.response
        scale = np.array(response.phase_scale, np.float32)
        tables = [model.phase_table(pair.levels) for pair in self._pairs]
        if self._lattice.binned > 1:
            each = zip(self._panels, tables, strict=True)
            light = np.array([panel.transmittance(table, scale) for panel, table in each])
        else:
            sampler = self._sampler(model.sampled_crosstalk_px, model.edge_skew_px)
            shown = [t[p.grey[sampler.region]] for t, p in zip(tables, self._pairs, strict=True)]
            light = phasor(sampler.apply(np.array(shown))[:, None] * scale[:, None, None])
            if orders := model.gap_orders[: (self._lattice.split - 1) // 2]:
                light *= mirror_pattern(self._lattice.points(), orders)
        light += response.leak_at(self._nm).astype(np.complex64)[:, None, None]
        light *= np.sqrt(response.efficiency / np.sum(response.efficiency), dtype="f4")[
            :, None, None
        ]
        return light

    def cast(self, model: Model, leaving: Array, blur_samples: float) -> Array:
        """(pairs, *lattice.shape), blurred with this sigma."""
        shift_px = model.response.shift_at(self._nm)
        changes: dict[str, Any] = {
            "distance_mm": np.array([model.distance_mm]),
            "focal_shift_mm": model.response.focal_shift_at(self._nm),
            "band_shift_px": None if shift_px is None else shift_px @ self._to_samples.T,
            "source_blur_px": blur_samples,
        }
        # The last one is kept, with the transfer function that it has worked out.
        self._optics = self._optics.adjusted(**changes)
        images = np.array([self._optics.predict(light)[0] for light in leaving])
        return images + np.float32(model.haze) * (1 if self._beam is None else self._beam**2)


def bin_mean(image: Array, size: int) -> Array:
    """Whole bins only, from the first row and column."""
    rows, columns = (side - side % size for side in image.shape)
    image = np.asarray(sum(image[first:rows:size] for first in range(size)))
    return np.asarray(sum(image[:, first:columns:size] for first in range(size))) / size**2


def _binned(pair: RecordedPair, lattice: PanelLattice) -> BinnedPanel:
    stride, grey = _stride(lattice.binned), pair.grey
    for axis, (first, count) in enumerate(zip(lattice.first, lattice.shape, strict=True)):
        pixels = first + np.arange(stride // 2, count * lattice.binned, stride)
        grey = grey.take(pixels, axis, mode="clip")
    return BinnedPanel(grey, pair.levels, lattice.binned // stride)


def _stride(binned: int) -> int:
    """A wide bin is known well enough from four of its pixels along each side."""
    return max(binned // 4, 1)

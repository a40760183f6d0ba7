"""Frames, masks and beam as the forward model wants them, worked out for each region on demand."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from calibration.beam import Beam
from calibration.camera_curve import CameraCurve
from calibration.fixed_point import from_fixed_point
from calibration.model import Model
from reconstruct.numerics.box import Box
from reconstruct.numerics.stacks import Array, Stack
from reconstruct.physics.slm_pixels import PanelSampler, mirror_pattern

Index = tuple[slice, slice, slice]

BLOCK_PX = 512  # masks are resampled in blocks, which bounds the sampler's memory


@dataclass(frozen=True, eq=False)
class _OnGrid:
    """Images over a region of the calibration's frame, at the model's oversampling."""

    model: Model
    region: Box

    @property
    def count(self) -> int:
        return 1

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.count, *self.region.scaled(self.model.oversampling).shape)

    def _axes(self, index: Index) -> tuple[Array, Array]:
        rows, columns = self.region.axes(self.model.oversampling)
        return rows[index[1]], columns[index[2]]


@dataclass(frozen=True, eq=False)
class Masks(_OnGrid):
    shown: Stack  # on the panel's grid
    table: Array | None  # phase of each grey level; None: `shown` holds phases
    resting: Array | None = None  # the panel's own phase

    @property
    def count(self) -> int:
        return self.shown.shape[0]

    def __getitem__(self, index: Index) -> Array:
        model, (rows, columns) = self.model, self._axes(index)
        phase = np.zeros((len(range(self.count)[index[0]]), len(rows), len(columns)), np.float32)
        for top in range(0, len(rows) * bool(phase.size), BLOCK_PX):
            for left in range(0, len(columns), BLOCK_PX):
                down, across = slice(top, top + BLOCK_PX), slice(left, left + BLOCK_PX)
                points = model.on_panel(rows[down], columns[across])
                sampler = PanelSampler(
                    points, model.panel_shape, model.sampled_crosstalk_px, model.edge_skew_px
                )
                if all(part.stop > part.start for part in sampler.region):
                    phase[:, down, across] = sampler.apply(self._panel(index[0], *sampler.region))
        if model.depth_terms:
            phase *= 1 + model.surface(model.depth_terms, rows, columns)
        return phase

    def _panel(self, planes: slice, rows: slice, columns: slice) -> Array:
        shown = np.asarray(self.shown[planes, rows, columns])
        phase = shown if self.table is None else self.table.take(shown, mode="clip")
        return phase if self.resting is None else phase + self.resting[rows, columns]


@dataclass(frozen=True, eq=False)
class MaskAmplitudes(_OnGrid):
    """What the SLM passes: by grey level, and between its mirrors."""

    greys: Stack | None
    levels: int

    @classmethod
    def of(cls, model: Model, region: Box, greys: Stack | None, levels: int) -> Self | None:
        """None if it passes everything."""
        greys = greys if model.amplitude_by_grey else None
        return cls(model, region, greys, levels) if greys is not None or model.shows_gaps else None

    @property
    def count(self) -> int:
        return 1 if self.greys is None else self.greys.shape[0]

    def __getitem__(self, index: Index) -> Array:
        model, orders = self.model, self.model.gap_orders[: self.model.resolved_orders]
        gaps = mirror_pattern(model.on_panel(*self._axes(index)), orders)
        if self.greys is None:
            return gaps[None][index[0]]
        plain = model.changed(depth_terms=(), edge_skew_px=(0.0, 0.0))
        gained = Masks(plain, self.region, self.greys, model.amplitude_table(self.levels) - 1)
        return gaps * (1 + gained[index])


@dataclass(frozen=True, eq=False)
class BeamPlanes(_OnGrid):
    """The beam at each wavelength, through the field stop and with the phase of the panel's bow."""

    beam: Beam | None
    wavelengths_nm: Array

    @property
    def count(self) -> int:
        varies = self.model.bends_light or (self.beam and self.beam.detail)
        return len(self.wavelengths_nm) if varies else 1

    def __getitem__(self, index: Index) -> Array:
        model, beam, (rows, columns) = self.model, self.beam, self._axes(index)
        wanted = self.wavelengths_nm[: self.count][index[0]].tolist()
        planes = np.empty((len(wanted), len(rows), len(columns)), np.complex64)
        planes[:] = beam.at(rows, columns) if beam else 1
        if model.field_stop_px:
            planes *= model.through_field_stop(rows, columns)
        path_nm = model.surface(model.wavefront_terms, rows, columns)
        y, x = model.normalised(rows, columns)
        for plane, nm in zip(planes, wanted, strict=True):
            if model.bends_light:
                plane *= model.wavefront(nm, path_nm, y[:, None], x)
            if beam and beam.detail:
                plane *= beam.detail.at(nm, rows, columns)
        return planes


@dataclass(frozen=True, eq=False)
class Signal:
    """Frames as a linear camera of even gain would read them, with no dark level and no glow."""

    raw: Stack
    dark: Stack | float
    sensor: Box  # where they lie in the calibration's frame
    gain: Array | None = None  # in fixed point, less 1
    beam: Beam | None = None
    haze_counts: float = 0.0  # follows the beam
    stray_counts: float = 0.0  # is even
    curve: CameraCurve | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.raw.shape

    def __getitem__(self, index: Index) -> Array:
        signal, part = np.array(self.raw[index], np.float32), self.sensor.part(*index[1:])
        one = (slice(0, 1), index[1], index[2])
        signal -= self.dark if isinstance(self.dark, float) else np.asarray(self.dark[one])
        if self.curve:
            signal = self.curve.signal(signal)
        if self.gain is not None:
            signal /= 1 + from_fixed_point(self.gain[part.slices])
        if self.haze_counts or self.stray_counts:
            lit = self.beam.at(*part.axes()) ** 2 if self.beam else 1
            signal -= self.haze_counts * lit + self.stray_counts
        return signal


@dataclass(frozen=True, eq=False)
class Valid:
    raw: Stack
    saturation: float | None
    bad_pixels: Array  # (N, 2), in these frames' rows and columns

    @property
    def shape(self) -> tuple[int, ...]:
        return self.raw.shape

    def __getitem__(self, index: Index) -> Array:
        planes, rows, columns = (range(n)[part] for n, part in zip(self.shape, index, strict=True))
        if self.saturation is None:
            valid = np.ones((len(planes), len(rows), len(columns)), bool)
        else:
            valid = np.asarray(self.raw[index]) < self.saturation
        bad = self.bad_pixels - [rows.start, columns.start]
        bad = bad[((bad >= 0) & (bad < valid.shape[1:])).all(axis=1)]
        valid[:, bad[:, 0], bad[:, 1]] = False
        return valid

"""The tilt that a field's clear background shows, and the field without it.

A camera that has moved sideways records the same frames as an object that is tilted, so only parts
known to be flat can tell them apart. Phases are compared as phasors, and so may wrap.
"""

from dataclasses import dataclass

import numpy as np

from reconstruct.analysis.background.plane import ClearBackground
from reconstruct.analysis.overview import CELL_PX, Overview, cells_of
from reconstruct.numerics.box import Box
from reconstruct.numerics.stacks import Array, Stack
from reconstruct.physics.free_space import phasor


@dataclass(frozen=True)
class Flattened:
    """The stack (band, y, x) with a plane of phase taken off each band as it is read."""

    source: Stack
    planes: Array  # (band, 3): radians at the first pixel, and per pixel down and across
    amplitudes: Array | None = None  # by which each band is divided

    @property
    def shape(self) -> tuple[int, ...]:
        return self.source.shape

    def __getitem__(self, index: tuple[slice, slice, slice], /) -> Array:
        rows, columns = Box(0, 0, *self.shape[1:]).part(*index[1:]).axes()
        start, down, across = self.planes[index[0]].T[:, :, None, None]
        values = np.asarray(self.source[index]) * phasor(-start - down * rows[:, None])
        values *= phasor(-across * columns)
        if self.amplitudes is not None:
            values /= self.amplitudes[index[0], None, None]
        return values


def planes_of(
    field: Stack, wavelengths_nm: Array, overview: Overview, background: ClearBackground
) -> Array:
    """Of every band, as `Flattened` takes them. Only the overview's are known beforehand."""
    known = dict(zip(overview.bands.tolist(), background.surfaces, strict=True))
    planes = np.empty((field.shape[0], 3))
    for band, nm in enumerate(wavelengths_nm):
        if band not in known:
            # The same angle gives a slope that falls with wavelength.
            nearest = min(known, key=lambda other: abs(wavelengths_nm[other] - nm))
            guess = known[nearest] * wavelengths_nm[nearest] / nm
            known[band] = background.refit(cells_of(field, band)[0], guess)
        planes[band] = known[band][:3]
    planes[:, 1:] /= CELL_PX
    planes[:, 0] -= planes[:, 1:].sum(1) * (CELL_PX - 1) / 2
    return planes


def tilt_error(planes: Array, power: Array) -> float:
    """The ratio of norms by which planes, per cell, change a field with this power in its cells."""
    total, errors = power.sum(dtype=float), []
    if not total:
        return 0.0
    rows, columns = map(np.arange, power.shape)
    for _, down, across in planes:
        overlap = abs(np.exp(1j * down * rows) @ power @ np.exp(1j * across * columns)) / total
        errors.append(np.sqrt(max(2 - 2 * overlap, 0)))
    return float(np.mean(errors))

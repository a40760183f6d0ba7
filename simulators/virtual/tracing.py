"""From the phase on the panel to the light on each camera pixel, on one grid."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

from instrument.devices import Passband
from simulators.virtual.fine_grid import Field, FineGrid, multiply_mirrored, phasor
from simulators.virtual.illumination import Illumination
from simulators.virtual.modulator import Modulator
from simulators.virtual.objects import Plane, ThinObject
from simulators.virtual.resources import PlaneCache, in_order, strips
from simulators.virtual.truth import Real, Truth, colour


@dataclass(frozen=True)
class Arrangement:
    """All that the light depends on, besides the panel."""

    passband: Passband | None
    object_in: bool
    image_shift_px: tuple[float, float]  # y, x: how far the camera's movement has shifted it
    warm: bool = False  # the source's colour has changed since calibration


class Tracer:
    def __init__(
        self, truth: Truth, grid: FineGrid, thing: ThinObject | None, cache: PlaneCache
    ) -> None:
        self._truth, self._grid, self._cache = truth, grid, cache
        self._modulator = Modulator(truth, grid)
        self._illumination = Illumination(truth, grid, thing)
        # An intensity holds twice the frequencies of its field, so it never gets a coarser grid.
        self._fine = grid.refined(truth.options.oversample // grid.oversample)
        blur_points = truth.source_blur_px / 2 * self._fine.oversample
        self._blur_rim = int(blur_points) + 4 if blur_points else 0
        self._sensor = self._fine.on_sensor(rim=1 + self._blur_rim)
        self._sensor_shape = tuple(span.stop - span.start for span in self._sensor)

    def leaving(self, panel_rad: Plane, mask_nm: float, light_nm: float, object_in: bool) -> Field:
        """The field behind the SLM, with its mask as at one wavelength and its light at another."""
        phase = self._modulator.phase(panel_rad)
        light = self._kept(self._illumination.field, light_nm, object_in)
        field = np.empty_like(light)
        for rows in strips(field.shape):
            field[rows] = self._modulator.modulation(phase, mask_nm, rows) * light[rows]
        return field

    def intensities(
        self, panel_rad: Plane, arrangement: Arrangement, wavelengths_nm: Real, powers: Real
    ) -> Plane:
        """On the sensor, (N, H, W): one plane for each part of the source that flickers alone."""
        phase = self._modulator.phase(panel_rad)
        parts, count = self._truth.flickering_parts(wavelengths_nm)
        totals = np.zeros((count, *self._sensor_shape), np.float32)
        self._illumination.prepare(arrangement.object_in)
        trace = partial(self._intensity, phase, arrangement)
        traced = in_order(trace, wavelengths_nm.tolist(), math.prod(self._fine.shape))
        for intensity, power, part in zip(traced, powers.tolist(), parts, strict=True):
            intensity *= power
            totals[part] += intensity
        return np.array([self._integrate(self._blurred(total)) for total in totals])

    def _intensity(self, phase: Plane, arrangement: Arrangement, nm: float) -> Plane:
        """Transforms skip the columns that hold no ray, and the rows that miss the sensor."""
        grid, fine, options = self._grid, self._fine, self._truth.options
        light = self._kept(self._illumination.field, nm, arrangement.object_in)
        transfer = self._kept(self._transfer, nm)
        height, width = map(_count, transfer.shape, grid.shape)
        spectrum = np.empty((grid.shape[0], width), np.complex64)
        for rows in strips(grid.shape):
            field = self._modulator.modulation(phase, nm, rows)
            field *= light[rows]
            _copy_band(fft.fft(field, overwrite_x=True, norm="forward"), spectrum[rows], width)
        spectrum = fft.fft(spectrum, axis=0, overwrite_x=True, norm="forward")
        multiply_mirrored(spectrum, transfer)
        if self._truth.aberration_mm:
            spectrum *= self._kept(self._aberrations, nm, width)

        down = arrangement.image_shift_px[0] + options.colour_shift_y_px * colour(nm)
        across = arrangement.image_shift_px[1] + options.colour_shift_x_px * colour(nm)
        if down:
            spectrum *= grid.ramp(0, down)[:, None]
        if fine.shape != grid.shape:
            coarse, spectrum = spectrum, np.empty((fine.shape[0], width), np.complex64)
            _copy_band(coarse.T, spectrum.T, height)
        spectrum = fft.ifft(spectrum, axis=0, overwrite_x=True, norm="forward")[self._sensor[0]]
        if across:
            spectrum *= _copy_band(grid.ramp(1, across), np.empty(width, np.complex64), width)

        intensity = np.empty(self._sensor_shape, np.float32)
        for rows in strips((len(spectrum), fine.shape[1])):
            field = np.empty((len(spectrum[rows]), fine.shape[1]), np.complex64)
            _copy_band(spectrum[rows], field, width)
            field = fft.ifft(field, overwrite_x=True, norm="forward")[:, self._sensor[1]]
            intensity[rows] = field.real**2 + field.imag**2
        if self._truth.fringe_visibility:
            intensity *= self._kept(self._fringes, nm)
        return intensity

    def _kept(self, make: Callable[..., NDArray[Any]], *arguments: float) -> NDArray[Any]:
        grid = self._grid
        key = (grid.shape, grid.oversample, grid.band_limit, make.__name__, *arguments)
        return self._cache.get(key, lambda: make(*arguments))

    def _transfer(self, nm: float) -> Field:
        grid, truth = self._grid, self._truth
        return grid.transfer(
            nm, truth.distance_at(nm), grid.reach_px, truth.options.aperture_na, grid.band_limit
        )

    def _aberrations(self, nm: float, width: int) -> Field:
        down, across = self._grid.sines(nm)
        path_nm = self._truth.aberration_nm(
            down[:, None], _copy_band(across, np.empty(width), width)
        )
        return phasor(path_nm * (2 * np.pi / nm))

    def _fringes(self, nm: float) -> Plane:
        y, x = self._fine.axes_px()
        return self._truth.window_transmission(y[self._sensor[0]], x[:, self._sensor[1]], nm)

    def _blurred(self, fine: Plane) -> Plane:
        """Each point of a round source casts its own shifted image, and their intensities add."""
        if not (rim := self._blur_rim):
            return fine
        # A cosine transform mirrors the edges, where a Fourier transform would wrap them.
        rows, columns = fine.shape
        fine = np.pad(fine, [(0, fft.next_fast_len(n, real=True) - n) for n in fine.shape], "edge")
        spectrum = fft.dctn(fine) * self._kept(self._source_contrast, *fine.shape)
        return fft.idctn(spectrum)[rim : rows - rim, rim : columns - rim]

    def _source_contrast(self, rows: int, columns: int) -> Plane:
        fy, fx = (np.arange(n) * self._fine.oversample / (2 * n) for n in (rows, columns))
        argument = np.maximum(np.pi * self._truth.source_blur_px * np.hypot(fy[:, None], fx), 1e-9)
        return (2 * special.j1(argument) / argument).astype(np.float32)

    def _integrate(self, fine: Plane) -> Plane:
        """Each grid point gathers its own cell, and each pixel sums its cells."""
        fine = (fine[:-2] + 22 * fine[1:-1] + fine[2:]) / 24
        fine = (fine[:, :-2] + 22 * fine[:, 1:-1] + fine[:, 2:]) / 24
        (rows, columns), points = self._truth.options.camera_shape, self._fine.oversample
        return fine.reshape(rows, points, columns, points).mean(axis=(1, 3))


def _count(positive: int, size: int) -> int:
    """How many of a transform's frequencies lie among the first `positive`, or their negatives."""
    return min(2 * positive - 1, size)


def _copy_band(spectrum: NDArray[Any], target: NDArray[Any], count: int) -> NDArray[Any]:
    """The lowest `count` frequencies of each row. A longer target gets zeros for the others."""
    positive, negative = count - count // 2, count // 2
    end = target.shape[-1] - negative
    target[..., :positive] = spectrum[..., :positive]
    target[..., positive:end] = 0
    target[..., end:] = spectrum[..., spectrum.shape[-1] - negative :]
    return target

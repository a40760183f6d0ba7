"""From the phase on the panel to the light on each camera pixel, on a finer grid than theirs."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from instrument.devices import Passband
from simulators.virtual.objects import Plane, Planes, ThinObject
from simulators.virtual.truth import Truth

Field = NDArray[np.complex64]

PANEL_OVERSAMPLE = 5
FADE_PX = 10  # the beam fades over this much at the grid's edge, where it would wrap round
CACHE_BYTES = 600e6


class LightPath:
    def __init__(self, truth: Truth, thing: ThinObject | None) -> None:
        self._truth, self._object = truth, thing
        self._fine = truth.options.oversample
        self._pitch_um = truth.stated.pixel_pitch_um / self._fine
        longest_um = truth.stated.wavelengths_nm[-1] * 1e-3
        spread_px = longest_um * truth.distance_mm * 1e3 / (2 * truth.stated.pixel_pitch_um**2)
        # At long distances only the shallower rays are followed, which keeps the grid in bounds.
        self._reach_px = min(spread_px, 512)
        self._all_rays = spread_px <= self._reach_px
        # Shallow rays from a sharp edge would then reach the sensor.
        self._fade_px = FADE_PX * (1 if self._all_rays else min(2 * spread_px / self._reach_px, 20))
        rows, columns = (self._grid_side(side) for side in truth.options.camera_shape)
        self._shape = (rows, columns)
        self._cache: dict[tuple[str, float], Field] = {}

    def intensity(self, panel_rad: Plane, passband: Passband | None, object_in: bool) -> Plane:
        """On the sensor; about 1 where the whole spectrum falls on a flat SLM and no object."""
        phase = self._on_grid(panel_rad)
        sensor = tuple(
            slice((grid - side * self._fine) // 2 - 1, (grid + side * self._fine) // 2 + 1)
            for grid, side in zip(self._shape, self._truth.options.camera_shape, strict=True)
        )
        total = np.zeros_like(phase[sensor])
        for nm, power in zip(
            *(part.tolist() for part in self._truth.spectrum(passband)), strict=True
        ):
            modulated, rest = self._truth.shares(nm)
            field = _phasor(phase * np.float32(self._truth.phase_scale(nm)))
            field *= modulated
            field += rest
            field *= self._kept(self._lit_object if object_in and self._object else self._beam, nm)
            field = fft.fft2(field, overwrite_x=True)
            field *= self._kept(self._transfer, nm)
            field = fft.ifft(field, axis=0, overwrite_x=True)[sensor[0]]
            field = fft.ifft(field, overwrite_x=True)[:, sensor[1]]
            total += power * (field.real**2 + field.imag**2)
        return self._integrate(total)

    def _grid_side(self, side: int) -> int:
        size = self._fine * (side + 2 * int(self._reach_px + self._fade_px + 1))
        while (size := fft.next_fast_len(size)) % 2 != side * self._fine % 2:
            size += 1
        return size

    def _axes_px(self) -> tuple[Plane, Plane]:
        y, x = ((np.arange(n, dtype=np.float32) - (n - 1) / 2) / self._fine for n in self._shape)
        return y[:, None], x[None, :]

    def _on_grid(self, panel_rad: Plane) -> Plane:
        """Square pixels, blurred by crosstalk, then imaged onto the grid."""
        matrix, offset = self._truth.to_panel()
        half = np.abs(matrix) @ (np.array(self._shape) / self._fine / 2) + 12
        first = np.clip(offset - half, 0, np.array(panel_rad.shape) - 1).astype(int)
        last = np.maximum(offset + half, first + 1).astype(int)
        up = PANEL_OVERSAMPLE
        panel = panel_rad[first[0] : last[0], first[1] : last[1]]
        for axis in (0, 1):
            panel = panel.repeat(up, axis)
            if self._truth.crosstalk_px:
                panel = ndimage.gaussian_filter1d(panel, up * self._truth.crosstalk_px, axis)
        corner = offset - matrix @ (np.array(self._shape) - 1) / (2 * self._fine)
        start = (corner - first) * up + (up - 1) / 2
        return ndimage.affine_transform(
            panel, matrix * up / self._fine, start, self._shape, order=1
        )

    def _kept(self, make: Callable[[float], Field], nm: float) -> Field:
        key = (make.__name__, nm)
        if key in self._cache:
            return self._cache[key]
        plane = make(nm)
        if (len(self._cache) + 1) * plane.nbytes <= CACHE_BYTES:
            self._cache[key] = plane
        return plane

    @cached_property
    def _beam_amplitude(self) -> Plane:
        """An off-centre hump with a ripple across it."""
        y, x = self._axes_px()
        size, uneven = max(self._truth.options.camera_shape), self._truth.options.beam_unevenness
        ripple = 1 + 0.12 * uneven * np.sin(7 * x / size + 1) * np.cos(5 * y / size - 0.4)
        hump_y, hump_x = (
            np.exp(-2 * uneven * (a / size - c) ** 2) for a, c in ((y, 0.1), (x, -0.15))
        )
        fade_y, fade_x = (
            np.sin(np.pi / 2 * np.minimum((a.max() - np.abs(a)) / self._fade_px, 1)) ** 2
            for a in (y, x)
        )
        return ripple * (hump_y * fade_y) * (hump_x * fade_x)

    def _beam(self, nm: float) -> Field:
        per_px2 = np.pi * self._truth.stated.pixel_pitch_um**2 * 1e-3 / nm
        y, x = (
            _phasor(per_px2 * self._truth.options.beam_curvature_per_m * a**2)
            for a in self._axes_px()
        )
        return self._beam_amplitude * y * x

    @cached_property
    def _object_maps(self) -> Planes:
        return self._object.sample(self._shape, 1 / self._fine) if self._object else []

    def _lit_object(self, nm: float) -> Field:
        assert self._object
        amplitude, phase = self._object.rule(self._object_maps, nm)
        return self._beam(nm) * amplitude * _phasor(phase)

    def _transfer(self, nm: float) -> Field:
        """Angular spectrum, without the phase that all rays share."""
        sy, sx = (
            nm * 1e-3 * fft.fftfreq(n, self._pitch_um).astype(np.float32) for n in self._shape
        )
        sine2 = sy[:, None] ** 2 + sx**2
        sag = sine2 / (1 + np.sqrt(np.maximum(1 - sine2, 0)))
        transfer = _phasor(sag * (-2e6 * np.pi * self._truth.distance_mm / nm))
        transfer[sine2 >= 1] = 0
        if not self._all_rays:
            steepest = (
                self._reach_px * self._truth.stated.pixel_pitch_um * 1e-3 / self._truth.distance_mm
            )
            transfer[sine2 > steepest**2] = 0
        return transfer

    def _integrate(self, fine: Plane) -> Plane:
        """Each grid point gathers its own cell, and each pixel sums its cells."""
        fine = (fine[:-2] + 22 * fine[1:-1] + fine[2:]) / 24
        fine = (fine[:, :-2] + 22 * fine[:, 1:-1] + fine[:, 2:]) / 24
        rows, columns = self._truth.options.camera_shape
        return fine.reshape(rows, self._fine, columns, self._fine).mean(axis=(1, 3))


def _phasor(phase: Plane) -> Field:
    field = np.empty(phase.shape, np.complex64)
    field.real, field.imag = np.cos(phase), np.sin(phase)
    return field

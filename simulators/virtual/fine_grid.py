"""The grid on which light is traced: finer than the camera's pixels, and wider than the sensor."""

from copy import copy

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from simulators.virtual.objects import Plane
from simulators.virtual.truth import Truth

Field = NDArray[np.complex64]

FADE_PX = 10  # the beam fades over this much at the grid's edge, where it would wrap round
LONGEST_REACH_PX = 512


class FineGrid:
    """With a `band_limit`, in cycles a camera pixel, it is only as wide as those rays need."""

    def __init__(self, truth: Truth, band_limit: float | None = None, coarse: bool = False) -> None:
        options, stated = truth.options, truth.stated
        self.oversample = 1 if coarse else options.oversample
        self.band_limit = band_limit
        # A coarse grid's points are among the finest's, so it lies a little off the axis.
        self.centre_px = (1 / options.oversample - 1 / self.oversample) / 2
        self._pixel_um = stated.pixel_pitch_um
        # How far the steepest ray that the camera's pixels resolve travels sideways.
        longest_um = stated.wavelengths_nm[-1] * 1e-3
        spread_px = longest_um * truth.distance_mm * 1e3 / (2 * self._pixel_um**2)
        wanted_px = spread_px
        if options.sends_orders:  # these are steeper, unless an aperture stops them
            passed_px = (options.aperture_na or 1) * truth.distance_mm * 1e3 / self._pixel_um
            wanted_px = float(np.clip(passed_px, spread_px, 2 * spread_px))
        # At long distances only the shallower rays are followed, which keeps the grid in bounds.
        reach_px = min(wanted_px, LONGEST_REACH_PX)
        far = spread_px > reach_px
        # Shallow rays from a sharp edge would then reach the sensor.
        self.fade_px = FADE_PX * (min(2 * spread_px / reach_px, 20) if far else 1)
        self.reach_px = reach_px if far or options.sends_orders else None
        if band_limit:
            reach_px = min(reach_px, 2 * band_limit * spread_px)

        longer_mm = abs(options.gap_mm) + abs(options.focal_shift_mm) + truth.aberration_mm
        extra_px = min(spread_px * longer_mm / truth.distance_mm, LONGEST_REACH_PX)
        extra_px += truth.largest_shift_px + truth.source_blur_px
        self.margin_px = int(reach_px + extra_px + self.fade_px + 1)
        rows, columns = (self._side(side) for side in options.camera_shape)
        self.shape = (rows, columns)
        self._camera_shape = options.camera_shape

    def axes_px(self) -> tuple[Plane, Plane]:
        """A column of y and a row of x, in camera pixels from the axis."""
        y, x = (
            (np.arange(n, dtype=np.float32) - (n - 1) / 2) / self.oversample for n in self.shape
        )
        return y[:, None] + self.centre_px, x[None, :] + self.centre_px

    def fades(self) -> tuple[Plane, Plane]:
        """A column and a row that fall from 1 to 0 at the grid's edges."""
        down, across = (
            np.sin(np.pi / 2 * np.minimum((a.max() - np.abs(a)) / self.fade_px, 1)) ** 2
            for a in self.axes_px()
        )
        return down, across

    def on_sensor(self, rim: int) -> tuple[slice, slice]:
        """The points on the sensor, and `rim` more on each side."""
        rows, columns = (
            slice((n - side * self.oversample) // 2 - rim, (n + side * self.oversample) // 2 + rim)
            for n, side in zip(self.shape, self._camera_shape, strict=True)
        )
        return rows, columns

    def transfer(
        self,
        nm: float,
        distance_mm: float,
        reach_px: float | None,
        aperture_na: float = 0.0,
        band_limit: float | None = None,
    ) -> Field:
        """Angular spectrum, without the phase that all rays share, for `multiply_mirrored`.

        Rays are dropped that travel more than `reach_px` sideways, miss the aperture, or lie past
        the band limit. It holds the frequencies from 0 up to the last that passes.
        """
        steepest = min(aperture_na or 1, 1 - 1e-6)
        if reach_px and distance_mm:
            steepest = min(steepest, reach_px * self._pixel_um * 1e-3 / abs(distance_mm))
        if band_limit:
            steepest = min(steepest, band_limit * nm * 1e-3 / self._pixel_um)
        step_um = self._pixel_um / self.oversample
        sy, sx = (nm * 1e-3 * fft.rfftfreq(n, step_um).astype(np.float32) for n in self.shape)
        sine2 = sy[sy <= steepest, None] ** 2 + sx[sx <= steepest] ** 2
        sag = sine2 / (1 + np.sqrt(np.maximum(1 - sine2, 0)))
        transfer = phasor(sag * (-2e6 * np.pi * distance_mm / nm))
        transfer[sine2 > steepest**2] = 0
        return transfer

    def propagate(
        self, field: Field, nm: float, distance_mm: float, aperture_na: float = 0.0
    ) -> Field:
        spectrum = fft.fft2(field)
        multiply_mirrored(spectrum, self.transfer(nm, distance_mm, self.margin_px, aperture_na))
        return fft.ifft2(spectrum, overwrite_x=True)

    def sines(self, nm: float) -> tuple[Plane, Plane]:
        """Of each frequency's ray, along y and along x, in the transform's order."""
        step_um = self._pixel_um / self.oversample
        down, across = (nm * 1e-3 * fft.fftfreq(n, step_um) for n in self.shape)
        return down, across

    def refined(self, factor: int) -> "FineGrid":
        """The finest grid over the same area, with `factor` times the points along each axis."""
        finer = copy(self)
        finer.oversample, finer.centre_px = factor * self.oversample, 0.0
        finer.shape = (factor * self.shape[0], factor * self.shape[1])
        return finer

    def ramp(self, axis: int, shift_px: float) -> Field:
        """The factor on a spectrum that moves its image along an axis."""
        return phasor(-2 * np.pi * shift_px * fft.fftfreq(self.shape[axis], 1 / self.oversample))

    def _side(self, side: int) -> int:
        size = self.oversample * (side + 2 * self.margin_px)
        while (size := fft.next_fast_len(size)) % 2 != side * self.oversample % 2:
            size += 1
        return size


def multiply_mirrored(spectrum: Field, quadrant: Field) -> None:
    """In place, by a factor that is even in both frequencies, and zero beyond its `quadrant`."""
    halves = []
    for axis, (size, positive) in enumerate(zip(spectrum.shape, quadrant.shape, strict=True)):
        negative = min(positive - 1, size - positive)
        spectrum.swapaxes(0, axis)[positive : size - negative] = 0
        halves.append([(np.s_[:positive],) * 2, (np.s_[size - negative :], np.s_[negative:0:-1])])
    for rows, its_rows in halves[0]:
        for columns, its_columns in halves[1]:
            spectrum[rows, columns] *= quadrant[its_rows, its_columns]


def phasor(phase: Plane) -> Field:
    field = np.empty(phase.shape, np.complex64)
    field.real, field.imag = np.cos(phase), np.sin(phase)
    return field

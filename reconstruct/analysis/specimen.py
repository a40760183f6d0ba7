"""A field made ready for measuring: its unwrapped path, its absorbance, and what stands out."""

from functools import cached_property

import numpy as np

from reconstruct.analysis.background.foreground import find_foreground, smooth_background
from reconstruct.analysis.correlated_noise import Variogram
from reconstruct.analysis.thickness import Relief, optical_path
from reconstruct.numerics.box import Box
from reconstruct.numerics.stacks import Array, Stack, read_plane
from reconstruct.physics.free_space import spread_px

ABSORBANCE_PER_NEPER = float(2 / np.log(10))  # of amplitude
DARKEST = 1e-3  # of the typical amplitude, so that absorbance ends near 6
BAND_GROUPS = 3  # objects are sought in the mean attenuation of each third of the spectrum
LEAST_ERROR, UNKNOWN_ERROR = 0.01, 0.05  # what a perfect bench leaves, and an everyday one


class Specimen:
    """`band_errors` are the solver's expected errors, as ratios of norms, where it states them.

    `interior` is the part within the poorly measured rim, where the optics are known.
    Bands are read one at a time, so memory does not grow with their number.
    """

    def __init__(
        self,
        field: Stack,
        wavelengths_nm: Array,
        pixel_pitch_um: float,
        band_errors: Array | None = None,
        path: Relief | None = None,
        interior: Box | None = None,
    ) -> None:
        self.field, self.wavelengths_nm = field, np.asarray(wavelengths_nm, float)
        self.pixel_pitch_um, self.shape = pixel_pitch_um, (field.shape[1], field.shape[2])
        self.interior = interior or Box(0, 0, *self.shape)
        self.path = path or optical_path(field, self.wavelengths_nm)
        self.rad_per_nm = float(2 * np.pi / self.path.wavelength_nm)
        images = [np.nan_to_num(self.path.height_nm * np.float32(self.rad_per_nm))]
        order = np.argsort(self.wavelengths_nm)
        for group in np.array_split(order, min(BAND_GROUPS, len(order))):
            images.append(np.zeros(self.shape, np.float32))
            for band in group:
                images[-1] += absorbance_of(self.band(band)) / (ABSORBANCE_PER_NEPER * len(group))
        stated = 0.0 if band_errors is None else float(np.mean(band_errors))
        self.foreground = find_foreground(images, np.isfinite(self.path.height_nm), stated)
        if band_errors is None:
            band_errors = np.full(len(order), self._scatter(images))
        self.band_errors = np.asarray(band_errors, float)

    def band(self, index: int) -> Array:
        values = read_plane(self.field, int(index))
        return values if np.isfinite(values).all() else np.where(np.isfinite(values), values, 0)

    def absorbance(self, index: int) -> Array:
        """Against the smooth background; without one, against an amplitude of 1."""
        image = absorbance_of(self.band(index))
        if self.foreground.has_background:
            image -= smooth_background(image, self.foreground.clear)
        return image

    @cached_property
    def variogram(self) -> Variogram:
        """Of the clear background, without a noisy rim unless that is nearly all of it."""
        clear, rim = self.foreground.clear, self.foreground.rim_px
        inner = np.pad(clear[rim : len(clear) - rim, rim : clear.shape[1] - rim], rim)
        return Variogram(inner if inner.sum() > clear.sum() / 4 else clear)

    def _scatter(self, levelled: list[Array]) -> float:
        """The field's error, as far as its clear background shows it."""
        if not self.foreground.has_background:
            return UNKNOWN_ERROR
        phase, *attenuations = (np.mean(image[self.foreground.clear] ** 2) for image in levelled)
        return max(float(np.sqrt(phase + np.mean(attenuations))), LEAST_ERROR)


def absorbance_of(band: Array) -> Array:
    """Decadic, against an amplitude of 1."""
    amplitude = np.abs(band).astype(np.float32, copy=False)
    np.maximum(amplitude, DARKEST * float(amplitude.mean()) or DARKEST, out=amplitude)
    return np.log10(amplitude, out=amplitude) * np.float32(-2)


def rim_width_px(nm: float, distance_mm: float, slm_pitch_um: float, pitch_um: float) -> float:
    """Half as far as the finest grating that the SLM can show turns light aside."""
    return spread_px(nm, distance_mm, pitch_um, slm_pitch_um) / 2

"""Area, absorbance, optical path, volume, dry mass and amounts of stain, region by region.

dry mass = sum of optical path x pixel area / refraction increment       (Barer 1952)
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from reconstruct.analysis import region_doubts as doubts
from reconstruct.analysis.background.local import POOR_LEVERAGE, LocalBackground, Reading
from reconstruct.analysis.background.surfaces import SurfaceFit
from reconstruct.analysis.correlated_noise import WIDTHS_PX
from reconstruct.analysis.segmentation import Region
from reconstruct.analysis.specimen import ABSORBANCE_PER_NEPER, Specimen, absorbance_of
from reconstruct.analysis.thickness import Relief
from reconstruct.numerics.stacks import Array

REFRACTION_INCREMENT_ML_G = 0.18  # which is also cubic micrometres to the picogram
MOST_DARK_SHARE = 0.25
# Errors up to this wide are the frames' noise, which weighs more where little light passes. Wider
# ones are a factor on the field, and so are the same in absorbance everywhere.
WIDEST_FRAME_NOISE_PX = 2
# An error that comes with the object leaves no trace in the background. These shares of the
# result's expected error were chosen on the reconstructions of `benchmarks/measuring.py`:
OWN_SHARE = 0.5  # times a quantity's own value
LEAKED_SHARE = 0.25  # times the region's whole contrast, which leaks between phase and bands
# A solver's prior shrinks the differences between bands: by about its expected error, once their
# absorbances differ by this much.
DISTINCT_ABSORBANCE = 0.08
RIM_FACTOR = 2.0  # the error in the field's rim, over that of the rest
MOST_CONTRAST_RAD = 2 * np.pi


class Estimate(NamedTuple):
    value: float
    uncertainty: float  # one standard deviation

    def times(self, factor: float) -> "Estimate":
        return Estimate(self.value * factor, self.uncertainty * abs(factor))


@dataclass
class RegionNumbers:
    """Means are over the region's outline, and sums over its extent. None: it cannot be known."""

    region: Region
    area_um2: Estimate
    transmittance: list[Estimate] = field(default_factory=list)
    absorbance: list[Estimate] = field(default_factory=list)  # the mean of each pixel's
    absorbance_sums: list[Estimate] = field(default_factory=list)  # over pixels
    optical_path_nm: Estimate | None = None
    dry_mass_pg: Estimate | None = None
    volume_um3: Estimate | None = None
    stain_means: list[Estimate] = field(default_factory=list)
    stain_sums_um2: list[Estimate] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def doubt(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)


def measure_regions(
    specimen: Specimen,
    regions: list[Region],
    refraction_increment: float = REFRACTION_INCREMENT_ML_G,
    thickness: Relief | None = None,
    unmixing: Array | None = None,
) -> list[RegionNumbers]:
    """`unmixing` is (stain, band): it turns a spectrum of absorbance into amounts of stain."""
    if not regions:
        return []
    meters = [_Meter(specimen, region) for region in regions]
    unmixing = np.zeros((0, len(specimen.wavelengths_nm))) if unmixing is None else unmixing
    stains = np.zeros((len(unmixing), *specimen.shape), np.float32)
    for index, shares in enumerate(unmixing.T.tolist()):
        band = specimen.band(index)
        image, variances = _levelled(specimen, absorbance_of(band))
        for meter in meters:
            meter.add_band(index, band, image, variances)
        for stain, share in zip(stains, shares, strict=True):
            stain += share * image
    for meter in meters:
        meter.finish_bands()
    for stain, shares in zip(stains, unmixing, strict=True):
        image, variances = _levelled(specimen, stain)
        for meter in meters:
            meter.add_stain(image, variances, shares)
    if specimen.foreground.has_background:
        cubic_um = specimen.pixel_pitch_um**2 / 1000  # for a nanometre over a pixel
        image, variances = _levelled(specimen, specimen.path.height_nm)
        for meter in meters:
            if found := meter.height(specimen.path, image, variances):
                meter.numbers.optical_path_nm = found[0]
                meter.numbers.dry_mass_pg = found[1].times(cubic_um / refraction_increment)
        if thickness:
            image, variances = _levelled(specimen, thickness.height_nm)
            for meter in meters:
                if found := meter.height(thickness, image, variances):
                    meter.numbers.volume_um3 = found[1].times(cubic_um)
    return [meter.numbers for meter in meters]


def _levelled(specimen: Specimen, image: Array) -> tuple[Array, Array]:
    """Less the quadratic that fits all of the background, and its variances by width."""
    if not specimen.foreground.has_background:
        return image, np.zeros(1)
    image = image - SurfaceFit(specimen.foreground.clear).through(image)
    return image, specimen.variogram.variances(image)


class _Meter:
    """Gathers one region's numbers as the images pass."""

    def __init__(self, specimen: Specimen, region: Region) -> None:
        self._specimen, self._region = specimen, region
        self._pixels, foreground = int(region.outline.sum()), specimen.foreground
        area = Estimate(self._pixels, region.area_uncertainty_px)
        self.numbers = RegionNumbers(region, area.times(specimen.pixel_pitch_um**2))
        self._inverse_transmittances: list[float] = []
        self._errors, self._shrinkage = specimen.band_errors, 0.0
        self._background: LocalBackground | None = None
        self.numbers.warnings += doubts.doubts_of_field(foreground)
        if not foreground.has_background:
            self._contrast_rad = 1.0  # the level itself is only as good as the whole field
            return
        self._background = LocalBackground(region, foreground.clear)
        where = region.box.slices
        held = foreground.contrast[where] * foreground.occupied[where]
        # A field's error is bounded, however many waves thick its object is.
        self._contrast_rad = float(np.minimum(held[region.outline], MOST_CONTRAST_RAD).mean())
        self.numbers.warnings += doubts.doubts_of_place(region, foreground, specimen.interior)
        if {doubts.IN_RIM, doubts.CUT_BY_EDGE} & set(self.numbers.warnings):
            self._errors = RIM_FACTOR * self._errors
        if self._background.leverage > POOR_LEVERAGE:
            self.numbers.doubt(doubts.FAR_BACKGROUND)

    def add_band(self, index: int, band: Array, absorbance: Array, variances: Array) -> None:
        outline = self._region.outline
        reading = self._read(absorbance, variances)
        passed = 10 ** -reading.values[outline].astype(float)
        noise = float(variances.sum()) / ABSORBANCE_PER_NEPER**2  # in each part of the field
        if np.mean(passed < 9 * noise + 1e-5) > doubts.NOTABLE_SHARE:
            self.numbers.doubt(doubts.OPAQUE)
        self._inverse_transmittances.append(float(np.mean(1 / (passed + noise + 1e-5))))
        error = float(self._errors[index])
        leak = error * ABSORBANCE_PER_NEPER
        mean, total = self._estimates(reading, self._inverse_transmittances[-1], error, leak)
        self.numbers.absorbance.append(mean)
        self.numbers.absorbance_sums.append(total)
        # Noise adds its own power to the light's.
        self.numbers.transmittance.append(Estimate(max(float(passed.mean()) - 2 * noise, 0), 0))
        self._check_unwrapping(index, band)

    def finish_bands(self) -> None:
        numbers = self.numbers
        self._shrinkage = min(
            np.std([a.value for a in numbers.absorbance]) / DISTINCT_ABSORBANCE, 1
        )
        for index, error in enumerate(self._errors):
            absorbance, passed = numbers.absorbance[index], numbers.transmittance[index].value
            spread = np.hypot(
                absorbance.uncertainty, self._shrinkage * error * ABSORBANCE_PER_NEPER
            )
            numbers.absorbance[index] = Estimate(absorbance.value, float(spread))
            in_light = np.log(10) * spread * max(passed, 1 / self._inverse_transmittances[index])
            numbers.transmittance[index] = Estimate(passed, float(in_light))

    def add_stain(self, image: Array, variances: Array, shares: Array) -> None:
        leak = float(np.linalg.norm(shares * self._errors)) * ABSORBANCE_PER_NEPER
        inverse_transmittance = float(np.average(self._inverse_transmittances, weights=shares**2))
        reading, error = self._read(image, variances), float(self._errors.mean())
        mean, total = self._estimates(reading, inverse_transmittance, error, leak, self._shrinkage)
        self.numbers.stain_means.append(mean)
        self.numbers.stain_sums_um2.append(total.times(self._specimen.pixel_pitch_um**2))

    def height(
        self, relief: Relief, image: Array, variances: Array
    ) -> tuple[Estimate, Estimate] | None:
        """The mean and the sum."""
        reading = self._read(image, variances)
        dark = np.isnan(reading.values)
        dark_share = float(dark[self._region.outline].mean())
        if dark_share > MOST_DARK_SHARE:
            self.numbers.doubt(doubts.TOO_DARK)
            return None
        if dark.any():
            nearest = ndimage.distance_transform_edt(dark, None, False, True)
            reading.values[dark] = reading.values[tuple(nearest[:, dark])]
        if dark_share > doubts.NOTABLE_SHARE:
            self.numbers.doubt(doubts.DARK)
        for warning in doubts.doubts_of_steps(self._region, relief):
            self.numbers.doubt(warning)
        error, inverse_transmittance = (
            float(self._errors.mean()),
            float(np.median(self._inverse_transmittances)),
        )
        rad_per_nm = float(np.mean(np.abs(list(relief.rad_per_nm.values()))))
        return self._estimates(
            reading, inverse_transmittance, np.hypot(error, 2 * dark_share), error / rad_per_nm
        )

    def _read(self, image: Array, variances: Array) -> Reading:
        if self._background:
            return self._background.read(image, variances)
        return Reading(image[self._region.box.slices], *np.zeros((2, len(WIDTHS_PX))))

    def _estimates(
        self,
        reading: Reading,
        inverse_transmittance: float,
        error: float,
        leak: float,
        shrinkage: float = 0.0,
    ) -> tuple[Estimate, Estimate]:
        """The mean and the sum.

        `inverse_transmittance` is a mean over the region, `error` is relative, and `leak` is the
        expected error in the image's own unit.
        """
        mean = float(reading.values[self._region.outline].mean(dtype=float))
        total = float(reading.values[self._region.extent].sum(dtype=float))
        systematic = (OWN_SHARE * error * mean) ** 2
        systematic += leak**2 * ((LEAKED_SHARE * self._contrast_rad) ** 2 + shrinkage**2)
        noise_gain = np.where(
            WIDTHS_PX <= WIDEST_FRAME_NOISE_PX, max(inverse_transmittance, 1.0), 1.0
        )
        return (
            Estimate(mean, float(np.sqrt(reading.mean_variances @ noise_gain + systematic))),
            Estimate(
                total,
                float(np.sqrt(reading.sum_variances @ noise_gain + systematic * self._pixels**2)),
            ),
        )

    def _check_unwrapping(self, index: int, band: Array) -> None:
        path, where = self._specimen.path, self._region.box.slices
        if not self._background or len(path.rad_per_nm) < 2 or index not in path.rad_per_nm:
            return
        turn = -1j * path.rad_per_nm[index]
        around = self._background.ring_values(band)
        around = around * np.exp(turn * self._background.ring_values(path.height_nm))
        heights = path.height_nm[where][self._region.outline]
        inside = band[where][self._region.outline] * np.exp(turn * np.nan_to_num(heights))
        if doubts.is_discordant(inside[np.isfinite(heights)], around):
            self.numbers.doubt(doubts.DISCORD)

"""How finely one frame of a continuum has to be traced: which rays, and at how many wavelengths.

Two plane waves of spatial frequencies f and g cast a fringe whose phase turns with wavelength at
the rate pi z (f^2 - g^2). What a spectrum leaves of its contrast is the spectrum's Fourier
transform at that rate: the degree of coherence. So the light's angular spectrum tells how far a
frame changes if steep rays are dropped, the grid is coarser, or fewer wavelengths are summed.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import fft, linalg

from simulators.virtual.fine_grid import Field
from simulators.virtual.objects import Plane, ThinObject
from simulators.virtual.sensor import BIT_DEPTH
from simulators.virtual.truth import Real, Truth

# Each of the three savings may change a frame by this share of a full pixel's relative shot noise.
# The estimates err high: benchmarks/white_frame.py measures what the three change together.
SHARE_OF_NOISE = 0.15
# Few choices, so that masks of one kind get the same one and share what is kept between frames.
BAND_LIMITS = (0.2, 0.28, 0.35, 0.42, 0.5, 0.62, 0.75)  # cycles a camera pixel
COUNTS = (4, 6, 8, 12, 16, 20, 24, 28, 32, 36, 42, 48, 56, 64, 80, 96, 116, 140)
BINS_PER_CYCLE = 256  # of the angular spectrum
OBJECT_SAMPLES = 4096
MAP_DECAY = 4.0  # the map in `gauss_rule` costs an error of about exp(-2 x this) at most


@dataclass(frozen=True)
class Sampling:
    wavelengths_nm: Real
    powers: Real
    band_limit: float | None = None  # cycles a camera pixel; None: all that the grid holds
    coarse: bool = False  # the field, though not its intensity, needs only a point to a pixel


def gauss_rule(nm: Real, power: Real, count: int) -> tuple[Real, Real]:
    """Gauss quadrature with the spectrum as its weight, by Golub and Welsch's method.

    It is made exact for polynomials in a sine of the wavelength (Kosloff and Tal-Ezer's map).
    That spreads the points more evenly, so that they follow faster fringes.
    """
    if count >= len(nm):
        return nm, power
    middle = (nm[0] + nm[-1]) / 2
    rad_per_nm = np.arcsin(1 / np.cosh(MAP_DECAY / count)) / (nm[-1] - middle)
    mapped, basis = np.sin(rad_per_nm * (nm - middle)), np.zeros((count, len(nm)))
    vector = np.sqrt(power)
    for row in range(count):  # Lanczos; a second sweep removes what rounding left of the first
        for _ in range(2):
            vector = vector - basis.T @ (basis @ vector)
        basis[row] = vector / np.linalg.norm(vector)
        vector = mapped * basis[row]
    nodes, vectors = linalg.eigh((basis * mapped) @ basis.T)
    return middle + np.arcsin(nodes) / rad_per_nm, power.sum() * vectors[0] ** 2


class Sampler:
    """Chooses for the whole of a continuous source."""

    def __init__(self, truth: Truth, thing: ThinObject | None) -> None:
        self._truth, self._object, options = truth, thing, truth.options
        self._nm, self._power = truth.spectrum()
        self._tolerance = SHARE_OF_NOISE / np.sqrt(2**BIT_DEPTH * options.electrons_per_count)
        self._rules: dict[int, tuple[Real, Real]] = {}
        self._errors: dict[int, Real] = {}
        self._frequency = np.arange(BINS_PER_CYCLE * options.oversample // 2 + 1) / BINS_PER_CYCLE
        self._radius = np.hypot(self._frequency[:, None], self._frequency)
        # The masks, the object and the dust each lie at their own distance from the sensor.
        before_mm = {0.0, options.gap_mm, options.dust_distance_mm * bool(options.dust_specks)}
        relay_mm = 2 * abs(options.focal_shift_mm) + truth.aberration_mm
        self._distances_mm = [abs(truth.distance_mm + mm) + relay_mm for mm in before_mm]
        self._rate_step = 1 / max(np.ptp(self._nm), 1.0)  # turns a fringe by 1 rad over the range
        self._rate_count = self._rate_bins(self._radius, max(self._distances_mm)).max() + 1
        self._coherence = self._coherence_of(self._nm, self._power)

    @property
    def shortest_nm(self) -> float:
        """At which the masks scatter most."""
        return float(self._nm[0])

    @cached_property
    def most_scattered_nm(self) -> float:
        """At which the object takes the largest share of the light out of the straight beam."""
        seen = self._transmittance(self._nm)
        share = seen.var(axis=1) / np.maximum(np.mean(np.abs(seen) ** 2, axis=1), 1e-12)
        return float(self._nm[share.argmax()])

    def choose(self, field: Field, depth_rad: float, object_in: bool) -> Sampling:
        """`field` leaves the SLM, whose phase spans `depth_rad`. It is overwritten."""
        leaving = self._angular_spectrum(field)
        stop = self._truth.options.aperture_na or 1.0
        sine = self._radius * self.shortest_nm * 1e-3 / self._truth.stated.pixel_pitch_um
        arriving = leaving * (sine <= stop)
        if not (self._tolerance and (total := arriving.sum())):
            return Sampling(self._nm, self._power)
        leaving, arriving = leaving / total, arriving / total
        limit = next((f for f in BAND_LIMITS if self._may_drop(arriving, f)), None)
        coarse = bool(limit and limit <= 0.5 and self._may_coarsen(leaving, arriving, limit))
        if limit:
            arriving = arriving * (self._radius <= limit)
        # The masks' phase and the image's place change with wavelength too. A rule of n points
        # follows a fringe that turns by 4 n radians over the range.
        options = self._truth.options
        walk_px = np.hypot(options.colour_shift_x_px, options.colour_shift_y_px)
        turn_rad = depth_rad * np.ptp(self._truth.phase_scale(self._nm)) + 2 * np.pi * walk_px
        count = np.hypot(self._count_for(arriving), self._object_count if object_in else 0)
        count += turn_rad / 4
        rule = self._rule(next((n for n in COUNTS if n >= count), len(self._nm)))
        return Sampling(*rule, limit, coarse)

    def _angular_spectrum(self, field: Field) -> Real:
        """Power by the size of the frequency along each axis."""
        power: Plane = np.abs(fft.fft2(field, overwrite_x=True))
        power *= power
        for _ in range(2):
            cycles = np.abs(fft.fftfreq(len(power), 1 / self._truth.options.oversample))
            binned = np.zeros((len(self._frequency), power.shape[1]))
            for row, place in zip(power, np.rint(cycles * BINS_PER_CYCLE).astype(int), strict=True):
                binned[place] += row
            power = binned.T
        return np.asarray(power, np.float64)

    def _may_drop(self, arriving: Real, limit: float) -> bool:
        """Steep rays take their own power with them, and their fringes with all other rays."""
        steep = arriving * (self._radius > limit)
        variance = steep.sum() ** 2 + self._fringe_variance(steep, self._radius, arriving)
        return bool(variance <= self._tolerance**2)

    def _may_coarsen(self, leaving: Real, arriving: Real, limit: float) -> bool:
        """A coarse grid folds steep rays into shallow ones."""
        folded = np.abs(self._frequency - np.rint(self._frequency))
        radius = np.hypot(folded[:, None], folded)
        aliased = leaving * (self._radius > 0.5) * (radius <= limit)
        variance = aliased.sum() ** 2 + self._fringe_variance(aliased, radius, arriving)
        return bool(variance <= self._tolerance**2)

    def _fringe_variance(self, some: Real, radius: Real, arriving: Real) -> float:
        """Of the fringes between `some` rays, at those frequencies, and all that arrive."""
        contrast = np.abs(self._coherence) ** 2
        return max(
            2 * self._pairs(some, radius, arriving, mm) @ contrast for mm in self._distances_mm
        )

    def _count_for(self, arriving: Real) -> int:
        pairs = np.array(
            [self._pairs(arriving, self._radius, arriving, mm) for mm in self._distances_mm]
        )
        for count in range(1, len(self._nm)):
            if count not in self._errors:
                wrong = self._coherence_of(*self._rule(count)) - self._coherence
                self._errors[count] = np.abs(wrong) ** 2
            if (pairs @ self._errors[count]).max() <= self._tolerance**2:
                return count
        return len(self._nm)

    def _pairs(self, some: Real, radius: Real, arriving: Real, distance_mm: float) -> Real:
        """The products of two rays' powers, summed by the rate at which their fringe turns."""
        count = self._rate_count
        first, second = (
            fft.rfft(np.bincount(self._rate_bins(f, distance_mm).ravel(), power.ravel()), 2 * count)
            for f, power in ((radius, some), (self._radius, arriving))
        )
        by_difference = np.maximum(fft.irfft(first * second.conj()), 0)
        by_difference[1:count] += by_difference[:count:-1]
        return by_difference[:count]

    def _rate_bins(self, radius: Real, distance_mm: float) -> NDArray[np.intp]:
        rate = np.pi * distance_mm * (radius / self._truth.stated.pixel_pitch_um) ** 2  # rad / nm
        return np.rint(rate / self._rate_step).astype(np.intp)

    def _coherence_of(self, nm: Real, power: Real) -> NDArray[np.complex128]:
        rates = self._rate_step * np.arange(self._rate_count)
        return (np.exp(1j * np.outer(rates, nm)) * power).sum(axis=1)

    def _rule(self, count: int) -> tuple[Real, Real]:
        if count not in self._rules:
            self._rules[count] = gauss_rule(self._nm, self._power, count)
        return self._rules[count]

    @cached_property
    def _object_count(self) -> int:
        """The wavelengths that the object's own spectrum takes: many, if it has a narrow band."""

        def means(nm: Real, power: Real) -> NDArray[np.complex128]:
            seen = self._transmittance(nm)
            return np.array([power @ seen, power @ np.abs(seen) ** 2])

        exact = means(self._nm, self._power)
        for count in (1, 2, 3, *COUNTS):
            wrong = np.linalg.norm(means(*self._rule(count)) - exact)
            if wrong <= self._tolerance * np.linalg.norm(exact):
                return count
        return len(self._nm)

    def _transmittance(self, nm: Real) -> NDArray[np.complex128]:
        """(wavelength, point), at points strewn over the object."""
        if not self._object:
            return np.ones((len(nm), 1), complex)
        places = np.random.default_rng(0).integers(self._object.maps[0].size, size=OBJECT_SAMPLES)
        maps = [plane.flat[places] for plane in self._object.maps]
        rules = (self._object.rule(maps, one) for one in nm.tolist())
        return np.array([amplitude * np.exp(1j * phase) for amplitude, phase in rules], complex)

"""The simulated bench as it really is. Only scoring may look."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from instrument.devices import Passband
from instrument.optics import Optics
from simulators.virtual.flaws import Options
from simulators.virtual.objects import Plane

Real = NDArray[np.float64]

# The liquid crystal's delay at grey 0, against the light that it does not modulate.
RESTING_PHASE_RAD = 1.9
SPECK_RADII_UM = (4.0, 9.0)
WINDOW_PATH_NM = 1.52e6  # there and back through half a millimetre of glass
WINDOW_WEDGE = (2.1e-3, 4.3e-3)  # that path's slope down and across: a fringe every 0.1 mm or so
FLICKER_BAND_NM = 50.0  # of a continuum, this much flickers as one
ABERRATION_SINE = 0.05  # of the ray whose path coma_nm and spherical_nm state


def colour(nm: float) -> float:
    """Dispersion as in glass: 0 at 550 nm, and 1 more at 650 nm than at 450 nm."""
    return (550.0**-2 - nm**-2) / (450.0**-2 - 650.0**-2)


@dataclass(frozen=True)
class Truth:
    stated: Optics
    options: Options

    @property
    def distance_mm(self) -> float:
        return self.stated.distance_mm * self.options.distance_factor

    def distance_at(self, nm: float) -> float:
        return self.distance_mm + self.options.focal_shift_mm * colour(nm)

    @property
    def shadow(self) -> float:
        """How much the curved beam, and the spherical part of the bow, magnify the panel."""
        edge_mm = self._edge_px * self.stated.pixel_pitch_um * 1e-3
        bow_per_m = 1.4e-3 * self.options.bow_nm / edge_mm**2  # half the Laplacian of bow_nm()
        return 1 + self.distance_mm * 1e-3 * (self.options.beam_curvature_per_m + bow_per_m)

    @property
    def object_shadow(self) -> float:
        """The same for the object, which the beam also magnifies over the gap."""
        return self.shadow / (1 - self.options.gap_mm * 1e-3 * self.options.beam_curvature_per_m)

    @property
    def seen_distance_mm(self) -> float:
        """The distance at which a collimated beam gives the same frames (Fresnel scaling)."""
        return self.distance_mm * self.shadow

    @property
    def slm_pixel_px(self) -> float:
        return self.stated.slm_pixel_px * self.options.magnification_factor

    @property
    def crosstalk_px(self) -> float:
        return float(np.hypot(self.stated.crosstalk_px, self.options.crosstalk_px))

    @property
    def crosstalk_by_axis_px(self) -> tuple[float, float]:
        """Down the panel's columns, and along its rows."""
        anisotropy = self.options.crosstalk_anisotropy
        return self.crosstalk_px * (1 - anisotropy), self.crosstalk_px * (1 + anisotropy)

    @property
    def source_blur_px(self) -> float:
        """The diameter of the source's image in a pinhole at the SLM."""
        return self.options.source_size_mrad * self.distance_mm / self.stated.pixel_pitch_um

    @property
    def fringe_visibility(self) -> float:
        """A continuum's coherence length is far shorter than the window is thick."""
        return 0.0 if self.stated.continuous else self.options.fringe_visibility

    @property
    def largest_shift_px(self) -> float:
        """A bound on how far the camera's movement and colour shift the image."""
        hidden, nm = self.options, self.stated.wavelengths_nm
        by_colour = max(abs(colour(nm[0])), abs(colour(nm[-1])))
        return float(
            np.hypot(hidden.moved_y_px, hidden.moved_x_px)
            + np.hypot(hidden.drift_y_px, hidden.drift_x_px)
            + np.hypot(hidden.colour_shift_y_px, hidden.colour_shift_x_px) * by_colour
        )

    def image_shift_px(self, elapsed_ms: float) -> tuple[float, float]:
        """(y, x) from where calibration found it. A mount creeps as it warms, and then rests."""
        hidden = self.options
        drifted = -float(np.expm1(-elapsed_ms * 1e-3 / hidden.drift_time_s))
        return (
            hidden.moved_y_px + hidden.drift_y_px * drifted,
            hidden.moved_x_px + hidden.drift_x_px * drifted,
        )

    def aberration_nm(self, sine_y: Plane, sine_x: Plane) -> Plane:
        """The path that the relay adds to a ray of that direction."""
        hidden, turn = self.options, 2 * np.radians(self.options.astigmatism_deg)
        saddle = (sine_x**2 - sine_y**2) * np.cos(turn) + 2 * sine_x * sine_y * np.sin(turn)
        zone = (sine_y**2 + sine_x**2) / ABERRATION_SINE**2
        higher = hidden.coma_nm * sine_x / ABERRATION_SINE + hidden.spherical_nm * zone
        return zone * higher - hidden.astigmatism_mm * 1e6 / 4 * saddle

    @property
    def aberration_mm(self) -> float:
        """The defocus that would move the steepest resolved ray as far as aberrations may."""
        hidden = self.options
        steepest = self.stated.wavelengths_nm[-1] * 1e-3 / (2 * self.stated.pixel_pitch_um)
        zone = steepest / ABERRATION_SINE
        higher_nm = 3 * abs(hidden.coma_nm) * zone + 4 * abs(hidden.spherical_nm) * zone**2
        return abs(hidden.astigmatism_mm) / 2 + higher_nm * 1e-6 / ABERRATION_SINE**2

    def amplitude(self, phase_rad: Plane) -> Plane:
        """The liquid crystal turns the polarisation a little, most at half its range."""
        first, last = self.curve_rad(np.array([0.0, 1.0])).tolist()
        angle = (phase_rad - first) * (np.pi / (last - first or 1))
        return 1 - self.options.amplitude_dip * np.sin(angle) ** 2

    def warmed_power(self, nm: Real) -> Real:
        """Over that at calibration."""
        return np.maximum(1 + self.options.warming_colour * (550 - nm) / 100, 0)

    def of_leak(self) -> "Truth":
        """The same bench, lit by the unstated line alone."""
        line = {"wavelengths_nm": (self.options.leak_nm,), "power": (1.0,), "continuous": False}
        options = self.options.model_copy(update={"slm_shape": self.slm_shape})
        return Truth(self.stated.model_copy(update=line), options)

    def bow_nm(self, y_px: Plane, x_px: Plane) -> Plane:
        """The path that the panel's shape adds: astigmatic, with some coma."""
        y, x = y_px / self._edge_px, x_px / self._edge_px
        return self.options.bow_nm * (x**2 + 0.4 * y**2 * (1 + np.tanh(x)))

    def depth(self, y_px: Plane, x_px: Plane) -> Plane:
        """The liquid crystal's thickness over that on the axis: a wedge, and a sag."""
        y, x = y_px / self._edge_px, x_px / self._edge_px
        return 1 + self.options.depth_unevenness * (x - y**2 / 2)

    def window_transmission(self, y_px: Plane, x_px: Plane, nm: float) -> Plane:
        pixel_nm = self.stated.pixel_pitch_um * 1e3
        wedge_nm = (WINDOW_WEDGE[0] * y_px + WINDOW_WEDGE[1] * x_px) * pixel_nm
        turns = WINDOW_PATH_NM / nm % 1 + wedge_nm / nm
        return 1 + self.fringe_visibility * np.cos(2 * np.pi * turns)

    def specks_px(self) -> Real:
        """Rows of y, x and the radius at which a speck's darkness falls to 1 / e."""
        rng, count = np.random.default_rng([self.options.seed, 3]), self.options.dust_specks
        places = rng.uniform(-0.5, 0.5, (count, 2)) * self.options.camera_shape
        return np.c_[places, rng.uniform(*SPECK_RADII_UM, count) / self.stated.pixel_pitch_um]

    def flickering_parts(self, nm: Real) -> tuple[NDArray[np.intp], int]:
        """Which part of the source each wavelength's power follows, and how many there are."""
        if not self.options.line_flicker:
            return np.zeros(len(nm), np.intp), 1
        width_nm = FLICKER_BAND_NM if self.stated.continuous else 1e-6
        parts = np.unique(self.spectrum()[0] // width_nm)
        return np.searchsorted(parts, nm // width_nm).clip(max=len(parts) - 1), len(parts)

    @property
    def _edge_px(self) -> float:
        return max(self.options.camera_shape) / 2

    @property
    def slm_shape(self) -> tuple[int, int]:
        if self.options.slm_shape:
            return self.options.slm_shape
        stated = self.stated
        spread = stated.wavelengths_nm[-1] * stated.distance_mm / stated.pixel_pitch_um**2
        rows, columns = (
            16 * int(np.ceil((side + 1.3 * spread + 120) / stated.slm_pixel_px / 16))
            for side in self.options.camera_shape
        )
        return (rows, columns + 32)

    def to_panel(self) -> tuple[Real, Real]:
        """Matrix and offset from (y, x), in camera pixels off the axis, to the panel's (y, x)."""
        stated, hidden = self.stated, self.options
        angle = np.radians(stated.rotation_deg + hidden.rotation_deg)
        turn_back = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        flipped = (stated.flip_y != hidden.flip_y, stated.flip_x != hidden.flip_x)
        matrix = np.diag(np.where(flipped, -1.0, 1.0)) @ turn_back / self.slm_pixel_px
        shift = [stated.shift_y_px + hidden.shift_y_px, stated.shift_x_px + hidden.shift_x_px]
        return matrix, (np.array(self.slm_shape) - 1) / 2 - matrix @ shift

    def curve_rad(self, share: Real) -> Real:
        """Phase at the stated wavelength: an S, as liquid crystal gives, and a little lopsided."""
        bend = np.sin(2 * np.pi * share) / (2 * np.pi) * 0.7 - np.sin(np.pi * share) / np.pi * 0.3
        bent = share - self.options.curve_bend * bend
        return self.options.depth_factor * self.stated.phase_at(bent)

    def phase_scale(self, wavelength_nm: Real | float) -> Real:
        def delay(nm: Real | float) -> Real:
            excess = (np.asarray(nm) ** -2.0 - 650.0**-2) / (450.0**-2 - 650.0**-2)
            return (1 + self.options.dispersion * excess) / nm

        return delay(wavelength_nm) / delay(self.stated.phase_wavelength_nm)

    def shares(self, wavelength_nm: float) -> tuple[float, complex]:
        """Amplitudes of the modulated light and of the rest."""
        rest = self.options.unmodulated_share
        turn = np.exp(-1j * RESTING_PHASE_RAD * self.phase_scale(wavelength_nm))
        return float(np.sqrt(1 - rest)), complex(np.sqrt(rest) * turn)

    def spectrum(self, passband: Passband | None = None) -> tuple[Real, Real]:
        """Wavelengths and their shares of the whole source's signal."""
        nm, power = np.array(self.stated.wavelengths_nm), np.array(self.stated.power)
        if self.stated.continuous:
            nm, power = self._fine_steps(nm, power)
        efficiency = np.exp(-(((nm - 520) / 170) ** 2)) * (1 + 0.3 * np.sin(nm / 45))
        power = power * (efficiency / efficiency.max() + 1e-3) ** (2 * self.options.spectrum_error)
        power /= power.sum()
        kept = power > 1e-6
        if passband:
            kept &= np.abs(nm - passband.centre_nm) <= passband.width_nm / 2
        return nm[kept], power[kept]

    def passbands(self) -> tuple[Passband, ...]:
        if not self.options.tunable:
            return ()
        nm, _ = self.spectrum()
        if not self.stated.continuous:
            return tuple(Passband(float(line), 1.0) for line in nm)
        # Three of the steps each, so that a band is centred where it says.
        picked = np.unique(np.linspace(1, len(nm) - 2, 4).round().astype(int))
        return tuple(Passband(float(nm[at]), 3 * float(np.diff(nm).min())) for at in picked)

    def _fine_steps(self, nm: Real, density: Real) -> tuple[Real, Real]:
        """A quarter of the step at which the sensor starts to tell wavelengths apart."""
        step_nm = self.stated.pixel_pitch_um**2 / self.distance_mm
        count = int(np.clip(np.ceil(np.ptp(nm) / step_nm), 8, 200))
        finer = np.linspace(nm[0], nm[-1], 2 * 16 * count + 1)[1::2].reshape(count, 16)
        return finer.mean(axis=1), np.interp(finer, nm, density).mean(axis=1)

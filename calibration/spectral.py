"""The parts of a bench's model that depend on the wavelength."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from calibration.strict import Strict
from reconstruct.numerics.stacks import Array
from reconstruct.physics.pupil import PUPIL_POWERS

PupilRow = Annotated[
    tuple[float, ...], Field(min_length=len(PUPIL_POWERS), max_length=len(PUPIL_POWERS))
]


class UnstatedLine(Strict):
    """Light that the sensor sees and the bench file does not mention."""

    wavelength_nm: PositiveFloat
    share: float = Field(ge=0)  # against the stated light
    depth_factor: float = 1.0  # of the SLM's phase, against what 1 / wavelength would give


class Response(Strict):
    """Tables over the stated source. Beyond it they keep their first or last value."""

    wavelengths_nm: tuple[PositiveFloat, ...] = Field(min_length=1)
    phase_scale: tuple[float, ...]  # multiplies `phase_rad`
    unmodulated_real: tuple[float, ...]  # amplitude, against the modulated light at grey 0
    unmodulated_imaginary: tuple[float, ...]
    efficiency: tuple[PositiveFloat, ...]  # multiplies the stated power
    # Added to the model's own. Each may be empty, for zeros.
    focal_shift_mm: tuple[float, ...] = ()
    shift_y_px: tuple[float, ...] = ()
    shift_x_px: tuple[float, ...] = ()
    curvature_per_m: tuple[float, ...] = ()  # of the beam at the SLM; positive: diverging
    # The pupil's higher terms, as in `reconstruct.physics.pupil.Aberrations`.
    pupil_path_nm: tuple[PupilRow, ...] = ()
    pupil_log_amplitude: tuple[PupilRow, ...] = ()

    @model_validator(mode="after")
    def _one_value_for_each_wavelength(self) -> Self:
        required = (n for n, known in Response.model_fields.items() if known.is_required())
        lengths = {len(getattr(self, name)) for name in required} | {len(c) for _, c in self if c}
        if len(lengths) > 1 or any(np.diff(self.wavelengths_nm) <= 0):
            raise ValueError("its lists must be of one length, with the wavelengths ascending")
        return self

    def scale_at(self, nm: Array) -> Array:
        known = np.array(self.wavelengths_nm)
        return np.interp(nm, known, known * self.phase_scale) / nm

    def leak_at(self, nm: Array) -> Array:
        leak = np.array(self.unmodulated_real) + 1j * np.array(self.unmodulated_imaginary)
        return np.interp(nm, self.wavelengths_nm, leak)

    def efficiency_at(self, nm: Array) -> Array:
        return np.interp(nm, self.wavelengths_nm, self.efficiency)

    def focal_shift_at(self, nm: Array) -> Array | None:
        return self._at(nm, self.focal_shift_mm) if self.focal_shift_mm else None

    def shift_at(self, nm: Array) -> Array | None:
        """(K, 2): down and right."""
        if not (self.shift_y_px or self.shift_x_px):
            return None
        return np.stack([self._at(nm, self.shift_y_px), self._at(nm, self.shift_x_px)], axis=1)

    def pupil_at(self, nm: Array) -> Array | None:
        """(K, terms), complex."""
        if not (self.pupil_path_nm or self.pupil_log_amplitude):
            return None
        known = self.wavelengths_nm
        between = np.transpose([np.interp(nm, known, unit) for unit in np.eye(len(known))])
        path_nm, log_amplitude = (
            between @ rows if rows else 0 for rows in (self.pupil_path_nm, self.pupil_log_amplitude)
        )
        return log_amplitude + 2j * np.pi * path_nm / nm[:, None]

    def _at(self, nm: Array, column: tuple[float, ...]) -> Array:
        return np.interp(nm, self.wavelengths_nm, column) if column else np.zeros(len(nm))

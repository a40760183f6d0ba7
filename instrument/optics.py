"""What the user states about the light's path, with every table already read."""

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, PositiveFloat, PositiveInt, model_validator


class Optics(BaseModel):
    """Calibration starts from these values, and they serve as they are when there is none.

    The SLM's image is flipped, then turned about its centre (clockwise as frames are displayed,
    rows running down), then shifted from the centre of the frame.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    distance_mm: PositiveFloat  # from the SLM, or its image, to the sensor
    pixel_pitch_um: PositiveFloat
    slm_pitch_um: PositiveFloat
    magnification: PositiveFloat = 1.0  # of a relay between the SLM and the camera
    flip_x: bool = False
    flip_y: bool = False
    rotation_deg: float = 0.0
    shift_x_px: float = 0.0  # camera pixels
    shift_y_px: float = 0.0

    # Phase at evenly spaced grey levels from 0 to the top one; it scales as 1 / wavelength.
    phase_rad: tuple[float, ...] = Field((0.0, 2 * np.pi), min_length=2)
    phase_wavelength_nm: PositiveFloat
    crosstalk_px: float = Field(0.0, ge=0, le=3)  # sigma of a Gaussian blur, in SLM pixels

    # Ascending: the source's lines, or samples of its spectrum if `continuous`.
    wavelengths_nm: tuple[PositiveFloat, ...] = Field(min_length=1)
    power: tuple[float, ...]  # of each, as the camera sees it; only the ratios matter
    continuous: bool = False
    bands: PositiveInt | None = None  # to report from a continuous source; None: what is resolved

    @model_validator(mode="after")
    def _one_power_for_each_wavelength(self) -> "Optics":
        if len(self.power) != len(self.wavelengths_nm):
            raise ValueError("give one power for each wavelength")
        if min(self.power) < 0 or max(self.power) <= 0:
            raise ValueError("powers must not be negative, nor all zero")
        if np.any(np.diff(self.wavelengths_nm) <= 0):
            raise ValueError("wavelengths must ascend, each given once")
        if self.continuous and len(self.wavelengths_nm) < 2:
            raise ValueError("a continuous spectrum needs two wavelengths or more")
        return self

    @property
    def slm_pixel_px(self) -> float:
        """Camera pixels to one SLM pixel."""
        return self.slm_pitch_um * self.magnification / self.pixel_pitch_um

    @property
    def mean_wavelength_nm(self) -> float:
        weights = np.array(self.power)
        if self.continuous:
            weights = weights * np.gradient(self.wavelengths_nm)
        return float(np.average(self.wavelengths_nm, weights=weights))

    def phase_at(self, share: NDArray[np.floating]) -> NDArray[np.float64]:
        """Phase at `phase_wavelength_nm` for grey levels given as shares of the top one."""
        return np.interp(share, np.linspace(0, 1, len(self.phase_rad)), self.phase_rad)

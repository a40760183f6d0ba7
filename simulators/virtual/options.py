"""The bench file's [simulation] table: how the simulated bench differs from what is stated."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, PositiveFloat, model_validator

Side = Annotated[int, Field(ge=16, le=8192)]

# What `ideal = true` sets, unless the table says otherwise.
IDEAL: dict[str, Any] = {
    "oversample": 1,
    "distance_factor": 1.0,
    "magnification_factor": 1.0,
    "flip_x": False,
    "rotation_deg": 0.0,
    "shift_x_px": 0.0,
    "shift_y_px": 0.0,
    "depth_factor": 1.0,
    "curve_bend": 0.0,
    "dispersion": 0.0,
    "crosstalk_px": 0.0,
    "unmodulated_share": 0.0,
    "settling_ms": 0.0,
    "beam_unevenness": 0.0,
    "beam_curvature_per_m": 0.0,
    "spectrum_error": 0.0,
    "flicker": 0.0,
    "bad_pixel_share": 0.0,
    "electrons_per_count": 25.0,
    "read_noise_electrons": 15.0,
}


class Options(BaseModel):
    """Each imperfection is applied on top of the values that the bench file states."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    ideal: bool = False
    seed: int = Field(0, ge=0)
    camera_shape: tuple[Side, Side] = (128, 128)  # rows, columns
    slm_shape: tuple[Side, Side] | None = None  # None: comfortably larger than the sensor
    oversample: int = Field(2, ge=1, le=4)  # grid points to a camera pixel, along each axis
    tunable: bool = False

    object: Literal["cells", "none"] = "cells"
    object_file: str | None = None  # .npz: `field` (K, H, W) or (H, W), and `wavelengths_nm`
    amplitude_image: str | None = None
    phase_image: str | None = None
    phase_image_path_nm: float = 200.0  # the optical path that white stands for
    object_pitch_um: PositiveFloat | None = None  # None: the camera's

    distance_factor: PositiveFloat = 1.08
    magnification_factor: PositiveFloat = 0.97
    flip_x: bool = True
    flip_y: bool = False
    rotation_deg: float = 1.3
    shift_x_px: float = 11.4
    shift_y_px: float = -6.7

    depth_factor: float = 1.1
    curve_bend: float = Field(0.4, ge=-1, le=1)
    dispersion: float = Field(0.15, ge=0, le=0.5)  # birefringence gained from 650 nm to 450 nm
    crosstalk_px: float = Field(0.4, ge=0, le=3)
    unmodulated_share: float = Field(0.01, ge=0, le=1)
    settling_ms: float = Field(12.0, ge=0)  # time constant

    beam_unevenness: float = Field(0.25, ge=0, le=1)
    beam_curvature_per_m: float = Field(0.5, ge=-20, le=20)  # 1 / radius; positive: diverging
    spectrum_error: float = Field(0.3, ge=0, le=1)  # unstated quantum efficiency and colour
    flicker: float = Field(0.001, ge=0, le=0.3)  # of the power, from frame to frame
    counts_per_ms: float = Field(60.0, ge=0)  # with a flat SLM and no object

    electrons_per_count: PositiveFloat = 2.6
    read_noise_electrons: float = Field(6.0, ge=0)
    offset_counts: float = Field(64.0, ge=0, le=2000)
    bad_pixel_share: float = Field(0.0008, ge=0, le=0.2)

    @model_validator(mode="before")
    @classmethod
    def _switch_off_when_ideal(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("ideal") is True:
            return IDEAL | given
        return given

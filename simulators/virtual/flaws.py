"""The bench file's [simulation] table: how the simulated bench differs from what is stated."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, PositiveFloat, model_validator

Side = Annotated[int, Field(ge=16, le=8192)]
Shift = Annotated[float, Field(ge=-50, le=50)]  # in camera pixels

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

# What `everyday = true` sets: a little of each flaw that is otherwise off.
EVERYDAY: dict[str, Any] = {
    "oversample": 2,  # enough, with this crosstalk and aperture
    "gap_mm": 0.5,
    "dust_specks": 4,
    "beam_colour": 0.1,
    "source_size_mrad": 0.4,
    "line_flicker": 0.005,
    "bow_nm": 40.0,
    "depth_unevenness": 0.02,
    "sharp_steps": True,
    "fill_factor": 0.93,
    "crosstalk_px": 0.3,
    "crosstalk_anisotropy": 0.2,
    "crosstalk_asymmetry": 0.2,
    "focal_shift_mm": 0.05,
    "colour_shift_x_px": 0.25,
    "colour_shift_y_px": -0.1,
    "aperture_na": 0.08,
    "stray_light": 0.01,
    "gain_spread": 0.01,
    "fringe_visibility": 0.03,
    "moved_x_px": 0.1,
    "moved_y_px": -0.06,
    "drift_x_px": 0.06,
    "drift_y_px": 0.08,
}

# What `worn = true` sets besides those: flaws of a bench that has seen better days.
WORN: dict[str, Any] = {
    "leak_share": 0.03,
    "unpolarised_share": 0.05,
    "amplitude_dip": 0.05,
    "astigmatism_mm": 0.05,
    "astigmatism_deg": 30.0,
    "coma_nm": 10.0,
    "spherical_nm": 15.0,
    "response_bend": 0.02,
    "row_flicker": 0.02,
    "row_noise_counts": 2.0,
    "warming_depth": -0.015,
    "warming_colour": 0.04,
}

# Three points to a camera pixel hold the third order of a usual panel; two would alias it.
FINER_GRID: dict[str, Any] = {"oversample": 3}
SHARP_STEPS: dict[str, Any] = {"crosstalk_px": 0.0}


class Options(BaseModel):
    """Each imperfection is applied on top of the values that the bench file states."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    ideal: bool = False
    everyday: bool = False
    worn: bool = False
    seed: int = Field(0, ge=0)
    camera_shape: tuple[Side, Side] = (128, 128)  # rows, columns
    slm_shape: tuple[Side, Side] | None = None  # None: comfortably larger than the sensor
    oversample: int = Field(2, ge=1, le=6)  # grid points to a camera pixel, along each axis
    tunable: bool = False

    object: Literal["cells", "none"] = "cells"
    object_file: str | None = None  # .npz: `field` (K, H, W) or (H, W), and `wavelengths_nm`
    amplitude_image: str | None = None
    phase_image: str | None = None
    phase_image_path_nm: float = 200.0  # the optical path that white stands for
    object_pitch_um: PositiveFloat | None = None  # at the object. None: one to a camera pixel
    cell_diameter_um: float | None = Field(None, ge=1, le=1000)  # None: some 20 camera pixels
    objective_magnification: float = Field(1.0, ge=0.01, le=1000)  # to the camera's pixels
    objective_na: float = Field(0.0, ge=0, le=1.7)  # 0: it passes every ray
    gap_mm: float = Field(0.0, ge=-50, le=50)  # from the object, or its image, on to the SLM
    growth_per_min: float = Field(0.0, ge=-100, le=100)  # of its phase, during a series
    object_left_in: bool = False  # during calibration

    distance_factor: PositiveFloat = 1.08
    magnification_factor: PositiveFloat = 0.97
    flip_x: bool = True
    flip_y: bool = False
    rotation_deg: float = 1.3
    shift_x_px: float = 11.4
    shift_y_px: float = -6.7
    focal_shift_mm: float = Field(0.0, ge=-10, le=10)  # this and the next two: 450 nm to 650 nm
    colour_shift_x_px: Shift = 0.0
    colour_shift_y_px: Shift = 0.0
    aperture_na: float = Field(0.0, ge=0, lt=1)  # 0: none
    astigmatism_mm: float = Field(0.0, ge=-10, le=10)  # the distance along an axis, less across
    astigmatism_deg: float = 0.0  # that axis, clockwise from x
    coma_nm: float = Field(0.0, ge=-500, le=500)  # this and the next: path of a ray at 0.05 rad
    spherical_nm: float = Field(0.0, ge=-500, le=500)
    moved_x_px: Shift = 0.0  # the image on the sensor, since calibration
    moved_y_px: Shift = 0.0
    drift_x_px: Shift = 0.0  # and how much further it goes while the bench is open
    drift_y_px: Shift = 0.0
    drift_time_s: PositiveFloat = 3.0  # time constant

    depth_factor: float = 1.1
    curve_bend: float = Field(0.4, ge=-1, le=1)
    dispersion: float = Field(0.15, ge=0, le=0.5)  # birefringence gained from 650 nm to 450 nm
    crosstalk_px: float = Field(0.4, ge=0, le=3)
    unmodulated_share: float = Field(0.01, ge=0, le=1)
    settling_ms: float = Field(12.0, ge=0)  # time constant
    sharp_steps: bool = False
    fill_factor: float = Field(1.0, ge=0.25, le=1)  # the mirrors' share of the panel's area
    crosstalk_anisotropy: float = Field(0.0, ge=-1, le=1)  # wider along rows, narrower across
    crosstalk_asymmetry: float = Field(0.0, ge=-1, le=1)  # wider where the phase rises
    depth_unevenness: float = Field(0.0, ge=-0.3, le=0.3)  # at the sensor's edge
    bow_nm: float = Field(0.0, ge=-2000, le=2000)  # optical path at the sensor's edge
    amplitude_dip: float = Field(0.0, ge=0, le=1)  # lost at the middle of the phase's range
    unpolarised_share: float = Field(0.0, ge=0, le=1)  # not modulated, and does not interfere
    row_flicker: float = Field(0.0, ge=0, le=0.1)  # of the phase, as a rolling shutter sees it
    row_flicker_period_px: PositiveFloat = 100.0
    warming_depth: float = Field(0.0, ge=-0.5, le=0.5)  # of the phase, since calibration

    beam_unevenness: float = Field(0.25, ge=0, le=1)
    beam_curvature_per_m: float = Field(0.5, ge=-20, le=20)  # 1 / radius; positive: diverging
    spectrum_error: float = Field(0.3, ge=0, le=1)  # unstated quantum efficiency and colour
    flicker: float = Field(0.001, ge=0, le=0.3)  # of the power, from frame to frame
    counts_per_ms: float = Field(60.0, ge=0)  # with a flat SLM and no object
    beam_colour: float = Field(0.0, ge=0, le=1)
    dust_specks: int = Field(0, ge=0, le=10_000)
    dust_distance_mm: float = Field(4.0, ge=0, le=100)  # before the SLM
    source_size_mrad: float = Field(0.0, ge=0, le=10)  # the angle that its diameter subtends
    line_flicker: float = Field(0.0, ge=0, le=0.3)  # of each line's power, from frame to frame
    stray_light: float = Field(0.0, ge=0, le=10)  # an even glow, as a share of the frame's mean
    leak_share: float = Field(0.0, ge=0, le=1)  # of the signal, in a line that nobody stated
    leak_nm: float = Field(850.0, ge=300, le=2000)
    warming_colour: float = Field(0.0, ge=-0.5, le=0.5)  # power gained at 450 nm, lost at 650 nm

    electrons_per_count: PositiveFloat = 2.6
    read_noise_electrons: float = Field(6.0, ge=0)
    offset_counts: float = Field(64.0, ge=0, le=2000)
    bad_pixel_share: float = Field(0.0008, ge=0, le=0.2)
    gain_spread: float = Field(0.0, ge=0, le=0.2)  # rms, from pixel to pixel
    fringe_visibility: float = Field(0.0, ge=0, le=1)  # of the sensor's window
    response_bend: float = Field(0.0, ge=-0.3, le=0.3)  # a full-scale signal reads this share low
    row_noise_counts: float = Field(0.0, ge=0, le=100)  # rms offset of a row, new in each exposure

    @property
    def sends_orders(self) -> bool:
        return self.sharp_steps or self.fill_factor < 1

    @model_validator(mode="before")
    @classmethod
    def _apply_switches(cls, given: Any) -> Any:
        """A switch only changes defaults: what the table sets itself stands."""
        if not isinstance(given, dict):
            return given
        if given.get("worn") is True:
            given = {"everyday": True} | WORN | given
        if given.get("everyday") is True:
            given = EVERYDAY | given
        if given.get("sharp_steps") is True:
            given = SHARP_STEPS | FINER_GRID | given
        if given.get("fill_factor", 1) != 1:
            given = FINER_GRID | given
        return IDEAL | given if given.get("ideal") is True else given

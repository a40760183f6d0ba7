"""What an acquisition will give and cost, said before it starts."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from instrument.devices import CameraState, SlmState
from instrument.magnifications import TWO_MAGNIFICATIONS
from instrument.masks import SMOOTH_SLOPE, mask_slope
from instrument.optics import Optics

MOST_STEPS = 150  # of `resolution_nm`; a solver models no more
DEFAULT_MOST_BANDS = 10
FAINT_TAIL = 0.002  # the share of a continuous source's power that is left off at each end
LEAST_DEPTH_RAD = 1.5
ADVISED_FRESNEL_PX = 10  # as on the bench of benchmarks/calibrated_reconstruction.py
# A relay that makes the SLM's pixels this wide leaves the masks almost no power to code the light.
WIDEST_SLM_PIXEL_PX = 8


@dataclass(frozen=True)
class AcquisitionPlan:
    lines: list[str]
    warnings: list[str]
    record_seconds: float
    capture_bytes: int


@dataclass(frozen=True)
class Steps:
    """The wavelengths at which a source is modelled."""

    wavelengths_nm: NDArray[np.float64]
    power: NDArray[np.float64]  # sums to 1
    reported: NDArray[np.intp] | None = None  # None: all of them


def resolution_nm(optics: Optics) -> float:
    """The change of wavelength that turns the finest fringes on the sensor by half a period."""
    return 4 * optics.pixel_pitch_um**2 / optics.distance_mm


def band_count(optics: Optics) -> int:
    if not optics.continuous:
        return int(np.count_nonzero(optics.power))
    return optics.bands or min(steps_needed(optics), DEFAULT_MOST_BANDS)


def masks_needed(optics: Optics) -> int:
    """Each band holds two unknowns a pixel; the rest is a margin against noise."""
    return 3 * band_count(optics) + 8


def steps_needed(optics: Optics) -> int:
    if not optics.continuous:
        return band_count(optics)
    first, last = _lit_range_nm(optics)
    return math.ceil((last - first) / resolution_nm(optics))


def source_steps(optics: Optics, count: int | None = None, least: int = 1) -> Steps:
    """Lines as they are; a continuum in `count` bins, or its bands cut into `least` or more."""
    nm, power = np.array(optics.wavelengths_nm), np.array(optics.power)
    if not optics.continuous:
        return Steps(nm[power > 0], power[power > 0] / power.sum())
    bands = count or band_count(optics)
    each = 1 if count else math.ceil(least / bands) | 1  # odd: one bin is central
    fine = np.linspace(*_lit_range_nm(optics), 128 * bands * each + 1)[1::2].reshape(-1, 64)
    density = np.interp(fine, nm, power)
    power = density.sum(axis=1)
    lit = power > 1e-3 * power.mean()
    # Each bin stands at its centre of power, which puts a narrow peak where it really is.
    centres = (fine * density).sum(axis=1)[lit] / power[lit]
    reported = None
    if each > 1:
        band_of = (np.arange(len(lit)) // each)[lit]
        members = (np.flatnonzero(band_of == band) for band in np.unique(band_of))
        reported = np.array([steps[len(steps) // 2] for steps in members])
    return Steps(centres, power[lit] / power[lit].sum(), reported)


def _lit_range_nm(optics: Optics) -> tuple[float, float]:
    nm = np.linspace(optics.wavelengths_nm[0], optics.wavelengths_nm[-1], 8192)
    gathered = np.cumsum(np.interp(nm, optics.wavelengths_nm, optics.power))
    first, last = np.searchsorted(gathered / gathered[-1], [FAINT_TAIL, 1 - FAINT_TAIL])
    return float(nm[first]), float(max(nm[last], nm[first] + 1e-3))


def fresnel_px(optics: Optics) -> float:
    """The root of wavelength times distance: the scale at which phase best turns to contrast."""
    return math.sqrt(optics.mean_wavelength_nm * optics.distance_mm) / optics.pixel_pitch_um


def scatter_px(optics: Optics, slope: float = SMOOTH_SLOPE) -> float:
    """How far sideways, rms, a mask with this slope in radians per pixel sends the light."""
    return slope * fresnel_px(optics) ** 2 / (2 * math.pi)


def advised_distance_mm(optics: Optics, shape: tuple[int, int]) -> float:
    """The shortest that tells the bands apart and turns phase into contrast, if the frame allows.

    Every further millimetre adds wavelengths to model, and widens the poorly measured rim.
    """
    at_1_mm = optics.model_copy(update={"distance_mm": 1.0})
    needed_mm = (ADVISED_FRESNEL_PX / fresnel_px(at_1_mm)) ** 2
    farthest_mm = min(shape) / 4 / scatter_px(at_1_mm, mask_slope(optics))
    if optics.continuous:
        steps_per_mm = np.ptp(_lit_range_nm(optics)) / resolution_nm(at_1_mm)
        needed_mm = max(needed_mm, (optics.bands or DEFAULT_MOST_BANDS) / steps_per_mm)
        farthest_mm = min(farthest_mm, MOST_STEPS / steps_per_mm)
    elif len(lines_nm := source_steps(optics).wavelengths_nm) > 1:
        needed_mm = max(needed_mm, resolution_nm(at_1_mm) / np.diff(lines_nm).min())
    step_mm = 10.0 ** (math.floor(math.log10(min(needed_mm, farthest_mm))) - 1)  # two digits
    steps = min(math.ceil(needed_mm / step_mm), math.floor(farthest_mm / step_mm))
    return round(steps * step_mm, 9)


def plan(
    optics: Optics,
    camera: CameraState,
    slm: SlmState,
    *,
    masks: int,
    average: int,
    settle_ms: float,
    exposure_ms: float,
) -> AcquisitionPlan:
    seconds = masks * (settle_ms + average * exposure_ms) / 1000
    frame_bytes = math.prod(camera.shape) * (2 if average == 1 else 4)
    mask_bytes = math.prod(slm.shape) * (1 if slm.levels <= 256 else 2)
    size = (masks + 3) * (frame_bytes + mask_bytes)
    counts = band_count(optics), masks, masks_needed(optics)
    lines = recording_lines(*counts, resolution_nm(optics), seconds, size)
    warnings = _spectral_warnings(optics, masks) + _spatial_warnings(optics, camera, slm)
    return AcquisitionPlan(lines, warnings, seconds, size)


def recording_lines(
    bands: int, masks: int, advised: int, resolved_nm: float, seconds: float, size_bytes: int
) -> list[str]:
    return [
        f"{bands} bands from {masks} masks; {advised} are advised.",
        f"Spectral resolution: {resolved_nm:.3g} nm at best.",
        f"At least {seconds:.1f} s of settling and exposure; up to {size_bytes / 1e6:,.0f} MB on "
        "disk.",
    ]


def _spectral_warnings(optics: Optics, masks: int) -> list[str]:
    warnings = []
    bands, resolution = band_count(optics), resolution_nm(optics)
    if masks <= max(bands, 2):  # with more, most objects are recovered, and the result tells if not
        warnings.append(
            f"{masks} masks cannot determine {bands} bands, with two unknowns a pixel in each: the "
            f"result will rest on assumptions about the object. Use {masks_needed(optics)} masks."
        )
    steps = source_steps(optics, bands).wavelengths_nm
    gaps = np.diff(steps) if len(steps) > 1 else np.array([math.inf])
    spacing = np.median(gaps) if optics.continuous else gaps.min()
    if spacing < resolution / 2:
        warnings.append(
            f"Bands {spacing:.3g} nm apart cannot be told apart at a resolution of "
            f"{resolution:.3g} nm. Ask for fewer, or move the camera farther from the SLM."
        )
    if optics.continuous and steps_needed(optics) > MOST_STEPS:
        warnings.append(
            f"At this distance the source spans {steps_needed(optics)} resolved steps, and at most "
            f"{MOST_STEPS} are modelled well. Move the camera closer, or narrow the spectrum."
        )
    depth_rad = np.ptp(optics.phase_rad) * optics.phase_wavelength_nm / steps[-1]
    if depth_rad < LEAST_DEPTH_RAD:
        warnings.append(
            f"The SLM gives only {depth_rad:.2g} rad at {steps[-1]:.0f} nm, too little to code "
            "the light. Check the stated phase depth, or use shorter wavelengths."
        )
    return warnings


def _spatial_warnings(optics: Optics, camera: CameraState, slm: SlmState) -> list[str]:
    warnings = []
    scatter = scatter_px(optics, mask_slope(optics))
    if scatter > min(camera.shape) / 4:
        warnings.append(
            f"The masks scatter light by about {scatter:.0f} pixels, so much of it will "
            f"miss a frame of {camera.shape[1]} x {camera.shape[0]}. Move the camera closer, or "
            "use more of the sensor."
        )
    if fresnel_px(optics) < 2:
        warnings.append(
            f"At {optics.distance_mm:g} mm the masks' phase hardly turns into contrast. Move the "
            "camera farther from the SLM's image, or check the unit of the distance."
        )
    covered = np.minimum(np.sort(slm.shape) * optics.slm_pixel_px / np.sort(camera.shape), 1).prod()
    if covered < 0.9:
        warnings.append(
            f"The SLM covers only {covered:.0%} of the frame, and the rest cannot be recovered. "
            "Crop the frame, or check the pitches and [geometry] magnification."
        )
    return warnings + relay_warnings(optics)


def relay_warnings(optics: Optics) -> list[str]:
    """Of an objective's magnification that was typed in as the relay's."""
    if optics.magnification < 2 or optics.slm_pixel_px <= WIDEST_SLM_PIXEL_PX:
        return []
    return [
        f"[geometry] magnification = {optics.magnification:g} makes each of the SLM's pixels "
        f"{optics.slm_pixel_px:.0f} camera pixels wide. {TWO_MAGNIFICATIONS}"
    ]

"""Refuses a problem or settings that no bench could have produced, saying why."""

from typing import get_args

import numpy as np

from reconstruct.errors import ProblemError
from reconstruct.numerics.stacks import Array, Stack, read_plane
from reconstruct.own_denoiser import OwnDenoiser
from reconstruct.physics.free_space import spread_px
from reconstruct.problem import Problem
from reconstruct.settings import Denoiser, Method, NoiseModel, Settings, Sparsity

# Wide enough for deep ultraviolet to thermal infrared; narrow enough to catch another unit.
WAVELENGTHS_NM = (100.0, 20_000.0)
PITCH_UM = (0.02, 500.0)
DISTANCE_MM = (0.0001, 5_000.0)  # a microscope's planes lie under a micrometre apart
# Light that spreads less than this shows no phase; more, and no sensor would catch it.
SPREAD_PX = (0.5, 30_000.0)
SMALLEST_FRAME_PX = 4
MASKS = ("mask_phase_rad", "mask_amplitude")


def validate(problem: Problem) -> None:
    """Everything: reads each frame and mask once."""
    validate_geometry(problem)
    lit = False
    for index in range(problem.frame_count):
        lit |= bool((_finite_plane(problem.frames, index, "frames") > 0).any())
        for name in MASKS:
            if (masks := getattr(problem, name)) is not None and index < masks.shape[0]:
                _finite_plane(masks, index, name)
    if not lit:
        raise ProblemError(
            "The frames hold no light: no value is above zero. Check the source, the exposure "
            "and the dark level that was subtracted."
        )


def validate_geometry(problem: Problem) -> None:
    """Shapes, units and spectra: reads no pixel."""
    _check_shapes(problem)
    _check_range("wavelengths_nm", problem.wavelengths_nm, WAVELENGTHS_NM, "nanometres (550)")
    _check_range("pixel_pitch_um", problem.pixel_pitch_um, PITCH_UM, "micrometres (3.45)")
    distances = np.abs(problem.distance_mm)
    # One frame of a focus series may well be in focus.
    _check_range("distance_mm", distances.max(), DISTANCE_MM, "millimetres (2.0)")
    spread = spread_px(problem.wavelengths_nm.max(), distances.max(), problem.pixel_pitch_um)
    if not SPREAD_PX[0] <= spread <= SPREAD_PX[1]:
        raise ProblemError(
            f"With distance_mm = {distances.max():g} and pixel_pitch_um = "
            f"{problem.pixel_pitch_um:g}, light would spread over {spread:.3g} pixels, so one of "
            "them is in other units. Give the distance in millimetres and the pitch in micrometres."
        )
    if not np.isfinite(problem.mask_phase_scale).all():
        raise ProblemError("mask_phase_scale holds NaN or infinity. Give a number for each band.")
    power = problem.source_power
    if not np.isfinite(power).all() or (power < 0).any() or not power.any():
        raise ProblemError(
            "source_power must be finite, never negative, and above zero in some band. "
            "Correct it, or leave it out for a flat spectrum."
        )
    if len(np.unique(problem.wavelengths_nm)) < problem.band_count:
        raise ProblemError("wavelengths_nm lists a wavelength twice. List each one once.")


def validate_settings(settings: Settings) -> None:
    kinds = {"method": Method, "noise": NoiseModel, "denoiser": Denoiser, "sparsity": Sparsity}
    if isinstance(settings.denoiser, OwnDenoiser):
        del kinds["denoiser"]
    for name, kind in kinds.items():
        if getattr(settings, name) not in get_args(kind):
            choices = ", ".join(get_args(kind))
            raise ProblemError(f"{name} is {getattr(settings, name)!r}. Choose one of {choices}.")
    for name in ("iterations", "noise_sigma", "photons_per_count", "gamma"):
        value = getattr(settings, name)
        if value is not None and not 0 < value < np.inf:
            raise ProblemError(f"{name} is {value}. Give a number above zero, or leave it out.")
    if settings.seed < 0:
        raise ProblemError(f"seed is {settings.seed}. Give a whole number from 0 up.")


def _check_shapes(problem: Problem) -> None:
    frames = tuple(problem.frames.shape)
    if len(frames) != 3 or frames[0] < 1 or min(frames[1:]) < SMALLEST_FRAME_PX:
        raise ProblemError(
            f"frames has shape {frames}. Give (T, H, W) images of at least {SMALLEST_FRAME_PX} "
            "pixels a side, with the mask's axis first."
        )
    bands = np.shape(problem.wavelengths_nm)
    if len(bands) != 1 or not bands[0]:
        raise ProblemError(f"wavelengths_nm has shape {bands}. Give a list of one or more.")
    for name, count, each in (
        ("distance_mm", frames[0], "frame"),
        ("source_power", bands[0], "wavelength"),
        ("mask_phase_scale", bands[0], "wavelength"),
    ):
        shape = np.shape(getattr(problem, name))
        if shape != (count,):
            raise ProblemError(f"{name} has shape {shape}. Give {count} values, one a {each}.")
    for name in MASKS:
        if (stack := getattr(problem, name)) is None:
            continue
        masks, counts = tuple(stack.shape), (frames[0], 1) if name == MASKS[1] else frames[:1]
        if (
            len(masks) != 3
            or masks[0] not in counts
            or masks[1] < frames[1]
            or masks[2] < frames[2]
        ):
            raise ProblemError(
                f"{name} has shape {masks} and frames {frames}. Give one mask for each "
                "frame, at least as large as the frame, with the mask's axis first."
            )


def _check_range(name: str, values: Array | float, limits: tuple[float, float], unit: str) -> None:
    for value in np.ravel(values):
        if not np.isfinite(value):
            raise ProblemError(f"{name} holds NaN or infinity. Give it in {unit}.")
        if not limits[0] <= value <= limits[1]:
            raise ProblemError(
                f"{name} holds {value:g}, outside {limits[0]:g} to {limits[1]:g}, so it is "
                f"probably in other units. Give it in {unit}."
            )


def _finite_plane(stack: Stack, index: int, name: str) -> Array:
    plane = read_plane(stack, index)
    if np.iscomplexobj(plane):
        raise ProblemError(f"{name} is complex. Give real intensities, and phases in radians.")
    bad = ~np.isfinite(plane)
    if bad.any():
        row, column = np.unravel_index(bad.argmax(), bad.shape)
        raise ProblemError(
            f"{name}[{index}] holds NaN or infinity in {bad.sum()} pixels, the first at row {row}, "
            f"column {column} (counted from 0). Replace them with numbers, or leave that frame out."
        )
    return plane

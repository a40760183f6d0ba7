"""A calibrated model as the parameters of the forward model, for fits and captures alike."""

from typing import Any

import numpy as np

from calibration.model import Model
from instrument.optics import Optics
from instrument.planning import Steps, source_steps
from reconstruct.numerics.stacks import Array
from reconstruct.physics.pupil import turned_pupil
from reconstruct.physics.wavelengths import gauss_nodes, node_count
from reconstruct.problem import FurtherWave

FINE_SAMPLES = 400  # of a continuous spectrum, for a quadrature to start from
MOST_SAMPLES = 240  # for a solver to start from; reached only where `planning` warns
# Gauss-Hermite quadrature of a Gaussian line, in its full widths at half height.
LINE_NODES, LINE_WEIGHTS = np.array([0, -1, 1]) * 3**0.5 / 2.355, np.array([4, 1, 1]) / 6


def seen_light(model: Model, stated: Steps, whole_source: bool = True) -> Steps:
    """The light that the sensor sees: the stated wavelengths, then their wings and any others.

    Its power is against the stated light's before calibration, so its sum need not be 1.
    """
    nm = stated.wavelengths_nm
    power = stated.power * model.response.efficiency_at(nm)
    reported, total = stated.reported, power.sum()
    if model.line_width_nm:
        nm = np.add.outer(LINE_NODES * model.line_width_nm, nm).ravel()
        power = np.outer(LINE_WEIGHTS, power).ravel()
    for line in model.unstated_lines if whole_source else ():
        nm, power = np.append(nm, line.wavelength_nm), np.append(power, line.share * total)
    if reported is None and len(nm) > len(stated.power):
        reported = np.arange(len(stated.power))
    return Steps(nm, power, reported)


def phase_scale(model: Model, wavelengths_nm: Array) -> Array:
    depth = {line.wavelength_nm: line.depth_factor for line in model.unstated_lines}
    return model.response.scale_at(wavelengths_nm) * [depth.get(nm, 1) for nm in wavelengths_nm]


def optics_fields(model: Model, wavelengths_nm: Array, frames: int) -> dict[str, Any]:
    """The fields of a `Problem` that are not images."""
    leak = model.response.leak_at(wavelengths_nm)
    return path_fields(model, wavelengths_nm, frames) | {
        "pixel_pitch_um": model.pixel_pitch_um,
        "mask_phase_scale": phase_scale(model, wavelengths_nm),
        "mask_leak": leak if leak.any() else None,
        "oversampling": model.oversampling,
        "source_blur_px": model.source_blur_px,
        "pixel_fill": 1.0,
    }


def path_fields(
    model: Model, wavelengths_nm: Array, frames: int, to_grid: Array | None = None
) -> dict[str, Any]:
    """Those of the light's way from the SLM to the sensor.

    `to_grid` turns steps on the sensor into steps on another grid, on which they are wanted.
    """
    response, ghost = model.response, model.ghost
    shift_px, pupil = response.shift_at(wavelengths_nm), response.pupil_at(wavelengths_nm)
    ghost_px = np.array([ghost.shift_y_px, ghost.shift_x_px] if ghost else [0, 0])
    if to_grid is not None:
        shift_px, ghost_px = None if shift_px is None else shift_px @ to_grid.T, to_grid @ ghost_px
        turn = to_grid / np.linalg.norm(to_grid[0])
        pupil = None if pupil is None else turned_pupil(pupil, turn)
    waves = [FurtherWave(model.unpolarised, modulated=False)]
    if ghost:
        waves.append(FurtherWave(ghost.share, True, ghost.extra_mm, tuple(ghost_px.tolist())))
    return {
        "wavelengths_nm": wavelengths_nm,
        "distance_mm": np.full(frames, model.distance_mm),
        "focal_shift_mm": response.focal_shift_at(wavelengths_nm),
        "band_shift_px": shift_px,
        "pupil_terms": pupil,
        "aperture": model.aperture,
        "aperture_edge": model.aperture_edge,
        "further_waves": tuple(wave for wave in waves if wave.share),
    }


def solved_steps(optics: Optics) -> Steps:
    """A capture's source, sampled as finely as a solver can tell wavelengths apart."""
    return source_steps(optics, least=min(_nodes(optics, None), MOST_SAMPLES))


def quadrature(optics: Optics, finest_cycles_px: float) -> Steps:
    """The fewest wavelengths that give the frames of light with no finer fringes than these."""
    if not optics.continuous:
        return source_steps(optics)
    fine = source_steps(optics, FINE_SAMPLES)
    count = min(_nodes(optics, finest_cycles_px), len(fine.power))
    return Steps(*gauss_nodes(fine.wavelengths_nm, fine.power, count))


def _nodes(optics: Optics, finest_cycles_px: float | None) -> int:
    nm = source_steps(optics, FINE_SAMPLES).wavelengths_nm
    scale = optics.phase_wavelength_nm / nm
    return node_count(nm, scale, optics.distance_mm, optics.pixel_pitch_um, finest_cycles_px)

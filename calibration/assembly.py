"""A calibrated model as the parameters of the forward model, for fits and captures alike."""

from typing import Any

import numpy as np

from calibration.model import Model
from instrument.optics import Optics
from instrument.planning import Steps, source_steps
from reconstruct.numerics.stacks import Array
from reconstruct.physics.wavelengths import gauss_nodes, node_count

FINE_SAMPLES = 400  # of a continuous spectrum, for a quadrature to start from
MOST_SAMPLES = 240  # for a solver to start from; reached only where `planning` warns


def optics_fields(model: Model, wavelengths_nm: Array, frames: int) -> dict[str, Any]:
    """The fields of a `Problem` that are not images."""
    response, leak = model.response, model.response.leak_at(wavelengths_nm)
    return {
        "wavelengths_nm": wavelengths_nm,
        "pixel_pitch_um": model.pixel_pitch_um,
        "distance_mm": np.full(frames, model.distance_mm),
        "focal_shift_mm": response.focal_shift_at(wavelengths_nm),
        "band_shift_px": response.shift_at(wavelengths_nm),
        "mask_phase_scale": response.scale_at(wavelengths_nm),
        "mask_leak": leak if leak.any() else None,
        "oversampling": model.oversampling,
        "aperture": model.aperture,
        "aperture_edge": model.aperture_edge,
        "source_blur_px": model.source_blur_px,
        "pixel_fill": 1.0,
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

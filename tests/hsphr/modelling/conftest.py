from dataclasses import replace

import numpy as np
import pytest

from hsphr.modelling.field_operator import FieldOperator
from hsphr.modelling.model import Model
from reconstruct.problem import FurtherWave, Problem


def random_field(shape, seed=0):
    real, imaginary = np.random.default_rng(seed).normal(0, 0.3, (2, *shape))
    return 1 + real + 1j * imaginary


def flawed_problem(oversampling=1):
    """Odd sizes, frames in counts, and every effect that a calibration gives."""
    rng, nm = np.random.default_rng(1), np.array([630.0, 470.0])
    extent = (25 * oversampling, 29 * oversampling)
    valid = rng.random((3, 13, 17)) > 0.05
    valid[:, 4, 5] = False
    return Problem(
        frames=rng.uniform(500, 1500, valid.shape),
        wavelengths_nm=nm,
        pixel_pitch_um=3.45,
        distance_mm=np.full(3, 0.2),
        source_power=np.array([700.0, 300.0]),
        mask_phase_rad=rng.uniform(0, 6, (3, *extent)),
        mask_phase_scale=nm[0] / nm,
        mask_leak=np.array([0.1, 0.1j]),
        beam=random_field((2, *extent)),
        valid=valid,
        oversampling=oversampling,
        aperture=0.08,
        pixel_fill=1.0,
        band_shift_px=np.array([[0.2, 0], [0, -0.3]]),
    )


@pytest.fixture(scope="module", params=["flawed", "oversampled, with a gap", "further waves"])
def model(request):
    if request.param == "flawed":
        return Model(FieldOperator(flawed_problem()))
    if request.param == "further waves":
        waves = FurtherWave(0.15, modulated=False), FurtherWave(0.05, True, 0.1, (1.0, -2.0))
        return Model(FieldOperator(replace(flawed_problem(), further_waves=waves)))
    return Model(FieldOperator(flawed_problem(2), gap_mm=0.1))

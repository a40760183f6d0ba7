from dataclasses import replace

import numpy as np
import pytest

import hsphr
from hsphr import HsphrError
from hsphr.files.arrays_file import read_arrays_file
from simulators.scoring import field_errors
from tests.reconstruct.reference import frames_of, thin_object

NM = np.array([640.0, 450.0, 540.0])
OPTICS = {"wavelengths_nm": NM, "pixel_pitch_um": 3.45, "distance_mm": 0.5}


def picture(shape=(21, 34), nm=NM):
    return thin_object(nm, shape, np.random.default_rng(0))


@pytest.mark.parametrize(
    ("field", "options"),
    [
        (picture(), {}),
        (picture()[0], {"masks": 2, "distance_mm": [0.4, 0.9], "source_power": [3, 0, 1]}),
        ((9 * abs(picture()[0])).astype(np.uint8), {"mask_phase_scale": [1, 2, 3]}),
        (picture()[1], {"wavelengths_nm": 532, "masks": np.zeros((21, 34))}),
        (picture(), {"masks": np.random.default_rng(0).uniform(0, 6, (3, 21, 34))}),
    ],
)
def test_frames_are_those_of_independent_optics(field, options):
    arrays = hsphr.simulate(field, **OPTICS | options)
    read = read_arrays_file(arrays)
    problem = replace(read.problem, mask_phase_rad=arrays["mask_phase_rad"])
    wanted = frames_of(np.broadcast_to(field, (problem.band_count, 21, 34)), problem)
    assert arrays["frames"] == pytest.approx(wanted, abs=1e-4 * wanted.max())
    assert not read.remarks


@pytest.mark.parametrize("periodic", [True, False])
def test_photons_set_the_mean_and_the_noise(periodic):
    clean, noisy, again, other = (
        hsphr.simulate(picture(), **OPTICS, periodic=periodic, **options)
        for options in ({}, {"photons": 50}, {"photons": 50}, {"photons": 50, "seed": 1})
    )
    expected = hsphr.forward_model(noisy).predict(picture())
    assert expected.mean() == pytest.approx(50, rel=1e-4)
    assert np.var(noisy["frames"] - expected) == pytest.approx(50, rel=0.04)
    assert np.array_equal(clean["mask_phase_rad"], noisy["mask_phase_rad"])
    assert np.array_equal(again["frames"], noisy["frames"])
    assert not np.array_equal(other["mask_phase_rad"], noisy["mask_phase_rad"])


@pytest.mark.parametrize(
    ("nm", "options"),
    [
        (NM, {}),
        pytest.param(NM, {"periodic": False}, marks=pytest.mark.slow),
        pytest.param(np.linspace(450, 650, 60), {}, marks=pytest.mark.slow),
    ],
)
def test_reconstruct_returns_the_picture(nm, options, tmp_path):
    field = picture((48, 64), nm)
    arrays = hsphr.simulate(field, **OPTICS | {"wavelengths_nm": nm}, photons=1e4, **options)
    np.savez(tmp_path / "arrays.npz", **arrays)
    result = hsphr.reconstruct(tmp_path / "arrays.npz", progress=False)
    assert field_errors(result.field, field).mean() < 0.02


@pytest.mark.parametrize(
    ("field", "options", "words"),
    [
        (np.ones((8, 9, 3)), {}, "moveaxis"),
        (np.ones((2, 8, 9)), {}, r"Give \(3, H, W\)"),
        (np.ones(8), {}, "field has shape"),
        (np.full((8, 8), np.inf), {}, "infinity"),
        (np.zeros((8, 8)), {"photons": 5}, "no photon"),
        (np.ones((8, 8)), {"photons": 0}, "photons is 0"),
        (np.ones((8, 8)), {"seed": -1}, "seed is -1"),
        (np.ones((8, 8)), {"masks": 0}, "masks is 0"),
        (np.ones((8, 8)), {"masks": 2.5}, "whole number"),
        (np.ones((8, 8)), {"masks": np.ones((2, 4, 4))}, "smaller"),
        (np.ones((8, 8)), {"masks": np.ones((2, 8, 8), complex)}, "complex"),
        (np.ones((8, 8)), {"masks": np.full((2, 8, 8), 200)}, "grey levels"),
        (np.ones((8, 8)), {"masks": np.full((2, 8, 8), np.nan)}, "NaN"),
        (np.ones((8, 8)), {"wavelengths_nm": [0.45, 0.55]}, "other units"),
        (np.ones((8, 8)), {"distance_mm": [1, 2]}, "2 values for 24 frames"),
    ],
)
def test_a_wrong_argument_is_explained(field, options, words):
    with pytest.raises(HsphrError, match=words):
        hsphr.simulate(field, **OPTICS | options)

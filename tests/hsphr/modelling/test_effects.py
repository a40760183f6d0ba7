"""Version 2 of the arrays file, which holds all that a calibration measures."""

from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest

import hsphr
from hsphr import HsphrError
from hsphr.files.arrays_effects import EFFECTS
from hsphr.files.arrays_file import read_arrays_file
from hsphr.files.axes import ORDERS
from hsphr.files.writers.capture_contents import capture_arrays
from hsphr.files.writers.named_arrays import WRITERS
from reconstruct.numerics.stacks import read_all
from reconstruct.problem import STACKS, FurtherWave, Problem
from tests.hsphr.modelling.conftest import flawed_problem

SAMPLE = Path(__file__).parents[2] / "formats" / "arrays-2.npz"


def with_every_effect(oversampling=1):
    return replace(
        flawed_problem(oversampling),
        focal_shift_mm=np.array([0.01, -0.02]),
        aperture_edge=0.2,
        source_blur_px=0.4,
        noise_read_variance=4.0,
        noise_gain=0.1,
        model_error=0.01,
        reported_bands=np.array([1]),
    )


def assert_same(found, wanted):
    for name in (field.name for field in fields(Problem)):
        one, other = getattr(found, name), getattr(wanted, name)
        if name in STACKS and other is not None:
            seen = wanted.valid if name == "frames" else ...
            np.testing.assert_allclose(read_all(one)[seen], other[seen], rtol=1e-6, err_msg=name)
        else:
            assert np.array_equal(one, other), name


@pytest.fixture
def arrays():
    return {key: np.asarray(value) for key, value in capture_arrays(with_every_effect()).items()}


@pytest.mark.parametrize(("writer", "name"), [("npz", "npz"), ("matlab", "mat"), ("hdf5", "h5")])
def test_every_effect_comes_back(writer, name, tmp_path):
    problem, path = with_every_effect(2), tmp_path / f"arrays.{name}"
    assert capture_arrays(problem)["axes"] == "tyx version 2"
    waves = (FurtherWave(0.1, False), FurtherWave(0.02, True, 3.0, (1.0, -2.0)))
    problem = replace(problem, pupil_terms=np.arange(24).reshape(2, 12) * 0.1j, further_waves=waves)
    written = capture_arrays(problem)
    assert written["axes"] == "tyx version 3"
    assert set(EFFECTS) < set(written)
    WRITERS[writer](written, path)
    read = read_arrays_file(path)
    assert_same(read.problem, problem)
    assert not read.remarks


def test_the_stored_sample_opens_whole():
    read = read_arrays_file(SAMPLE)
    assert_same(read.problem, with_every_effect())
    assert not read.remarks


def test_a_release_that_would_ignore_the_effects_refuses_the_file(arrays):
    assert str(arrays["axes"]).strip().lower() not in ORDERS  # the check that those releases make


def test_images_may_be_counted_last(arrays):
    turned = {key: np.moveaxis(value, 0, 2) for key, value in arrays.items() if value.ndim == 3}
    read = read_arrays_file(arrays | turned | {"axes": " YXT,  Version 2\n"})
    assert_same(read.problem, with_every_effect())


def test_in_version_1_the_same_keys_are_the_users_own(arrays):
    read = read_arrays_file(arrays | {"axes": "tyx", "aperture": "5 mm"})
    assert all(getattr(read.problem, key) == getattr(Problem, key) for key in EFFECTS)
    assert "give axes = 'tyx version 2'" in read.remarks[-1]


@pytest.mark.parametrize(
    ("changed", "words"),
    [
        ({"axes": "tyx version 4"}, "needs a later hsphr"),
        ({"pixel_fill": 100}, "'pixel_fill' holds 100. Give a finite number from 0 to 1"),
        ({"pixel_fill": None, "pixelfill": 1}, "'pixelfill' but no 'pixel_fill'"),
        ({"aperture": "f/8"}, "'aperture' must be a plain array of real numbers"),
        ({"aperture": [0.1, 0.2]}, "must be one number"),
        ({"focal_shift_mm": [0, np.nan]}, "holds nan"),
        ({"mask_leak": 0.1j}, "2 values, one for each wavelength"),
        ({"band_shift_px": [1, 2, 3, 4]}, "down and right"),
        ({"oversampling": 1.5}, "whole number from 1"),
        ({"oversampling": 2}, r"needs \(26, 34\) samples"),
        ({"reported_bands": [1, 2]}, "from 0 to 1"),
        ({"reported_bands": [1, 1]}, "twice"),
        ({"valid": np.ones(3)}, "like each of the frames"),
        ({"beam": np.ones((3, 25, 29))}, "each of the 2 wavelengths"),
        ({"beam": np.full((25, 29), np.nan)}, "'beam' holds NaN"),
    ],
)
def test_a_faulty_effect_is_explained(arrays, changed, words):
    with pytest.raises(HsphrError, match=words):
        hsphr.forward_model(arrays | changed).predict(1)

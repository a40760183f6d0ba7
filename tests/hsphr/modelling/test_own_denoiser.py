"""`hsphr.reconstruct(..., denoiser=callable)`."""

import threading
from functools import partial

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import hsphr
from hsphr import HsphrError
from simulators.scoring import field_errors

NM = np.array([640.0, 450.0])  # not in the order in which the default method solves them
Y, X = np.indices((32, 40))
BUMP = np.exp(-((Y - 16) ** 2 + (X - 20) ** 2) / 60)
TRUTH = np.array([1.0, 0.6])[:, None, None] * np.exp(1j * BUMP * (450 / NM)[:, None, None])
METHODS = pytest.mark.parametrize("method", ["auto", "hsphr"])


def frames_of(masks=12, truth=TRUTH):
    optics = {"wavelengths_nm": NM, "pixel_pitch_um": 3.45, "distance_mm": 0.5}
    arrays = hsphr.simulate(truth, masks=masks, photons=300, **optics)
    power = 50 * np.asarray(arrays.get("source_power", np.ones(2)))
    return arrays | {"frames": 50 * arrays["frames"], "source_power": power}


@pytest.fixture(scope="module")
def arrays():
    return frames_of()


def solved(arrays, denoiser, method="auto", **options):
    options = {"iterations": 60 if method == "hsphr" else None, "progress": False} | options
    return hsphr.reconstruct(arrays, denoiser=denoiser, method=method, **options)


def error(result):
    return field_errors(result.field, TRUTH, 0).mean()


def blur(field, noise_level, width_px=1.0):
    return gaussian_filter(field, (0, width_px, width_px), mode="wrap")


def nothing(field, noise_level):
    return field


@METHODS
def test_it_takes_the_priors_place_in_the_fields_units(arrays, method):
    calls = []

    def watched(field, noise_level):
        calls.append((field.copy(), noise_level))
        return blur(field, noise_level)

    result, bare = solved(arrays, watched, method), solved(arrays, nothing, method)
    field, noise_level = calls[-1]
    assert (field.shape, field.dtype, type(noise_level)) == (TRUTH.shape, np.complex64, float)
    assert np.abs(field).mean((1, 2)) == pytest.approx([1.0, 0.6], abs=0.03)
    real_noise = np.std(np.diff(field, 2)) / np.sqrt(2 * 6)  # a second difference has 6 times it
    assert 0.7 < noise_level / real_noise < 2
    assert error(result) < {"auto": 0.4, "hsphr": 0.6}[method] * error(bare)
    assert not result.warnings


@METHODS
def test_the_result_names_it_and_states_no_error(arrays, method, tmp_path):
    result = solved(arrays, partial(blur, width_px=0.8), method, output=tmp_path / "result.zarr")
    assert result.settings["denoiser"] == result.fit.chosen["denoiser"] == "own (blur)"
    assert not [key for key in result.fit.chosen if "error" in key or key == "rank"]
    assert result.fit.held_out_misfit is None
    predicted = hsphr.forward_model(arrays).predict(result.field, [0])[0]
    np.testing.assert_allclose(result.predicted, predicted, rtol=1e-3, atol=1e-3 * predicted.mean())


@METHODS
@pytest.mark.parametrize("spoil", [partial(blur, width_px=12), lambda field, _: 0 * field])
@pytest.mark.slow
def test_one_that_spoils_the_picture_is_warned_of(arrays, method, spoil):
    result = solved(arrays, spoil, method)
    assert error(result) > 0.1
    assert any("the picture may be wrong" in warning for warning in result.warnings)


@pytest.mark.parametrize(("share", "warned"), [(0.1, True), (0.003, False)])
def test_only_a_picture_that_keeps_changing_is_called_unsettled(arrays, share, warned):
    rng = np.random.default_rng(0)
    result = solved(arrays, lambda field, _: blur(field, _) + rng.normal(0, share, field.shape))
    assert result.fit.chosen["denoiser_passes"] == 40
    assert any("still changing" in warning for warning in result.warnings) == warned
    assert result.fit.converged != warned


@pytest.mark.slow
def test_it_serves_with_too_few_frames_for_incremental_passes():
    few = frames_of(masks=5)
    assert error(solved(few, blur)) < 0.5 * error(solved(few, nothing))


@pytest.mark.slow
def test_tiles_call_it_one_at_a_time():
    busy, shapes, truth = threading.Lock(), set(), np.tile(TRUTH, (1, 1, 5))

    class Network:
        lock = busy  # which cannot be copied

        def __call__(self, field, noise_level):
            assert self.lock.acquire(blocking=False)
            shapes.add(field.shape)
            field[:] = blur(field, noise_level)
            self.lock.release()
            return field

    result = solved(frames_of(truth=truth), Network(), tile_px=112)
    assert np.prod(result.settings["tiles"]) > 1
    assert result.fit.chosen["denoiser"] == "own (Network)"
    assert truth.shape not in shapes
    assert field_errors(result.field, truth, 0).mean() < 0.025


@METHODS
@pytest.mark.parametrize(
    ("denoiser", "words"),
    [
        (lambda field, _: field[0], r"shape \(32, 40\) for a field of shape \(2, 32, 40\)"),
        (lambda field, _: field * np.nan, "NaN or infinity in 2560 of 2560"),
        (lambda field, _: None, "returned nothing"),
        (lambda field, level: (field, level), "returned a tuple"),
        (lambda field, _: 1 / 0, r"raised ZeroDivisionError \(test_own_denoiser.py, line \d+\)"),
        (lambda field: field, r"must take \(field, noise_level\)"),
    ],
)
def test_a_faulty_one_is_explained(arrays, method, denoiser, words):
    with pytest.raises(HsphrError, match=words):
        solved(arrays, denoiser, method, iterations=2)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"resume": True}, "cannot be resumed: nothing shows"),
        ({"scheduler": "local"}, "not sent to Dask"),
        ({"wiener": True}, "your own denoiser replaces"),
        ({"ccf": False}, "switches off"),
    ],
)
def test_what_cannot_go_with_it_is_refused(arrays, options, words, tmp_path):
    with pytest.raises(HsphrError, match=words):
        hsphr.reconstruct(arrays, tmp_path / "result.zarr", denoiser=blur, **options)
    assert not list(tmp_path.iterdir())


def test_a_name_still_selects_the_published_method_and_a_function_does_not(arrays):
    for denoiser, method in (("cdbm3d", "hsphr"), (blur, "auto")):
        assert solved(arrays, denoiser, None, iterations=2).settings["method"] == method

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from benchmarks.trust import CASES, misstated
from reconstruct.auto.stopping_rule import StoppingRule
from reconstruct.methods import solve
from reconstruct.settings import Settings
from tests.reconstruct.reference import errors, planted, small_object

PROBLEM, TRUTH = planted(small_object, shape=(48, 48), distance_mm=0.6, sigma=0.015)
KNOWN = replace(PROBLEM, noise_read_variance=0.015**2 * np.mean(PROBLEM.frames**2))


def judged(problem, truth=TRUTH):
    solution = solve(problem, Settings(), threads=1)
    return errors(solution.field, truth).mean(), solution.fit


@pytest.mark.parametrize(
    "flaw",
    [
        {"distance_mm": PROBLEM.distance_mm * 1.03},
        {"mask_phase_scale": PROBLEM.mask_phase_scale * 0.7},
    ],
    ids=["distance", "depth"],
)
def test_a_wrong_model_shows_in_the_expected_error_and_is_warned_of(flaw):
    error, fit = judged(replace(KNOWN, **flaw))
    assert error > 0.06
    assert error / 2 < fit.chosen["expected_error"] < 2 * error
    assert any("calibration" in warning for warning in fit.warnings)


@pytest.mark.parametrize(("sigma_px", "factor"), [(0.4, 2), (0.45, 2), (0.5, 2.6)])
def test_crosstalk_that_is_not_there_shows_in_the_expected_error_and_is_warned_of(sigma_px, factor):
    """Far from the true masks, the halves share much of their error."""
    masks = ndimage.gaussian_filter(PROBLEM.mask_phase_rad, (0, sigma_px, sigma_px))
    error, fit = judged(replace(KNOWN, mask_phase_rad=masks))
    assert error / factor < fit.chosen["expected_error"] < factor * error
    assert fit.warnings


def test_a_depth_that_is_somewhat_wrong_is_mended_instead():
    error, fit = judged(replace(KNOWN, mask_phase_scale=PROBLEM.mask_phase_scale * 0.85))
    assert error < 0.012
    np.testing.assert_allclose(fit.refined["frame_depth"], 1 / 0.85, rtol=0.005)
    assert fit.warnings == []


def test_a_flaw_that_is_certain_but_harmless_is_not_warned_of():
    problem, truth = planted(small_object, sigma=0.002)
    error, fit = judged(replace(problem, mask_phase_scale=problem.mask_phase_scale * 0.98), truth)
    assert error < 0.025
    assert error / 2 < fit.chosen["expected_error"] < 2 * error
    assert fit.warnings == []


def test_noise_that_leaves_a_good_picture_is_not_taken_for_a_wrong_model():
    problem, truth = planted(bands=1, masks=60, shape=(32, 32), sigma=0.7)
    error, fit = judged(problem, truth)
    assert fit.chosen["noise_sigma"] > 0.6 * problem.frames.std(0).mean()
    assert error < 0.1
    assert fit.warnings == []


@pytest.mark.parametrize(("stated", "warnings"), [(0.03, 0), (0.2, 1)])
def test_what_calibration_could_not_explain_is_part_of_the_expected_error(stated, warnings):
    chosen = (fit := judged(replace(KNOWN, model_error=stated))[1]).chosen
    without = judged(KNOWN)[1].chosen["expected_error"]
    assert chosen["expected_error"] == pytest.approx(np.hypot(stated, without), rel=0.02)
    assert len(fit.warnings) == warnings


@pytest.mark.parametrize("order", [1, -1], ids=["right masks", "wrong masks"])
def test_a_fit_that_stops_improving_has_converged_only_if_it_is_good(order, monkeypatch):
    monkeypatch.setattr(StoppingRule, "has_settled", lambda *_: False)
    problem, truth = planted(bands=1, shape=(24, 24))
    fit = judged(replace(problem, mask_phase_rad=problem.mask_phase_rad[::order]), truth)[1]
    assert fit.converged == (order == 1)
    assert any("did not converge" in warning for warning in fit.warnings) == (order == -1)


def test_a_wrong_distance_that_the_object_absorbs_is_warned_of():
    case = replace(CASES["bright"], mask_cell_px=4, distance_mm=1.5, sensor_px=112, poisson=True)
    problem, truth = misstated(case, "distance-1%", known_noise=False)
    solution = solve(problem, Settings(), threads=1)
    assert case.errors(solution.field, truth).mean() > 0.06
    assert "does not suit" in solution.fit.warnings[0]

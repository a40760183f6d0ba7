from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from reconstruct.methods import solve
from reconstruct.refining.warping import Warped
from reconstruct.settings import Settings
from tests.reconstruct.reference import blobs, centre, errors, frames_of, planted, small_object

PROBLEM, TRUTH = planted(small_object, shape=(64, 64), distance_mm=0.8)
FLICKER = 1 + 0.05 * np.cos(np.arange(12) * np.pi / 3)
MISTAKES = {
    "distance": {"distance_mm": PROBLEM.distance_mm * 1.06},
    "depth": {"mask_phase_scale": PROBLEM.mask_phase_scale * 0.9},
    "shift": {"mask_phase_rad": np.roll(PROBLEM.mask_phase_rad, (1, -2), (1, 2))},
    "power": {"frames": PROBLEM.frames * FLICKER[:, None, None]},
}


@pytest.mark.parametrize("mistake", ["distance", "shift"])
def test_each_mistake_is_warned_of_without_refinement(mistake):
    fit = solve(replace(PROBLEM, **MISTAKES[mistake]), Settings(), threads=1).fit
    assert any("`refine`" in warning for warning in fit.warnings)


def test_a_wrong_depth_needs_no_refinement():
    solution = solve(replace(PROBLEM, **MISTAKES["depth"]), Settings(), threads=1)
    np.testing.assert_allclose(solution.fit.refined["frame_depth"], 1 / 0.9, rtol=3e-3)
    assert errors(solution.field, TRUTH).mean() < 0.01
    assert solution.fit.warnings == []


def test_all_mistakes_at_once_are_corrected_and_reported():
    changes = {name: value for each in MISTAKES.values() for name, value in each.items()}
    solution = solve(replace(PROBLEM, **changes), Settings(refine=True), threads=1)
    refined = solution.fit.refined
    assert refined["distance_mm"] == pytest.approx(0.8, rel=1e-3)
    assert refined["mask_depth_factor"] == pytest.approx(1 / 0.9, rel=3e-3)
    assert refined["mask_shift_px"] == pytest.approx([-1, 2], abs=0.02)
    np.testing.assert_allclose(refined["frame_power"], FLICKER, atol=2e-3)
    assert errors(solution.field, TRUTH).mean() < 0.01
    assert solution.fit.warnings == []


def test_a_fraction_of_a_pixel_is_found():
    frames = frames_of(TRUTH, replace(PROBLEM, mask_shift_px=(0.33, -0.62)))
    fit = solve(replace(PROBLEM, frames=frames), Settings(refine=True), threads=1).fit
    assert fit.refined["mask_shift_px"] == pytest.approx([0.33, -0.62], abs=0.04)


def test_a_tilted_object_is_not_taken_for_shifted_masks():
    def wedge(nm, shape, rng):
        return small_object(nm, shape, rng) * np.exp(0.3j * np.arange(shape[1]))

    problem, truth = planted(wedge, shape=(64, 64), distance_mm=0.8)
    solution = solve(problem, Settings(refine=True), threads=1)
    assert errors(solution.field, truth).mean() < 0.01


def test_without_masks_only_the_power_is_refined():
    problem = replace(PROBLEM, mask_phase_rad=None, distance_mm=np.linspace(0.3, 1.5, 12))
    problem = replace(problem, frames=frames_of(TRUTH, problem) * FLICKER[:, None, None])
    refined = solve(problem, Settings(refine=True, iterations=4), threads=1).fit.refined
    assert list(refined) == ["frame_power"]
    np.testing.assert_allclose(refined["frame_power"], FLICKER, atol=5e-3)


def on_a_clear_slide(nm, shape, rng):
    down, across = np.indices(shape) - np.reshape(shape, (2, 1, 1)) / 2
    inside = 1 / (1 + np.exp(np.hypot(down - 6, across + 9) - 20))
    path = (2 * blobs(shape, 3, rng) + 0.3j * blobs(shape, 2, rng)) * inside
    return np.exp(1j * path * (nm[0] / nm)[:, None, None])


def askew(shift_px=(0, 0), degrees=0.0, magnification=1.0, blur=1.3, scene=on_a_clear_slide):
    """By default with masks as smooth as an SLM's."""
    problem = planted(bands=2, masks=8, shape=(80, 80), margin=24, distance_mm=1.0)[0]
    rng = np.random.default_rng(0)
    field = scene(problem.wavelengths_nm, (128, 128), rng)
    masks = ndimage.gaussian_filter(rng.standard_normal((8, 128, 128)), (0, blur, blur))
    masks *= 1.4 / masks.std()
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    back = np.array([[cos, sin], [-sin, cos]]) / magnification
    shown = [ndimage.affine_transform(m, back, 63.5 - back @ [63.5, 63.5], order=5) for m in masks]
    moved = np.fft.ifft2(ndimage.fourier_shift(np.fft.fft2(field), (0, *np.negative(shift_px))))
    clean = frames_of(moved, replace(problem, mask_phase_rad=shown, mask_shift_px=shift_px))
    frames = clean + rng.normal(0, 0.01 * clean.mean(), clean.shape)
    return replace(problem, frames=frames, mask_phase_rad=masks), centre(field, (80, 80))


# The scan finds a large warp; Newton's method and the background find a small one.
@pytest.mark.parametrize(("degrees", "magnification"), [(0.1, 1.002), (1.2, 1.015)])
@pytest.mark.slow
def test_smooth_masks_are_registered_by_the_clear_background(degrees, magnification):
    shift_px = (1.6, -0.3)
    problem, truth = askew(shift_px, degrees, magnification)
    solution = solve(problem, Settings(refine=True), threads=1)
    refined = solution.fit.refined
    assert refined["mask_shift_px"] == pytest.approx(shift_px, abs=0.02)
    assert refined["mask_rotation_deg"] == pytest.approx(degrees, abs=0.01)
    assert refined["mask_magnification"] == pytest.approx(magnification, abs=5e-4)
    assert errors(solution.field, truth, edge=12).mean() < 0.012
    assert solution.fit.warnings == []


def test_a_window_of_warped_masks_is_that_part_of_the_whole():
    masks = np.random.default_rng(0).random((2, 70, 90))
    warped = Warped(masks, 1.02 * np.exp(0.05j), 30 + 41j)
    np.testing.assert_allclose(
        warped[1:2, 25:40, 60:90], warped[:, :, :][1:, 25:40, 60:], atol=1e-5
    )
    quarter = Warped(masks[:, :, :70], 1j, 34.5 + 34.5j)[:, :, :]
    np.testing.assert_allclose(quarter, np.rot90(masks[:, :, :70], axes=(1, 2)), atol=1e-5)

"""From coarse to fine, in the grid and in wavelength."""

import copy
import json
import re
from dataclasses import fields, replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from reconstruct.auto import coarse_start, cost, nodes
from reconstruct.auto.warnings import SHORT_OF_MEMORY
from reconstruct.backends.choice import open_model
from reconstruct.methods import solve, surveyed
from reconstruct.monitor import Monitor
from reconstruct.numerics.box import Box
from reconstruct.physics.band_limit import band_limited
from reconstruct.physics.coarse_grid import coarsened, on_fine_grid
from reconstruct.physics.noise import Noise
from reconstruct.physics.wavelengths import modelled, polynomial_mixing, some_bands
from reconstruct.problem import AXES, Problem
from reconstruct.settings import Settings
from tests.reconstruct.auto.test_solve import Keeper
from tests.reconstruct.reference import blobs, errors, planted, small_object, thin_object
from tests.reconstruct.test_forward_model import noise, random_problem


@cache
def white_light(scene=thin_object):
    """The problem, and the truth on the sensor. Its masks are an SLM's hills."""
    rng, whole = np.random.default_rng(0), (120, 128)
    problem = planted(shape=(4, 4), bands=30, masks=16, distance_mm=2.0)[0]
    hills = np.array([blobs(whole, 4, rng) for _ in range(16)])
    problem = replace(problem, frames=np.ones((16, 65, 72)), mask_phase_rad=16 * hills)
    field = scene(problem.wavelengths_nm, whole, rng)
    frames = open_model(replace(problem, periodic=True)).predict(field.astype(np.complex64))
    photons = 4000 * frames.mean() / np.mean(frames**2)
    frames = rng.poisson(photons * frames) / photons
    return replace(problem, frames=frames, periodic=False), field[:, 27:92, 28:100]


@pytest.fixture(autouse=True)
def few_solved(monkeypatch):
    """So that a small problem is solved as white light on a real bench is."""
    monkeypatch.setattr(nodes, "LEAST_SOLVED", 7)
    monkeypatch.setattr(nodes, "NODES_PER_COMPONENT", 2)


def test_every_array_of_a_problem_declares_its_axes():
    # From NumPy 2.5, the type goes by its alias, NDArray.
    arrays = {f.name for f in fields(Problem) if re.search("ndarray|NDArray|Stack", str(f.type))}
    assert arrays == set(AXES)


def test_whatever_has_a_value_for_each_band_is_sorted_with_the_bands():
    problem = replace(random_problem(np.random.default_rng(0), (9, 14), bands=3), beam=None)
    problem = replace(problem, wavelengths_nm=np.array([600.0, 400, 500]))
    ordered = modelled(problem, 3)
    for name, axes in AXES.items():
        if "band" in axes and (values := getattr(problem, name)) is not None:
            expected = values.take([1, 2, 0], axes.index("band"))
            np.testing.assert_allclose(getattr(ordered, name), expected)


@given(st.integers(0, 1000), st.integers(2, 16), st.integers(17, 50))
def test_mixing_carries_a_polynomial_and_its_power_to_more_nodes(seed, few, many):
    rng, problem = np.random.default_rng(seed), planted(bands=60, masks=1, shape=(4, 4))[0]
    problem = replace(problem, source_power=0.01 + rng.random(60) * np.hanning(60))
    old, new = modelled(problem, few), modelled(problem, many)
    curve = np.polynomial.Legendre(rng.normal(size=few), problem.wavelengths_nm[[0, -1]])
    before, after = (np.sqrt(p.source_power) * curve(p.wavelengths_nm) for p in (old, new))
    np.testing.assert_allclose(polynomial_mixing(old, new) @ before, after, atol=1e-4)
    assert np.linalg.norm(before) == pytest.approx(np.linalg.norm(after))


@pytest.mark.parametrize("backend", ["fused", "numpy"])
@pytest.mark.parametrize("stepping", [False, True])
def test_a_model_solved_at_few_nodes_has_the_full_one_s_frames_and_gradient(backend, stepping):
    rng = np.random.default_rng(0)
    full = random_problem(rng, (9, 14), frames=3, bands=7)
    model, plain = nodes.model_at(full, nodes.Nodes(3, 7), backend, 2, False), open_model(full)
    mixing, box = polynomial_mixing(model.problem, full), Box(1, 2, 11, 13)
    light, step = noise(rng, 3, *box.shape), np.full(box.shape, 0.05, "f4") if stepping else None
    given = (Noise(0.3, 0.7), np.zeros((3, 2, 2), np.uint8), np.zeros((3, 1), int), box, None, step)
    ours, theirs = model.loss(light, *given), plain.loss(np.tensordot(mixing, light, 1), *given)
    expected = np.tensordot(mixing.T, theirs.gradient, 1)
    np.testing.assert_allclose(ours.sums, theirs.sums, rtol=1e-4)
    assert np.linalg.norm(ours.gradient - expected) < 1e-4 * np.linalg.norm(expected)

    frame = model.predict(light, box, [1])[0]
    np.testing.assert_allclose(model.band_frames(light, box, 1, 1).sum(0), frame, atol=1e-4)
    brighter = model.adjusted(frame_power=model.problem.frame_power + np.array([0, 0.5, 0]))
    steady = model.adjusted(frame_power=None).band_frames(light, box, 1, 1)
    np.testing.assert_allclose(
        brighter.predict(light, box, [1])[0] - frame, steady[1] / 2, atol=1e-4
    )


@pytest.mark.parametrize("shape", [(64, 64), (45, 70)])
@pytest.mark.parametrize("fine", [1, 2])
def test_the_coarse_grid_gives_the_binned_frames_of_smooth_light(shape, fine):
    rng = np.random.default_rng(0)
    problem = random_problem(rng, shape, extra=40, fine=fine)

    def smooth(stack):
        blurred = ndimage.gaussian_filter(stack - stack.mean(), (0, 7 * fine, 7 * fine))
        return blurred / blurred.std()

    problem = replace(
        problem,
        distance_mm=np.full(2, 1.0),
        mask_phase_rad=np.angle(np.exp(1.5j * smooth(problem.mask_phase_rad))),  # wrapped
        mask_phase_scale=np.ones(2),
        mask_amplitude=1 + 0.1 * smooth(problem.mask_amplitude),
        beam=1 + 0.1 * smooth(problem.beam),
    )
    small, grid = coarsened(problem)
    coarse, whole = band_limited(open_model(small, grid=grid)), band_limited(open_model(problem))
    light = 1 + 3 * ndimage.gaussian_filter(
        noise(rng, 2, *coarse.grid.shape), (0, 4, 4), mode="wrap"
    )
    frames = whole.predict(on_fine_grid(light, coarse.grid, problem, whole.grid))
    binned = coarsened(replace(problem, frames=frames))[0].frames[:, :, :]
    assert np.std(coarse.predict(light) - binned) < 0.04 * np.std(binned)
    assert small.valid[:, :, :].mean() == pytest.approx(0.9**4, abs=0.04)


def test_only_a_continuum_behind_smooth_masks_takes_the_coarse_grid():
    white = white_light()[0]
    sharp = replace(white, mask_phase_rad=np.random.default_rng(0).uniform(0, 6, (16, 120, 128)))
    problems = [
        surveyed(p, Settings()) for p in (white, sharp, some_bands(white, np.arange(3) * 9))
    ]
    assert [coarse_start.suits_coarse_grid(modelled(p)) for p in problems] == [True, False, False]


@pytest.mark.parametrize("scene", [thin_object, small_object], ids=["bright", "dark"])
@pytest.mark.slow
def test_going_from_coarse_to_fine_loses_nothing(monkeypatch, scene):
    problem, truth = white_light(scene)
    found = solve(problem, Settings(), threads=1)
    monkeypatch.setattr(nodes, "LEAST_SOLVED", 99)
    plain = solve(problem, Settings(), threads=1)
    assert ("coarse_start" in found.fit.chosen) == (scene is thin_object)
    assert "coarse_start" not in plain.fit.chosen
    assert errors(found.field, truth, 12).mean() < 1.05 * errors(plain.field, truth, 12).mean()
    assert len(found.fit.warnings) <= len(plain.fit.warnings)
    assert "frame_glow" not in found.fit.refined and found.fit.chosen["expected_error"] < 0.06


@pytest.mark.slow
def test_a_changed_depth_is_found_after_the_coarse_grid_too():
    problem, truth = white_light()
    warm = replace(problem, mask_phase_scale=problem.mask_phase_scale / 0.96)
    steady, found = (solve(each, Settings(), threads=1) for each in (problem, warm))
    assert found.fit.chosen["coarse_start"] and steady.fit.refined == {}
    assert np.mean(found.fit.refined["frame_depth"]) == pytest.approx(0.96, abs=0.003)
    assert errors(found.field, truth, 12).mean() < 1.2 * errors(steady.field, truth, 12).mean()


@pytest.mark.slow
def test_a_fit_from_the_coarse_grid_resumes_to_the_very_same_result():
    problem, keeper, settings = white_light()[0], Keeper(), Settings(iterations=8)
    unbroken = solve(problem, settings, keeper, threads=2)
    chosen = unbroken.fit.chosen
    assert chosen["coarse_start"]
    assert chosen["solved_wavelengths"] < chosen["modelled_wavelengths"]
    for state in keeper.states[:3]:
        json.dumps({k: v for k, v in state.items() if not isinstance(v, np.ndarray)})
        resumed = solve(problem, settings, Keeper(copy.deepcopy(state)), threads=2)
        np.testing.assert_array_equal(resumed.field, unbroken.field)


def test_drift_and_flicker_are_followed_from_the_coarse_grid_on():
    (problem, truth), rng = white_light(), np.random.default_rng(2)
    power, shift = 1 + 0.04 * rng.standard_normal(16), np.linspace(-0.4, 0.4, 16)
    moved = [
        ndimage.shift(f, (0, x), mode="nearest") for f, x in zip(problem.frames, shift, strict=True)
    ]
    unsteady = replace(problem, frames=np.array(moved) * power[:, None, None])
    found = solve(unsteady, Settings(), threads=1)
    assert errors(found.field, truth, 12).mean() < 0.021
    np.testing.assert_allclose(found.fit.refined["frame_power"], power / power.mean(), atol=0.004)
    np.testing.assert_allclose(
        np.array(found.fit.refined["frame_shift_px"])[:, 1], shift, atol=0.04
    )


@pytest.mark.parametrize("room", [True, False])
def test_an_object_that_needs_more_nodes_gets_them_or_is_warned_of(monkeypatch, room):
    monkeypatch.setattr(nodes, "NODES_PER_COMPONENT", 100)
    full, monitor = modelled(surveyed(white_light()[0], Settings())), Monitor()
    first = nodes.first_nodes(full)
    monitor.allowed_bytes = cost.descent_bytes(full, first, "fused", 1, False) * (1 + room)
    fit = solve(white_light()[0], Settings(iterations=4), monitor, threads=1).fit
    assert (fit.chosen["solved_wavelengths"] > first.solved) == room
    assert (SHORT_OF_MEMORY in fit.warnings) != room

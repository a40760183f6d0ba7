import json
import tracemalloc
from dataclasses import asdict, replace

import numpy as np
import pytest
from scipy import ndimage

from hsphr.jobs.refined_words import refined_lines
from reconstruct.methods import memory_bytes, solve
from reconstruct.numerics.resampling import moved, moved_adjoint
from reconstruct.refining.stack_alignment import with_stack_shifts
from reconstruct.refining.tracking import Tracker
from reconstruct.settings import Settings
from tests.reconstruct.auto.test_solve import Keeper
from tests.reconstruct.reference import (
    blobs,
    centre,
    errors,
    frames_of,
    planted,
    small_object,
    thin_object,
)


def solved(problem, monitor=None, stream=False, **settings):
    return solve(problem, Settings(**settings), monitor, threads=1, stream=stream)


def unsteady_frames(field, problem, shifts, power):
    def frame(t):
        masks = problem.mask_phase_rad
        one = replace(
            problem,
            frames=problem.frames[t : t + 1],
            mask_phase_rad=None if masks is None else masks[t : t + 1],
            distance_mm=problem.distance_mm[t : t + 1],
            source_power=problem.source_power * power[t],
            mask_shift_px=shifts[t],
        )
        return frames_of(field, one)[0]

    clean = np.array([frame(t) for t in range(problem.frame_count)])
    return clean + np.random.default_rng(1).normal(0, 0.005 * clean.mean(), clean.shape)


def unsteady(drift_px=0.3, flicker=0.02, **how):
    problem, truth = planted(**how)
    count, bands = problem.frame_count, problem.band_count
    shifts = drift_px * np.outer(np.linspace(-0.5, 0.5, count), (0.6, -0.8))
    power = 1 + flicker * np.random.default_rng(2).standard_normal((count, bands))
    power /= power.mean(0)
    frames = unsteady_frames(truth, problem, shifts, power)
    return replace(problem, frames=frames), truth, shifts, power


def focus_series(shifts, seed=0, size=96):
    rng, nm = np.random.default_rng(seed), np.array([450.0])
    shape = (size + 64, size + 64)
    field = ((0.5 + 0.5 * blobs(shape, 1, rng)) * np.exp(1j * blobs(shape, 1.5, rng)))[None]
    problem = planted(bands=1, masks=len(shifts), shape=(size, size))[0]
    distances = np.array([0.3, 0.45, 0.7, 1.0])[: len(shifts)]
    problem = replace(problem, mask_phase_rad=None, distance_mm=distances, periodic=False)
    frames = unsteady_frames(field, replace(problem, wavelengths_nm=nm), shifts, np.ones(4))
    return replace(problem, frames=frames), centre(field, (size, size))


def test_drift_and_each_lines_power_are_found_in_every_frame():
    problem, truth, shifts, power = unsteady()
    solution = solved(problem)
    refined = solution.fit.refined
    np.testing.assert_allclose(refined["frame_shift_px"], shifts, atol=0.003)
    np.testing.assert_allclose(refined["band_power"], power, atol=0.003)
    np.testing.assert_allclose(refined["frame_power"], power.mean(1), atol=0.001)
    assert errors(solution.field, truth).mean() < 0.005
    assert solution.fit.held_out_misfit < 1.4
    assert solution.fit.warnings == []
    json.dumps(asdict(solution.fit), allow_nan=False)


def test_one_dim_frame_is_found_and_nothing_else():
    problem, truth = planted()
    problem.frames[3] *= 0.8
    solution = solved(problem)
    assert list(solution.fit.refined) == ["frame_power"]
    assert errors(solution.field, truth * np.sqrt(1 - 0.2 / 12)).mean() < 0.005


def test_a_continuum_that_flickers():
    problem, truth, shifts, _ = unsteady(bands=30, flicker=0.05)
    solution = solved(problem)
    np.testing.assert_allclose(solution.fit.refined["frame_shift_px"], shifts, atol=0.005)
    assert errors(solution.field, truth).mean() < 0.015


@pytest.mark.parametrize("how", [{}, {"scene": small_object, "masks": 4}, {"photons": 100}])
def test_a_steady_bench_is_left_exactly_alone(how, monkeypatch):
    problem = planted(**{"scene": thin_object} | how)[0]
    tracked = solved(problem)
    monkeypatch.setattr(Tracker, "follow", lambda self, model, *_: model)
    np.testing.assert_array_equal(tracked.field, solved(problem).field)
    assert tracked.fit.refined == {}


@pytest.mark.slow
def test_tracking_resumes_and_streams_to_the_same_bits():
    problem, keeper = unsteady(bands=2, masks=6, shape=(32, 32))[0], Keeper()
    unbroken = solved(problem, keeper, iterations=60)
    assert "frame_shift_px" in unbroken.fit.refined
    for state in keeper.states:
        state["tracker"] = json.loads(json.dumps(state["tracker"]))
        resumed = solved(problem, Keeper(state), stream=True, iterations=60)
        np.testing.assert_array_equal(resumed.field, unbroken.field)
        assert resumed.fit == unbroken.fit


SHIFTS = np.array([(7.3, -4.6), (-9.1, 2.2), (0.4, 11.5), (1.4, -9.1)])


def test_a_focus_series_that_wanders_by_many_pixels():
    problem, truth = focus_series(SHIFTS)
    solution = solved(problem, iterations=80)
    np.testing.assert_allclose(solution.fit.refined["frame_shift_px"], SHIFTS, atol=0.05)
    assert errors(solution.field, truth, edge=24).mean() < 0.1


@pytest.mark.parametrize("seed", range(4))
def test_a_stack_is_aligned_only_if_it_moved(seed):
    steady, moved = (focus_series(factor * SHIFTS, seed)[0] for factor in (0, 1))
    assert not with_stack_shifts(steady).frame_shift_px.any()
    np.testing.assert_allclose(with_stack_shifts(moved).frame_shift_px, SHIFTS, atol=0.1)


@pytest.mark.slow
def test_tracking_stays_within_the_stated_memory():
    """On a grid that the transforms must embed, each frame has a transfer function of its own."""
    problem = unsteady(0.8, 0.2, shape=(90, 94))[0]
    settings = Settings(iterations=12)
    solved(unsteady(shape=(16, 16))[0], iterations=12)  # compiling takes memory too
    tracemalloc.start()
    refined = solve(problem, settings, threads=1).fit.refined
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "frame_shift_px" in refined
    assert peak < memory_bytes(problem, settings, 1)


T, ROWS = 12, np.linspace(-1, 1, 48)[:, None]
DRAWS = np.random.default_rng(3).uniform(-1, 1, (T, 1, 1))
RIPPLE = np.sin(4 * ROWS + np.pi * DRAWS)


def at_depth(field, problem, depth):
    return frames_of(field, replace(problem, mask_phase_scale=depth * problem.mask_phase_scale))


def rolling(field, problem, clean):
    return clean + RIPPLE * (at_depth(field, problem, 1.02) - at_depth(field, problem, 0.98)) / 2


def shaken(field, problem, clean):
    variance = 0.02 * (1 + DRAWS)
    return clean + variance / 2 * ndimage.laplace(clean, mode="wrap", axes=(1, 2))


def creeping(field, problem, clean):
    spectrum, times = np.fft.fft2(field), np.linspace(-0.5, 0.5, T)
    fields = (np.fft.ifft2(ndimage.fourier_shift(spectrum, (0, 0.6 * t, 0.8 * t))) for t in times)
    return np.array([frames_of(each, problem)[t] for t, each in enumerate(fields)])


def row_noise(field, problem, clean):
    return clean + 0.02 * clean.mean() * np.random.default_rng(4).standard_normal((T, 48, 1))


def flawed(flaw, **how):
    problem, truth = planted(**{"bands": 2} | how)
    clean = frames_of(truth, problem)
    return replace(problem, frames=problem.frames - clean + flaw(truth, problem, clean)), truth


# What the frames become, what must be recorded of that, and the cause that is to be named.
FLAWS = {
    "warm panel": (lambda f, p, _: at_depth(f, p, 0.96), "frame_depth", 0.96, 0.001, "temperature"),
    "rolling shutter": (rolling, "row_depth_rms", 0.014, 0.001, "SLM's flicker under"),
    "pulsed source": (
        lambda f, p, clean: clean * (1 + 0.03 * RIPPLE), "row_power_rms", 0.021, 0.002, "source's",
    ),
    "row noise": (row_noise, "row_offset_rms", 0.02, 0.002, "row noise"),
    "room light": (
        lambda f, p, clean: clean + 0.03 * clean.mean() * (1 + DRAWS) * (1 + 0.4 * ROWS.T),
        "frame_glow", 0.03 * (1 + DRAWS.ravel()), 0.003, "room light",
    ),
    "shake": (shaken, "frame_blur_px2", 0.02 * (1 + DRAWS.ravel()), 0.002, "vibration"),
    "creep": (creeping, "object_motion_px", 1.0, 0.15, "middle frame"),
}  # fmt: skip


@pytest.mark.parametrize("name", FLAWS)
def test_what_varies_or_has_changed_is_found_mended_and_named(name):
    flaw, key, size, tolerance, cause = FLAWS[name]
    problem, truth = flawed(flaw)
    solution = solved(problem)
    np.testing.assert_allclose(solution.fit.refined[key], size, atol=tolerance)
    assert errors(solution.field, truth).mean() < 0.005
    assert solution.fit.warnings == []
    assert any(cause in line for line in refined_lines(solution.fit.refined))
    json.dumps(asdict(solution.fit), allow_nan=False)


@pytest.mark.slow
def test_rows_that_get_no_light_are_given_no_depth():
    problem, truth = flawed(rolling, scene=small_object, sigma=0.002)
    solution = solved(problem)
    assert solution.fit.refined["row_depth_rms"] < 0.016
    assert errors(solution.field, truth).mean() < 0.005


@pytest.mark.slow
def test_rows_and_motion_resume_to_the_same_bits():
    problem = flawed(lambda f, p, clean: row_noise(f, p, creeping(f, p, clean)))[0]
    keeper = Keeper()
    unbroken = solved(problem, keeper, iterations=20)
    assert {"object_motion_px", "row_offset_rms"} <= set(unbroken.fit.refined)
    for state in keeper.states:
        state["tracker"] = json.loads(json.dumps(state["tracker"]))
        resumed = solved(problem, Keeper(state), stream=True, iterations=20)
        np.testing.assert_array_equal(resumed.field, unbroken.field)


def test_a_varying_shift_moves_each_part_and_has_the_right_adjoint():
    rng = np.random.default_rng(0)
    one, other = rng.standard_normal((2, 2, 9, 12, 2), np.float32).view(np.complex64)[..., 0]
    shift, back = rng.uniform(-3, 3, (2, 9, 12)).astype(np.float32), np.zeros_like(one)
    moved_adjoint(other, shift, back)
    assert np.vdot(other, moved(one, shift)) == pytest.approx(np.vdot(back, one), rel=1e-4)
    y, x = np.indices((9, 12))
    found = moved((y**2 + 1j * x)[None].astype(np.complex64), shift / 3)[0]
    wanted = (y - shift[0] / 3) ** 2 + 1j * (x - shift[1] / 3)
    np.testing.assert_allclose(found[2:-3, 2:-3], wanted[2:-3, 2:-3], atol=1e-4)

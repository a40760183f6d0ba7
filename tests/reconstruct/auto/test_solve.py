import copy
import json
import tracemalloc
from dataclasses import asdict, replace

import numpy as np
import pytest

from reconstruct.auto import incremental
from reconstruct.methods import memory_bytes, solve
from reconstruct.monitor import Monitor
from reconstruct.physics.wavelengths import modelled
from reconstruct.settings import Settings
from tests.reconstruct.reference import (
    blobs,
    errors,
    frames_of,
    planted,
    small_object,
    thin_object,
    unrelated_bands,
)


def solved(problem, monitor=None, **settings):
    return solve(problem, Settings(**settings), monitor, threads=1)


@pytest.mark.parametrize("power", [1e-12, 1.0, 1e9])
def test_an_object_and_the_noise_are_found_at_any_brightness(power):
    problem, truth = planted(power=power)
    solution = solved(problem)
    fit, sigma = solution.fit, 0.005 * np.sqrt(np.mean(problem.frames**2))
    error = errors(solution.field, truth).mean()
    assert error < 0.005
    assert (fit.warnings, fit.converged, fit.chosen["noise"]) == ([], True, "gaussian")
    assert fit.chosen["noise_sigma"] == pytest.approx(sigma, rel=0.15)
    assert 0.3 * error < fit.chosen["expected_error"] < 3 * error
    assert 0.8 < fit.misfit < fit.held_out_misfit < 1.4
    assert np.std(solution.measured - solution.predicted) == pytest.approx(sigma, rel=0.2)
    json.dumps(asdict(fit), allow_nan=False)


def test_shot_noise_is_told_from_read_noise():
    problem, truth = planted(photons=300)
    solution = solved(problem)
    assert errors(solution.field, truth).mean() < 0.03
    assert solution.fit.chosen["noise"] == "poisson"
    assert solution.fit.chosen["photons_per_count"] == pytest.approx(300, rel=0.2)


def test_an_odd_rectangle_that_extends_past_the_sensor():
    problem, truth = planted(shape=(45, 59), margin=30, sigma=0.01)
    solution = solved(problem)
    assert errors(solution.field, truth, edge=10).mean() < 0.02
    assert solution.fit.warnings == []
    assert not solution.fit.chosen["dark_surround"]


def test_a_bright_field_needs_few_passes_and_knows_each_band_s_error():
    problem, truth = planted(
        shape=(64, 64), margin=16, masks=16, sigma=0.03, power=np.array([1, 1, 0.1])
    )
    solution = solved(problem)
    found, expected = (
        errors(solution.field, truth, 10),
        solution.fit.chosen["expected_error_by_band"],
    )
    assert solution.fit.converged
    assert len(solution.fit.history) <= 24
    assert found.mean() < 0.02
    assert np.argmax(expected) == np.argmax(found) == 2
    assert (np.abs(np.log(expected / found)) < np.log(2.5)).all()


def test_steps_that_are_too_long_are_taken_back(monkeypatch):
    monkeypatch.setattr(incremental, "RELAXATION", 30)
    problem, truth = planted()
    assert errors(solved(problem).field, truth).mean() < 0.005


def test_a_dark_surround_is_found():
    problem, truth = planted(small_object, shape=(64, 64), bands=6, masks=6)
    solution = solved(problem)
    assert solution.fit.chosen["dark_surround"]
    assert errors(solution.field, truth).mean() < 0.03


@pytest.mark.slow
def test_a_faint_speck_outside_the_object_is_not_taken_for_dark():
    def with_speck(nm, shape, rng):
        field = small_object(nm, shape, rng)
        field[:, 4:9, 5:10] = 0.03
        return field

    field = solved(planted(with_speck, shape=(64, 64), sigma=1e-3)[0]).field
    assert np.abs(field[:, 5:8, 6:9]).mean() == pytest.approx(0.03, rel=0.25)


def test_unrelated_bands_survive_the_spectral_prior():
    problem, truth = planted(unrelated_bands, bands=4, masks=16)
    solution = solved(problem)
    assert errors(solution.field, truth).max() < 0.015
    assert solution.fit.chosen["rank"] == 4


@pytest.mark.slow
def test_a_plateau_is_not_taken_for_convergence():
    problem, truth = planted(unrelated_bands, bands=6, masks=8)
    assert errors(solved(problem).field, truth).mean() < 0.03


def test_a_narrow_absorption_line_survives():
    def stained(nm, shape, rng):
        field = thin_object(nm, shape, rng)
        field[2] *= 1 - 0.7 * blobs(shape, 3, rng)
        return field

    problem, truth = planted(stained, bands=5, masks=14, distance_mm=1.0)
    assert errors(solved(problem).field, truth).max() < 0.02


def test_a_continuum_is_solved_at_few_wavelengths_and_reported_at_all():
    problem, truth = planted(bands=50, power=0.2 + np.hanning(50))
    solution = solved(problem)
    assert solution.fit.chosen["modelled_wavelengths"] < 12
    assert errors(solution.field, truth).mean() < 0.015


def test_bands_come_back_in_the_order_given():
    problem, truth = planted(unrelated_bands, power=np.array([1, 2, 0.5]))
    names = ("wavelengths_nm", "source_power", "mask_phase_scale")
    shuffled = replace(problem, **{name: getattr(problem, name)[[2, 0, 1]] for name in names})
    assert errors(solved(shuffled).field, truth[[2, 0, 1]]).max() < 0.02


def test_pixels_marked_as_bad_are_left_out():
    problem, truth = planted()
    valid = np.random.default_rng(0).random(problem.frames.shape) > 0.05
    spoiled = replace(problem, frames=np.where(valid, problem.frames, 1e4), valid=valid)
    assert errors(solved(spoiled).field, truth).mean() < 0.006


def test_a_focus_series_needs_no_mask():
    problem, truth = planted(bands=1, masks=4)
    problem = replace(problem, mask_phase_rad=None, distance_mm=np.array([0.3, 0.7, 1.5, 3.0]))
    problem = replace(problem, frames=frames_of(truth, problem))
    assert errors(solved(problem).field, truth).mean() < 0.01


@pytest.mark.parametrize("shape", [(4, 4), (5, 40)])
@pytest.mark.parametrize("masks", [1, 2])
def test_tiny_and_featureless_frames_give_finite_numbers(shape, masks):
    problem = planted(shape=shape, masks=masks)[0]
    flat = replace(problem, frames=np.ones_like(problem.frames), mask_phase_rad=None)
    for each in (problem, flat):
        solution = solved(each, iterations=60)
        assert np.isfinite(solution.field).all()
        json.dumps(asdict(solution.fit), allow_nan=False)


@pytest.mark.parametrize("limit", [1, 3, 7, 13])
def test_a_limit_on_iterations_holds_and_is_warned_of(limit):
    fit = solved(planted()[0], iterations=limit).fit
    assert (len(fit.history), fit.converged) == (limit, False)
    assert any("`iterations`" in warning for warning in fit.warnings)


@pytest.mark.slow
def test_too_few_masks_are_warned_of():
    fit = solved(planted(unrelated_bands, bands=6, masks=3)[0]).fit
    assert any("few masks" in warning for warning in fit.warnings)


@pytest.mark.parametrize(("sigma", "harms"), [(0.05, False), (0.2, True)])
def test_noise_beyond_the_cameras_own_shows_in_the_misfit_and_warns_if_it_harms(sigma, harms):
    problem, truth = planted(sigma=sigma)
    stated = (sigma / 5) ** 2 * np.mean(problem.frames**2)
    solution = solved(replace(problem, noise_read_variance=stated))
    assert solution.fit.misfit == pytest.approx(5, rel=0.15)
    assert (errors(solution.field, truth).mean() > 0.03) == harms
    assert any("times their noise" in warning for warning in solution.fit.warnings) == harms


@pytest.mark.slow
def test_masks_paired_with_the_wrong_frames_are_warned_of():
    problem = planted()[0]
    fit = solved(replace(problem, mask_phase_rad=problem.mask_phase_rad[::-1])).fit
    assert any("calibration" in warning for warning in fit.warnings)


def test_a_band_that_the_source_barely_has_is_warned_of():
    fit = solved(planted(power=np.array([1, 1, 0]))[0]).fit
    assert any("650 nm" in warning for warning in fit.warnings)


class Keeper(Monitor):
    def __init__(self, saved=None):
        self.saved, self.states = saved, []

    def restore(self):
        return self.saved

    def checkpoint(self, state):
        self.states.append(copy.deepcopy(state()))


@pytest.mark.parametrize(
    "case", [{"scene": small_object, "masks": 5}, {"shape": (24, 24), "sigma": 0.002}]
)
def test_every_checkpoint_resumes_to_the_very_same_result(case):
    problem, keeper = planted(bands=2, **case)[0], Keeper()
    unbroken = solved(problem, keeper)
    assert len(keeper.states) > 4
    for state in keeper.states:
        json.dumps({k: v for k, v in state.items() if not isinstance(v, np.ndarray)})
        resumed = solved(problem, Keeper(state))
        np.testing.assert_array_equal(resumed.field, unbroken.field)
        assert resumed.fit == unbroken.fit


@pytest.mark.parametrize("bands", [1, 6])
@pytest.mark.slow
def test_the_stated_memory_is_enough_and_not_much_more(bands):
    problem, settings = planted(shape=(320, 320), bands=bands, masks=2)[0], Settings(iterations=16)
    solved(planted(shape=(16, 16))[0], iterations=16)  # compiling takes memory too
    tracemalloc.start()
    solve(problem, settings, threads=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < memory_bytes(problem, settings, 2) < 1.8 * peak


def test_detail_whose_light_mostly_misses_the_sensor_is_not_left_to_incremental_passes():
    def last_round(distance_mm):
        problem = planted(bands=1, shape=(24, 24), margin=44, distance_mm=distance_mm, sigma=0.02)[
            0
        ]
        states, monitor = [], Monitor()
        monitor.checkpoint = lambda state: states.append("incremental" in state())
        solve(problem, Settings(), monitor, threads=1)
        return states[-1]

    assert (last_round(0.4), last_round(2.0)) == (True, False)


def wide_continuum(scene=thin_object, **noise):
    """Its finest fringe would need 15 nodes."""
    return planted(scene, shape=(32, 32), bands=40, masks=20, distance_mm=1.7, **noise)


@pytest.mark.slow
def test_a_continuum_gets_more_wavelengths_only_as_the_noise_lets_them_matter():
    counts = []
    for sigma, bound in ((0.3, 0.11), (0.002, 0.01)):
        (problem, truth), keeper = wide_continuum(sigma=sigma), Keeper()
        solution = solved(problem, keeper)
        assert errors(solution.field, truth).mean() < bound
        counts.append(solution.fit.chosen["modelled_wavelengths"])
    assert counts[0] < counts[1] == modelled(problem).band_count
    assert len(keeper.states[0]["light"]) < counts[1]
    np.testing.assert_array_equal(solved(problem, Keeper(keeper.states[0])).field, solution.field)


class Heir(Monitor):
    def __init__(self, earlier=None):
        self.earlier = earlier

    def earlier_fit(self):
        return copy.deepcopy(self.earlier)

    def keep_fit(self, state):
        self.kept = copy.deepcopy(state())


@pytest.mark.parametrize(("masks", "share_of_passes"), [(8, 0.7), (12, 1.0)])
def test_a_time_point_starts_from_the_last_only_if_the_scene_is_much_the_same(
    masks, share_of_passes
):
    """With 12 masks the fit is quick afresh too, so there is little to save."""

    def scene(change):
        return lambda nm, shape, rng: change(thin_object(nm, shape, rng))

    def grown(field):
        return field * np.exp(0.15j * blobs(field.shape[1:], 4, np.random.default_rng(1)))

    bench, first = {"shape": (48, 48), "masks": masks, "sigma": 0.02}, Heir()
    solved(planted(**bench)[0], first)
    problem, truth = planted(scene(grown), power=1.3, **bench)
    cold, warm = solved(problem), solved(problem, Heir(first.kept))
    assert warm.fit.chosen["warm_start"]
    assert len(warm.fit.history) < share_of_passes * len(cold.fit.history)
    assert errors(warm.field, truth).mean() < 1.1 * errors(cold.field, truth).mean()

    for other in (planted(scene(np.conj), **bench)[0], planted(**bench | {"shape": (32, 32)})[0]):
        after = solved(other, Heir(first.kept), iterations=4)
        assert "warm_start" not in after.fit.chosen
        np.testing.assert_array_equal(after.field, solved(other, iterations=4).field)


def test_read_noise_in_the_dark_is_never_taken_for_shot_noise():
    """That would give the darkest pixels all the weight, and wreck the first rounds."""
    keeper = Keeper()
    solved(
        planted(small_object, shape=(96, 96), sigma=0.1, distance_mm=0.3)[0], keeper, iterations=8
    )
    assert max(state["variance"] for state in keeper.states) < 0.4


def test_smooth_masks_do_not_flatten_a_stain_s_spectrum():
    rng, (y, x) = np.random.default_rng(0), np.ogrid[-40:40, -40:40]
    cell, absorbance = 1 / (1 + np.exp(np.hypot(y, x) - 11)), np.array([0.1, 0.4, 0.2, 0.1])
    problem = planted(shape=(80, 80), bands=4, masks=16, distance_mm=1.5)[0]
    truth = 10 ** (-absorbance[:, None, None] * cell / 2) * np.exp(1.5j * cell)
    smooth = np.array([blobs((80, 80), 3, rng) for _ in range(16)])
    problem = replace(problem, mask_phase_rad=14 * smooth)
    frames = frames_of(truth, problem)
    field = solved(replace(problem, frames=rng.poisson(3000 * frames) / 3000)).field
    found = -2 * np.log10(np.abs(field[:, cell > 0.5])).sum(1) / cell[cell > 0.5].sum()
    assert np.abs(found - absorbance).max() < 0.003

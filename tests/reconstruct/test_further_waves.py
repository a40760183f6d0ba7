from dataclasses import replace

import numpy as np
import pytest

from reconstruct.auto.nodes import Nodes, model_at
from reconstruct.backends.choice import open_model
from reconstruct.methods import solve
from reconstruct.physics.coarse_grid import coarsened
from reconstruct.physics.further_waves import FurtherWaves
from reconstruct.problem import FurtherWave
from reconstruct.settings import Settings
from tests.reconstruct.auto.test_solve import Keeper
from tests.reconstruct.reference import errors, frames_of, planted

WAVES = (FurtherWave(0.18, modulated=False), FurtherWave(0.05, extra_mm=0.3, shift_px=(2.0, -3.5)))


def further_frames(field, problem):
    flat = replace(problem, mask_phase_rad=0 * problem.mask_phase_rad, mask_leak=None)
    ghost = replace(problem, distance_mm=problem.distance_mm + 0.3, mask_shift_px=(2.0, -3.5))
    return 0.18 * frames_of(field, flat) + 0.05 * frames_of(field, ghost)


def with_waves(**how):
    problem, truth = planted(**how)
    frames = problem.frames + further_frames(truth, problem)
    return replace(problem, frames=frames, further_waves=WAVES), truth


@pytest.mark.parametrize("backend", ["fused", "numpy"])
def test_further_waves_and_the_gradient_through_them(backend):
    problem, truth = with_waves(masks=3, shape=(16, 24), mask_leak=np.array([0.1, 0.2j, 0]))
    model, frames = open_model(problem, backend), [0, 1, 2]
    waves, light = FurtherWaves(model), (truth / np.sqrt(model.unit)).astype(np.complex64)
    found = model.unit * waves.predict(light, None, frames)
    np.testing.assert_allclose(found, further_frames(truth, problem), atol=1e-4)

    def cost(at):
        return np.sum((model.predict(at) + waves.predict(at, None, frames)).astype(float) ** 2) / 2

    gradient = waves.whole_gradient(light, frames, lambda _, predicted: predicted)
    step = 0.003 * gradient / np.abs(gradient).max()
    rise = (cost(light + step) - cost(light - step)) / 2
    assert rise == pytest.approx(np.vdot(gradient, step).real, rel=1e-3)


def test_in_white_light_an_unmodulated_wave_sees_no_mask_at_any_node():
    problem = replace(planted(bands=12, masks=2, shape=(16, 16))[0], further_waves=WAVES[:1])
    model = model_at(problem, Nodes(4, 12), "fused", 1, False)
    image = FurtherWaves(model).predict(np.ones((4, 16, 16), np.complex64), None, [0])
    assert np.ptp(image) < 1e-4 * image.mean()


def test_on_the_coarse_grid_a_ghost_lies_where_it_did():
    assert coarsened(with_waves(shape=(16, 16))[0])[0].further_waves[1].shift_px == (1.0, -1.75)


def test_the_object_is_found_as_well_as_without_them():
    problem, truth = with_waves()
    solution = solve(problem, Settings(), threads=1)
    assert errors(solution.field, truth).mean() < 0.005
    assert (solution.fit.warnings, solution.fit.refined) == ([], {})


def test_the_published_method_allows_for_them():
    settings = Settings(method="hsphr", iterations=60, ccf=False)
    (plain, truth), problem = (
        planted(bands=1, shape=(24, 24)),
        with_waves(bands=1, shape=(24, 24))[0],
    )
    without, found = (errors(solve(p, settings, threads=1).field, truth) for p in (plain, problem))
    assert found < 1.3 * without


def test_a_fit_with_further_waves_resumes_and_streams_to_the_same_bits():
    problem, keeper = with_waves(bands=2, masks=6, shape=(24, 24))[0], Keeper()
    settings = Settings(iterations=12)
    unbroken = solve(problem, settings, keeper, threads=1)
    for state in keeper.states:
        resumed = solve(problem, settings, Keeper(state), threads=1, stream=True)
        np.testing.assert_array_equal(resumed.field, unbroken.field)

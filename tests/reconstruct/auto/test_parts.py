from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from reconstruct.auto.descent import Descent
from reconstruct.auto.misfit import Misfit
from reconstruct.auto.quasi_newton import Curvature, dot
from reconstruct.auto.wiener import noise_in
from reconstruct.backends.choice import open_model
from reconstruct.physics.noise import Noise
from reconstruct.physics.wavelengths import gauss_nodes, modelled
from reconstruct.settings import Settings
from tests.reconstruct.reference import planted


def random_light(rng, shape):
    return rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0].copy()


@pytest.mark.parametrize("noise", [Noise(1, 0), Noise(0.01, 0.99)])
@pytest.mark.parametrize("pixel_fill", [0, 1])
def test_the_gradient_is_the_slope_of_the_cost(noise, pixel_fill):
    problem, _ = planted(masks=3, shape=(19, 22), margin=6, pixel_fill=pixel_fill)
    misfit, rng = Misfit(open_model(problem), 0), np.random.default_rng(0)
    misfit.shape, box = noise, misfit.model.grid.field
    light = 0.5 * random_light(rng, (3, *box[2:]))
    gradient = misfit(light, box).gradient
    step = 1e-2 * (gradient / np.abs(gradient).max() + 0.1 * random_light(rng, light.shape))
    rise = misfit(light + step, box).cost - misfit(light - step, box).cost
    assert rise / 2 == pytest.approx(dot(gradient, step), rel=2e-3)


def test_a_frame_that_is_held_out_has_no_pull():
    problem, truth = planted(masks=12)
    spoiled = problem.frames.copy()
    spoiled[6] *= 2
    light = truth.astype(np.complex64)
    misfits = [Misfit(open_model(replace(problem, frames=f)), 0) for f in (problem.frames, spoiled)]
    first, second = (misfit(light, misfit.model.grid.field) for misfit in misfits)
    np.testing.assert_array_equal(first.gradient, second.gradient)
    assert first.held_variance != second.held_variance


@pytest.mark.parametrize("threads", [1, 2])
def test_the_learned_prior_and_its_preconditioner_are_symmetric_and_positive(threads):
    descent = Descent(open_model(planted(masks=2, shape=(96, 96))[0]), Settings(), threads)
    descent.round(2), descent.round(2)
    rng = np.random.default_rng(0)
    a, b = (random_light(rng, descent.light.shape) for _ in range(2))
    for operator in (descent.prior.gradient, descent.prior.precondition):
        size = dot(a, operator(a))
        assert size > 0
        assert dot(a, operator(b)) == pytest.approx(dot(b, operator(a)), abs=1e-5 * size)


def test_the_quasi_newton_direction_undoes_the_last_change_of_gradient():
    rng, curvature = np.random.default_rng(0), Curvature(3)
    stiffness = rng.uniform(1, 9, 50).astype(np.float32)
    for _ in range(5):
        step = random_light(rng, (50,))
        curvature.learn(step, stiffness * step)
    assert len(curvature.pairs) == 3
    np.testing.assert_allclose(curvature.direction(stiffness * step, np.copy), -step, atol=1e-5)


@given(st.integers(0, 999), st.integers(1, 12))
def test_gauss_nodes_keep_the_moments_of_the_spectrum(seed, count):
    points, weights = np.linspace(-1, 1, 60), np.random.default_rng(seed).random(60)
    nodes, node_weights = gauss_nodes(points, weights, count)
    for power in range(2 * count):
        assert node_weights @ nodes**power == pytest.approx(weights @ points**power, abs=1e-8)


def test_finer_samples_of_a_spectrum_add_no_work():
    counts = [modelled(planted(bands=n, masks=1, shape=(8, 8))[0]).band_count for n in (3, 40, 400)]
    assert counts[0] == 3
    assert counts[1] == counts[2] < 12


@pytest.mark.parametrize("threads", [1, 2])
def test_the_wiener_filter_takes_out_noise_and_leaves_fine_detail_where_there_is_some(threads):
    rng, x = np.random.default_rng(0), np.arange(128)
    clean = (1 + 0.3 * np.cos(0.8 * np.pi * x) * (abs(x - 40) < 16)) * np.ones((2, 96, 1))
    noise, sample = (0.02 * rng.normal(size=(2, 2, 96, 256))).astype("f4").view(np.complex64)
    light = (clean + noise).astype(np.complex64)
    removed, left = noise_in(light, sample, np.eye(2), threads)
    inner = np.s_[:, 16:-16, 16:-16]
    kept = np.linalg.norm((light - removed - clean)[inner]) / np.linalg.norm(noise[inner])
    assert kept < 0.55
    assert left == pytest.approx(kept**2, rel=0.2)

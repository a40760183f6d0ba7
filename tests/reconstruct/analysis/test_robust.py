import numpy as np
import pytest

from reconstruct.analysis.background.robust import Cutoffs, mode, robust_fit
from reconstruct.analysis.background.surfaces import quadratic_terms


@pytest.mark.parametrize("count", [500, 20_000])
def test_the_mode_is_a_minority_that_agrees_in_every_channel(count):
    rng = np.random.default_rng(0)
    values, level = rng.uniform(-3, 3, (3, count)), np.array([3.1, -1.0, 0.4])
    values[0, count // 2 :] = 1  # more pixels, which agree in one channel only
    values[:, : count // 5] = level[:, None] + rng.normal(0, 0.05, (3, count // 5))
    assert mode(values, np.ones(count), [0.1]) == pytest.approx(level, abs=0.015)
    wrapped = np.angle(mode(np.exp(1j * values), np.ones(count), [0.1]))
    assert wrapped == pytest.approx(level, abs=0.015)


def test_votes_outweigh_numbers():
    values, votes = np.repeat([[0.0, 1.0]], [90, 10], axis=1), np.repeat([1, 20], [90, 10])
    assert mode(values, votes, [0.1]) == pytest.approx([1])


@pytest.mark.parametrize("wrapped", [False, True])
def test_objects_do_not_move_the_fitted_surface(wrapped):
    rng, terms = np.random.default_rng(0), quadratic_terms((40, 50))
    true, covered = rng.normal(0, 0.05, (2, 6)), rng.random(2000) < 0.6
    values = true @ terms + rng.normal(0, 0.01, (2, 2000)) + covered * rng.uniform(0.5, 3, 2000)
    values += wrapped * 2 * np.pi * rng.integers(-2, 3, values.shape)
    fit = robust_fit(values, terms, Cutoffs(0.3, 0.02, 0.15), wrapped=wrapped)
    assert fit.coefficients == pytest.approx(true, abs=0.005)
    assert not fit.weights[covered].any()
    assert np.mean(fit.weights[~covered] > 0) > 0.98

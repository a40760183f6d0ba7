import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from reconstruct.published.proximity import gaussian_gain, poisson_gain


def power_of_ten(low, high):
    return st.floats(low, high).map(lambda exponent: 10.0**exponent)


def gain_of(operator, fields, measured, gamma, level):
    predicted = np.array([np.sum(np.abs(fields) ** 2)])
    return float(operator(predicted, np.array([measured]), gamma, level)[0])


def assert_minimises(loss, fields, gamma, gain, rng):
    """A general minimiser, free to move every band's real and imaginary part, does no better."""

    def criterion(parts):
        candidate = parts.view(complex)
        return (
            loss(np.sum(np.abs(candidate) ** 2)) + np.sum(np.abs(candidate - fields) ** 2) / gamma
        )

    starts = [fields.view(float), rng.standard_normal(2 * len(fields))]
    best = min((minimize(criterion, start, tol=1e-9) for start in starts), key=lambda r: r.fun)
    assert criterion((gain * fields).view(float)) <= best.fun + 1e-6 * (1 + abs(best.fun))
    np.testing.assert_allclose(gain * fields, best.x.view(complex), atol=2e-3)


def draw_fields(seed):
    rng = np.random.default_rng(seed)
    return rng.standard_normal(2 * rng.integers(1, 4)).view(complex), rng


@given(st.integers(0, 999), st.floats(-3, 20), power_of_ten(-2, 1), power_of_ten(-0.5, 0.5))
def test_gaussian_operator_agrees_with_a_numerical_minimiser(seed, measured, gamma, sigma):
    fields, rng = draw_fields(seed)
    gain = gain_of(gaussian_gain, fields, measured, gamma, sigma)
    assert_minimises(lambda x: (measured - x) ** 2 / sigma**2, fields, gamma, gain, rng)


@given(st.integers(0, 999), st.integers(0, 50), power_of_ten(-2, 1), power_of_ten(-1, 1))
def test_poisson_operator_agrees_with_a_numerical_minimiser(seed, counts, gamma, chi):
    fields, rng = draw_fields(seed)
    gain = gain_of(poisson_gain, fields, counts / chi, gamma, chi)
    assert_minimises(lambda x: chi * x - counts * np.log(chi * x), fields, gamma, gain, rng)


def test_gaussian_root_solves_the_corrected_cubic_over_many_decades():
    rng = np.random.default_rng(0)
    q, size = (10 ** rng.uniform(-12, 12, (2, 20_000))).astype(np.float32)
    measured = size * rng.choice(np.float32([-1, 1]), size.shape)
    for g in (1e-6, 1.0, 1e6):
        x = gaussian_gain(q, measured, g / 2, 1.0).astype(float) ** 2 * q
        slack = 1 - g * measured.astype(float)
        terms = np.array([g**2 * x**3, 2 * g * slack * x**2, slack**2 * x, -q])
        assert (np.abs(terms.sum(0)) <= 1e-6 * np.abs(terms).sum(0)).all()


@pytest.mark.parametrize("operator", [gaussian_gain, poisson_gain])
@pytest.mark.parametrize("gamma", [1e-20, 1.0, 1e20])
def test_zero_negative_and_huge_intensities_give_finite_fields(operator, gamma):
    sizes = np.float32([0, 1e-45, 1e-20, 0.5, 1, 1e20, 3e38])
    predicted, measured = np.meshgrid(sizes, np.concatenate([sizes, -sizes]))
    gain = operator(predicted, measured, gamma, 1.0)
    assert np.isfinite(gain * np.sqrt(predicted)).all()
    assert (gain >= 0).all()

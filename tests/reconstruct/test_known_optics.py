"""The forward model against what optics says of simple light."""

import numpy as np
import pytest
from scipy import ndimage

from reconstruct.backends.choice import open_model
from reconstruct.numerics.box import Box
from reconstruct.problem import Problem
from tests.reconstruct.reference import frames_of, planted
from tests.reconstruct.test_forward_model import noise


def unmasked(shape, distance_mm, periodic=False, **effects):
    one = np.ones(1)
    frames = np.ones((1, *shape))
    return Problem(frames, 500 * one, 2.0, distance_mm * one, one, None, one, periodic, **effects)


@pytest.mark.parametrize("fine", [1, 2])
def test_a_gaussian_beam_spreads_as_theory_says(fine):
    model, waist_um = open_model(unmasked((75, 90), 0.5, oversampling=fine)), 12.0

    def radius2(box, fine):
        y, x = box.axes(fine)
        return 4 * ((y[:, None] - 30) ** 2 + (x - 50) ** 2)

    whole = Box(
        *(value // fine for value in model.grid.field.moved(*-np.array(model.grid.sensor[:2])))
    )
    light = np.exp(-radius2(whole, fine) / waist_um**2)[None]
    width2 = waist_um**2 * (1 + (500 * 0.5 / (np.pi * waist_um**2)) ** 2)
    expected = waist_um**2 / width2 * np.exp(-2 * radius2(Box(0, 0, 75, 90), fine) / width2)
    expected = expected.reshape(75, fine, 90, fine).mean((1, 3))
    np.testing.assert_allclose(model.predict(light)[0], expected, atol=1e-3 * expected.max())
    at_pixels = np.exp(-radius2(Box(0, 0, 75, 90), 1) / waist_um**2)
    np.testing.assert_allclose(model.to_field(light)[0], at_pixels, atol=1e-4)


X = np.arange(64) - 32
SPOT = np.exp(-(X[:, None] ** 2 + X**2) / 60)[None]


@pytest.mark.parametrize(
    ("light", "effects", "moved_px"),
    [
        (SPOT * np.exp(2j * np.pi * 0.1 * X), {}, 0.1 * 0.5 * 500 / 2.0**2),
        (SPOT * np.exp(2j * np.pi * 0.1 * X), {"focal_shift_mm": np.array([-0.25])}, 3.125),
        (SPOT, {"band_shift_px": np.array([[0, 1.5]])}, 1.5),
        (SPOT, {"frame_shift_px": np.array([[0, -0.4]])}, -0.4),
    ],
)
def test_a_rising_phase_or_a_shift_sends_light_to_the_right(light, effects, moved_px):
    (frame,) = open_model(unmasked((64, 64), 0.5, periodic=True, **effects)).predict(light)
    assert frame.sum(0) @ X / frame.sum() == pytest.approx(moved_px, rel=0.01)


@pytest.mark.parametrize(("aperture", "passed"), [(0.033, 1), (0.03125, 0.25), (0.029, 0)])
def test_an_aperture_stops_steeper_rays(aperture, passed):
    tilted = np.exp(2j * np.pi * X / 8) * np.ones((1, 64, 1))  # a sine of 1 / 32
    model = open_model(unmasked((64, 64), 0.5, periodic=True, aperture=aperture))
    np.testing.assert_allclose(model.predict(tilted), passed, atol=1e-4)


@pytest.mark.parametrize("cycles", [1 / 16, 1 / 4, 3 / 8])
@pytest.mark.parametrize("sigma", [0, 0.3, 1.5])
def test_fringes_lose_the_contrast_that_full_pixels_and_a_wide_source_take(cycles, sigma):
    model = open_model(unmasked((64, 64), 0.5, True, pixel_fill=1.0, source_blur_px=sigma))
    fringes = np.cos(2 * np.pi * cycles * X) * np.ones((64, 1), np.float32)
    contrast = np.sinc(cycles) * np.exp(-2 * (np.pi * sigma * cycles) ** 2)
    found = model.read_out((1 + fringes).astype(np.float32))
    np.testing.assert_allclose(found, 1 + contrast * fringes, atol=0.015)


def test_light_from_beyond_the_sensor_reaches_it_and_none_wraps_round():
    problem, _ = planted(shape=(30, 37), margin=40, masks=2, distance_mm=0.5)
    problem.mask_phase_rad[:] = 3 * ndimage.gaussian_filter(problem.mask_phase_rad, (0, 2, 2))
    model, rng = open_model(problem), np.random.default_rng(2)
    field = ndimage.gaussian_filter(noise(rng, 3, 110, 117), (0, 1.5, 1.5)) + 1
    light = np.stack([model.grid.place(band, None) for band in field])
    expected = frames_of(field, problem)
    assert np.linalg.norm(model.predict(light) - expected) < 5e-3 * np.linalg.norm(expected)


def test_rays_that_would_cross_the_whole_grid_are_dropped_rather_than_aliased():
    model = open_model(unmasked((32, 32), 40.0))
    stripes = np.ones((1, *model.grid.shape)) * (-1.0) ** np.arange(model.grid.shape[1])
    assert model.predict(stripes).max() < 1e-9
    np.testing.assert_allclose(model.predict(np.abs(stripes)), 1, atol=1e-4)

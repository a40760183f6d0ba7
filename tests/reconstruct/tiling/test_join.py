import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from reconstruct.analysis.background.zero_phase import background_phase
from reconstruct.analysis.resolution import described_curve
from reconstruct.numerics.stacks import read_all
from reconstruct.solution import Fit
from reconstruct.tiling.combined_fit import combine_fits
from reconstruct.tiling.join import join
from reconstruct.tiling.layout import Axis, Layout, Span

SHAPE = (200, 230)
GUARD = 5


def layout_of(down, across):
    sides = zip(SHAPE, (down, across), strict=True)
    return Layout(*(Axis.split(Span(0, n), Span(0, n), count, GUARD) for n, count in sides))


def scene(rng):
    """Random, but for a clear band of background."""
    field = rng.uniform(0.3, 1, (2, *SHAPE)) * np.exp(2j * np.pi * rng.random((2, *SHAPE)))
    field[:, :40] = 1
    return field


def tiles_of(field, layout, rng):
    windows = map(layout.window, range(layout.count))
    return [
        field[:, slice(*rows), slice(*columns)] * np.exp(2j * np.pi * rng.random((2, 1, 1)))
        for rows, columns in windows
    ]


@given(st.integers(1, 3), st.integers(1, 4), st.integers(0, 99))
def test_tiles_with_any_phases_join_into_the_field(down, across, seed):
    rng, layout = np.random.default_rng(seed), layout_of(down, across)
    field = scene(rng)
    joined = join(layout, tiles_of(field, layout, rng))
    np.testing.assert_allclose(read_all(joined), field, atol=2e-3)
    np.testing.assert_array_equal(joined[1:2, 50:140, 7:99], read_all(joined)[1:2, 50:140, 7:99])
    assert joined.mismatch < 1e-6


def test_rubbish_beside_a_cut_is_not_used():
    rng, layout = np.random.default_rng(0), layout_of(1, 2)
    field = scene(rng)
    left, right = tiles_of(field, layout, rng)
    left[:, :, -(GUARD // 2) :] = right[:, :, : GUARD // 2] = 50
    np.testing.assert_allclose(read_all(join(layout, [left, right])), field, atol=2e-3)


def test_the_phase_is_carried_round_a_dark_seam():
    rng, layout = np.random.default_rng(1), layout_of(2, 2)
    field = scene(rng)
    field[:, :120, 90:140] = 0
    tiles = [
        tile + 0.002 * rng.standard_normal(tile.shape) for tile in tiles_of(field, layout, rng)
    ]
    np.testing.assert_allclose(read_all(join(layout, tiles)), field, atol=0.015)


def test_tiles_that_disagree_leave_no_step():
    layout = layout_of(1, 2)
    shape = (1, *layout.tile_shape)
    joined = read_all(join(layout, [np.full(shape, 1.0 + 0j), np.full(shape, 0.9j)]))
    assert abs(np.diff(joined, axis=2)).max() < 0.1 / 10
    assert abs(np.angle(joined)).max() < 1e-5


def test_a_field_with_no_light_stays_finite():
    layout = layout_of(2, 2)
    assert not read_all(join(layout, [np.zeros((1, *layout.tile_shape), complex)] * 4)).any()


@pytest.mark.parametrize("sign", [1, -1])
def test_the_background_is_found_beside_an_object_and_a_dark_surround(sign):
    rng = np.random.default_rng(0)
    field = np.zeros((3, 200, 200), complex)
    depth = np.where(rng.random((60, 60)) < 0.35, 0, rng.uniform(0.3, 2.5, (60, 60)))
    free = np.array([3.1, -2.0, 0.4])
    field[:, 70:130, 70:130] = np.exp(1j * (sign * depth + free[:, None, None]))
    field += 0.02 * (rng.standard_normal(field.shape) + 1j * rng.standard_normal(field.shape))
    assert abs(np.angle(np.exp(1j * (background_phase(field) - free)))).max() < 0.02


def test_the_fits_of_tiles_make_one_account():
    rng, layout = np.random.default_rng(0), layout_of(1, 3)
    fits = [
        Fit(history=[4, 1], misfit=1, converged=True, warnings=["Dim."]),
        Fit(history=[4], misfit=5, converged=False, warnings=["Dim.", "Misfit of 5."]),
        Fit(history=[4, 1], misfit=7, converged=True, warnings=["Dim.", "Misfit of 7."]),
    ]
    fit = combine_fits(fits, join(layout, tiles_of(scene(rng), layout, rng)))
    assert fit.misfit == pytest.approx(5)
    assert fit.history == pytest.approx([4, 6**0.5])
    assert fit.converged is False
    assert fit.warnings == [
        "Dim.",
        "In 2 of 3 tiles (the first at x 81-147, y 0-199): Misfit of 5.",
    ]


def test_the_error_and_the_resolution_are_those_of_all_tiles():
    layout, widths = layout_of(1, 3), [1.0, 2.0, 3.0]
    fits = [
        Fit({"expected_error": error} | described_curve(np.array(widths), np.array(contrast)))
        for error, contrast in ((0.07, [0, 0.3, 0.7]), (0.01, [0, 0.9, 1]), (0.05, [0, 0.3, 1]))
    ]
    tiles = [np.ones((1, *layout.tile_shape), np.complex64)] * 3
    chosen = combine_fits(fits, join(layout, tiles)).chosen
    assert (chosen["expected_error"], chosen["resolution_um"]) == pytest.approx((0.05, 2))


def test_a_tile_with_no_light_raises_no_alarm():
    rng, layout = np.random.default_rng(0), layout_of(1, 3)
    field = scene(rng)
    field[..., : layout.columns.windows[0].stop] *= 0.02
    fits = [
        Fit(misfit=9, converged=False, warnings=["Noise."]),
        *[Fit(misfit=1, converged=True)] * 2,
    ]
    fit = combine_fits(fits, join(layout, tiles_of(field, layout, rng)))
    assert (fit.misfit, fit.converged, fit.warnings) == (1, True, [])


def test_tiles_that_found_different_fields_are_warned_of():
    rng, layout = np.random.default_rng(0), layout_of(1, 2)
    tiles = [tiles_of(scene(rng), layout, rng)[index] for index in (0, 1)]
    assert "Neighbouring tiles differ" in combine_fits([Fit()] * 2, join(layout, tiles)).warnings[0]

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from reconstruct.analysis.background.local import LocalBackground
from reconstruct.analysis.background.surfaces import followed_surfaces
from reconstruct.analysis.correlated_noise import WIDTHS_PX, noise_gains
from reconstruct.analysis.linking import Linker
from reconstruct.analysis.segmentation import rectangle
from reconstruct.analysis.unmixing import unmixing_matrix
from reconstruct.numerics.box import Box

SEEDS = st.integers(0, 2**16)


@given(SEEDS)
def test_no_plane_changes_a_region(seed):
    rng = np.random.default_rng(seed)
    box = Box(*rng.integers(0, 20, 2).tolist(), *rng.integers(1, 20, 2).tolist())
    clear, held = rng.random((40, 40)) < 0.5, rng.random((40, 40))
    clear[box.slices] = False
    image = np.tensordot(rng.normal(size=2), np.indices((40, 40)), 1) + rng.normal() + held * ~clear
    reading = LocalBackground(rectangle(1, box), clear).read(image, rng.random(len(WIDTHS_PX)))
    assert reading.values == approx(held[box.slices], abs=2e-3)


def test_gains_are_sums_over_pairs_of_pixels_binned_or_not():
    weights = np.random.default_rng(0).normal(size=(5, 7))
    places = np.indices(weights.shape).reshape(2, -1)
    squares = ((places[:, :, None] - places[:, None]) ** 2).sum(0)
    direct = [weights.ravel() @ np.exp(-squares / (2 * w**2)) @ weights.ravel() for w in WIDTHS_PX]
    assert noise_gains(weights) == approx(direct, rel=1e-3)

    apart = np.subtract.outer(np.arange(300), np.arange(300))
    along = np.exp(-(apart**2) / (2 * WIDTHS_PX[:, None, None] ** 2)).sum((1, 2))
    assert noise_gains(np.ones((300, 300))) == approx(along**2, rel=1e-3)


def test_a_wave_is_followed_to_the_edge_and_across_a_hole():
    y, x = np.mgrid[:60, :70]
    wave, clear = np.sin(x / 14) * np.cos(y / 17), np.hypot(y - 30, x - 30) > 4
    assert followed_surfaces(np.where(clear, wave, np.nan)[None], clear, 2)[0] == approx(
        wave, abs=0.12
    )


@given(SEEDS)
def test_unmixing_undoes_mixing_whatever_the_units_and_the_bands_left_out(seed):
    rng = np.random.default_rng(seed)
    spectra, amounts = rng.random((3, 7)) * [[1e5], [1], [1e-3]], rng.random(3) / [1e5, 1, 1e-3]
    absorbance = amounts @ spectra
    spectra[:, rng.integers(7)] = np.nan
    assert unmixing_matrix(spectra, rng.random(7)) @ absorbance == approx(amounts, rel=1e-6)


def test_numbers_survive_a_gap_and_a_division_and_are_never_used_again():
    linker = Linker()

    def numbers(*boxes):
        linked = linker.numbers([rectangle(0, Box(*box)) for box in boxes])
        return {box[1]: number for box, number in zip(boxes, linked, strict=True)}

    assert numbers((0, 0, 10, 10), (0, 100, 10, 10)) == {0: 1, 100: 2}
    assert numbers((0, 102, 10, 10)) == {102: 2}
    assert numbers((0, 3, 10, 10), (0, 96, 7, 7), (0, 105, 8, 8)) == {3: 1, 105: 2, 96: 3}
    assert numbers((0, 300, 10, 10)) == {300: 4}

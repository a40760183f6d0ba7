"""Neighbours, ripples, specks and jumps, as real slides have them."""

import numpy as np
import pytest
from pytest import approx
from scipy import ndimage

import hsphr
from reconstruct.analysis.mass_jumps import out_of_line
from tests.hsphr.files.samples import planted_series
from tests.hsphr.quantify.planted import PG_PER_NM, X, dome, doubts, planted, radius

ONE = [550.0]


def bead(row, column, size, peak_nm):
    return ndimage.gaussian_filter(peak_nm * np.sqrt(dome(row, column, size, 1.0)), 2)


def ripple(rms_rad, seed=0):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=X.shape), 1.5)
    return noise / noise.std() * rms_rad * ONE[0] / (2 * np.pi)


@pytest.mark.parametrize("column", [75, 79, 82])
def test_a_faint_neighbour_that_the_edge_cuts_is_parted(column):
    own, other = bead(36, column - 40, 20, 135), bead(36, column, 18, 19)
    rows = hsphr.measure(planted(own + other, nm=ONE, error=0.003))
    whole, cut = sorted(rows, key=lambda row: row["centre_x_px"])
    assert whole["dry_mass_pg"] == approx(own.sum() * PG_PER_NM, rel=0.015)
    assert cut["dry_mass_pg"] == approx(other.sum() * PG_PER_NM, rel=0.15)
    assert "cut by the edge" in doubts(cut) and "cut by the edge" not in doubts(whole)


def test_what_cannot_be_parted_is_warned_of():
    [row] = hsphr.measure(planted(np.maximum(*(bead(36, x, 14, 150) for x in (32, 48))), nm=ONE))
    assert "may be two objects" in doubts(row)
    shoulder = bead(36, 50, 20, 300) + bead(36, 62, 24, 25)
    [row] = hsphr.measure(planted(shoulder, nm=ONE, error=0.003))
    assert "cut by the edge" in doubts(row)


def test_a_rougher_background_widens_the_uncertainty():
    cell, uncertainties = dome(36, 40, 15, 400), []
    for rms_rad in (0.05, 0.11, 0.2):
        result = planted(cell + ripple(rms_rad), nm=ONE)
        for roi in (None, (20, 16, 40, 40)):
            [row] = hsphr.measure(result, roi=roi)
            assert row["dry_mass_pg"] == approx(cell.sum() * PG_PER_NM, rel=rms_rad / 2)
            assert not row["warnings"]
        uncertainties.append(row["dry_mass_uncertainty_pg"] / rms_rad / row["dry_mass_pg"])
    assert uncertainties == approx([uncertainties[0]] * 3, rel=0.25)


def test_a_background_as_rough_as_a_tissue_is_doubted():
    [row] = hsphr.measure(planted(dome(36, 40, 15, 600) + ripple(0.35), nm=ONE))
    assert row["dry_mass_pg"] and "background is rough" in doubts(row)
    [row] = hsphr.measure(planted(ripple(0.12), nm=ONE), roi=(20, 16, 40, 40))
    assert abs(row["dry_mass_pg"]) < 2 * row["dry_mass_uncertainty_pg"] and "rough" in doubts(row)


def test_a_speck_without_mass_is_no_cell(caplog):
    squares = radius(14, 16) ** 2 / 6
    rings = 40 * (1 - squares) * np.exp(-squares)  # which sum to nothing
    cell = dome(48, 52, 10, 150)
    [row] = hsphr.measure(planted(cell + rings, nm=ONE))
    assert (row["region"], row["dry_mass_pg"]) == (1, approx(cell.sum() * PG_PER_NM, rel=0.03))
    assert "specks" in caplog.text
    speck = 0.3 * (radius(14, 16) < 4)
    dust, whole = hsphr.measure(planted(cell, speck))
    assert "may be dust" in doubts(dust) and not whole["warnings"]
    stained, _ = hsphr.measure(planted(cell, np.multiply.outer([0, 1, 1, 0], speck)))
    assert not stained["warnings"]


def test_a_cell_that_swallows_another_for_one_time_point_is_doubted_then(tmp_path):
    cell = dome(36, 40, 12, 150)
    results = [planted(cell * gain, nm=ONE, seed=seed) for seed, gain in enumerate((1, 2.2, 1.02))]
    rows = hsphr.measure(planted_series(tmp_path, results, [0, 30, 60]), progress=False)
    assert ["jumps" in doubts(row) for row in rows] == [False, True, False]


@pytest.mark.parametrize(
    ("masses", "doubted"),
    [
        ([58, 128, 59], [1]),
        ([-58, -128, -59], [1]),
        ([128, 58, 59, 60], [0]),
        ([58, 59, 60, 30], [3]),
        ([58, 59, 128, 129, 60, 61, 62], [2, 3]),
        ([100, 102, 104, 52, 53, 54], [2, 3]),
        ([58, 128], [0, 1]),
        ([50, 75, 112, 169], []),
        ([2, 5, 2], []),
        ([58], []),
    ],
)
def test_a_jump_is_laid_on_the_side_that_is_out_of_line(masses, doubted):
    times_s, uncertainties = 30.0 * np.arange(len(masses)), np.ones(len(masses))
    assert np.flatnonzero(out_of_line(times_s, np.array(masses), uncertainties)).tolist() == doubted

import numpy as np
import pytest
from pytest import approx

import hsphr
from benchmarks import specimens
from benchmarks.slides import BANDS_NM, PITCH_UM, as_result, cells, with_errors
from reconstruct.solution import Fit
from tests.hsphr.quantify.planted import PG_PER_NM, X, dome, doubts, nearest, planted, radius


def test_a_picogram_is_what_the_definition_says():
    # 100 nm over 400 pixels of 3.45 um is 476.1 cubic micrometres of path.
    path_nm = np.pad(np.full((20, 20), 100.0), ((26, 26), (30, 30)))
    result = planted(path_nm, 0.4 * (path_nm > 0), nm=[500.0, 600.0], error=0.001)
    [row] = hsphr.measure(result, material=1.55, medium=1.5)
    assert row["dry_mass_pg"] == approx(476.1 / 0.18, rel=0.003)
    assert row["volume_um3"] == approx(476.1 / 0.05, rel=0.003)
    assert row["area_um2"] == approx(400 * PITCH_UM**2)
    assert row["optical_path_nm"] == approx(100, rel=0.003)
    assert row["absorbance"] == approx([0.4] * 2, abs=0.002)
    assert row["transmittance"] == approx([10**-0.4] * 2, abs=0.002)
    assert (row["centre_x_px"], row["centre_y_px"], row["warnings"]) == (39.5, 35.5, [])
    [other] = hsphr.measure(result, refraction_increment=0.2)
    assert other["dry_mass_pg"] == approx(0.9 * row["dry_mass_pg"], rel=1e-5)
    assert other["volume_um3"] is None


@pytest.mark.parametrize(
    ("path_nm", "nm"),
    [
        (dome(36, 40, 12, 150), BANDS_NM),
        (dome(36, 40, 12, 150), [532.0]),
        (dome(36, 40, 12, -150), BANDS_NM),
        (dome(36, 40, 20, 1800), BANDS_NM),
        (1500.0 * (radius(36, 40) < 12), BANDS_NM),
        (200 * np.exp(-(radius(36, 40) ** 2) / 72), BANDS_NM),
    ],
    ids=["cell", "one band", "pit", "thick", "tall step", "no edge"],
)
def test_found_or_loosely_boxed_an_object_has_its_mass(path_nm, nm):
    result = planted(path_nm, nm=nm)
    for roi in (None, (14, 11, 54, 50), (0, 0, 80, 72)):
        [row] = hsphr.measure(result, roi=roi)
        assert row["dry_mass_pg"] == approx(path_nm.sum() * PG_PER_NM, rel=0.03)
        assert not row["warnings"]


def test_neighbours_in_the_ring_are_not_background():
    own = dome(36, 40, 9, 100)
    around = sum(dome(36 + 25 * np.sin(a), 40 + 25 * np.cos(a), 9, 300) for a in range(6))
    [row] = hsphr.measure(planted(own + around), roi=(29, 25, 23, 23))
    assert row["dry_mass_pg"] == approx(own.sum() * PG_PER_NM, rel=0.03)


def test_touching_objects_are_parted_and_those_at_the_edge_flagged():
    parts = {(40, 25): dome(40, 25, 11, 150), (40, 46): dome(40, 46, 11, 90)}
    rows = hsphr.measure(planted(sum(parts.values()) + dome(2, 65, 9, 150)))
    assert len(rows) == 3
    for place, part in parts.items():
        assert nearest(rows, *place)["dry_mass_pg"] == approx(part.sum() * PG_PER_NM, rel=0.03)
        assert "touches" in doubts(nearest(rows, *place))
    assert ["edge" in doubts(row) for row in rows] == [True, False, False]


def test_a_thin_body_round_a_tall_nucleus_is_one_object():
    [row] = hsphr.measure(planted(40.0 * (radius(36, 40) < 22) + dome(32, 44, 6, 500)))
    assert row["area_um2"] == approx(np.pi * (22 * PITCH_UM) ** 2, rel=0.05)


def test_the_rim_is_that_of_the_sensor():
    optics = {"distance_mm": 3.0, "slm_pitch_um": 8.0, "frame_shape": [400, 400]}
    path_nm = dome(36, 12, 7, 150) + dome(36, 68, 7, 150)
    rows = hsphr.measure(planted(path_nm, calibration=optics, origin_px=(100, 0)))
    assert ["rim" in doubts(nearest(rows, 136, x)) for x in (12, 68)] == [True, False]


def test_what_only_absorbs_is_found_and_what_is_opaque_has_no_mass():
    in_one_band = np.multiply.outer([0, 0.3, 0, 0], radius(20, 20) < 8)
    rows = hsphr.measure(planted(absorbance=in_one_band + 6.0 * (radius(50, 55) < 8)))
    assert len(rows) == 2
    assert rows[0]["absorbance"] == approx([0, 0.3, 0, 0], abs=0.015)
    assert rows[1]["dry_mass_pg"] is None
    assert "too dark" in doubts(rows[1]) and "lower bound" in doubts(rows[1])


@pytest.mark.parametrize("error", [0, 0.003, 0.08])
def test_an_empty_field_has_no_objects(error):
    assert hsphr.measure([planted(error=error, seed=seed) for seed in range(2)]) == []


def test_a_field_without_background_says_so():
    field = specimens.two_pictures(BANDS_NM, 64, np.random.default_rng(0))
    [whole] = hsphr.measure(as_result(field))
    [part] = hsphr.measure(as_result(field), roi=(8, 8, 20, 20))
    for row in (whole, part):
        assert row["dry_mass_pg"] is None and "no clear background" in doubts(row)
    assert part["transmittance"][0] == approx(np.mean(abs(field[0, 8:28, 8:28]) ** 2), rel=1e-3)


@pytest.mark.parametrize("curvature", [0.25, 0.6])
def test_a_lens_is_not_silently_the_background(curvature):
    [row] = hsphr.measure(planted(curvature * radius(36, 40) ** 2), roi=(30, 26, 20, 20))
    assert "curved" in doubts(row) or row["dry_mass_pg"] is None


def test_doubts_travel_in_the_rows():
    fit = Fit(warnings=["Few masks."])
    step = planted(1500.0 * (radius(36, 40) < 12), nm=[532.0], fit=fit)
    [row] = hsphr.measure(step, roi=(40, 10, 30, 50))
    assert all(words in doubts(row) for words in ("Few masks.", "half a wave", "runs through"))

    result = planted(dome(36, 40, 9, 150))
    field = result.field
    field[1, radius(36, 40) < 7] *= np.exp(2.5j)
    assert "do not agree" in doubts(hsphr.measure(as_result(field))[0])


def test_uncertainties_cover_correlated_noise_without_being_idle():
    squares = [(x, y, 16, 16) for x in (6, 32, 58) for y in (6, 28, 50)]
    rows = hsphr.measure([planted(error=0.03, seed=seed) for seed in range(8)], roi=squares)
    masses = [row["dry_mass_pg"] / row["dry_mass_uncertainty_pg"] for row in rows]
    absorbances = [np.divide(row["absorbance"], row["absorbance_uncertainty"]) for row in rows]
    for ratios in (masses, absorbances):
        assert 0.75 < np.sqrt(np.mean(np.square(ratios))) < 1.25


def test_the_results_own_error_counts():
    path_nm = dome(36, 40, 12, 300)
    good, poor = (
        hsphr.measure(planted(path_nm, fit=Fit({"expected_error": error})))[0]
        for error in (0.01, 0.2)
    )
    assert good["dry_mass_uncertainty_pg"] < 0.01 * good["dry_mass_pg"]
    assert poor["dry_mass_uncertainty_pg"] > 0.1 * poor["dry_mass_pg"]


def test_cells_on_a_wide_and_wavy_background():
    slide = cells(0, 330, spacing=75, stain=0)
    y, x = np.ogrid[:330, :330]
    field = slide.field()[2:3] * np.exp(0.3j * np.sin(x / 60) * np.cos(y / 80))
    rows = hsphr.measure(as_result(with_errors(field, 0.01, tilt_rad=4), BANDS_NM[2:3]))
    assert len(rows) == 16
    for row in rows:
        assert row["dry_mass_pg"] == approx(slide.dry_mass_pg(slide.cell_at(row)), rel=0.03)


@pytest.mark.parametrize("shape", [(1, 1), (3, 40), (9, 9)])
def test_a_tiny_field_is_no_crash(shape):
    rows = hsphr.measure(as_result(np.ones((4, *shape))), roi=(0, 0, 1, 1))
    assert rows[0]["transmittance"] == approx([1] * 4)


def test_a_dark_field_is_named():
    with pytest.raises(hsphr.HsphrError, match=r"night\.zarr: The field is dark"):
        hsphr.measure(as_result(np.zeros((4, *X.shape)), input="night.zarr"))


@pytest.mark.parametrize("height_nm", [25, 80])
def test_a_wide_plateau_is_not_taken_for_the_bowed_background(height_nm):
    path_nm = height_nm * (radius(36, 40) < 27)
    [row] = hsphr.measure(planted(path_nm, nm=[580.0]))
    assert row["dry_mass_pg"] == approx(path_nm.sum() * PG_PER_NM, rel=0.03)

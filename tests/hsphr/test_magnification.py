"""One magnification, from wherever it is stated to every output."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hsphr
from benchmarks.microscope import napari_pitch_um, stated_pitches_um, weigh
from benchmarks.slides import BANDS_NM, PITCH_UM, as_result
from hsphr.files.magnification import magnified
from hsphr.jobs import postprocessing_words as words
from hsphr.jobs.objective import through_objective
from hsphr.jobs.summary import postprocessing_sentences
from instrument.capture import open_capture
from reconstruct.analysis.refocus import Refocused
from reconstruct.solution import Fit
from tests.hsphr.files.samples import planted_series
from tests.hsphr.quantify.planted import PG_PER_NM, dome, planted
from tests.instrument.bench.files import write_bench

FORMATS = Path(__file__).parents[1] / "formats"
AT_20X_UM = 0.1725
CELL_NM = dome(36, 40, 12, 150)


def test_every_output_of_a_stored_result_has_the_same_units(tmp_path):
    stored = hsphr.export(planted(CELL_NM), tmp_path / "stored.zarr")
    found = stated_pitches_um(stored, tmp_path, magnification=20)
    assert found == pytest.approx(dict.fromkeys(found, AT_20X_UM), rel=1e-5)
    assert "stored.zarr --magnification 20" in (tmp_path / "r.html").read_text("utf-8")
    left, right = hsphr.open_result(stored, magnification="20x").plot().axes[0].get_xlim()
    assert right - left == pytest.approx(80 * AT_20X_UM)
    assert hsphr.open_result(stored).pixel_pitch_um == PITCH_UM


def test_mass_area_and_volume_scale_and_the_rim_stays(cli, tmp_path):
    bench = {"distance_mm": 4.0, "slm_pitch_um": 8.0, "frame_shape": [72, 80]}
    path_nm = dome(36, 44, 9, 150) + dome(36, 13, 7, 150)
    stored = hsphr.export(planted(path_nm, calibration=bench), tmp_path / "r.zarr")
    plain, scaled = (
        json.loads(cli("measure", stored, "--material", "1.5", "--json", *flags).out)
        for flags in ((), ("--magnification", "20"))
    )
    assert sorted("rim" in " ".join(row["warnings"]) for row in scaled) == [False, True]
    total_pg = sum(row["dry_mass_pg"] for row in scaled)
    assert total_pg == pytest.approx(path_nm.sum() * PG_PER_NM / 400, rel=0.05)
    for before, after in zip(plain, scaled, strict=True):
        for key in ("dry_mass_pg", "area_um2", "volume_um3"):
            assert after[key] == pytest.approx(before[key] / 400, rel=1e-5)
        for key in ("warnings", "optical_path_nm", "centre_x_px"):
            assert after[key] == before[key]


def test_gaps_are_given_and_told_at_the_object(cli, tmp_path, caplog):
    sharp = np.exp(1j * (CELL_NM > 40) * np.ones((4, 1, 1))).astype(np.complex64)
    stored = hsphr.export(
        as_result(Refocused(sharp, BANDS_NM, PITCH_UM, -0.8)[:, :, :]), tmp_path / "r.zarr"
    )

    def exported(*flags):
        caplog.clear()
        cli("export", stored, tmp_path / "e.npz", "--force", *flags)
        with np.load(tmp_path / "e.npz") as arrays:
            return arrays["field"], json.loads(str(arrays["metadata"]))["corrections"], caplog.text

    typed, _, told = exported("--magnification", 20, "--refocus", 0.002)
    assert np.array_equal(typed, exported("--refocus", 0.8)[0])
    assert "0.002 mm before the objective's focus" in told
    _, found, _ = exported("--magnification", 20, "--refocus", "auto")
    assert found["refocus"]["gap_mm"] == pytest.approx(0.002, rel=0.05)
    warned = re.search(r"sharpest (\S+) mm before", exported("--magnification", 20, "--flatten")[2])
    assert float(warned[1]) == pytest.approx(0.002, rel=0.05)


@given(st.floats(0.01, 1000), st.floats(0.01, 1000))
def test_a_magnification_replaces_the_last_and_can_be_taken_back(first, second):
    curve = {"half_period_um": [8.0, 4.0], "contrast": [0.9, 0.4]}
    fit = Fit({"resolution_um": 5.0, "contrast_transfer": curve})
    fit.warnings = [words.defocus(0.2, -1.5), words.gap_too_wide(50), "Over 3 mm, it drifted."]
    plain = as_result(np.ones((4, 2, 2)), fit=fit, corrections={"refocus": {"gap_mm": 0.5}})
    result = magnified(magnified(plain, first), second)
    assert result.pixel_pitch_um == pytest.approx(PITCH_UM / second)
    assert result.corrections["refocus"]["gap_mm"] == pytest.approx(0.5 / second**2)
    assert result.fit.chosen["resolution_um"] == pytest.approx(5 / second)
    found = result.fit.chosen["contrast_transfer"]
    assert found == curve | {"half_period_um": pytest.approx([8 / second, 4 / second])}
    told_mm = [float(re.search(r"(\S+) mm", warning)[1]) for warning in result.warnings]
    assert told_mm == pytest.approx([1.5 / second**2, 50 / second**2, 3], rel=0.011)
    assert "after the SLM" in magnified(result, 1).warnings[0]
    assert plain.fit.chosen["resolution_um"] == 5


def test_an_objective_s_aperture_limits_the_stated_resolution_or_is_said_to_be_left_out():
    curve = {"half_period_um": [4.0, 12.0, 16.0], "contrast": [0.5, 0.9, 1.0]}
    seen = {"resolution_um": 4.0, "contrast_transfer": curve}
    limited = through_objective(seen, (500.0, 600.0), 0.4, 20)
    assert limited["contrast_transfer"]["contrast"] == [0, 0, 1]
    known, unknown = (
        magnified(as_result(np.ones((4, 2, 2)), fit=Fit(chosen)), 20) for chosen in (limited, seen)
    )
    assert known.fit.chosen["resolution_um"] == pytest.approx(0.55 / (2 * 0.4))
    assert postprocessing_sentences(known) == []
    assert "leaves out the objective" in postprocessing_sentences(unknown)[0]


def test_a_series_takes_it_too(tmp_path):
    moving = [planted(dome(36, x, 9, 150), seed=x) for x in (34, 44)]
    night = planted_series(tmp_path / "night", moving, [0, 60])
    first, second = hsphr.measure(night, magnification=20, progress=False)
    assert first["region"] == second["region"]
    assert second["centre_x_um"] - first["centre_x_um"] == pytest.approx(10 * AT_20X_UM, rel=0.05)
    assert napari_pitch_um(hsphr.export(night, tmp_path / "n.zarr", magnification=20)) == AT_20X_UM
    page = hsphr.write_report(night, tmp_path / "n.html", magnification=20).read_text("utf-8")
    assert '"pitch_um":0.1725' in page


def test_the_bench_file_s_reaches_the_result_and_a_flag_keeps_its_plane_of_focus(tmp_path):
    tables = {"sample": {"magnification": "20x"}, "reconstruction": {"refocus": 0.001}}
    capture = hsphr.acquire(write_bench(tmp_path, **tables), tmp_path / "c.zarr", sample="A")
    stated, replaced = (
        hsphr.reconstruct(capture, iterations=1, backend="numpy", progress=False, **flags)
        for flags in ({}, {"magnification": 1})
    )
    assert (stated.pixel_pitch_um, stated.corrections["refocus"]["gap_mm"]) == (AT_20X_UM, 0.001)
    assert (replaced.pixel_pitch_um, replaced.corrections["refocus"]["gap_mm"]) == (PITCH_UM, 0.4)
    assert np.array_equal(stated.field, replaced.field)
    model = hsphr.forward_model(capture, backend="numpy")
    assert (model.pixel_pitch_um, model.gap_mm) == pytest.approx((AT_20X_UM, 0.001))
    assert napari_pitch_um(capture) == pytest.approx(AT_20X_UM)
    arrays = hsphr.export(capture, tmp_path / "arrays.npz")
    assert hsphr.open_capture(arrays).magnification == 20


def test_import_stores_it_and_keeps_the_bench_file_s_plane_of_focus(cli, tmp_path):
    np.save(tmp_path / "f.npy", np.random.default_rng(0).uniform(1, 9, (3, 16, 20)))
    bench = write_bench(tmp_path, reconstruction={"refocus": 0.4})
    common = ("import", "--frames", tmp_path / "f.npy", "--bench", bench, "-o", tmp_path / "c.zarr")
    cli(*common)
    stored = json.loads((tmp_path / "c.zarr" / "zarr.json").read_bytes())["attributes"]["hsphr"]
    assert (stored["format_version"], set(stored["description"]["sample"])) == (
        1,
        {"name", "notes"},
    )
    assert cli(*common, "--force", "--magnification", "20").code == 0
    about = open_capture(tmp_path / "c.zarr").description
    assert (about.sample.magnification, about.reconstruction.refocus) == (20, 0.001)
    assert about.format_version == 2


@pytest.mark.parametrize("given", ["0", "-20", "nan", "inf", "twenty", "2,5", ""])
def test_what_is_no_magnification_is_refused(cli, given):
    done = cli("measure", FORMATS / "result-1.zarr", f"--magnification={given}")
    assert (done.code, "20 for a 20x objective" in done.err) == (1, True)


def test_the_stored_samples_of_each_version_keep_their_units():
    old, new = (hsphr.open_result(FORMATS / name) for name in ("result-1.npz", "result-2.npz"))
    assert (old.magnification, new.magnification) == (1, 20)
    assert new.pixel_pitch_um == pytest.approx(old.pixel_pitch_um / 20)
    assert np.array_equal(old.field, new.field)
    for name in ("capture-2.zarr", "arrays-3.npz"):
        capture = hsphr.open_capture(FORMATS / name)
        assert (capture.magnification, capture.pixel_pitch_um) == (20, PITCH_UM)
        assert np.asarray(capture.frames).ravel().tolist() == list(range(2 * 8 * 10))


@pytest.mark.slow
def test_cells_of_15_um_behind_a_20x_objective_are_weighed_on_the_everyday_bench(tmp_path):
    planted_pg, rows = weigh(tmp_path, slides=1)
    assert [row["dry_mass_pg"] for row in rows] == pytest.approx(planted_pg, rel=0.03)
    assert [row["warnings"] for row in rows] == [[], []]
    found = stated_pitches_um(tmp_path / "result.zarr", tmp_path)
    assert found == pytest.approx(dict.fromkeys(found, AT_20X_UM), rel=1e-5)

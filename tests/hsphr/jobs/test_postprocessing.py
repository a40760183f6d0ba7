"""--flatten, --refocus and the verdict on a field, through the commands that users give."""

import numpy as np
import pytest

import hsphr
from hsphr import Result
from hsphr.files.result import ResultDescription
from hsphr.jobs.options import PostProcessing
from hsphr.jobs.postprocessing import postprocessed
from hsphr.jobs.postprocessing_words import is_verdict
from hsphr.jobs.summary import summary
from instrument.bench import load_bench
from reconstruct.solution import Fit
from tests.instrument.bench.files import write_bench
from tests.reconstruct.analysis import scenes
from tests.reconstruct.analysis.scenes import ONE, PITCH_UM, THREE, error, scene

GAP_MM, TILT_MRAD = 0.4, (0.5, -0.8)


def as_result(field, nm=THREE):
    fit = Fit({"expected_error": 0.02}, warnings=["The solver's own."])
    return Result(field, ResultDescription(tuple(nm), PITCH_UM), fit)


def exported(tmp_path, result, **asked):
    return hsphr.open_result(hsphr.export(result, tmp_path / "out.npz", force=True, **asked))


@pytest.fixture(scope="module")
def recorded():
    """An arrays file's contents, and the object."""
    rng, distance_mm, inner = np.random.default_rng(0), 0.8, np.s_[:, 24:-24, 24:-24]
    field, truth = scene("transparent", ONE, (144, 208), GAP_MM, TILT_MRAD, noise=0)
    masks = rng.uniform(0, 2 * np.pi, (8, *field.shape[1:]))
    frames = abs(scenes.propagated(field * np.exp(1j * masks), ONE, distance_mm)[inner]) ** 2
    optics = {"wavelengths_nm": ONE, "pixel_pitch_um": PITCH_UM, "distance_mm": distance_mm}
    frames += rng.normal(0, 0.01, frames.shape)
    return {"frames": frames, "mask_phase_rad": masks, **optics}, truth[inner]


@pytest.mark.slow
def test_tiles_are_flattened_and_refocused_as_one_field(cli, recorded, tmp_path, out):
    arrays, truth = recorded
    np.savez(source := tmp_path / "input.npz", **arrays)
    done = cli("reconstruct", source, "-o", out, "--tile-px", 112, "--refocus", "auto", "--flatten")
    assert "mm before the SLM" in done.out and "was taken off" in done.out
    result = hsphr.open_result(out)
    assert result.settings["tiles"] == [1, 2]
    assert not any(map(is_verdict, result.warnings))
    # With no freedom of phase: the background's is zero.
    assert np.sqrt(np.mean(abs(result.field - truth)[:, 16:-16, 16:-16] ** 2)) < 0.02
    assert result.corrections["refocus"]["gap_mm"] == pytest.approx(GAP_MM, abs=0.005)
    tilt = result.corrections["flatten"]
    assert tilt["tilt_y_mrad"] + tilt["tilt_x_mrad"] == pytest.approx(TILT_MRAD, abs=0.005)
    assert "exists" in cli("reconstruct", source, "-o", out, "--tile-px", 112, "--resume").err


@pytest.mark.parametrize(
    ("power", "calibration", "levelled"),
    [
        ((1.1, 1.0, 0.9), {"distance_mm": 2.0}, True),
        ((1.01, 1.0, 0.99), {"distance_mm": 2.0}, False),
        ((1.0, 1.0, 0.5), {"distance_mm": 2.0}, False),  # a dyed medium, more likely
        ((1.1, 1.0, 0.9), None, False),
    ],
)
def test_flattening_takes_off_a_change_of_the_source(power, calibration, levelled):
    field = scene("transparent", THREE, (144, 208), 0, (0, 0), noise=0)[0]
    changed = (field * np.sqrt(power)[:, None, None]).astype(np.complex64)
    description = ResultDescription(tuple(THREE), PITCH_UM, calibration=calibration)
    result = postprocessed(Result(changed, description, Fit()), PostProcessing(flatten=True))
    np.testing.assert_allclose(abs(result.field), abs(field if levelled else changed), atol=0.003)
    found = result.corrections["flatten"].get("background_power")
    assert found == (pytest.approx(power, abs=0.005) if levelled else None)
    assert ("levelled" in summary(None, result)) == levelled


def test_a_region_is_in_focus_up_to_its_edges(recorded):
    arrays, truth = recorded
    result = hsphr.reconstruct(arrays, roi=(60, 30, 48, 40), refocus=GAP_MM, flatten=True)
    assert error(result.field, truth[:, 30:70, 60:108], rim_px=0) < 0.03


def test_uncorrected_faults_are_named_and_counted_until_an_export_cures_them(cli, tmp_path, out):
    field, truth = scene("section", gap_mm=-1.2, tilt_mrad=(0.1, 0.1))
    judged = postprocessed(as_result(field), PostProcessing())
    assert np.array_equal(judged.field, field)
    own, focus, slope = judged.warnings
    assert "--flatten" in slope and "--refocus" in focus and "after the SLM" in focus
    assert judged.fit.chosen["expected_error"] == pytest.approx(error(field, truth, 0), rel=0.15)

    stored = hsphr.export(judged, tmp_path / "stored.zarr")
    assert cli("export", stored, out, "--refocus", "auto", "--flatten").code == 0
    cured = hsphr.open_result(out)
    assert cured.warnings == [own]
    assert error(cured.field, truth) < 0.035
    assert cured.fit.chosen["expected_error"] < 0.021


def test_errors_that_pass_the_limit_only_together_are_warned_of_until_one_is_cured():
    field, _ = scene("section", tilt_mrad=(0.025, 0.025))
    result = Result(
        field, ResultDescription(tuple(THREE), PITCH_UM), Fit({"expected_error": 0.055})
    )
    judged = postprocessed(result, PostProcessing())
    assert judged.fit.chosen["expected_error"] > 0.06
    [warning] = judged.warnings
    assert "add up" in warning
    assert postprocessed(judged, PostProcessing(flatten=True)).warnings == []


def test_corrections_in_any_order_count_from_the_slm(tmp_path):
    field, truth = scene("transparent", gap_mm=1.0, tilt_mrad=(2.0, -1.0))
    wrong = exported(tmp_path, as_result(field), refocus=0.7)
    assert any("out of focus" in warning for warning in wrong.warnings)
    wrong = Result(wrong.field, wrong._description, wrong.fit)
    right = exported(tmp_path, wrong, refocus="1.0", flatten=True)
    assert right.corrections["refocus"] == {"gap_mm": 1.0, "found": False}
    assert error(right.field, truth, 32) < 0.03


def test_what_cannot_be_known_is_left_alone_and_noted_without_a_warning(tmp_path):
    field, _ = scene("hills", tilt_mrad=TILT_MRAD)
    result = exported(tmp_path, as_result(field), refocus="auto", flatten=True)
    assert np.array_equal(result.field, field)
    assert (len(result.warnings), "flatten" in result.corrections) == (1, False)
    page = hsphr.write_report(result, tmp_path / "report.html").read_text(encoding="utf-8")
    assert "--flatten left it alone" in page and "--refocus left the field" in page
    assert "tilt cannot be known" in postprocessed(as_result(field), PostProcessing()).remarks[0]


@pytest.mark.parametrize(("edge", "warned"), [(2, False), (40, True)])
def test_an_aberrated_beam_is_no_blurred_object_but_an_aperture_is(edge, warned):
    radius = np.hypot(*(np.indices((96, 96)) - 48)) / 28
    phase = scene("unrelated", ONE, (96, 96), noise=0)[1]
    field = scenes.propagated(np.exp(-(radius**edge)) * (phase / abs(phase)) ** 3, ONE, 1.0)
    result = postprocessed(as_result(field, ONE), PostProcessing())
    assert any("--refocus" in warning for warning in result.warnings) == warned
    assert any("--refocus" in remark for remark in result.remarks) != warned


def test_a_bowed_background_loses_its_tilt_and_is_warned_of():
    nm = np.linspace(450, 650, 6)
    y, x = np.indices((128, 128)) / 63.5 - 1
    bowed = scene("section", nm)[0] * np.exp(
        1j * (0.7 * x**2 + 0.2 * y**2) * 550 / nm[:, None, None]
    )
    result = postprocessed(
        as_result(scenes.tilted(bowed, nm, TILT_MRAD), nm), PostProcessing(flatten=True)
    )
    assert error(result.field, bowed, rim_px=0) < 0.01
    assert "panel" in result.warnings[1]
    assert result.fit.chosen["expected_error_from"]["bow"] == pytest.approx(0.22, rel=0.1)


def test_a_grid_is_blamed_on_the_slm_and_not_taken_for_defocus():
    field, truth = scene("section")
    y, x = np.indices(field.shape[1:]) * 2 * np.pi / 2.3
    field = field * (1 + 0.1 * np.exp(0.5j) * (np.cos(y) + np.cos(x)))
    result = postprocessed(as_result(field), PostProcessing("auto", True), slm_period_px=2.32)
    assert "SLM's pixels" in result.warnings[1]
    assert result.corrections["refocus"]["gap_mm"] == 0
    assert result.fit.chosen["expected_error"] == pytest.approx(error(field, truth), rel=0.15)


@pytest.mark.parametrize("shape", [(1, 1), (3, 200), (20, 20), (33, 32)])
@pytest.mark.parametrize("value", [0, 1])
def test_tiny_and_blank_fields_pass_through(shape, value):
    result = as_result(np.full((1, *shape), value, np.complex64), ONE)
    for asked in (PostProcessing("auto", True), PostProcessing(0.1, False)):
        done = postprocessed(result, asked, slm_period_px=2.3)
        assert np.allclose(done.field, value, atol=1e-5)
        assert done.warnings == result.warnings


@pytest.mark.parametrize("gap", ["near", "nan", "1,5", "1e9"])
def test_a_gap_that_is_none_is_refused_before_any_work(cli, out, gap):
    assert "millimetres" in cli("reconstruct", "absent.npz", "-o", out, "--refocus", gap).err


def test_the_bench_file_reaches_the_result_and_flags_override_it(cli, tmp_path, out):
    def settings(capture, *flags):
        cli("reconstruct", capture, "-o", out, "--iterations", 2, "--force", *flags)
        found = hsphr.open_result(out).settings
        return found["refocus"], found["flatten"]

    plain = hsphr.acquire(write_bench(tmp_path), tmp_path / "plain.zarr")
    assert settings(plain) == (None, False)
    bench = write_bench(tmp_path, reconstruction={"refocus": -0.2, "flatten": True})
    capture = hsphr.acquire(bench, tmp_path / "capture.zarr")
    assert settings(capture) == (-0.2, True)
    assert settings(capture, "--refocus", "off", "--no-flatten") == (None, False)

    np.save(tmp_path / "frames.npy", np.random.default_rng(0).uniform(1, 2, (1, 16, 16)))
    cli("import", "--frames", tmp_path / "frames.npy", "--bench", bench, "-o", tmp_path / "i.zarr")
    assert settings(tmp_path / "i.zarr") == (-0.2, True)


@pytest.mark.parametrize(("typed", "meant"), [("Auto", "auto"), (False, "off"), ("1.5", 1.5)])
def test_the_gap_is_read_as_people_type_it(tmp_path, typed, meant):
    bench = load_bench(write_bench(tmp_path, reconstruction={"refocus": typed}))
    assert bench.reconstruction.refocus == meant


@pytest.mark.parametrize("flags", [(), ("--simulated",)])
def test_init_turns_both_on(cli, tmp_path, flags):
    cli("init", tmp_path / "new.toml", *flags)
    asked = load_bench(tmp_path / "new.toml").reconstruction
    assert (asked.refocus, asked.flatten) == ("auto", True)

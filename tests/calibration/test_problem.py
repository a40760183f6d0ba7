"""Calibrate, acquire and reconstruct, as a user does."""

import json

import numpy as np
import pytest

import hsphr
from calibration.capture_problem import capture_problem
from calibration.stored import arrays_path
from instrument.capture import open_capture
from simulators.scoring import field_errors
from tests.calibration.benches import ONE_LINE, SHAPE, bench_file, empty_bench


def acquired(folder, **changes):
    return hsphr.acquire(bench_file(folder, **changes), folder / "c.zarr", progress=False)


@pytest.mark.slow
def test_the_command_saves_both_files_and_replaces_neither_unasked(cli, tmp_path):
    bench = bench_file(tmp_path, source={"wavelengths_nm": ONE_LINE["wavelengths_nm"]})
    done = cli("calibrate", bench)
    assert done.code == 0, done.err
    assert "Distance                 2.16" in done.out
    path = tmp_path / "calibration.json"
    keys = json.loads(path.read_text())
    assert keys["distance_mm"] == pytest.approx(2.162, abs=0.002)
    assert keys["camera"]["model"] == "Simulated camera"
    assert {"created", "quality", "uncertainty", "slm", "light"} < keys.keys()
    assert done.out.splitlines()[-1].split(None, 2) == ["Saved", "as", str(path)]
    assert f"open {tmp_path / 'calibration.html'}" in done.err
    assert "<h2>Accepted</h2>" in (tmp_path / "calibration.html").read_text(encoding="utf-8")
    assert "--force" in cli("calibrate", bench).err
    path.unlink()
    assert arrays_path(path).name in cli("calibrate", bench).err


def test_a_refused_fit_leaves_the_old_calibration_as_it_was(cli, saved):
    before = saved.read_bytes()
    done = cli("calibrate", bench_file(saved.parent, simulation={"depth_factor": 0}), "--force")
    assert (done.code, done.out, saved.read_bytes()) == (1, "", before)
    page = saved.with_suffix(".refused.html")
    assert done.err.endswith(f"open {page}\n")
    assert "The earlier calibration.json is as it was" in page.read_text(encoding="utf-8")


@pytest.mark.slow
def test_an_old_capture_with_a_new_calibration_gives_the_object_s_own_transmittance(saved):
    capture = acquired(saved.parent, calibration="none.json", acquisition={"average": 4})
    result = hsphr.reconstruct(capture, calibration=saved, progress=False)
    truth = empty_bench().true_field(result.wavelengths_nm)
    assert field_errors(result.field, truth, 8).mean() < 0.05
    # No phase is taken out here, and no scale: clear glass must come out as 1.
    clear = np.abs(truth - 1).max(axis=0) < 0.01
    assert np.abs(result.field[:, clear].mean(axis=1) - 1).max() < 0.04


def test_the_capture_holds_its_calibration(calibration, saved):
    capture = acquired(saved.parent)
    saved.unlink()
    arrays_path(saved).unlink()
    problem = capture_problem(open_capture(capture))
    assert problem.distance_mm[0] == calibration.model.distance_mm
    assert problem.noise_gain == pytest.approx(1 / 2.6, rel=0.08)
    assert problem.beam.shape[1:] == problem.mask_phase_rad.shape[1:]
    assert np.greater(problem.beam.shape[1:], SHAPE).all()


def test_saturated_and_bad_pixels_are_left_out(calibration, saved):
    capture = open_capture(acquired(saved.parent, camera={"exposure_ms": 30}))
    expected = np.asarray(capture.frames[:, :, :]) < 4095
    assert not expected.all()
    expected[:, *calibration.bad_pixels.T] = False
    assert np.array_equal(capture_problem(capture).valid[:, :, :], expected)


def test_the_light_on_saturated_pixels_counts_towards_the_level(tmp_path):
    levels = []
    for allowed in (True, False):
        (folder := tmp_path / str(allowed)).mkdir()
        capture = open_capture(acquired(folder, camera={"allow_saturation": allowed}))
        power = capture_problem(capture).source_power.sum()
        levels.append(power / capture.description.camera.exposure_ms)
    assert levels[0] == pytest.approx(levels[1], rel=0.02)


def test_typed_values_serve_without_a_calibration_and_a_continuum_is_modelled_finely(tmp_path):
    source = {"wavelengths_nm": None, "range_nm": [450, 650], "bands": 3}
    capture = acquired(tmp_path, source=source, masks={"count": 1}, simulation={"ideal": True})
    problem = capture_problem(open_capture(capture))
    assert problem.distance_mm[0] == 2.0
    assert np.diff(problem.wavelengths_nm).max() <= 4 * 3.45**2 / 2.0
    assert problem.wavelengths_nm[problem.reported] == pytest.approx([483.3, 550, 616.7], abs=1)


def test_another_bench_s_calibration_is_refused(cli, saved, tmp_path):
    other = {"camera_shape": [40, 40], "slm_shape": [64, 64]}
    capture = acquired(tmp_path, calibration="none.json", masks={"count": 1}, simulation=other)
    done = cli("reconstruct", capture, "-o", tmp_path / "r.npz", "--calibration", saved)
    assert (done.code, "does not apply" in done.err) == (1, True)

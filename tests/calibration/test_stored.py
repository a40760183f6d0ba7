import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from calibration.assembly import path_fields, seen_light
from calibration.capture_planes import BeamPlanes, MaskAmplitudes
from calibration.errors import CalibrationError
from calibration.stored import arrays_path, load_calibration, save_calibration, unpack
from instrument.planning import Steps
from reconstruct.numerics.box import Box
from reconstruct.numerics.stacks import read_all
from reconstruct.problem import FurtherWave

FORMATS = Path(__file__).parents[1] / "formats"


def test_a_file_of_format_1_opens_and_means_what_it_meant(cli):
    found = load_calibration(FORMATS / "calibration-1.json")
    model = found.model
    assert (model.distance_mm, model.slm_pitch_um) == pytest.approx((2.162, 7.768), abs=0.002)
    corner = np.ravel(model.on_panel(np.zeros(1), np.zeros(1)))
    assert corner == pytest.approx((61.005, 118.355), abs=0.02)
    assert model.response.scale_at(np.array([470.0])) == pytest.approx(1.503, abs=0.002)
    assert found.beam.at(np.zeros(1), np.zeros(1)) == pytest.approx(0.925, abs=0.002)
    assert len(found.bad_pixels) == 4
    summary = json.loads(cli("info", FORMATS / "calibration-1.json", "--json").out)
    assert (summary["format_version"], summary["flip_x"]) == (1, True)


def test_a_file_of_format_1_goes_into_a_capture_as_it_was():
    document = json.loads((FORMATS / "calibration-1.json").read_text())
    del document["arrays"]
    assert load_calibration(FORMATS / "calibration-1.json").pack()[0] == document


def test_a_file_of_format_2_opens_and_means_what_it_meant(cli):
    found = load_calibration(FORMATS / "calibration-2.json")
    model, rows, columns = found.model, *Box(10, 20, 1, 1).axes()
    nm, region = np.array([470.0, 630.0]), Box(10, 20, 1, 1)
    assert np.ravel(read_all(BeamPlanes(model, region, found.beam, nm))) == pytest.approx(
        [(1.017 + 0.015j), (1.08 + 0.042j)], abs=1e-3
    )
    assert read_all(MaskAmplitudes(model, region, None, 256)) == pytest.approx(1.075, abs=1e-3)
    assert model.surface(model.depth_terms, rows, columns) == pytest.approx(-0.0073, abs=1e-4)
    assert model.response.shift_at(nm)[0] == pytest.approx([0.039, -0.093], abs=1e-3)
    assert found.gain[10, 20] == -6
    assert "mirror gaps" in cli("info", FORMATS / "calibration-2.json").out


def test_a_file_of_format_2_goes_into_a_capture_as_it_was():
    document = json.loads((FORMATS / "calibration-2.json").read_text())
    del document["arrays"]
    assert load_calibration(FORMATS / "calibration-2.json").pack()[0] == document


def test_a_file_of_format_3_opens_and_means_what_it_meant(cli):
    model, stated = load_calibration(FORMATS / "calibration-3.json").model, np.array([532.0])
    light = seen_light(model, Steps(stated, np.ones(1)))
    assert light.wavelengths_nm == pytest.approx([532, 846.06], abs=0.01)
    assert (light.power[1] / light.power[0], *light.reported) == pytest.approx(
        (0.0799, 0), abs=1e-4
    )
    path = path_fields(model, stated, 1)
    assert path["pupil_terms"][0, :3] == pytest.approx([2.356j, 0.008j, -2.356j], abs=1e-3)
    assert path["further_waves"] == (FurtherWave(pytest.approx(0.1178, abs=1e-4), False),)
    assert model.amplitude_table(3) == pytest.approx([1.141, 1, 1.146], abs=1e-3)
    assert model.camera_curve.signal(np.array([3000.0])) == pytest.approx(3310.8, abs=0.1)
    assert "near 846 nm" in cli("info", FORMATS / "calibration-3.json").out


def test_sample_frames_open_and_stay_out_of_captures():
    found = load_calibration(FORMATS / "calibration-2-frames.json")
    assert found.samples.frames.shape == (3, 2, 64, 80)
    assert np.nanmean(found.samples.frames) == pytest.approx(1, abs=1e-3)
    assert not [name for name in found.pack()[1] if name.startswith("sample")]


def test_a_calibration_with_no_array_but_its_samples_opens_without_them(calibration, tmp_path):
    save_calibration(replace(calibration, beam=None, bad_pixels=None), tmp_path / "c.json")
    assert load_calibration(tmp_path / "c.json").samples
    arrays_path(tmp_path / "c.json").unlink()
    assert load_calibration(tmp_path / "c.json").model == calibration.model


@pytest.mark.slow
def test_nothing_is_lost_by_saving(everyday, tmp_path):
    calibration = everyday
    save_calibration(calibration, tmp_path / "c.json")
    found = load_calibration(tmp_path / "c.json")
    assert np.array_equal(found.beam.detail.parts, calibration.beam.detail.parts)
    assert np.array_equal(found.gain, calibration.gain)
    assert (found.model, found.record) == (calibration.model, calibration.record)
    assert np.array_equal(found.beam.amplitude, calibration.beam.amplitude)
    assert np.array_equal(found.bad_pixels, calibration.bad_pixels)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_by_a_windows_editor_opens(calibration, saved, encoding):
    saved.write_text(saved.read_text(), encoding=encoding, newline="\r\n")
    assert load_calibration(saved).model == calibration.model


def test_the_two_files_may_be_renamed_together_or_the_json_alone(calibration, saved):
    renamed = saved.rename(saved.with_name("monday.json"))
    assert load_calibration(renamed).beam
    arrays_path(saved).rename(arrays_path(renamed))
    assert load_calibration(renamed).beam


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"format_version": 4}, "Upgrade hsphr"),
        ({"format": "other"}, "not a calibration"),
        ({"distance_m": 1}, "Is 'distance_mm' meant"),
        ({"distance_mm": -1}, "distance_mm: Input should be greater than 0"),
        ({"shift_x_px": float("nan")}, "shift_x_px"),
        ({"frame_shape": [2, 2]}, "bad pixels outside"),
        ({"arrays": {"file": "calibration.arrays.npz", "sha256": "0"}}, "another calibration"),
        ({"arrays": 5}, "names no file"),
    ],
)
def test_a_wrong_edit_is_named(saved, changes, words):
    saved.write_text(json.dumps(json.loads(saved.read_text()) | changes))
    with pytest.raises(CalibrationError, match=words):
        load_calibration(saved)


def test_missing_arrays_and_a_cut_file_are_named(saved):
    arrays_path(saved).unlink()
    with pytest.raises(CalibrationError, match="Copy the two files together"):
        load_calibration(saved)
    saved.write_text(saved.read_text()[:500])
    with pytest.raises(CalibrationError, match="not valid JSON"):
        load_calibration(saved)


@pytest.mark.parametrize(
    "arrays",
    [
        {"beam": np.ones(3)},
        {"beam": np.full((2, 2), np.nan)},
        {"bad_pixels": np.ones(3)},
        {"gain": np.ones(3)},
        {"beam_detail": np.ones(3), "beam": np.ones((2, 2))},
    ],
)
def test_arrays_of_the_wrong_kind_are_named(calibration, arrays):
    with pytest.raises(CalibrationError, match=next(iter(arrays))):
        unpack(calibration.pack()[0], arrays)


def test_it_applies_to_its_own_devices_and_to_a_part_of_its_frame_only(calibration):
    record = calibration.record
    camera, slm, optics = record.camera, record.slm, record.stated
    part = replace(camera, shape=(32, 32), origin=(10, 20))
    assert calibration.mismatch(camera, slm, optics) is None
    assert calibration.mismatch(part, slm, optics) is None
    assert calibration.corner(part) == (10, 20)
    assert "not known to lie within" in calibration.mismatch(replace(part, origin=(40, 0)), slm)
    assert "of the camera" in calibration.mismatch(replace(camera, serial="7"), slm)
    assert "of an SLM" in calibration.mismatch(camera, replace(slm, shape=(600, 800)))
    other = optics.model_copy(update={"wavelengths_nm": (470.0, 660.0)})
    assert "wavelengths" in calibration.mismatch(camera, slm, other)

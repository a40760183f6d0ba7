"""The reader's layer data. benchmarks/napari_trial.py tries it in a real napari."""

import pkgutil
import tomllib
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
import yaml
import zarr
from matplotlib.colors import to_rgb

import hsphr
from hsphr.files.result import ResultRecord
from hsphr.views.napari import result_layers
from hsphr.views.napari.reader import get_reader
from tests.hsphr.files.samples import planted_series, problem_arrays, ramp_field, save, small_result
from tests.hsphr.files.test_open_capture import stored_capture
from tests.hsphr.notebook.test_views import changed, dome


def opened(path):
    """By their names, without the sample's: data and keywords."""
    layers = get_reader(str(path))(str(path))
    assert layers[0][2] == "image"  # napari fits its view to the first
    for data, keywords, kind in layers:
        axes = data.ndim if kind == "image" else data.shape[1]
        assert {len(keywords[key]) for key in ("scale", "translate", "units", "axis_labels")} == {
            axes
        }
    return {keys["name"].rpartition(": ")[2]: (data, keys) for data, keys, _ in layers}


def texts(layer):
    points, keywords = layer
    return dict(zip(map(tuple, points[:, :-2]), keywords["features"]["text"], strict=True))


def test_the_entry_point_leads_to_the_reader():
    project = tomllib.loads((Path(__file__).parents[3] / "pyproject.toml").read_text("utf-8"))
    package, _, name = project["project"]["entry-points"]["napari.manifest"]["hsphr"].partition(":")
    given = yaml.safe_load((files(package) / name).read_text("utf-8"))["contributions"]
    [command], [reader] = given["commands"], given["readers"]
    assert pkgutil.resolve_name(command["python_name"]) is get_reader
    assert (reader["command"], reader["accepts_directories"]) == (command["id"], True)


@pytest.mark.parametrize("name", ["run/result.zarr", "a.npz", "a.h5", "a.mat"])
def test_a_result_gives_a_layer_for_each_wavelength_in_micrometres(tmp_path, caplog, name):
    result = small_result()
    hsphr.export(result, tmp_path / name)
    layers = opened(tmp_path / Path(name).parts[0])
    for band, nm in enumerate(result.wavelengths_nm):
        for part, planes in (("amplitude", result.amplitude), ("phase", result.phase_rad)):
            data, keywords = layers[f"{part} {nm} nm"]
            np.testing.assert_allclose(data, planes[band], atol=1e-6)
            assert (keywords["scale"], keywords["units"]) == ((3.45, 3.45), ("µm", "µm"))
            assert keywords["translate"] == (8 * 3.45, 16 * 3.45)
            assert keywords["metadata"]["warnings"] == result.warnings
    assert layers["phase 450.5 nm"][1]["contrast_limits"] == (-np.pi, np.pi)
    assert layers["amplitude 450.5 nm"][1]["contrast_limits"] == pytest.approx((0, 0.706))
    assert texts(layers["warnings"]) == {(): "Warning: The bench drifted.\nWarning: Few masks."}
    assert "The bench drifted." in caplog.text


def test_the_amplitudes_colours_follow_the_wavelength_and_add_up_to_white(tmp_path):
    result = changed(small_result(), wavelengths_nm=(640.0, 450.0, 540.0))
    layers = opened(hsphr.export(result, tmp_path / "a.npz"))
    colours = [to_rgb(layers[f"amplitude {nm} nm"][1]["colormap"]) for nm in (640, 540, 450)]
    assert np.argmax(colours, axis=1).tolist() == [0, 1, 2]
    np.testing.assert_allclose(np.sum(colours, axis=0), 1, atol=0.01)


def test_many_bands_share_a_slider_that_names_them_in_order(tmp_path):
    nm = tuple(np.linspace(700, 480, 12))
    result = changed(small_result(ramp_field((12, 6, 4))), wavelengths_nm=nm)
    layers = opened(hsphr.export(result, tmp_path / "a.npz"))
    np.testing.assert_allclose(layers["amplitude"][0], result.amplitude[::-1])
    np.testing.assert_allclose(layers["phase"][0][1], result.phase_rad[10])
    assert layers["phase"][1]["axis_labels"] == ("wavelength", "y", "x")
    assert texts(layers["labels"])[1,] == "500 nm"
    assert layers["optical path (nm)"][0].shape == (6, 4)


def test_little_is_read_on_opening_and_the_path_is_unwrapped_once_when_shown(tmp_path, monkeypatch):
    (result, path_nm), unwrapped, read = dome(), [], []
    hsphr.export(result, tmp_path / "a.npz")
    relief_of, read_part = result_layers.relief_of, ResultRecord.read
    monkeypatch.setattr(result_layers, "PATCH_PX", 4)
    monkeypatch.setattr(result_layers, "relief_of", lambda r: unwrapped.append(r) or relief_of(r))
    monkeypatch.setattr(ResultRecord, "read", lambda *at: read.append(read_part(*at)) or read[-1])
    data, keywords = opened(tmp_path / "a.npz")["optical path (nm)"]
    assert (sum(part.size for part in read), unwrapped, keywords["visible"]) == (9 * 16, [], False)
    np.testing.assert_allclose(data[:, :], path_nm, atol=2)
    np.testing.assert_allclose(data[20], path_nm[20], atol=2)
    assert len(unwrapped) == 1


def test_the_export_of_a_series_shows_what_its_folder_does(tmp_path):
    results = [small_result(ramp_field((3, 6, 4)) * scale) for scale in (1, 0.5j)]
    results[1] = changed(results[1], input_warnings=("Saturated.",))
    folder = planted_series(tmp_path / "night", results, [0, 31.5])
    exported = hsphr.export(folder, tmp_path / "night.zarr")
    layers, expected = opened(exported), opened(folder)
    assert list(layers) == list(expected)
    for name, (data, keywords) in expected.items():
        np.testing.assert_allclose(layers[name][0], data, atol=1e-3)
        for key in ("name", "scale", "translate"):
            assert layers[name][1][key] == keywords[key]
    assert texts(layers["labels"]) == {(0,): "0.0 s", (1,): "31.5 s"}
    assert texts(layers["warnings"]) == texts(expected["warnings"])
    (exported / "phase_rad/0/c/1/0/0/0").unlink()
    with pytest.raises(hsphr.HsphrError, match="damaged"):
        opened(exported)["phase 450.5 nm"][0][1]


def test_a_series_has_a_time_axis_with_the_real_times_and_each_times_warnings(tmp_path):
    (low, _), (high, path_nm) = dome(300), dome(600)
    high = changed(high, input_warnings=("Saturated.",))
    layers = opened(planted_series(tmp_path, [low, None, high], [0, 30, 61.5]))
    data, keywords = layers["phase 500.5 nm"]
    np.testing.assert_allclose(data, [low.phase_rad[1], high.phase_rad[1]], atol=1e-6)
    assert (keywords["axis_labels"][0], keywords["metadata"]["times_s"]) == ("time", [0, 61.5])
    np.testing.assert_allclose(layers["optical path (nm)"][0][1], path_nm, atol=2)
    assert texts(layers["labels"]) == {(0,): "0.0 s", (1,): "61.5 s"}
    warnings = texts(layers["warnings"])
    assert ["Saturated." in text for text in warnings.values()] == [False, True]
    assert "Only 2 of the 3 time points" in warnings[0,]


def test_a_series_of_many_bands_has_its_path_under_every_band(tmp_path):
    results = [small_result(ramp_field((9, 6, 4)) * scale) for scale in (1, 0.5)]
    layers = opened(planted_series(tmp_path, results, [0, 30]))
    np.testing.assert_allclose(layers["amplitude"][0][1, 3], results[1].amplitude[3], atol=1e-6)
    assert layers["optical path (nm)"][0].shape == (2, 9, 6, 4)
    assert texts(layers["labels"])[1, 3] == "30.0 s, 600.5 nm"


def test_a_series_that_cannot_be_shown_says_why(tmp_path):
    with pytest.raises(hsphr.HsphrError, match="No time point"):
        opened(planted_series(tmp_path / "begun", [None], [0]))
    results = [small_result(), changed(small_result(), origin_px=(0, 0))]
    data, _ = opened(planted_series(tmp_path / "mixed", results, [0, 30]))["phase 500.5 nm"]
    with pytest.raises(hsphr.HsphrError, match="at 30 s has other bands or pixels"):
        data[1]


def test_a_capture_gives_frames_and_masks_with_one_centre(tmp_path):
    capture = hsphr.open_capture(stored_capture(tmp_path, frames=1))
    layers, centres = opened(tmp_path), []
    for name, pitch_um in (("frames", capture.pixel_pitch_um), ("masks", capture.mask_pitch_um)):
        data, keywords = layers[name]
        np.testing.assert_array_equal(data, getattr(capture, name))
        assert keywords["scale"] == (1, pitch_um, pitch_um)
        assert keywords["contrast_limits"] == pytest.approx((0, data[0].max()), rel=0.2)
        centres.append(keywords["translate"][1:] + pitch_um * (np.array(data.shape[1:]) - 1) / 2)
    np.testing.assert_allclose(*centres)
    assert "interrupted" in texts(layers["warnings"])[()]


def test_an_arrays_file_gives_its_one_amplitude_mask_under_every_frame(tmp_path):
    arrays = problem_arrays(mask_amplitude=np.eye(16, 14))
    layers = opened(save(tmp_path, "plain.h5", arrays))
    assert list(layers) == ["frames", "mask phase (rad)", "mask amplitude"]
    np.testing.assert_array_equal(layers["mask amplitude"][0][2], np.eye(16, 14))


def test_what_is_not_ours_is_declined(tmp_path):
    zarr.create_group(tmp_path / "other.zarr", attributes={"ome": {}})
    (tmp_path / "broken.npz").write_bytes(b"PK\3\4 and no more")
    (tmp_path / "text.mat").write_text("1 2 3")
    (tmp_path / "theirs").mkdir()
    (tmp_path / "theirs" / "series.json").write_text('{"title": "A microscope\'s own"}')
    save(tmp_path, "plain.h5", {"field": np.ones((2, 3, 3)), "metadata": "{}"})
    save(tmp_path, "plain.npz", {"frames": np.ones((2, 3, 3))})
    for path in (*tmp_path.iterdir(), tmp_path, tmp_path / "absent.zarr"):
        assert get_reader(str(path)) is None, path
    ours = str(hsphr.export(small_result(), tmp_path / "ours.npz"))
    assert get_reader([]) is get_reader([ours, str(tmp_path / "plain.npz")]) is None
    assert len(get_reader([ours, ours])([ours, ours])) == 2 * len(opened(ours))

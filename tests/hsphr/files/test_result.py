import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hsphr
from benchmarks.pages import PITCH_UM, frames_of
from hsphr import HsphrError
from reconstruct.solution import Fit
from tests.hsphr.files.samples import NOTES, ramp_field, small_result

FORMATS = Path(__file__).parents[2] / "formats"


def assert_is_the_small_result(result):
    field = ramp_field((3, 7, 5))
    assert result.field.dtype == np.complex64
    np.testing.assert_allclose(result.field, field, atol=1e-6)
    np.testing.assert_allclose(result.amplitude * np.exp(1j * result.phase_rad), field, atol=1e-6)
    assert result.wavelengths_nm.tolist() == [450.5, 500.5, 550.5]
    assert (result.pixel_pitch_um, result.origin_px, result.complete) == (3.45, (8, 16), True)
    assert (result.input, result.sample, result.notes) == ("capture.zarr", "Zoë's cells", NOTES)
    assert result.settings == {"method": "auto", "seed": 0}
    assert result.calibration == {"distance_mm": 2.01}
    assert result.fit == Fit(
        {"rank": 3}, [9, 1.25], 1.25, 1.5, True, {"depth": 0.9}, ["Few masks."]
    )
    assert result.warnings == ["The bench drifted.", "Few masks."]
    assert (result.measured[2, 3], result.predicted[2, 3]) == (11, 12)


@pytest.mark.parametrize("ending", ["zarr", "npz", "mat", "h5"])
def test_everything_comes_back(tmp_path, ending):
    path = hsphr.export(small_result(), tmp_path / f"result.{ending}")
    assert_is_the_small_result(hsphr.open_result(path))


@pytest.mark.parametrize("name", ["result-1.zarr", "result-1.npz"])
def test_format_1_opens(name):
    assert_is_the_small_result(hsphr.open_result(FORMATS / name))


@given(st.slices(3), st.slices(7), st.slices(5))
def test_read_slices_as_numpy_does(bands, rows, columns):
    expected = ramp_field((3, 7, 5))[bands, rows, columns]
    np.testing.assert_array_equal(small_result().read(bands, rows, columns), expected)


@pytest.fixture
def stored(tmp_path):
    return hsphr.export(small_result(), tmp_path / "result.zarr")


def edit(path, **changes):
    root = json.loads((path / "zarr.json").read_bytes())
    root["attributes"]["hsphr"] |= changes
    (path / "zarr.json").write_text(json.dumps(root))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"format_version": 3}, "Update hsphr"),
        ({"kind": "capture"}, "is a capture"),
        ({"fit": None}, "damaged"),
        ({"wavelengths_nm": [500]}, "does not match its wavelengths"),
    ],
)
def test_what_cannot_be_opened_is_named(stored, changes, cause):
    edit(stored, **changes)
    with pytest.raises(HsphrError, match=cause):
        hsphr.open_result(stored)


@pytest.mark.parametrize("harm", [Path.unlink, lambda chunk: chunk.write_bytes(b"garbled")])
def test_a_lost_or_garbled_chunk_is_never_read_as_data(stored, harm):
    harm(stored / "phase_rad/0/c/1/0/0")
    result = hsphr.open_result(stored)
    assert result.read(slice(0, 1)).all()
    with pytest.raises(HsphrError, match="damaged"):
        result.read()


def test_unfinished_results(stored, tmp_path, cli):
    edit(stored, complete=False)
    assert not hsphr.open_result(stored).complete
    assert "unfinished" in cli("export", stored, tmp_path / "a.npz").err
    (tmp_path / "b.zarr.unfinished").mkdir()
    for name in ("b.zarr", "b.zarr.unfinished"):
        assert "--resume" in cli("info", tmp_path / name).err


def test_values_that_json_lacks_are_stored_as_null(tmp_path):
    result = small_result()
    result.fit.history.append(np.inf)
    path = hsphr.export(result, tmp_path / "result.zarr")
    assert "Infinity" not in (path / "zarr.json").read_text(encoding="utf-8")
    assert np.isnan(hsphr.open_result(path).fit.history[-1])


def test_a_reconstructed_step_of_several_waves_has_its_height():
    nm, height_nm = np.array([450.0, 550, 650]), np.zeros((48, 48))
    height_nm[12:30, 20:40] = 3300
    field = np.exp(2j * np.pi * 0.5 * height_nm / nm[:, None, None])
    masks = np.random.default_rng(0).uniform(0, 2 * np.pi, (12, 48, 48))
    arrays = {"frames": frames_of(field, nm, masks, 1.0, 34), "mask_phase_rad": masks}
    optics = {"wavelengths_nm": nm, "pixel_pitch_um": PITCH_UM, "distance_mm": 1, "periodic": True}
    result = hsphr.reconstruct(arrays | optics, progress=False)
    np.testing.assert_allclose(result.thickness_nm(1.5, medium=1), height_nm, atol=5)
    np.testing.assert_allclose(result.optical_path_nm(), height_nm / 2, atol=2.5)

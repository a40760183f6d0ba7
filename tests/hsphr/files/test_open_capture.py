import logging
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import basic_indices

import hsphr
from hsphr.files.lazy_images import LazyImages, lazy_stack
from instrument.capture.description import read_root, write_root
from tests.hsphr.files.samples import (
    SAVERS,
    planted_series,
    problem_arrays,
    save,
    small_result,
)

FORMATS = Path(__file__).parents[2] / "formats"


def stored_capture(folder, frames=None):
    """A copy of a capture of two frames; with `frames`, as if stopped after that many."""
    path = Path(shutil.copytree(FORMATS / "capture-1.zarr", folder / "capture.zarr"))
    if frames is not None:
        description, contents = read_root(path)
        write_root(path, description, contents.model_copy(update={"finished": False}))
        journal = path / "frames" / "journal.txt"
        journal.write_bytes(b"\n".join(journal.read_bytes().strip().splitlines()[:frames]))
    return path


def test_a_runs_folder_gives_the_frames_and_masks_that_are_stored(tmp_path):
    stored = zarr.open_group(stored_capture(tmp_path), mode="r")
    capture = hsphr.open_capture(tmp_path)
    for name in ("frames", "masks"):
        np.testing.assert_array_equal(getattr(capture, name), stored[name][:], strict=True)
    np.testing.assert_array_equal(capture.dark, stored["dark"][0])
    assert (capture.frames[0] * 0 - capture.dark).max() <= 0  # counts do not wrap round
    assert (capture.complete, capture.planned_frames, capture.mask_phase_rad) == (True, 2, None)


def test_a_capture_can_be_sent_to_another_process(tmp_path):
    capture = hsphr.open_capture(stored_capture(tmp_path))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(capture)).frames, capture.frames)


def test_the_pitches_are_the_calibrated_ones(tmp_path):
    from hsphr.views.info import file_info

    path = stored_capture(tmp_path)
    measured, capture = file_info(path)["calibration"], hsphr.open_capture(path)
    assert capture.pixel_pitch_um == measured["pixel_pitch_um"]
    ratio = capture.mask_pitch_um / capture.pixel_pitch_um
    assert ratio == pytest.approx(measured["camera_pixels_per_slm_pixel"])


@pytest.mark.parametrize("count", [0, 1])
def test_an_interrupted_capture_says_so_and_gives_what_was_finished(tmp_path, caplog, count):
    with caplog.at_level(logging.WARNING, "hsphr"):
        capture = hsphr.open_capture(stored_capture(tmp_path, frames=count))
    assert (len(capture.frames), len(capture.masks), capture.complete) == (count, count, False)
    assert len(np.asarray(capture.frames)) == count
    for told in (capture.warnings[0], caplog.text, capture._repr_html_()):
        assert f"{count} of its 2 frames" in told
    assert f"{count} of 2 frames" in repr(capture)


def test_a_damaged_frame_is_named_when_it_is_read_and_the_others_are_good(tmp_path):
    path = stored_capture(tmp_path)
    (path / "frames" / "c.1.0.0").write_bytes(b"")
    frames = hsphr.open_capture(path).frames
    assert frames[0].any()
    with pytest.raises(hsphr.HsphrError, match=r"frame 1 .* is damaged"):
        frames[1]


@pytest.mark.parametrize("name", SAVERS)
def test_an_arrays_file_opens_alike(tmp_path, name):
    arrays = problem_arrays(distance_mm=None)
    capture = hsphr.open_capture(save(tmp_path, name, arrays))
    np.testing.assert_array_equal(capture.frames, arrays["frames"])
    np.testing.assert_array_equal(
        capture.mask_phase_rad[1, ::-2], arrays["mask_phase_rad"][1, ::-2]
    )
    assert (capture.masks, capture.dark, capture.mask_pitch_um) == (None, None, 3.45)


def test_reconstruct_takes_it_in_place_of_its_path(tmp_path):
    path = save(tmp_path, "plain.npz", problem_arrays())
    by_path, by_capture = (
        hsphr.reconstruct(source, iterations=1, progress=False)
        for source in (path, hsphr.open_capture(path))
    )
    np.testing.assert_array_equal(by_capture.field, by_path.field)
    assert by_capture.input == "plain.npz"


def test_other_things_are_refused_with_the_cure(tmp_path):
    series = planted_series(tmp_path / "night", [small_result()], [0])
    for path, cure in {
        FORMATS / "result-1.zarr": "open_result",
        FORMATS / "result-1.npz": "this is a result",
        series: "t0000",
        tmp_path / "absent.zarr": "does not exist",
        tmp_path: "not a capture",
    }.items():
        with pytest.raises(hsphr.HsphrError, match=cure):
            hsphr.open_capture(path)


@given(st.sampled_from([(5, 4), (3, 5, 4), (2, 3, 5, 4)]), st.data())
def test_lazy_images_are_indexed_as_numpy_does(shape, data):
    values = np.arange(np.prod(shape)).reshape(shape)
    images = LazyImages(shape, values.dtype, lambda at, ys, xs: values[at][ys, xs])
    for _ in range(4):
        index = data.draw(basic_indices(shape))
        np.testing.assert_array_equal(images[index], values[index], strict=True)


def test_lazy_images_read_only_what_is_asked_for():
    values, asked = np.arange(60).reshape(3, 5, 4), []
    images = LazyImages(values.shape, int, lambda *at: asked.append(at) or values[at[0]][at[1:]])
    np.testing.assert_array_equal(images[[2, 0], 1:3, -1], values[[2, 0], 1:3, -1])
    assert asked == [((index,), slice(1, 3), slice(3, 4)) for index in (2, 0)]


@pytest.mark.parametrize("index", [3, (0, 5), (0, 0, -5), (0, 0, 0, 0), (0, [1, 2]), None, 0.5])
def test_lazy_images_refuse_what_they_cannot_index(index):
    with pytest.raises(IndexError):
        lazy_stack(np.zeros((3, 5, 4)), float)[index]

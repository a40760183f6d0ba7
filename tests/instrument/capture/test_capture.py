import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st

from calibration.capture_problem import calibration_of, capture_problem
from instrument.bench.template import USUAL_OPTICS
from instrument.capture import CaptureWriter, DamageError, Description, open_capture
from instrument.capture.lock import sole_writer
from instrument.errors import InstrumentError

FRAMES = np.random.default_rng(0).integers(0, 4096, (3, 150, 7), np.uint16)


def write(path, frames=FRAMES, count=None, **calibration):
    layout = {"frames": (frames.shape, frames.dtype)}
    writer = CaptureWriter.create(path, Description(optics=USUAL_OPTICS), layout, calibration)
    for index, frame in enumerate(frames[:count]):
        writer.arrays["frames"].write(index, frame)
    return writer.finish() if count is None else open_capture(path)


@pytest.fixture(scope="module")
def capture(tmp_path_factory):
    return write(tmp_path_factory.mktemp("whole") / "capture.zarr")


@given(st.slices(3), st.slices(150), st.slices(7))
def test_any_region_reads_as_from_an_array(capture, planes, rows, columns):
    frames = pickle.loads(pickle.dumps(capture)).frames
    np.testing.assert_array_equal(frames[planes, rows, columns], FRAMES[planes, rows, columns])


@pytest.mark.parametrize("dtype", ["u1", ">u2", "i4", "f4", "f8"])
def test_the_zarr_library_reads_the_same_frames(tmp_path, dtype):
    frames = FRAMES.astype(dtype)
    write(tmp_path / "c.zarr", frames)
    group = zarr.open_group(tmp_path / "c.zarr", mode="r")
    np.testing.assert_array_equal(dict(group.arrays())["frames"][:], frames)


def test_calibration_arrays_keep_their_shapes(tmp_path):
    arrays = {
        "beam": np.full((2, 3, 4), 1j, "c8"),
        "bad": np.zeros((0, 2), int),
        "ok": np.ones(3) > 0,
    }
    stored = write(tmp_path / "c.zarr", **arrays).calibration_arrays()
    for name, array in arrays.items():
        np.testing.assert_array_equal(stored[name], array, strict=True)


def flip_last_bit(folder):
    data = (folder / "c.1.0.0").read_bytes()
    (folder / "c.1.0.0").write_bytes(data[:-1] + bytes([data[-1] ^ 1]))


def spoil_record(folder):
    journal = folder / "journal.txt"
    journal.write_bytes(journal.read_bytes().replace(b'"index":1', b'"index":2'))


@pytest.mark.parametrize(
    "harm",
    [
        flip_last_bit,
        spoil_record,
        lambda folder: (folder / "c.1.0.0").unlink(),
        lambda folder: (folder / "c.1.0.0").write_bytes(b"short"),
        lambda folder: (folder / "c.1.0.0").write_bytes((folder / "c.2.0.0").read_bytes()),
    ],
)
def test_a_damaged_frame_is_named_and_the_others_still_read(tmp_path, harm):
    harm(write(tmp_path / "c.zarr").frames.folder)
    capture = open_capture(tmp_path / "c.zarr")
    with pytest.raises(DamageError, match=r"frame 1 .*--resume"):
        capture.frames[:]
    np.testing.assert_array_equal(capture.frames[::2], FRAMES[::2])
    assert (capture.summary()["damaged"], capture.summary()["complete"]) == (["frame 1"], False)


def test_a_tile_is_checked_without_reading_the_rest_of_its_frame(tmp_path):
    frames = write(tmp_path / "c.zarr").frames
    flip_last_bit(frames.folder)
    np.testing.assert_array_equal(frames[1, :128], FRAMES[1, :128])
    with pytest.raises(DamageError):
        frames[1, 128:129]


def test_a_torn_journal_loses_only_the_frame_in_hand_and_can_be_continued(tmp_path):
    journal = write(tmp_path / "c.zarr", count=2).frames.folder / "journal.txt"
    journal.write_bytes(journal.read_bytes()[:-5])
    torn = open_capture(tmp_path / "c.zarr")
    assert (torn.finished_frames, torn.complete) == ([0], False)
    with pytest.raises(InstrumentError, match="1 of 3 frames"):
        torn.require_complete()
    writer = CaptureWriter(torn)
    for index in (1, 2):
        writer.arrays["frames"].write(index, FRAMES[index])
    np.testing.assert_array_equal(writer.finish().frames, FRAMES)


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda ours: ours.update(format_version=3, description=None), "Upgrade hsphr"),
        (lambda ours: ours.update(kind="result"), "a result, not a capture"),
        (lambda ours: ours.clear(), "other software"),
        (lambda ours: ours["description"].pop("optics"), "damaged: optics"),
        (lambda ours: ours["contents"]["arrays"].append("../other"), "wrong arrays"),
        (lambda ours: ours["contents"]["arrays"].append("masks"), "masks is damaged"),
    ],
)
def test_what_is_no_sound_capture_is_refused_by_name(tmp_path, edit, words):
    root = write(tmp_path / "c.zarr").path / "zarr.json"
    document = json.loads(root.read_text())
    edit(document["attributes"]["hsphr"])
    root.write_text(json.dumps(document))
    with pytest.raises(InstrumentError, match=words):
        open_capture(root.parent)


def test_an_array_of_objects_is_never_unpickled(tmp_path):
    metadata = write(tmp_path / "c.zarr").frames.folder / "zarr.json"
    metadata.write_text(metadata.read_text().replace("uint16", "object"))
    with pytest.raises(DamageError):
        open_capture(tmp_path / "c.zarr")


def test_there_is_one_writer_at_a_time_and_no_litter(tmp_path):
    with sole_writer(tmp_path / "c.zarr"):
        second = sole_writer(tmp_path / "x" / ".." / "c.zarr")
        with pytest.raises(InstrumentError, match="Another process"), second:
            pass
    with sole_writer(tmp_path / "c.zarr"):
        pass
    assert not list(tmp_path.iterdir())


def test_a_capture_of_format_1_opens_whole():
    capture = open_capture(Path(__file__).parents[2] / "formats" / "capture-1.zarr")
    about = capture.description
    sums = {
        name: round(float(np.sum(planes, dtype=float))) for name, planes in capture.arrays.items()
    }
    assert sums == {
        "frames": 303636,
        "masks": 799852,
        "darks": 16380,
        "dark": 16380,
        "drift": 159912,
        "reference": 163889,
        "reference_dark": 16375,
        "flatness": 9408,
        "calibration_beam": 256,
        "calibration_bad_pixels": 1900,
    }
    assert capture.summary()["complete"]
    assert (about.camera.shape, about.slm.levels, about.light.on) == ((16, 16), 256, True)
    assert (about.optics.distance_mm, about.average, about.sample.name) == (1.0, 2, "Format 1")
    assert capture.reference_signal().shape == (16, 16)
    assert capture_problem(capture).distance_mm == pytest.approx([1, 1], rel=0.01)
    assert calibration_of(capture).record.camera.shape == (96, 96)

import sys

import numpy as np
import pytest

import hsphr
from calibration.capture_problem import capture_problem
from instrument.capture import open_capture
from instrument.capture.lock import sole_writer
from instrument.errors import DeviceError
from tests.instrument.bench.files import write_bench


def unplug(simulation):
    raise DeviceError("The camera has gone.")


@pytest.fixture
def capture(tmp_path):
    return tmp_path / "capture.zarr"


@pytest.fixture
def acquire(cli, tmp_path, capture):
    return lambda *flags, **changes: cli(
        "acquire", write_bench(tmp_path, **changes), "-o", capture, *flags
    )


@pytest.fixture
def interrupted(acquire, at_frame, capture):
    at_frame(capture, 3, unplug)
    stopped = acquire()
    assert stopped.code == 1
    assert "The camera has gone.\n3 of 5 frames are safe" in stopped.err


def test_resume_adds_only_what_is_missing(interrupted, acquire, capture):
    before = open_capture(capture)
    assert "complete it with --resume" in acquire().err
    assert acquire("--resume", sample={"notes": "The cable fell out."}).code == 0
    after = open_capture(capture)
    assert after.summary()["complete"]
    assert before.frames.records.items() < after.frames.records.items()
    assert after.description.camera == before.description.camera
    assert after.description.sample.notes == "The cable fell out."


def test_a_name_from_the_command_outlasts_a_break(acquire, at_frame, capture):
    stated = {"name": "In the file", "notes": "Also in the file."}
    at_frame(capture, 1, unplug)
    assert acquire("--sample", "007 é\udcff", "--notes", "Typed.", sample=stated).code == 1
    assert "Leave --sample out" in acquire("--resume", "--sample", "008", sample=stated).err
    assert acquire("--resume", sample=stated).code == 0
    assert "keeps the notes" in acquire("--resume", "--notes", "Late.", sample=stated).err
    sample = open_capture(capture).description.sample
    assert (sample.name, sample.notes) == ("007 é\ufffd", "Typed.")


def test_what_an_interrupted_run_finished_can_be_used_with_a_warning(interrupted, capture):
    part = open_capture(capture).finished_part()
    assert capture_problem(part).frame_count == 3
    assert "3 of its 5 frames" in part.description.warnings[0]


@pytest.mark.parametrize(
    ("flags", "changes", "words"),
    [
        ((), {"geometry": {"distance_mm": 1.5}}, "[geometry] distance_mm was 1.0 and is now 1.5"),
        ((), {"masks": {"seed": 1}}, "seed was 0"),
        ((), {"sample": {"name": "another"}}, "[sample] name"),
        (("--masks", 6), {}, "begun with 5 masks"),
    ],
)
def test_resume_refuses_another_bench(interrupted, acquire, capture, flags, changes, words):
    refused = acquire("--resume", *flags, **changes)
    assert (refused.code, words in refused.err) == (1, True)
    assert open_capture(capture).finished_frames == [0, 1, 2]


def test_resume_refuses_a_scene_that_has_changed(interrupted, acquire, capture, simulations):
    simulations.prepare = lambda simulation: setattr(simulation, "object_in", False)
    assert "has moved" in acquire("--resume").err
    assert open_capture(capture).finished_frames == [0, 1, 2]


def test_resume_refuses_a_camera_that_reads_back_otherwise(interrupted, acquire, simulations):
    simulations.prepare = lambda simulation: setattr(simulation.camera, "set_exposure", float)
    assert "the camera's exposure_ms was" in acquire("--resume").err


def test_resume_starts_afresh_and_leaves_a_complete_capture_alone(acquire, simulations):
    assert acquire("--resume").code == acquire("--resume").code == 0
    assert len(simulations) == 1


@pytest.mark.parametrize("array", ["frames", "masks", "darks", "drift", "reference"])
def test_resume_records_again_what_is_damaged(acquire, capture, array):
    acquire(acquisition={"reference": True})
    chunk = capture / array / "c.0.0.0"
    chunk.write_bytes(chunk.read_bytes()[::-1])
    assert open_capture(capture).damaged()
    assert acquire("--resume", acquisition={"reference": True}).code == 0
    mended = open_capture(capture)
    assert mended.summary()["complete"]
    np.testing.assert_allclose(mended.dark[0], np.mean(mended.darks, axis=0))


def test_a_full_disk_keeps_every_finished_frame(acquire, at_frame, capture):
    if sys.platform != "linux":
        pytest.skip("needs /dev/full")
    at_frame(capture, 2, lambda _: (capture / "frames/c.2.0.0.partial").symlink_to("/dev/full"))
    stopped = acquire()
    assert "No space left" in stopped.err
    assert "2 of 5 frames are safe" in stopped.err
    assert open_capture(capture).frames[:2].shape == (2, 40, 48)
    assert acquire("--resume").code == 0


def test_a_frame_is_not_kept_if_the_light_has_gone_out(acquire, at_frame, capture):
    at_frame(capture, 2, lambda simulation: simulation.light.switch(False))
    assert "went off by itself" in acquire().err
    assert open_capture(capture).finished_frames == [0, 1]


def test_force_keeps_the_old_capture_until_the_new_is_complete(acquire, at_frame, capture):
    acquire()
    assert "--force" in acquire().err
    at_frame(capture.with_name("capture.zarr.unfinished"), 1, unplug)
    assert acquire("--force", "--masks", 3).code == 1
    assert open_capture(capture).summary().items() >= {"frames": 5, "complete": True}.items()
    assert acquire("--resume").code == 0
    assert open_capture(capture).summary().items() >= {"frames": 3, "complete": True}.items()
    assert sorted(path.name for path in capture.parent.iterdir()) == ["bench.toml", "capture.zarr"]


def test_a_second_writer_is_refused_before_it_touches_a_device(acquire, capture, simulations):
    with sole_writer(capture):
        assert "Another process is writing" in acquire("--resume").err
    assert not simulations


@pytest.mark.parametrize("interrupted", [False, True])
def test_the_plans_warnings_are_told_once_and_reach_the_result(
    cli, tmp_path, at_frame, interrupted
):
    def stop(_):
        raise KeyboardInterrupt

    capture, words = tmp_path / "c.zarr", "2 masks cannot determine"
    command = ("acquire", write_bench(tmp_path), "-o", capture, "--masks", 2, "--resume")
    if interrupted:
        at_frame(capture, 1, stop)
        assert cli(*command).code
    assert cli(*command).err.count(words) == 1
    result = hsphr.reconstruct(capture, iterations=1, progress=False)
    assert "".join(result.warnings).count(words) == 1

"""A user's own camera, over a library with the habits of Micro-Manager's real adapters."""

import math
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hsphr.bench.opening import open_bench
from instrument.acquisition.camera_frames import take_frame
from instrument.devices import CameraState
from instrument.drivers.camera_guards import RepeatWatch, set_nearest_exposure
from tests.instrument.bench.files import write_bench

SHAPE = (40, 48)


class Wayward:
    """Rounds exposures up, and gives every other frame twice. Each exposure is 100 brighter."""

    def __init__(self, noise=3):
        self._exposure_ms, self._grabs, self._noise = 1.0, 0, noise

    def state(self):
        return CameraState("wayward", "1", SHAPE, 12, exposure_ms=self._exposure_ms)

    def set_exposure(self, exposure_ms):
        self._exposure_ms = (math.floor(exposure_ms / 0.25) + 1) * 0.25
        return self._exposure_ms

    def grab(self):
        self._grabs += 1
        number = (self._grabs + 1) // 2 if self._noise else 1
        return np.random.default_rng(number).normal(100 * number, 3, SHAPE).astype(np.uint16)

    def close(self):
        pass


def wayward_bench(folder, **options):
    return open_bench(write_bench(folder, camera={"driver": f"{__name__}:Wayward", **options}))


def test_an_own_camera_keeps_its_exposure_and_no_old_frame_is_averaged_in(tmp_path):
    with wayward_bench(tmp_path) as opened:
        camera = opened.devices.camera
        assert (camera.set_exposure(2.25), camera.state().exposure_ms) == (2.25, 2.25)
        camera.grab()
        assert take_frame(camera, camera.state(), 2).mean() == pytest.approx(250, abs=1)
        assert camera.state().retried_frames == 2


def test_a_simulation_without_noise_is_let_be(tmp_path):
    with wayward_bench(tmp_path, noise=0) as opened:
        camera = opened.devices.camera
        assert np.array_equal(camera.grab(), camera.grab())
        assert camera.state().retried_frames == 0


@pytest.mark.parametrize("level", [0, 255])
def test_a_clipped_frame_may_repeat(level):
    frame, watch = np.full(SHAPE, level), RepeatWatch()
    frame[0, :20] = np.arange(100, 120)  # hot or dead pixels
    assert [watch.is_repeat(frame) for _ in range(3)] == [False] * 3


@given(
    st.sampled_from([math.ceil, math.floor, round]),
    st.floats(0.002, 1),
    st.sampled_from([0, 0.014]),
    st.floats(3, 300),
)
def test_any_exposure_that_a_camera_gave_is_reached_again(rounding, step_ms, added_ms, asked_ms):
    taken = []

    def ask(exposure_ms):
        taken.append(round(rounding(exposure_ms / step_ms) * step_ms + added_ms, 4))
        return taken[-1]

    given_ms = set_nearest_exposure(ask, asked_ms)
    assert given_ms == taken[-1]
    assert abs(given_ms - asked_ms) <= abs(taken[0] - asked_ms)
    assert set_nearest_exposure(ask, given_ms) == taken[-1] == given_ms


def test_what_a_library_prints_stays_out_of_the_results():
    script = """
import ctypes, sys
from instrument.native_output import native_output_to_stderr
c = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
print("before")
with native_output_to_stderr(), native_output_to_stderr():
    c.puts(b"Moving to position 1")
    print("during")
print("after")
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("before\nduring\nafter\n", "Moving to position 1\n")

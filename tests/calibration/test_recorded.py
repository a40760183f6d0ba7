import json

import numpy as np
import pytest
import tifffile
from PIL import Image

from benchmarks.simulated_benches import errors
from calibration.stored import load_calibration
from instrument.masks import smooth_shares, to_grey
from tests.calibration.benches import ONE_LINE, empty_bench

BENCH = empty_bench(
    ONE_LINE | {"distance_mm": 3.0}, camera_shape=(128, 144), flip_y=True, flip_x=False
)
OPTIONS = ("--wavelengths-nm", 532, "--pixel-pitch-um", 3.45, "--slm-pitch-um", 8)


@pytest.fixture(scope="module")
def pairs(tmp_path_factory):
    folder, slm = tmp_path_factory.mktemp("pairs"), BENCH.slm.state()
    for number in range(3):
        grey = to_grey(smooth_shares(slm.shape, 2.5, np.random.default_rng(number)), slm)
        Image.fromarray(grey).save(folder / f"slm {number}.png")
        tifffile.imwrite(folder / f"frame {number}.tif", BENCH.render(grey, 6))
    return folder


def calibrate(cli, pairs, frames, shown, output, options=(*OPTIONS, "--distance-mm", 2.7)):
    frames = [pairs / f"frame {number}.tif" for number in frames]
    shown = [pairs / f"slm {number}.png" for number in shown]
    return cli("calibrate", "--frames", *frames, "--slm-images", *shown, *options, "-o", output)


def test_two_pairs_give_the_geometry_and_the_depth(cli, pairs, tmp_path):
    done = calibrate(cli, pairs, [0, 1], [0, 1], tmp_path / "c.json")
    assert done.code == 0, done.err
    found = errors(load_calibration(tmp_path / "c.json").model, BENCH.truth)
    assert abs(found.distance) < 0.015
    assert found.placement_px < 0.2
    assert found.phase_rad < 0.1
    keys = json.loads((tmp_path / "c.json").read_text())
    assert keys["pixel_pitch_um"] == 3.45
    assert keys["slm_pitch_um"] == pytest.approx(8 * 0.97, rel=0.005)


@pytest.mark.parametrize(
    ("frames", "shown", "words"),
    [([0], [1], "No geometry explains"), ([0, 1], [0, 2], "frame 1.tif with")],
)
def test_a_frame_with_an_unrelated_image_is_refused(cli, pairs, tmp_path, frames, shown, words):
    done = calibrate(cli, pairs, frames, shown, tmp_path / "c.json")
    assert (done.code, list(tmp_path.iterdir())) == (1, [])
    assert words in done.err


@pytest.mark.parametrize(
    ("shown", "options", "words"),
    [
        ([0, 1], OPTIONS, "1 frames and 2 SLM images"),
        ([0], OPTIONS[:2], "--pixel-pitch-um"),
        ([0], OPTIONS[2:], "--wavelengths-nm"),
        ([0], ("--wavelengths-nm", 0.532, *OPTIONS[2:]), "nanometres"),
        ([9], OPTIONS, "slm 9.png"),
    ],
)
def test_a_mistake_in_the_command_is_named(cli, pairs, tmp_path, shown, options, words):
    done = calibrate(cli, pairs, [0], shown, tmp_path / "c.json", options)
    assert done.code == 1
    assert words in done.err

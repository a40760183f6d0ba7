import json

import numpy as np
import pytest
import tifffile
from PIL import Image

from benchmarks.recorded_frames import OBJECTS, Recording, calibrated, sigmas_off
from benchmarks.simulated_benches import errors
from calibration.errors import CalibrationError
from calibration.stored import load_calibration
from instrument.masks import smooth_shares, to_grey
from reconstruct.physics.binned_panel import BinnedPanel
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
        for name, BENCH.object_in in ((f"cells {number}", True), (number, False)):
            tifffile.imwrite(folder / f"frame {name}.tif", BENCH.render(grey, 6))
    return folder


def calibrate(cli, pairs, frames, shown, output, options=(*OPTIONS, "--distance-mm", 2.7)):
    frames = [pairs / f"frame {number}.tif" for number in frames]
    shown = [pairs / f"slm {number}.png" for number in shown]
    return cli("calibrate", "--frames", *frames, "--slm-images", *shown, *options, "-o", output)


@pytest.mark.slow
def test_two_pairs_give_the_geometry_and_the_depth(cli, pairs, tmp_path):
    done = calibrate(cli, pairs, [0, 1], [0, 1], tmp_path / "c.json")
    assert done.code == 0, done.err
    stored = load_calibration(tmp_path / "c.json")
    found = errors(stored.model, BENCH.truth)
    assert abs(found.distance) < 0.002
    assert found.placement_px < 0.03
    assert found.phase_rad < 0.015
    assert max(sigmas_off(stored, BENCH.truth).values()) < 3
    assert stored.record.uncertainty["distance_mm"] < 0.003 * stored.model.distance_mm
    assert {effect.name for effect in stored.record.effects} == {
        "unmodulated light",
        "beam profile",
    }
    assert not stored.record.quality.warnings
    measured, predicted = np.nan_to_num(stored.samples.frames[0]).reshape(2, -1)
    worst = stored.record.quality.correlation
    assert np.corrcoef(measured, predicted)[0, 1] == pytest.approx(worst, abs=1e-3)
    assert sorted(stored.samples.names) == [f"frame {n}.tif with slm {n}.png" for n in (0, 1)]
    assert "correlates with the worst frame" in (tmp_path / "c.html").read_text(encoding="utf-8")
    keys = json.loads((tmp_path / "c.json").read_text())
    assert keys["pixel_pitch_um"] == 3.45
    assert keys["slm_pitch_um"] == pytest.approx(8 * 0.97, rel=0.005)


@pytest.mark.slow
def test_an_object_left_in_is_named_with_the_pair_that_shows_it(cli, pairs, tmp_path):
    done = calibrate(cli, pairs, [0, "cells 1"], [0, 1], tmp_path / "c.json")
    assert (done.code, list(tmp_path.iterdir())) == (1, [tmp_path / "c.refused.html"])
    assert "An object was probably in the beam" in done.err
    assert ("frame cells 1.tif" in done.err, "frame 0.tif" in done.err) == (True, False)


@pytest.mark.parametrize("name", ["cells", "one bead"])
@pytest.mark.slow
def test_a_single_pair_shows_an_object(name, tmp_path):
    with pytest.raises(CalibrationError, match="An object was probably in the beam"):
        calibrated(OBJECTS[name]._replace(side_px=80), tmp_path)


@pytest.mark.slow
def test_a_strong_line_is_not_taken_for_its_neighbour(tmp_path):
    """That gives a distance a tenth too short, and nearly as good a fit."""
    lines = {"wavelengths_nm": (450.0, 532.0, 640.0), "power": (1.0, 0.3, 0.1)}
    found, truth = calibrated(Recording(lines, side_px=80), tmp_path)
    assert found.model.distance_mm == pytest.approx(truth.seen_distance_mm, rel=0.01)
    assert max(sigmas_off(found, truth).values()) < 3


def test_a_binned_panel_averages_the_field():
    rng = np.random.default_rng(0)
    grey, table, scale = rng.integers(0, 8, (6, 9)), rng.uniform(0, 7, 8), np.array([1.0, 0.7])
    expected = np.exp(1j * scale[:, None, None] * table[grey]).reshape(2, 2, 3, 3, 3).mean((2, 4))
    assert BinnedPanel(grey, 8, 3).transmittance(table, scale) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("frames", "shown", "words"),
    [([0], [1], "No geometry explains"), ([0, 1], [0, 2], "frame 1.tif with")],
)
@pytest.mark.slow
def test_a_frame_with_an_unrelated_image_is_refused(cli, pairs, tmp_path, frames, shown, words):
    done = calibrate(cli, pairs, frames, shown, tmp_path / "c.json")
    assert (done.code, list(tmp_path.iterdir())) == (1, [tmp_path / "c.refused.html"])
    assert words in done.err
    page = (tmp_path / "c.refused.html").read_text(encoding="utf-8")
    assert page.count("<h3>Left over</h3>") == len(frames)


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

"""What "auto" chooses where it may saturate, and when saturation is warned of."""

import json
from dataclasses import replace

import numpy as np
import pytest

import hsphr
from hsphr.bench.acquiring import capture_spec
from hsphr.bench.opening import open_bench
from instrument.acquisition.saturation import best_exposure_ms, does_harm
from instrument.acquisition.sequence import set_up
from instrument.capture import open_capture
from tests.hsphr.acquiring.test_acquire import acquired, clip_at_4094
from tests.instrument.bench.files import write_bench

USUAL = {"electrons_per_count": 2.6, "read_noise_electrons": 6, "camera_shape": [64, 80]}
FAR = {"distance_mm": 3.0}


def signal_of(capture):
    """In shares of the range; 1 is saturated."""
    dark = capture.dark[0]
    return (capture.frames[:] - dark) / np.maximum(capture.description.saturation - dark, 1)


def in_8_bits(bench):
    grab, state = bench.camera.grab, bench.camera.state
    bench.camera.grab = lambda: (grab() >> 4).astype(np.uint8)
    bench.camera.state = lambda: replace(state(), bit_depth=8)


@pytest.mark.parametrize(
    ("prepare", "flaws"),
    [
        (None, {"counts_per_ms": 2}),
        (None, {"counts_per_ms": 20_000, "bad_pixel_share": 0.01}),
        (in_8_bits, {}),
        (clip_at_4094, {}),
    ],
)
def test_caustics_saturate_so_that_the_rest_gets_light(tmp_path, simulations, prepare, flaws):
    if prepare:
        simulations.prepare = prepare
    capture = acquired(tmp_path, simulation=USUAL | flaws, geometry=FAR)
    signal = signal_of(capture)
    assert 0.25 < signal.mean() < 0.4
    assert 0.02 < np.mean(signal >= 1) < 0.07
    assert capture.description.warnings == ()


def test_a_small_bright_object_in_the_dark_is_not_burnt_out(tmp_path):
    field = np.zeros((64, 80))
    field[22:42, 30:50] = 1
    np.savez(tmp_path / "o.npz", field=field)
    capture = acquired(tmp_path, simulation=USUAL | {"object_file": "o.npz"})
    on_object = signal_of(capture)[:, 22:42, 30:50]
    assert on_object.mean() > 0.25 and np.mean(on_object >= 1) < 0.12
    assert capture.description.warnings == ()


def test_frames_that_averaging_makes_quiet_are_not_saturated_for_nothing(tmp_path):
    capture = acquired(tmp_path, simulation=USUAL, geometry=FAR, acquisition={"average": 128})
    assert np.mean(signal_of(capture) >= 1) < 1e-3 < signal_of(capture).max() - 0.7


def chosen(folder, brightening=1.0, **changes):
    """The exposure, and how many exposures and masks it took."""
    path = write_bench(folder, simulation=USUAL, geometry=FAR, **changes)
    with open_bench(path) as opened:
        camera, slm, calls = opened.simulation.camera, opened.simulation.slm, []
        grab, show = camera.grab, slm.show
        camera.grab = lambda: calls.append("grab") or grab()
        slm.show = lambda *shown: calls.append("show") or show(*shown)
        spec = capture_spec(opened.bench, None, opened.bench.sample)
        set_up(spec, opened.devices, lambda *_: None, brightening)
        return camera.state().exposure_ms, calls.count("grab"), calls.count("show")


@pytest.mark.parametrize("count", [2, 20])
def test_it_tries_few_masks_and_takes_no_more_exposures_than_sparing_all(tmp_path, count):
    masks = {"count": count}
    best_ms, exposures, shown = chosen(tmp_path, masks=masks)
    spared = chosen(tmp_path, masks=masks, camera={"allow_saturation": False})
    assert best_ms > 3 * spared[0] and exposures <= spared[1]
    assert (shown, spared[2]) == (min(count, 3), count)


def test_room_is_kept_for_a_sample_that_clears_up(tmp_path):
    def warnings_at(exposure_ms):
        changes = {"simulation": USUAL, "geometry": FAR, "camera": {"exposure_ms": exposure_ms}}
        return acquired(tmp_path / "x", **changes).description.warnings

    (tmp_path / "x").mkdir()
    roomy_ms = chosen(tmp_path, brightening=2)[0]
    assert 0.7 < roomy_ms / chosen(tmp_path)[0] < 0.8
    assert warnings_at(round(2 * roomy_ms, 1)) == ()


def test_a_sensor_that_blooms_is_warned_of_any_saturation(tmp_path):
    camera = {"exposure_ms": 12, "allow_saturation": False}
    capture = acquired(tmp_path, simulation=USUAL, geometry=FAR, camera=camera)
    assert np.mean(signal_of(capture) >= 1) < 0.02
    assert "saturated" in capture.description.warnings[0]
    assert not hsphr.check(tmp_path / "bench.toml", progress=False).fit


def test_check_passes_the_saturation_that_auto_chooses(tmp_path):
    checkup = hsphr.check(write_bench(tmp_path, simulation=USUAL, geometry=FAR), progress=False)
    assert checkup.fit and "which does no harm" in " ".join(str(checkup).split())


def test_a_capture_begun_before_the_key_existed_is_the_same_bench(tmp_path):
    capture = acquired(tmp_path)
    stated = json.loads(json.dumps(capture.description.bench))
    del stated["camera"]["allow_saturation"]
    older = open_capture(capture.path).description.model_copy(update={"bench": stated})
    with open_bench(tmp_path / "bench.toml") as opened:
        spec = capture_spec(opened.bench, None, opened.bench.sample)
    assert spec.require_same_bench(older, capture.path) is None


@pytest.mark.parametrize("side", [64, 1024])
def test_speckle_gets_the_same_exposure_on_any_sensor(side):
    """Of an exponential's light, a fifth lies above three times the mean."""
    rates = np.random.default_rng(side).exponential(0.01, (3, side, side))
    assert best_exposure_ms(rates, quiet_ms=np.inf) == pytest.approx(100 / 3, rel=0.03)


def test_a_clear_hole_in_a_dense_sample_sets_the_exposure_and_is_missed_when_lost():
    rates = np.random.default_rng(0).gamma(10, 0.001, (3, 512, 512))
    rates[:, 100:135, 200:235] *= 8
    exposure_ms = best_exposure_ms(rates, quiet_ms=np.inf)
    assert exposure_ms * 0.08 == pytest.approx(0.7, rel=0.05)
    assert not does_harm(rates * exposure_ms, top=1)
    assert does_harm(rates * 2 * exposure_ms, top=1)

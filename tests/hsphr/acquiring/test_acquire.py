from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

import hsphr
from hsphr.bench.opening import read_bench
from instrument.acquisition.camera_frames import ceiling
from instrument.capture import open_capture
from instrument.devices import CameraState
from tests.instrument.bench.files import write_bench

SPARED = {"allow_saturation": False}


def acquired(folder, **changes):
    bench = write_bench(folder, **changes)
    return open_capture(hsphr.acquire(bench, folder / "capture.zarr", progress=False))


def test_init_then_acquire_needs_no_answer_and_says_its_plan(cli, tmp_path):
    bench, output = tmp_path / "bench.toml", tmp_path / "new folder" / "capture.zarr"
    assert cli("init", bench, "--simulated").code == 0
    done = cli("acquire", bench, "-o", output, "--masks", 3)
    assert (done.code, done.out.strip()) == (0, str(output))
    assert "Spectral resolution" in done.err
    assert "Warning: 3 masks cannot determine" in done.err
    assert open_capture(output).summary().items() >= {"frames": 3, "complete": True}.items()
    assert [path.name for path in output.parent.iterdir()] == ["capture.zarr"]


def test_init_writes_a_valid_bench_that_allows_no_emission_and_overwrites_nothing(cli, tmp_path):
    path = tmp_path / "bench.toml"
    assert cli("init", path).code == 0
    assert not read_bench(path).light.allow_emission
    assert "--force" in cli("init", path, "--simulated").err
    assert not read_bench(path).simulated
    assert cli("init", path, "--simulated", "--force").code == 0
    assert read_bench(path).simulated


def test_each_frame_is_the_image_of_the_mask_stored_with_it(tmp_path, simulations):
    capture = acquired(tmp_path)
    exposure_ms = capture.description.camera.exposure_ms
    expected = [simulations[0].render(mask, exposure_ms).ravel() for mask in capture.masks]
    likeness = np.corrcoef(capture.frames[:].reshape(5, -1), expected)[:5, 5:]
    assert np.diag(likeness).min() > 0.99
    assert likeness[~np.eye(5, dtype=bool)].max() < 0.5
    assert np.corrcoef(capture.drift[0].ravel(), expected[0])[0, 1] > 0.99
    np.testing.assert_allclose(capture.dark[0], np.mean(capture.darks, axis=0))
    assert capture.dark[0].mean() == pytest.approx(64, abs=0.5)
    assert capture.description.warnings == ()


@pytest.mark.parametrize("counts_per_ms", [0.5, 60, 20_000])
def test_auto_exposure_can_fill_the_range_without_saturating_despite_hot_pixels(
    tmp_path, simulations, counts_per_ms
):
    simulation = {"counts_per_ms": counts_per_ms, "bad_pixel_share": 0.01}
    capture = acquired(tmp_path, simulation=simulation, masks={"count": 8}, camera=SPARED)
    frames = capture.frames[:].reshape(8, -1)
    frames[:, simulations[0].sensor.hot] = 0
    assert 0.65 * 4095 < frames.max() < 0.9 * 4095


@pytest.mark.parametrize(("counts_per_ms", "word"), [(0, "dark"), (1e8, "saturated")])
def test_a_hopeless_image_is_refused_and_nothing_is_written(tmp_path, counts_per_ms, word):
    with pytest.raises(hsphr.HsphrError, match=f"The image is {word}"):
        acquired(tmp_path, simulation={"counts_per_ms": counts_per_ms})
    assert [path.name for path in tmp_path.iterdir()] == ["bench.toml"]


def clip_at_4094(bench):
    grab = bench.camera.grab
    bench.camera.grab = lambda: np.minimum(grab(), 4094)


def claim_16_bits(bench):
    state = bench.camera.state
    bench.camera.state = lambda: replace(state(), bit_depth=16)


def test_auto_exposure_knows_a_camera_that_clips_just_short_of_full_scale(tmp_path, simulations):
    simulations.prepare = clip_at_4094
    frames = acquired(tmp_path, simulation={"counts_per_ms": 20_000}, camera=SPARED).frames[:]
    assert 0.65 * 4095 < frames.max() < 0.9 * 4095


@pytest.mark.parametrize(("prepare", "top"), [(clip_at_4094, 4094), (claim_16_bits, 4095)])
@pytest.mark.parametrize("average", [1, 3])
def test_clipping_below_full_scale_is_stored_as_saturation(
    tmp_path, simulations, prepare, top, average
):
    simulations.prepare = prepare
    changes = {"camera": {"exposure_ms": 40, **SPARED}, "acquisition": {"average": average}}
    about = acquired(tmp_path, **changes).description
    assert (about.saturation, "saturated" in about.warnings[0]) == (top, True)


def test_twelve_bits_that_pass_for_sixteen_are_named_with_the_cure(tmp_path, simulations):
    simulations.prepare = claim_16_bits
    with pytest.raises(hsphr.HsphrError, match=r"clips at 4095.*bit_depth = 12"):
        acquired(tmp_path)
    checkup = hsphr.check(write_bench(tmp_path, camera={"exposure_ms": 40}), progress=False)
    assert not checkup.fit and "bit_depth = 12" in str(checkup)


@pytest.mark.parametrize("noise", [0.3, 1, 30])
@pytest.mark.parametrize(("level", "step"), [(250, 1), (252, 1), (1010, 1), (62, 16)])
def test_a_black_level_just_under_a_power_of_two_is_not_clipping(level, step, noise):
    dark = step * np.random.default_rng(0).normal(level, noise, (500, 500)).clip(0).round()
    assert ceiling(dark.astype(np.uint16), CameraState("", "", dark.shape, 16)) == 65535


def test_averaging_lowers_the_noise_and_keeps_saturation_visible(tmp_path):
    capture = acquired(tmp_path, acquisition={"average": 16}, camera={"exposure_ms": 40, **SPARED})
    assert np.std(capture.darks[0]) == pytest.approx(np.hypot(15 / 25, 12**-0.5) / 4, rel=0.15)
    frames = capture.frames[:]
    assert (frames == capture.description.saturation).mean() > 0.01
    assert not ((frames > 4090) & (frames < 4095)).any()
    assert "saturated" in capture.description.warnings[0]


def test_a_reference_of_a_dense_object_is_exposed_on_its_own_and_scaled_back(tmp_path):
    np.savez(tmp_path / "dense.npz", field=np.full((200, 200), 0.2 + 0j))
    simulation = {"object_file": "dense.npz"}
    capture = acquired(tmp_path, simulation=simulation, acquisition={"reference": True})
    about = capture.description
    assert capture.reference[0].max() < 4095
    assert about.reference_exposure_ms < about.camera.exposure_ms / 3
    assert capture.reference_signal().mean() == pytest.approx(
        60 * about.camera.exposure_ms, rel=0.02
    )


def dim(simulation, counts_per_ms=48):
    sensor = simulation.sensor
    sensor._options = sensor._options.model_copy(update={"counts_per_ms": counts_per_ms})


def test_a_drift_that_reconstruction_follows_is_kept_without_a_warning(tmp_path, at_frame):
    at_frame(tmp_path / "capture.zarr", 3, lambda simulation: dim(simulation, 54))
    about = acquired(tmp_path).description
    assert (about.drift["power"], about.warnings) == (pytest.approx(-0.1, abs=0.005), ())


@pytest.mark.parametrize(
    ("act", "words"),
    [(dim, "drifted by -20%"), (lambda bench: setattr(bench, "object_in", False), "bench drifted")],
)
def test_drift_is_told_and_kept_in_the_capture(tmp_path, at_frame, capsys, act, words):
    at_frame(tmp_path / "capture.zarr", 3, act)
    assert words in " ".join(acquired(tmp_path).description.warnings)
    assert words in capsys.readouterr().err


def test_noise_alone_is_no_drift(tmp_path):
    simulation = {"electrons_per_count": 0.05, "read_noise_electrons": 5}
    assert acquired(tmp_path, simulation=simulation).description.warnings == ()


def test_an_exposure_that_the_camera_cannot_take_is_told_and_kept(tmp_path, capsys):
    capture = acquired(tmp_path, camera={"exposure_ms": 20_000}, simulation={"counts_per_ms": 0.05})
    warning = capture.description.warnings[-1]
    assert "exposure_ms is 20000, but the camera exposes for 10000 ms" in warning
    assert warning in capsys.readouterr().err


def test_the_roi_is_cropped_for_a_driver_that_has_none(tmp_path, simulations):
    capture = acquired(tmp_path, camera={"roi": {"x": 10, "y": 4, "width": 30, "height": 20}})
    camera = capture.description.camera
    assert (camera.shape, camera.origin) == ((20, 30), (4, 10))
    whole = simulations[0].render(capture.masks[0], camera.exposure_ms)
    assert np.corrcoef(whole[4:24, 10:40].ravel(), capture.frames[0].ravel())[0, 1] > 0.99


def test_the_capture_needs_none_of_the_files_that_the_bench_named(tmp_path):
    flatness = np.random.default_rng(0).integers(0, 256, (40, 50), np.uint8)
    Image.fromarray(flatness).save(tmp_path / "flat.bmp")
    (tmp_path / "lamp.csv").write_text("nm,power\n500,1\n510,2\n520,4\n")
    path = acquired(
        tmp_path,
        slm={"flatness": "flat.bmp"},
        source={"wavelengths_nm": None, "spectrum": "lamp.csv"},
        simulation={"slm_shape": [40, 50]},
    ).path
    for name in ("flat.bmp", "lamp.csv", "bench.toml"):
        (tmp_path / name).unlink()
    capture = open_capture(path.rename(tmp_path / "moved.zarr"))
    np.testing.assert_array_equal(capture.flatness[0], flatness)
    assert capture.optics.power == (0.25, 0.5, 1.0)
    assert capture.description.flatness_wavelength_nm == 633


@pytest.mark.parametrize("masks", [0, -1, 2.5, 20_001])
def test_an_impossible_count_of_masks_is_refused(tmp_path, masks):
    with pytest.raises(hsphr.HsphrError, match="whole number"):
        hsphr.acquire(write_bench(tmp_path), tmp_path / "capture.zarr", masks=masks)


def test_force_never_replaces_an_unrelated_folder(cli, tmp_path):
    (tmp_path / "thesis").mkdir()
    (tmp_path / "thesis" / "chapter.tex").write_text("years of work")
    for flag in ("--force", "--resume"):
        assert cli("acquire", write_bench(tmp_path), "-o", tmp_path / "thesis", flag).code == 1
    assert [path.name for path in (tmp_path / "thesis").iterdir()] == ["chapter.tex"]
